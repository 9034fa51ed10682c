import pytest

from tests.contracts.town import (
    ANN,
    BIDS,
    BOB,
    FUNDS,
    METERED,
    NETS,
    OPERATOR,
    ORACLE,
    SAM,
    STRANGER,
    SUE,
    TRADERS,
    UTILITY,
    only_version_1,
)
from tests.contracts.twins import refused

AS_SCHEDULED = {ANN: -6_000, BOB: -5_000, SAM: 6_000, SUE: 4_000}


def read(window, changes):
    window.send(UTILITY, "post_readings", list((AS_SCHEDULED | changes).items()))


def moved(trader, amount):
    return NETS | {trader: NETS[trader] + amount, UTILITY: NETS[UTILITY] - amount}


@pytest.mark.parametrize(
    ("trader", "injected_w", "amount"),
    [
        (SAM, 6_000, 0),
        (SAM, 5_999, -500),
        (SAM, 0, -3_000_000),
        (SAM, 7_000, 50_000),
        (ANN, -7_000, -500_000),
        (ANN, -5_000, 50_000),
        (ANN, 1_000, 350_000),
    ],
)
def test_a_shortfall_pays_its_price_and_a_surplus_earns_its_own(town, trader, injected_w, amount):
    read(town.settled(**METERED), {trader: injected_w})
    assert town.gains() == moved(trader, amount)


@pytest.mark.parametrize(("injected_w", "amount"), [(0, 200_000), (8_000, -400_000)])
def test_at_negative_prices_the_other_side_s_collateral_pays(town, injected_w, amount):
    window = town.settled(reading_seconds=9, shortfall_price=-50_000, surplus_price=-100_000)
    read(window, {SUE: injected_w})
    assert town.gains() == moved(SUE, amount)


def test_the_schedule_is_what_was_approved_with_backup_included(town):
    window = town.cleared(**METERED)
    window.approve({(BOB, SUE): 0}, {BOB: 3_000})
    window.settle()
    read(window, {BOB: -4_000, SUE: 0})
    assert [(r.paid, r.owed) for r in window.record.readings.values()] == [(0, 0)] * 4


def test_settlement_leaves_only_the_collateral_locked(town):
    town.settled(**METERED)
    assert town.funds(SUE) == (FUNDS + NETS[SUE] - 2_000_000, 2_000_000)
    assert town.funds(UTILITY)[1] == 34 * 50_000


def indebted(town):
    """Sue's 4 kW plant draws 2 kW, which costs 1.00 more than her collateral."""
    read(town.settled(**METERED), {SUE: -2_000})


@only_version_1
def test_what_the_collateral_does_not_cover_is_a_debt_that_blocks_only_new_bids(town):
    indebted(town)
    assert town.gains() == moved(SUE, -2_000_000)
    assert town.view("debts", SUE, UTILITY) == 1_000_000
    window = town.open()
    town.send(OPERATOR, "admit", SUE, SUE, 4_000)
    with refused("bid: debt unpaid"):
        window.bid(SUE, *BIDS[SUE])
    window.bid(SAM, *BIDS[SAM])
    town.send(SUE, "withdraw", town.funds(SUE)[0])


@only_version_1
def test_a_trader_bids_again_once_it_has_repaid_everything(town):
    indebted(town)
    window = town.open()
    town.send(SUE, "repay", UTILITY, 999_999)
    with refused("bid: debt unpaid"):
        window.bid(SUE, *BIDS[SUE])
    town.send(SUE, "repay", UTILITY, 1)
    assert town.gains() == moved(SUE, -3_000_000)
    window.bid(SUE, *BIDS[SUE])


def test_a_repayment_is_of_a_debt_and_from_free_funds(town):
    indebted(town)
    for creditor, amount in [(UTILITY, 0), (UTILITY, 1_000_001), (ANN, 1)]:
        with refused("repay: bad amount"):
            town.send(SUE, "repay", creditor, amount)
    town.send(SUE, "withdraw", town.funds(SUE)[0] - 5)
    with refused("repay: too little money"):
        town.send(SUE, "repay", UTILITY, 6)


def test_debts_to_one_creditor_add_up(town):
    for window in [town.settled(**METERED), town.settled(**METERED)]:
        read(window, {SUE: -2_000})
    town.send(SUE, "repay", UTILITY, 2_000_000)
    assert town.view("account", SUE)[3] == 0


def test_the_utility_can_owe_too_and_that_blocks_nobody(town):
    read(town.settled(**METERED), {SUE: 9_000})
    assert town.gains() == moved(SUE, 200_000)
    town.send(UTILITY, "repay", SUE, 49_999)
    assert town.gains() == moved(SUE, 249_999)
    assert len(town.closed().record.bids) == 4


@pytest.mark.parametrize("injected_w", [-(2**31), 2**31 - 1])
@only_version_1
def test_the_wildest_reading_moves_only_that_seat_s_collateral(town, injected_w):
    read(town.settled(**METERED), {SUE: injected_w})
    assert town.gains() == moved(SUE, 200_000 if injected_w > 0 else -2_000_000)


def test_the_utility_alone_reads_each_meter_once(town):
    window = town.settled(**METERED)
    for sender in (ORACLE, SAM):
        with refused("meter: not the utility"):
            window.send(sender, "post_readings", [(SAM, 9_000)])
    window.send(UTILITY, "post_readings", [(SAM, 0)])
    for traders in ([SAM], [STRANGER], [SUE, SUE]):
        with refused("meter: no reading is due"):
            window.send(UTILITY, "post_readings", [(trader, 0) for trader in traders])


def test_meters_wait_until_everybody_is_settled(town):
    window = town.cleared(**METERED)
    window.approve()
    window.send(ANN, "settle", [ANN])
    with refused("meter: wrong phase"):
        window.send(UTILITY, "post_readings", [(ANN, 0)])
    with refused("free: wrong phase"):
        window.send(ANN, "free_collateral", [ANN])
    with refused("settle: nothing to settle"):
        window.send(ANN, "settle", [ANN])


def test_a_missing_reading_frees_its_collateral_at_the_deadline(town):
    window = town.settled(**METERED)
    town.now += METERED["reading_seconds"] - 1
    window.send(UTILITY, "post_readings", [(SAM, 0)])
    with refused("free: wrong phase"):
        window.send(ANN, "free_collateral", [ANN])
    town.now += 1
    with refused("meter: wrong phase"):
        window.send(UTILITY, "post_readings", [(SUE, 0)])
    window.send(STRANGER, "free_collateral", [*TRADERS, ANN])
    assert town.gains() == moved(SAM, -3_000_000)
    with refused("free: nothing to free"):
        window.send(STRANGER, "free_collateral", TRADERS)


def test_a_window_without_meters_takes_no_readings_and_no_collateral(town):
    window = town.settled(shortfall_price=500_000)
    assert town.gains() == NETS
    with refused("meter: wrong phase"):
        read(window, {})
    with refused("free: nothing to free"):
        window.send(ANN, "free_collateral", TRADERS)
