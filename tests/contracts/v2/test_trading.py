"""A scheduled window in one call, and on pages."""

import pytest

from contracts.scheduled import Deal, Member, Result, Table
from offchain.ledger.terms import Phase
from tests.contracts.town import (
    ANN,
    BIDS,
    BOB,
    FUNDS,
    NETS,
    OPERATOR,
    ORACLE,
    SAM,
    STRANGER,
    SUE,
    TRADERS,
    UTILITY,
    person,
)
from tests.contracts.twins import refused
from tests.contracts.v2.street import HOUR, MEMBERS, START, TABLE, Street

CLAIMS = {
    ANN: Result(250_000, 6_000, 0),
    BOB: Result(300_000, 5_000, 1_000),
    SAM: Result(240_000, 6_000, 0),
    SUE: Result(290_000, 4_000, 0),
}
FIRST, SECOND = DEALS = Deal(0, 2, 6_000, 6_000), Deal(1, 3, 4_000, 4_000)


@pytest.fixture
def street(live):
    return Street(live).with_orders()


def claims(changes=()):
    return [claim._replace(**dict(changes).get(name, {})) for name, claim in CLAIMS.items()]


def test_one_call_pays_what_a_paged_window_would_and_logs_it_once(live, street):
    street.close()
    before = len(live.events)
    street.send(claims({ANN: {"net": 99}}), DEALS)
    (event,) = live.events[before:]
    assert [Result.read(word) for word in event.args["results"]] == [
        claim._replace(net=NETS[name]) for name, claim in CLAIMS.items()
    ]
    assert live.gains() == NETS
    assert live.view("status", live.view("window_at", START)) == (8, 0, 0, 0, event.block)
    for function in ("settle", "free_collateral"):
        with refused(f"{function.partition('_')[0]}: wrong phase"):
            live.send(STRANGER, function, 1, TRADERS)


@pytest.mark.parametrize(
    ("changes", "deals", "reason"),
    [
        ({ANN: {"price": -(2**39)}}, DEALS, "price: out of range"),
        ({BOB: {"price": 300_001}}, DEALS, "clear: worse than the utility"),
        ({SAM: {"price": 99_999}}, DEALS, "clear: worse than the utility"),
        ({BOB: {"total_w": 4_999}}, DEALS, "clear: total out of bounds"),
        ({SUE: {"total_w": 4_001}}, DEALS, "clear: total out of bounds"),
        ({SAM: {"total_w": 5_999}}, DEALS, "clear: not the best answer"),
        ({SAM: {"total_w": 6_001}}, DEALS, "clear: not the best answer"),
        ({SAM: {"price": 239_999}}, DEALS, "clear: gap above tariff"),
        ({SAM: {"price": 240_001}}, DEALS, "clear: gap below tariff"),
        ({}, [FIRST, Deal(1, 2, 1, 1)], "clear: empty or barred trade"),
        ({}, [Deal(0, 2, 0, 0)], "clear: empty or barred trade"),
        ({}, [Deal(0, 2, 6_001, 0), SECOND], "clear: trades exceed total"),
        ({}, [Deal(0, 2, 5_999, 0), SECOND], "clear: not the utility's price"),
        ({}, [SECOND, FIRST], "trade: stray trade"),
        ({}, [FIRST, FIRST], "trade: stray trade"),
        ({}, [FIRST, Deal(1, 4, 1, 1)], "trade: stray trade"),
        ({}, [Deal(0, 1, 1, 1)], "trade: wrong sides"),
        ({}, [Deal(2, 3, 1, 1)], "trade: wrong sides"),
        ({}, [Deal(0, 2, 6_000, 6_001), SECOND], "approve: above the cleared trade"),
        ({}, [FIRST, Deal(1, 3, 4_000, 3_999)], "approve: all or nothing"),
        ({BOB: {"utility_w": 1_001}}, DEALS, "approve: above the utility trade"),
        ({BOB: {"backup_w": 1}}, DEALS, "approve: backup above minimum"),
    ],
)
def test_one_call_checks_all_that_clear_and_approve_do(street, changes, deals, reason):
    street.close()
    with refused(reason):
        street.send(claims(changes), deals)


def test_a_cut_buyer_gets_backup_up_to_its_minimum(live, street):
    street.close()
    street.send(
        claims({BOB: {"backup_w": 4_000}}), [Deal(0, 2, 6_000, 1_000), Deal(1, 3, 4_000, 0)]
    )
    gains = {ANN: -250_000, BOB: -1_500_000, SAM: 240_000, SUE: 0, UTILITY: 1_510_000}
    assert live.gains() == gains


def test_no_bid_can_be_left_out_or_added(street):
    street.close()
    for given, reason in ((claims()[:3], "few"), (claims() * 2, "many")):
        with refused(f"trade: too {reason} claims"):
            street.send(given, DEALS)
    for call in (lambda: street.bids(left_out=1), lambda: street.send([], [], left_out=15)):
        with refused("trade: may not be left out"):
            call()


def test_a_member_that_acts_after_the_close_cannot_hold_up_the_others(live, street):
    street.close()
    live.send(BOB, "withdraw", FUNDS)
    with refused("clear: not the best answer"):
        street.send(claims(), DEALS)
    live.fund(BOB)
    street.trade(left_out=0b10)
    assert live.gains()[BOB] == 0
    assert live.gains()[ANN] < 0


