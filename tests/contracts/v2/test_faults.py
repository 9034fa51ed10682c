"""Each fault of version 1 as a promise, which version 1 breaks and version 2 keeps."""

from contextlib import suppress

import pytest

from tests.contracts.town import (
    ANN,
    BOB,
    FUNDS,
    METERED,
    NEW_KEY,
    OPERATOR,
    ORACLE,
    RECOVERY_SECONDS,
    STRANGER,
    UTILITY,
    shared_town,
)
from tests.contracts.twins import Refused
from tests.contracts.v2.street import HOUR, START, Street

PROMISES = []


def promise(function):
    PROMISES.append(function)
    return function


def works(action, *arguments, **options):
    try:
        action(*arguments, **options)
    except Refused:
        return False
    return True


def delivered(town, **terms):
    window = town.settled(**METERED | {"reading_seconds": 2 * HOUR} | terms)
    town.wait_until(window.record.terms.start + HOUR)
    return window


def net_worth(town, trader):
    return sum(town.funds(trader)) - town.view("debts", trader, UTILITY)


@promise
def no_approval_comes_after_delivery_has_begun(town):
    window = town.cleared(step_seconds=9_000)
    town.wait_until(window.record.terms.start)
    return not works(window.approve)


@promise
def anyone_may_cancel_once_delivery_has_begun(town):
    window = town.cleared(step_seconds=9_000)
    town.wait_until(window.record.terms.start)
    return works(window.send, STRANGER, "cancel_window")


@promise
def no_reading_comes_before_delivery_ends(town):
    return not works(town.settled(**METERED).send, UTILITY, "post_readings", [(ANN, -6_000)])


@promise
def a_reading_a_thousand_times_too_large_is_refused(town):
    return not works(delivered(town).send, UTILITY, "post_readings", [(ANN, -6_000_000)])


@promise
def a_wrong_reading_can_be_put_right(town):
    window = delivered(town)
    window.send(UTILITY, "post_readings", [(ANN, -60_000)])
    works(window.send, UTILITY, "correct_readings", [(ANN, -6_000)])
    return net_worth(town, ANN) == FUNDS - 1_500_000


@promise
def a_debt_can_be_forgiven(town):
    delivered(town).send(UTILITY, "post_readings", [(ANN, -60_000)])
    works(town.send, UTILITY, "forgive", ANN, town.view("debts", ANN, UTILITY))
    return town.view("debts", ANN, UTILITY) == 0


@promise
def a_debt_that_free_funds_cover_blocks_no_bid(town):
    delivered(town).send(UTILITY, "post_readings", [(ANN, -21_001)])
    assert town.view("debts", ANN, UTILITY) == 500
    return works(town.open().bid, ANN, [(1_000, 250_000)])


@promise
def a_cap_keeps_a_bid_out_of_a_window_with_a_mistyped_price(town):
    works(town.send, ANN, "set_cap", 1_000_000)
    window = town.open(**METERED | {"shortfall_price": 40_000_000})
    works(window.bid, ANN, [(2_000, 250_000)])
    return town.funds(ANN)[1] <= 1_000_000


@promise
def a_deviation_can_be_charged_without_showing_the_reading(town):
    with suppress(Refused):
        town.send(ANN, "agree_bills", 5_000_000, 0)
        town.send(UTILITY, "post_bills", 0, HOUR, [(ANN, 2_000_000, b"h" * 32)])
    return town.funds(ANN) == (FUNDS - 2_000_000, 0) and not town.logged("Metered")


@promise
def windows_cannot_overlap(town):
    start = town.open().record.terms.start
    return not works(town.open, start=start + HOUR - 1)


@promise
def a_mistyped_successor_does_not_lose_the_operator_s_role(town):
    town.send(OPERATOR, "name_parties", STRANGER, UTILITY, ORACLE)
    return works(town.send, OPERATOR, "suspend", BOB)


@promise
def a_lost_key_does_not_lose_the_money(town):
    with suppress(Refused):
        town.send(OPERATOR, "recover", ANN, NEW_KEY)
        town.now += RECOVERY_SECONDS
        town.send(NEW_KEY, "take_account", ANN)
        town.send(NEW_KEY, "withdraw", FUNDS)
    return town.send_token(STRANGER, "balanceOf", NEW_KEY) == FUNDS


@promise
def members_trade_window_after_window_without_sending_anything(town):
    with suppress(Refused):
        street = Street(town).with_orders()
        for hour in range(3):
            street.trade(START + hour * HOUR)
    return town.funds(ANN) == (FUNDS - 3 * 1_500_000, 0)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("is_kept", PROMISES)
def test_version_2_keeps_a_promise_that_version_1_breaks(is_kept, version):
    with shared_town(version, rehearsal=False).undone() as town:
        assert is_kept(town) == (version == 2)


def test_a_sealed_trader_that_does_not_watch_lets_the_oracle_move_open_bidders(town):
    """No version mends this, so the manual must not claim that one does."""
    window = town.closed(sealed=[ANN])
    honest = window.optimum().positions
    window.clear(window.optimum(pretend={ANN: [(15_000, 1)]}))
    window.finish()
    moved = {position.trader for position in set(window.record.clearing().positions) - set(honest)}
    assert moved > {ANN}


def test_the_operator_can_name_itself_the_oracle(town):
    town.send(OPERATOR, "name_parties", OPERATOR, UTILITY, OPERATOR)
    assert town.view("oracle") == OPERATOR


def test_a_community_moves_to_version_2_on_the_same_token():
    with shared_town(1).undone() as town:
        town.settled()
        balances = {owner: town.funds(owner)[0] for owner in (ANN, BOB, UTILITY)}
        for owner, free in balances.items():
            town.send(owner, "withdraw", free)
        town.version, town.parts = 2, town.deploy_parts(OPERATOR)
        town.found(town.token)
        for owner, free in balances.items():
            town.send_token(owner, "approve", town.market, free)
            town.send(owner, "deposit", free)
        assert town.view("version") == 2
        assert {owner: town.funds(owner)[0] for owner in balances} == balances
