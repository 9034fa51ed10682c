"""The utility's standing terms, and which bids a scheduled window finds."""

from itertools import product
from random import Random

import pytest

from contracts import limits
from contracts.scheduled import Bid, Member, Rule, Table
from tests.contracts.town import (
    ANN,
    BOB,
    FUNDS,
    LIMIT_W,
    OPERATOR,
    ORACLE,
    SAM,
    STRANGER,
    UTILITY,
)
from tests.contracts.twins import refused
from tests.contracts.v2.street import (
    CAP,
    DAY,
    FOREVER,
    HOUR,
    MEMBERS,
    SCHEDULE,
    START,
    TABLE,
    Street,
)

WORDS = [member.word() for member in MEMBERS]
GIVEN = {"clock": [], "members": WORDS, "minutes": [0], "tables": TABLE.words()}
DEAR = TABLE._replace(buy_prices=[400_000] * 2)
STEP = 1_000, 250_000


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"seconds": 0}, "bad start or length"),
        ({"seconds": DAY + 1}, "bad start or length"),
        ({"first_start": 2**37}, "bad start or length"),
        ({"lead_seconds": 0}, "bad period"),
        ({"bidding_seconds": DAY + 1}, "bad period"),
        ({"challenge_seconds": limits.MAX_WAIT_SECONDS + 1}, "bad period"),
        ({"buy_zones": 0}, "bad number of zones"),
        ({"sell_zones": limits.MAX_ZONES + 1}, "bad number of zones"),
        ({"challenge_seconds": 121}, "lead too short"),
        ({"bidding_seconds": 7_700}, "bidding has begun"),
        ({"clock": [(5, 0), (5, 0)]}, "bad clock"),
        ({"clock": [(2**37, 0)]}, "bad clock"),
        ({"clock": [(0, -DAY)]}, "bad clock"),
        ({"members": WORDS[:1] * 2}, "members out of order"),
        ({"members": [0]}, "members out of order"),
        ({"members": [Member(1, 2, 0).word()]}, "bad member"),
        ({"members": [Member(1, 0, 2).word()]}, "bad member"),
        ({"members": [2**177 + 1]}, "bad member"),
        ({"minutes": [], "tables": []}, "tables do not fit"),
        ({"minutes": [0, 1]}, "tables do not fit"),
        ({"minutes": [1_440]}, "bad minutes"),
        ({"minutes": [1, 1], "tables": TABLE.words() * 2}, "bad minutes"),
        ({"tables": TABLE._replace(sell_prices=[0, 2**39]).words()}, "price out of range"),
    ],
    ids=str,
)
def test_terms_must_make_sense(live, changes, reason):
    schedule = SCHEDULE._replace(**{k: v for k, v in changes.items() if k not in GIVEN})
    given = (changes.get(name, value) for name, value in GIVEN.items())
    with refused(f"terms: {reason}"):
        live.send(UTILITY, "post_terms", schedule, bytes(32), *given)


def test_terms_are_the_utility_s_and_lapse_with_it(live):
    with refused("terms: not the utility"):
        live.send(ORACLE, "post_terms", SCHEDULE, bytes(32), *GIVEN.values())
    street = Street(live)
    assert live.view("terms_at", START) == (1, live.events[-1].block)
    live.send(OPERATOR, "name_parties", OPERATOR, STRANGER, ORACLE)
    assert live.view("terms_at", START) == (0, 0)
    with refused("schedule: no such window"):
        street.bids()


def test_a_change_reaches_no_window_whose_bidding_has_begun(live):
    Street(live)
    Street(live, first_start=START + 9 * HOUR)
    live.now = START + HOUR - 3_300
    with refused("terms: bidding has begun"):
        Street(live, first_start=START + HOUR, bidding_seconds=1)
    live.now -= 1
    Street(live, first_start=START + HOUR)
    starts = START - 1, START, START + HOUR, START + 9 * HOUR
    assert [live.view("terms_at", start)[0] for start in starts] == [0, 1, 3, 3]


@pytest.mark.parametrize(("first", "least"), [(HOUR, 300), (20, 20)])
def test_new_terms_cannot_multiply_a_cap_by_shortening_windows(live, first, least):
    Street(live, seconds=first, challenge_seconds=120)
    with refused("terms: windows too short"):
        Street(live, seconds=least - 1)
    Street(live, seconds=least)


