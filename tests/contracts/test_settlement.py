"""Promises 4 and 5: settlement cannot fail, money is conserved, and nobody can strand it."""

from itertools import permutations

import pytest

from contracts import limits, money
from offchain.ledger.terms import Phase, Seat
from tests.contracts.town import (
    ANN,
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
    proposal,
)
from tests.contracts.twins import refused


def approved(town, **options):
    window = town.cleared(**options)
    window.approve()
    return window


def test_nothing_is_settled_before_the_last_page_of_the_approval_or_twice(town):
    window = town.cleared(page_seats=2)
    first, last = window.approval_pages()
    window.post(ORACLE, "approve", [first])
    with refused("settle: wrong phase"):
        window.send(ANN, "settle", [ANN])
    window.post(ORACLE, "approve", [last])
    window.settle()
    with refused("settle: wrong phase"):
        window.send(ANN, "settle", [ANN])


def test_a_credit_waits_for_the_debits_that_fund_it(town):
    window = approved(town)
    with refused("settle: debits come first"):
        window.send(SAM, "settle", [SAM])
    window.send(SAM, "settle", [ANN, SAM])
    town.send(SAM, "withdraw", FUNDS + NETS[SAM])
    assert window.phase == Phase.APPROVED


def test_whoever_goes_first_the_same_batch_finishes_the_settlement(town):
    window = approved(town)
    for early in permutations(TRADERS, 2):
        with town.undone():
            for trader in early:
                with refused("settle: debits come first", or_not=True):
                    window.send(trader, "settle", [trader])
            window.send(STRANGER, "settle", [ANN, ANN, STRANGER, BOB, SUE, SAM])
            assert town.gains() == NETS
            assert window.phase == Phase.SETTLED


def test_a_batch_that_settles_nobody_is_refused(town):
    window = approved(town)
    window.send(ANN, "settle", [ANN])
    for traders in ([], [ANN], [STRANGER]):
        with refused("settle: nothing to settle"):
            window.send(ANN, "settle", traders)


def test_settlement_needs_nobody_s_free_funds_and_no_other_window_s_locks(town):
    other = town.closed()
    held = {owner: town.funds(owner)[1] for owner in NETS}
    window = approved(town)
    for owner in NETS:
        town.send(owner, "withdraw", town.funds(owner)[0])
    window.settle()
    assert {owner: town.funds(owner)[1] for owner in NETS} == held
    other.abandon()
    assert town.view("held") == sum(town.funds(owner)[0] for owner in NETS)


def test_a_cancelled_window_returns_its_locks_trader_by_trader(town):
    window = town.closed()
    window.let_lapse()
    window.send(SAM, "cancel_window")
    window.send(SAM, "settle", [SAM])
    assert town.funds(UTILITY) == (FUNDS - 400_000, 400_000)
    with refused("settle: nothing to settle"):
        window.send(SAM, "settle", [SAM])
    window.settle()
    assert town.is_whole()


def test_a_utility_that_also_trades_is_paid_in_both_roles(town):
    town.send(OPERATOR, "admit", UTILITY, "the utility", 1_000)
    seats = [Seat(ANN, "buy", 300_000), Seat(UTILITY, "sell", 100_000)]
    bids = {ANN: ([(2_000, 250_000)], 0), UTILITY: ([(1_000, 0)], 0)}
    town.settled(seats=seats, tariffs={(ANN, UTILITY): 10_000}, bids=bids)
    assert town.gains() == dict.fromkeys(NETS, 0) | {ANN: -250_000, UTILITY: 250_000}


def trade(town, power_w, buyer_price, seller_price, seconds):
    """Ann buys of Sam, each at the price that leaves nothing of its lock to spare."""
    window = town.closed(
        seats=[Seat(ANN, "buy", buyer_price), Seat(SAM, "sell", seller_price)],
        tariffs={(ANN, SAM): buyer_price - seller_price},
        bids=dict.fromkeys((ANN, SAM), ([(power_w, 0)], power_w)),
        seconds=seconds,
    )
    prices, totals_w = {ANN: buyer_price, SAM: seller_price}, {ANN: power_w, SAM: power_w}
    window.clear(proposal(window.seated(), prices, totals_w, {(ANN, SAM): power_w}))
    window.finish()
    return window.record.settled


@pytest.mark.parametrize(
    ("buyer_price", "seller_price", "buyer_pays", "seller_gets"),
    [
        (250_007, 240_001, 20_833, 20_000),
        (-240_001, -250_007, -20_000, -20_833),
        (100_001, -100_001, 8_333, -8_333),
        (11, 0, 0, 0),
        (0, -23, 0, -1),
    ],
)
def test_whoever_pays_rounds_down_and_the_utility_gets_the_difference(
    town, buyer_price, seller_price, buyer_pays, seller_gets
):
    trade(town, 1_000, buyer_price, seller_price, 300)
    gains = town.gains()
    assert (gains[ANN], gains[SAM]) == (-buyer_pays, seller_gets)
    assert gains[UTILITY] == buyer_pays - seller_gets


@pytest.mark.parametrize("buyer_price", [limits.MAX_PRICE, limits.MAX_TARIFF - limits.MAX_PRICE])
def test_the_largest_trade_at_the_furthest_prices_overflows_nothing(town, buyer_price):
    town.settle_in(limits.MAX_POWER_W, 2**70)
    town.fund(UTILITY, 2**70)
    figures = limits.MAX_POWER_W, buyer_price, buyer_price - limits.MAX_TARIFF, 86_400
    split = money.split(*figures)
    assert abs(split.buyer_pays) > 2**64
    assert trade(town, *figures) == {ANN: -split.buyer_pays, SAM: split.seller_gets}
    assert town.gains()[UTILITY] == 2**70 + split.tariff


@pytest.mark.parametrize(("now", "later"), [(TRADERS, []), ([ANN, SAM], TRADERS)])
def test_the_last_page_of_the_approval_may_settle_all_or_some(town, now, later):
    window = town.cleared(page_seats=2)
    first, last = window.approval_pages()
    window.post(ORACLE, "approve", [first, last._replace(settling=now)])
    if later:
        window.send(STRANGER, "settle", later)
    assert window.phase == Phase.SETTLED
    assert town.gains() == NETS


def test_settling_with_the_approval_keeps_the_rules_of_settling(town):
    window = town.cleared(page_seats=2)
    first, last = window.approval_pages()
    with refused("settle: wrong phase"):
        window.post(ORACLE, "approve", [first._replace(settling=[ANN])])
    with refused("settle: debits come first"):
        window.post(ORACLE, "approve", [first, last._replace(settling=[SAM, ANN])])
    assert window.phase == Phase.CLEARED
