"""Paged windows in time, under caps, with zones, and with readings that can be corrected."""

from itertools import permutations

import pytest

from contracts.scheduled import pack_tariffs
from offchain.ledger.terms import Phase
from tests.contracts.town import (
    ANN,
    BIDS,
    BOB,
    FUNDS,
    LIMIT_W,
    METERED,
    NETS,
    ORACLE,
    SAM,
    SEATS,
    STRANGER,
    SUE,
    UTILITY,
    Window,
)
from tests.contracts.twins import refused
from tests.contracts.v2.street import HOUR

LONG = METERED | {"reading_seconds": 2 * HOUR}


def test_bidding_must_close_before_delivery(live):
    with refused("open: closes too late"):
        live.open(start=live.now + 100)
    live.open(start=live.now + 101)


def test_a_clearing_and_an_approval_count_until_the_second_before_delivery(live):
    window = live.closed(step_seconds=9_000)
    start = window.record.terms.start
    with live.undone(), refused("clear: delivery has begun"):
        live.now = start
        window.clear()
    live.now = start - 1
    window.clear()
    with live.undone(), refused("approve: delivery has begun"):
        live.now = start
        window.approve()
    with refused("cancel: not overdue"):
        window.send(STRANGER, "cancel_window")
    window.approve()
    live.now = start + HOUR
    window.settle()
    assert live.gains() == NETS


@pytest.mark.parametrize("order", [*permutations(range(3))], ids=str)
def test_windows_may_touch_but_not_overlap_in_whatever_order_they_open(live, order):
    first = live.now + 1_000
    for place in order:
        live.open((), start=first + 20 * place, seconds=10)
    for start, seconds in [(-5, 6), (9, 1), (15, 6), (29, 5), (39, 12), (49, 9), (-9, 99)]:
        with refused("open: overlaps a window"):
            live.open((), start=first + start, seconds=seconds)
    for start in (30, -10, 50, 10):
        live.open((), start=first + start, seconds=10)
        with refused("open: overlaps a window"):
            live.open((), start=first + start + 1, seconds=1)


def test_a_cancelled_window_gives_up_its_time_and_hides_no_other(live):
    first = live.now + 1_000
    live.open(start=first, seconds=100, listed=False).send(UTILITY, "cancel_window")
    for start in (10, 95, 40):
        live.open((), start=first + start, seconds=10)
    for start in (15, 45, 100):
        with refused("open: overlaps a window"):
            live.open((), start=first + start, seconds=1)


def delivered(town):
    window = town.settled(**LONG)
    town.wait_until(window.record.terms.start + HOUR)
    return window


def worth(town, trader):
    owed = town.view("debts", UTILITY, trader) - town.view("debts", trader, UTILITY)
    return sum(town.funds(trader)) + owed - FUNDS - NETS[trader]


def test_a_reading_comes_after_delivery_and_within_ten_times_the_limit(live):
    window = live.settled(**LONG)
    live.now = window.record.terms.start + HOUR - 1
    with refused("meter: delivery has not ended"):
        window.send(UTILITY, "post_readings", [(ANN, 0)])
    live.now += 1
    for sign, trader in ((1, ANN), (-1, BOB)):
        with refused("meter: reading out of bounds"):
            window.send(UTILITY, "post_readings", [(trader, sign * (10 * LIMIT_W + 1))])
        window.send(UTILITY, "post_readings", [(trader, sign * 10 * LIMIT_W)])


@pytest.mark.parametrize(("trader", "scheduled_w"), [(ANN, -6_000), (SAM, 6_000)])
def test_corrections_leave_what_the_last_reading_alone_would(live, trader, scheduled_w):
    window, function = delivered(live), "post_readings"
    for deviation_w in (-90_000, 1_000, -2_000, 400_000, -90_000, 0):
        window.send(UTILITY, function, [(trader, scheduled_w + deviation_w)])
        assert worth(live, trader) == deviation_w * (500 if deviation_w < 0 else 50)
        function = "correct_readings"
    assert sum(e["paid"] + e["owed"] for e in live.logged("Corrected")) == 45_000_000


def test_a_correction_takes_no_free_funds(live):
    window = delivered(live)
    window.send(UTILITY, "post_readings", [(ANN, -6_000)])
    window.send(UTILITY, "correct_readings", [(ANN, -7_000)])
    assert live.funds(ANN) == (FUNDS + NETS[ANN], 0)
    assert live.view("debts", ANN, UTILITY) == 500_000


def test_only_the_utility_corrects_and_only_a_reading_before_its_deadline(live):
    window = delivered(live)
    window.send(UTILITY, "post_readings", [(ANN, 0)])
    with refused("correct: not the utility"):
        window.send(ORACLE, "correct_readings", [(ANN, 1)])
    with refused("correct: no such reading"):
        window.send(UTILITY, "correct_readings", [(BOB, 1)])
    with refused("meter: reading out of bounds"):
        window.send(UTILITY, "correct_readings", [(ANN, 2**31 - 1)])
    window.wait()
    with refused("correct: too late"):
        window.send(UTILITY, "correct_readings", [(ANN, 1)])