def test_a_window_takes_only_its_own_members_and_table(live):
    street = Street(live, {0: TABLE, 17 * 60: DEAR})
    for start in (START - HOUR, START + 1, HOUR * (2**37 // HOUR + 1)):
        with refused("schedule: no such window"):
            street.bids(start)
    for sheet, reason in [
        ((0, WORDS[1:], TABLE.words()), "not the members"),
        ((0, WORDS, DEAR.words()), "not the table"),
        ((2, WORDS, TABLE.words()), "not the table"),
        ((1, WORDS, DEAR.words()), "table not in force"),
    ]:
        with refused(f"schedule: {reason}"):
            live.view("live_bids", START, *sheet, 0)


def test_tables_and_orders_follow_the_local_clock_through_a_change(live):
    clock = [(0, -2 * HOUR), (START + DAY, HOUR)]
    street = Street(live, {6 * 60: TABLE, 18 * 60: DEAR}, clock=clock)
    rules = [
        Rule(8 * 60, True, 0, [STEP]),
        Rule(15 * 60, False, 0, []),
        Rule(1_080, False, 0, [STEP]),
    ]
    live.send(ANN, "set_order", rules, FOREVER, CAP)

    def price(hours):
        bid = street.bids(START + hours * HOUR).get(ANN)
        return bid and bid.utility_price

    selling, dear, cheap = 100_000, 400_000, 300_000
    by_hour = {0: selling, 1: None, 3: None, 4: dear, 15: dear, 16: cheap, 17: cheap, 18: selling}
    by_hour |= {23: selling, 24: None, 25: dear, 37: cheap, 39: selling}
    assert {hours: price(hours) for hours in by_hour} == by_hour


def test_an_order_s_steps_come_back_as_they_were_given(live):
    """The Vyper form stores small bids in fewer bits, so these lie on both sides of small."""
    street, dice = Street(live), Random(0)
    live.send(OPERATOR, "admit", ANN, ANN, 2**21)
    live.fund(ANN, 10 * FUNDS)
    edges = 0, 2**22 - 1, 2**22, -1, limits.MAX_PRICE, -limits.MAX_PRICE
    for count, max_w, edge in product(range(8, 0, -1), (2**20 - 1, 2**20), edges):
        if count in (3, 4, 5) or dice.random() < 0.2:
            steps = [(dice.randrange(1, 2**16), dice.getrandbits(22)) for _ in range(count - 1)]
            steps.insert(dice.randrange(count), (max_w - sum(w for w, _ in steps), edge))
            bid = Bid(dice.random() < 0.5, dice.choice((max_w, dice.randrange(max_w))), steps)
            street.order(ANN, steps, bid.min_w, selling=bid.selling, cap=limits.MAX_CAP)
            assert street.bids()[ANN].bid == bid


@pytest.mark.parametrize("count", [1, 4, 8])
def test_an_order_is_seated_with_all_its_steps(live, count):
    street, steps = Street(live), [(1_000 + n, 9 - n * n) for n in range(count)]
    street.order(ANN, steps)
    assert list(street.open().record.bids[ANN].steps) == steps


@pytest.mark.parametrize(
    ("rules", "expires_at", "cap", "reason"),
    [
        ([], 0, 0, "order: bad cap"),
        ([], 0, limits.MAX_CAP + 1, "order: bad cap"),
        ([], 2**37, 1, "order: bad expiry"),
        ([(1_440, False, 0, [])], 0, 1, "order: bad minutes"),
        ([(5, False, 0, [])] * 2, 0, 1, "order: bad minutes"),
        ([(0, False, 0, [(0, 1)])], 0, 1, "step: bad width"),
        ([(0, False, 0, [(1, 2**39)])], 0, 1, "price: out of range"),
        ([(0, False, 0, [(LIMIT_W, 1), (1, 1)])], 0, 1, "order: over the limit"),
        ([(0, False, 2, [(1, 1)])], 0, 1, "order: minimum above maximum"),
    ],
)
def test_an_order_must_make_sense(live, rules, expires_at, cap, reason):
    with refused(reason):
        live.send(ANN, "set_order", rules, expires_at, cap)


def test_a_suspended_member_sits_out_and_can_only_end_its_order(live):
    street = Street(live)
    street.order(ANN, [STEP])
    live.send(OPERATOR, "suspend", ANN)
    assert not street.bids()
    with refused("order: not an active trader"):
        street.order(ANN, [STEP])
    live.send(ANN, "set_order", [], FOREVER, CAP)
    live.send(OPERATOR, "admit", ANN, ANN, LIMIT_W)
    assert not street.bids()


def charge(town, trader, amount):
    town.send(trader, "agree_bills", amount, 0)
    town.send(town.view("utility"), "post_bills", 0, 1, [(trader, amount, bytes(32))])


@pytest.mark.parametrize("short", [0, 1], ids=["just enough", "one short"])
@pytest.mark.parametrize("bound", ["expiry", "cap", "limit", "funds", "debt"])
@pytest.mark.parametrize("trader", [ANN, SAM], ids=["buyer", "seller at a negative price"])
def test_an_order_is_live_only_within_all_its_bounds(live, trader, bound, short):
    street = Street(live, {0: Table([300_001] * 2, [-300_001] * 2, TABLE.tariffs)})
    cost = 300_302  # 1,001 W for an hour, rounded up
    street.order(trader, [(1_001, 5)], expires_at=START + 1 - (bound == "expiry" and short))
    match bound:
        case "cap":
            live.send(trader, "set_cap", cost - short)
        case "limit":
            live.send(OPERATOR, "admit", trader, trader, 1_001 - short)
        case "funds":
            live.send(trader, "withdraw", FUNDS - cost + short)
        case "debt":
            charge(live, trader, FUNDS + 9)
            live.fund(trader, cost + 9 - short)
    assert (trader in street.bids()) == (not short)
    street.trade()
    assert live.view("debts", trader, UTILITY) == (9 if bound == "debt" and short else 0)


@pytest.mark.parametrize("owes_both", [False, True])
def test_a_debt_to_a_former_utility_keeps_an_order_out(live, owes_both):
    live.send(OPERATOR, "name_parties", OPERATOR, STRANGER, ORACLE)
    charge(live, ANN, FUNDS + 1)
    live.send(OPERATOR, "name_parties", OPERATOR, UTILITY, ORACLE)
    charge(live, ANN, int(owes_both))
    live.fund(ANN)
    street = Street(live)
    street.order(ANN, [STEP])
    assert not street.bids()


def test_nobody_trades_in_a_closed_zone(live):
    street = Street(live, {0: TABLE._replace(buy_prices=[None, 1], sell_prices=[None, 1])})
    street.with_orders()
    assert ANN not in street.bids()
    assert SAM not in street.bids()
    prices = [seat.utility_price for seat in street.open().record.seats]
    assert (prices[0], prices[1], prices[6]) == (limits.MAX_PRICE, 1, -limits.MAX_PRICE)


def test_a_one_off_bid_replaces_the_order_in_its_window_alone(live):
    street = Street(live)
    street.order(ANN, [STEP])
    live.send(ANN, "bid_once", START + 2 * HOUR, True, 1, [(5, 6)])
    live.send(ANN, "bid_once", START, False, 9, [])
    live.send(SAM, "bid_once", START, True, 0, [])
    live.now = START - 3_301
    with refused("order: too early without a cap"):
        live.send(BOB, "bid_once", START, False, 0, [STEP])
    live.now += 1
    live.send(BOB, "bid_once", START, False, 0, [STEP])
    street.order(ANN, [STEP])
    found = [street.bids(START + hours * HOUR) for hours in range(4)]
    assert [list(bids) for bids in found] == [[BOB], [ANN], [ANN], [ANN]]
    standing = Bid(False, 0, [STEP])
    assert [bids[ANN].bid for bids in found[1:]] == [standing, Bid(True, 1, [(5, 6)]), standing]
    assert live.view("order", ANN) == (FOREVER, CAP)
    street.close()
    with refused("order: bidding has closed"):
        live.send(BOB, "bid_once", START, False, 0, [])