def test_a_fee_counts_as_its_payer_s_act_and_a_gift_does_not(live, street):
    live.send(BOB, "agree_fee", STRANGER, 0, FUNDS, 1)
    street.close()
    live.send_token(OPERATOR, "mint", STRANGER, 1)
    live.send_token(STRANGER, "approve", live.market, 1)
    live.send(STRANGER, "deposit_for", BOB, 1)
    with refused("trade: may not be left out"):
        street.bids(left_out=0b10)
    live.send(STRANGER, "collect_fees", [ANN, BOB])
    assert list(street.bids(left_out=0b10)) == [ANN, SAM, SUE]


@pytest.mark.parametrize("oracle_approves", [False, True])
def test_the_approver_trades_a_window_once_between_its_close_and_its_start(live, oracle_approves):
    street = Street(live, oracle_approves=oracle_approves).with_orders()
    approver, other = (ORACLE, UTILITY) if oracle_approves else (UTILITY, ORACLE)
    for live.now, sender, reason in [
        (START - 301, approver, "trade: bidding is open"),
        (START, approver, "trade: delivery has begun"),
        (START - 1, other, "trade: not the approver"),
    ]:
        with refused(reason):
            street.send(claims(), DEALS, sender=sender)
    street.send(claims(), DEALS, sender=approver)
    with refused("schedule: window is taken"):
        street.send(claims(), DEALS, sender=approver)
    with refused("open: overlaps a window"):
        live.open(start=START + 200)


def test_a_scheduled_window_gives_way_to_one_that_the_utility_opened(live, street):
    live.open(start=START + HOUR - 1)
    with refused("open: overlaps a window"):
        street.trade()


def test_the_utility_must_have_what_it_pays(live):
    street = Street(live)
    street.order(SAM, [(1_000, 5)])
    live.send(UTILITY, "withdraw", FUNDS - 99_999)
    with refused("trade: utility lacks money"):
        street.trade()
    live.fund(UTILITY, 1)
    street.trade()
    assert live.funds(UTILITY) == (0, 0)


def test_a_rehearsal_plays_any_date_at_once(rehearsal):
    street = Street(rehearsal, first_start=0).with_orders()
    rehearsal.send(ANN, "bid_once", 0, False, 0, BIDS[ANN][0])
    for start in (START + HOUR, 0):
        street.send(claims(), DEALS, start)
    window = street.open(HOUR)
    assert window.record.terms.closes_at == rehearsal.now + 3_000
    window.wait()
    window.clear()
    window.finish()
    assert rehearsal.gains() == {owner: 3 * net for owner, net in NETS.items()}
    assert rehearsal.view("rehearsal")


def test_a_sealed_bid_takes_part_beside_standing_orders_and_one_off_bids(live):
    street = Street(live).with_orders({ANN: ([(1, 1)], 0), SAM: BIDS[SAM], SUE: BIDS[SUE]})
    live.relay(BOB, "set_cap", FUNDS)
    live.relay(BOB, "bid_once", START, False, 5_000, BIDS[BOB][0])
    window = street.open()
    assert list(window.record.bids) == list(TRADERS)
    assert live.logged("Ruled")[0] == {"window": 1, "ties": 1, "seller_zones": [0, 0, 0, 1]}
    window.bid(ANN, *BIDS[ANN], sealed=True)
    for call in (street.bids, street.open, lambda: live.send(BOB, "bid_once", START, False, 0, [])):
        with refused("schedule: window is taken"):
            call()
    window.wait()
    window.clear(window.optimum(pretend={ANN: [(15_000, 1)]}))
    window.reveal("challenge", ANN)
    window.wait()
    window.clear()
    window.finish()
    assert live.gains() == NETS


def test_a_member_opens_a_scheduled_window_only_while_its_bidding_is_open(live, street):
    live.now = START - 3_301
    with refused("open: bidding has not begun"):
        live.send(ANN, "open_scheduled", START)
    with refused("open: not a member"):
        street.open(opener=STRANGER)
    street.close()
    with refused("open: closes in the past"):
        street.open(opener=UTILITY)
    later = Street(live, first_start=START + 2 * HOUR, challenge_seconds=0)
    with refused("open: bad period"):
        later.open(START + 2 * HOUR)


def test_the_market_alone_lists_a_scheduled_window_and_no_other(live, street):
    window = street.open(seated=False)
    with refused("list: window is scheduled"):
        window.send(UTILITY, "list_seats", 0, [], [])
    window.send(STRANGER, "seat_members", *street.sheet())
    for each in (window, live.open(start=START + HOUR, listed=False)):
        with refused("seat: nothing to list"):
            each.send(STRANGER, "seat_members", *street.sheet())


def test_many_members_take_several_pages_and_nobody_gets_two_bids(live):
    others = [Member(int(person(100 + n), 16), n % 2, n % 2) for n in range(46)]
    street = Street(live, members=[*MEMBERS, *others]).with_orders()
    window = street.open(seated=False)
    window.send(STRANGER, "seat_members", *street.sheet())
    street.order(ANN, [(1_000, 1)], selling=True)
    for _ in range(2):
        window.send(STRANGER, "seat_members", *street.sheet())
    assert window.phase == Phase.BIDDING
    window.wait()
    window.clear()
    window.finish()
    assert live.gains() == NETS


def test_an_order_that_the_utility_cannot_cover_gets_no_seat_s_bid(live):
    street = Street(live, {0: Table([300_000] * 2, [100_000, -5], TABLE.tariffs)}).with_orders()
    live.send(UTILITY, "withdraw", FUNDS)
    live.send(OPERATOR, "suspend", BOB)
    assert list(street.open().record.bids) == [ANN, SUE]
    assert [live.funds(trader)[1] for trader in TRADERS] == [4_500_000, 0, 0, 20]