def test_a_cap_bounds_a_bid_s_locks_and_all_that_a_reading_can_add(live):
    live.send(ANN, "set_cap", 12_000_000 - 1)  # 15 kW at 0.30, and at 0.50 of collateral
    with live.undone(), refused("bid: above the cap"):
        live.open(**LONG).bid(ANN, *BIDS[ANN])
    live.send(ANN, "set_cap", 12_000_000)
    window = live.settled(**LONG)
    live.send(ANN, "set_cap", 99_000_000)
    live.now += HOUR + 1_000
    for function in ("post_readings", "correct_readings"):
        window.send(UTILITY, function, [(ANN, -10 * LIMIT_W)])
        assert worth(live, ANN) == -7_500_000


def test_a_bid_repays_its_window_s_utility_and_is_refused_while_a_debt_is_left(live):
    delivered(live).send(UTILITY, "post_readings", [(ANN, -10 * LIMIT_W)])
    debt, window = live.view("debts", ANN, UTILITY), live.open()
    with refused("bid: debt unpaid"):
        window.bid(ANN, [(1, 1)])
    for amount, reason in ((0, "bad amount"), (debt + 1, "bad amount"), (debt, "too little money")):
        with refused(f"repay: {reason}"):
            live.send(ANN, "repay", UTILITY, amount)
    for creditor, amount in ((UTILITY, 0), (UTILITY, debt + 1), (BOB, 1)):
        with refused("forgive: bad amount"):
            live.send(creditor, "forgive", ANN, amount)
    live.send(UTILITY, "forgive", ANN, debt - 9)
    live.send(ANN, "repay", UTILITY, 2)
    window.bid(ANN, [(1, 1)])
    assert [each["amount"] for each in live.logged("Repaid")] == [2, 7]


def zoned(town, zones, rows):
    """Sam and Sue in these zones. Each row has a buyer's tariffs with each zone."""
    town.send(UTILITY, "open_ruled", town.terms(), b"n" * 32, b"r" * 32, 1, zones)
    window = Window(town, town.view("window_count"))
    offers = [(seat.address, seat.utility_price, seat.full) for seat in SEATS]
    window.tariffs = pack_tariffs(tariff for row in rows for tariff in row)
    window.send(UTILITY, "list_seats", 0, offers, window.tariffs)
    return window


def clear_zoned(window, results, trades):
    """`results` holds each seat's price and total, for bids of one step of 1 kW at its price."""
    claims = [(t, p, w, 0, bytes(32), [(p << 32) + 1_000]) for t, (p, w) in results.items()]
    for seat in SEATS:
        step = 1_000, results[seat.address][0]
        window.send(seat.address, "bid", seat.side == "sell", 0, [step])
    window.town.wait_until(window.status.until)
    book = [results[t][0] + 2**39 << 200 | (t == SUE) << 192 for t in (SAM, SUE)]
    words = [buyer << 48 | seller << 32 | 1_000 for buyer, seller in trades]
    window.send(ORACLE, "clear", 0, claims, window.tariffs, words, book)


@pytest.mark.parametrize(
    ("zones", "sam_price", "trades", "reason"),
    [
        ([2, 2], 240_000, [(0, 1)], None),
        ([2, 2], 239_999, [(0, 1)], "clear: gap above tariff"),
        ([2, 2], 240_001, [(0, 0)], "clear: gap below tariff"),
        ([0, 2], 100_000, [(0, 1)], None),
        ([0, 2], 240_000, [(0, 0)], "clear: empty or barred trade"),
        ([2, 2], 240_000, [(0, 1), (0, 2)], "clear: stray trade"),
        ([2, 2], 240_000, [(0, 1), (0, 1)], "clear: stray trade"),
    ],
)
def test_a_zone_is_held_to_its_cheapest_seller_and_a_trade_to_its_own(
    live, zones, sam_price, trades, reason
):
    window = zoned(live, zones, [[None, 0, 10_000], [None, 0, None]])
    results = {ANN: (250_000, 1_000), BOB: (9, 0), SAM: (sam_price, 0), SUE: (240_000, 1_000)}
    if reason:
        with refused(reason):
            clear_zoned(window, results, trades)
    else:
        clear_zoned(window, results, trades)
        assert window.phase == Phase.CLEARED
        assert live.logged("Ruled") == [{"window": 1, "ties": 1, "seller_zones": zones}]


@pytest.mark.parametrize(
    ("zones", "reason"),
    [
        ([0], "open: not a zone a seller"),
        ([0, 500], "open: no such zone"),
        ([0, 4], "list: tariffs do not fit"),
    ],
)
def test_zones_must_fit_the_sellers_and_the_tariffs(live, zones, reason):
    with refused(reason):
        zoned(live, zones, [[1, 1], [1, 1]])


def test_a_window_may_name_its_rule_for_ties_and_keep_its_pairs(live):
    window = zoned(live, [], [[10_000, 20_000], [None, 10_000]])
    for trader, bid in BIDS.items():
        window.bid(trader, *bid)
    window.wait()
    window.clear()
    window.finish()
    assert live.gains() == NETS
