"""Bills under a member's cap, and the agent's fee."""

from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from contracts import limits
from tests.contracts.town import (
    ANN,
    BOB,
    FUNDS,
    METERED,
    NEW_KEY,
    NOBODY,
    OPERATOR,
    ORACLE,
    STRANGER,
    UTILITY,
)
from tests.contracts.twins import refused
from tests.contracts.v2.street import DAY

HASH = b"h" * 32


def bill(town, amount, day=0, account=ANN):
    town.send(UTILITY, "post_bills", day * DAY, (day + 1) * DAY, [(account, amount, HASH)])


def test_a_bill_moves_its_amount_and_a_correction_the_difference(live):
    live.relay(ANN, "agree_bills", 900, 0)
    for amount in (700, 700, 900, -50):
        live.send(UTILITY, "post_bills", 0, DAY, [(ANN, amount, HASH), (BOB, -3, HASH)])
        assert [live.gains()[owner] for owner in (ANN, BOB, UTILITY)] == [-amount, 3, amount - 3]
        assert live.view("billed", ANN, 0, DAY) == (amount, amount)
    assert [line["paid"] for line in live.logged("Billed")[::2]] == [-700, 0, -200, 950]


def test_all_of_a_month_s_bills_together_stay_under_the_cap(live):
    with refused("bill: above the cap"):
        bill(live, 1)
    live.send(ANN, "agree_bills", 100, DAY)
    assert live.view("bill_cap", ANN) == (100, DAY)
    live.now = 99 * DAY
    with refused("bill: above the cap"):
        bill(live, 1, day=0)
    bill(live, 60, day=1)
    with refused("bill: above the cap"):
        bill(live, 41, day=29)
    bill(live, 40, day=29)
    bill(live, 100, day=30)
    live.send(ANN, "agree_bills", 0, 0)
    bill(live, 59, day=1)
    assert live.gains()[ANN] == -199


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_each_calendar_month_has_a_cap_of_its_own(rehearsal, zone):
    firsts = [datetime(2028 + n // 12, n % 12 + 1, 1, tzinfo=ZoneInfo(zone)) for n in range(14)]
    times = [int(first.timestamp()) for first in firsts]
    rehearsal.send(ANN, "agree_bills", 100, times[0])
    for start, end in pairwise(times):
        rehearsal.send(UTILITY, "post_bills", start, end, [(ANN, 100, HASH)])
    assert rehearsal.gains()[ANN] == -1_300


def test_what_free_funds_do_not_cover_is_a_debt_that_later_bills_set_off(live):
    live.send(ANN, "agree_bills", 2 * FUNDS, 0)
    bill(live, FUNDS + 9)
    assert (live.funds(ANN), live.view("debts", ANN, UTILITY)) == ((0, 0), 9)
    bill(live, -2 * FUNDS - 14, day=1)
    assert (live.funds(ANN), live.view("debts", UTILITY, ANN)) == ((2 * FUNDS, 0), 5)
    bill(live, 5, day=2)
    assert [(line["paid"], line["owed"]) for line in live.logged("Billed")] == [
        (-FUNDS, -9),
        (2 * FUNDS, 14),
        (0, -5),
    ]
    assert live.view("account", ANN)[3] == live.view("account", UTILITY)[3] == 0


def test_a_period_long_past_can_be_credited_but_not_charged(live):
    live.send(ANN, "agree_bills", 100, 0)
    live.now = 401 * DAY
    bill(live, 50)
    live.now += 1
    with refused("bill: period is too long ago"):
        bill(live, 51)
    bill(live, 49)


def test_a_new_utility_needs_new_consent_and_gains_nothing_by_another_s_credits(live):
    live.send(ANN, "agree_bills", 100, 0)
    live.send(OPERATOR, "name_parties", OPERATOR, STRANGER, ORACLE)
    assert live.view("bill_cap", ANN) == (0, 0)
    with refused("bill: above the cap"):
        live.send(STRANGER, "post_bills", 0, DAY, [(ANN, 1, HASH)])
    live.send(STRANGER, "post_bills", 0, DAY, [(ANN, -FUNDS, HASH)])
    live.send(OPERATOR, "name_parties", OPERATOR, UTILITY, ORACLE)
    with refused("bill: above the cap"):
        bill(live, 101, day=1)
    bill(live, 0)
    assert live.funds(ANN) == (FUNDS, 0)


def test_a_credit_and_its_reversal_cannot_turn_a_debt_into_cash(live):
    window = live.settled(**METERED | {"reading_seconds": DAY})
    live.now += DAY // 2
    window.send(UTILITY, "post_readings", [(ANN, -60_000)])
    debt, (free, _) = live.view("debts", ANN, UTILITY), live.funds(ANN)
    live.send(ANN, "agree_bills", 100, 0)
    for amount in (-debt, 0, -debt, 100):
        bill(live, amount)
    assert (live.funds(ANN)[0], live.view("debts", ANN, UTILITY)) == (free - 100, debt)


@pytest.mark.parametrize(
    ("sender", "call", "reason"),
    [
        (ANN, ("agree_bills", limits.MAX_FUNDS + 1, 0), "bill: bad cap or date"),
        (ANN, ("agree_bills", 0, 2**37), "bill: bad cap or date"),
        (ORACLE, ("post_bills", 0, 1, []), "bill: not the utility"),
        (UTILITY, ("post_bills", 1, 1, []), "bill: bad period"),
        (UTILITY, ("post_bills", 0, 32 * DAY + 1, []), "bill: bad period"),
        (UTILITY, ("post_bills", 2**37 - 1, 2**37, []), "bill: bad period"),
        (UTILITY, ("post_bills", 0, 1_000_001, []), "bill: period has not ended"),
        (UTILITY, ("post_bills", 0, 1, [(NEW_KEY, -1, HASH)]), "bill: not a trader"),
        (UTILITY, ("post_bills", 0, 1, [(ANN, -(2**95), HASH)]), "bill: bad amount"),
        (ANN, ("agree_fee", ORACLE, 0, 1, 0), "fee: bad rate or period"),
        (ANN, ("agree_fee", ORACLE, 0, 2**95, 1), "fee: bad rate or period"),
        (ANN, ("agree_fee", ORACLE, 0, 0, 366 * DAY + 1), "fee: bad rate or period"),
        (ANN, ("agree_fee", NOBODY, 1, 0, 0), "fee: no payee"),
        (ANN, ("agree_fee", NOBODY, 0, 1, 1), "fee: no payee"),
        (ANN, ("agree_fee", ORACLE, FUNDS + 1, 0, 0), "fee: too little money"),
        (ORACLE, ("collect_fees", [ANN]), "fee: nothing to collect"),
    ],
)
def test_bills_and_fees_must_make_sense(live, sender, call, reason):
    with refused(reason):
        live.send(sender, *call)


def test_a_fee_is_paid_on_joining_and_after_each_whole_period(live):
    live.relay(ANN, "agree_fee", ORACLE, 500, 7, DAY)
    agreed_at = live.now
    live.now += 3 * DAY - 1
    live.send(STRANGER, "collect_fees", [BOB, ANN, ANN])
    assert live.view("fee", ANN) == (ORACLE, 7, DAY, agreed_at + 2 * DAY)
    with refused("fee: nothing to collect"):
        live.send(STRANGER, "collect_fees", [ANN])
    live.now += 1
    live.send(ANN, "agree_fee", NOBODY, 0, 0, 0)
    live.now += 9 * DAY
    with refused("fee: nothing to collect"):
        live.send(STRANGER, "collect_fees", [ANN])
    assert [paid["amount"] for paid in live.logged("FeePaid")] == [500, 14, 7]
    assert (live.funds(ANN), live.funds(ORACLE)) == ((FUNDS - 521, 0), (521, 0))


def test_a_fee_waits_for_funds_and_makes_no_debt(live):
    live.send(ANN, "agree_fee", ORACLE, FUNDS - 10, 7, DAY)
    live.now += 3 * DAY
    live.send(ORACLE, "collect_fees", [ANN])
    assert live.view("account", ANN)[::3] == (3, 0)
    live.fund(ANN, 100)
    live.send(ORACLE, "collect_fees", [ANN])
    assert live.funds(ANN) == (89, 0)
