"""A cheating oracle or approver is refused, challenged or timed out, and costs nobody anything."""

from dataclasses import replace

import pytest

from offchain import api
from offchain.chain.interface import Reverted
from offchain.ledger.terms import Phase
from offchain.market.clearing import clear
from offchain.market.models import Model
from offchain.market.payments import payments
from offchain.market.types import Step, Trade, trade_order
from tests.commands import copy_case
from tests.parties.stage import Stage

pytestmark = pytest.mark.parametrize("form", ["python", "evm"])


@pytest.fixture
def stage(form, tmp_path):
    """The tiny case with a second, dearer seller, and the first one all-or-nothing."""
    case = copy_case(
        "tiny",
        tmp_path / "case",
        traders="trader,side,bus,min_kw,utility_price,curtailment\n"
        "bakery,buy,village,20,0.30,\nschool,buy,village,10,0.30,\n"
        "solar-farm,sell,farm,0,0.20,full\ndiesel,sell,village,0,0.20,\n",
        bids=("solar-farm,40", "diesel,100,0.262\nsolar-farm,40"),
        tariffs=("school,solar", "bakery,diesel,0.01\nschool,diesel,0.02\nschool,solar"),
    )
    stage = Stage(tmp_path / "ledger", form, case)
    yield stage
    stage.chain.close()


def pretending(market, **steps):
    bids = (replace(b, steps=steps.get(b.trader.split("-")[0], b.steps)) for b in market.bids)
    return clear(replace(market, bids=tuple(bids)))


def favours_a_dearer_seller(market):
    return pretending(market, diesel=(Step(100_000, 205_000),))


def moves_the_price(market):
    honest = clear(market)
    return replace(
        honest,
        positions=tuple(replace(p, price=p.price + 1) for p in honest.positions),
    )


def leaves_out_a_trader(market):
    """The seller gets nothing, at a price that keeps every public condition."""
    return pretending(market, solar=(Step(100_000, 900_000),))


def invents_a_trade(market):
    honest = clear(market)
    price = {position.trader: position.price for position in honest.positions}
    trade = Trade("school", "diesel", 1000, price["school"], price["diesel"])
    positions = (
        replace(p, cleared_w=p.cleared_w + 1000 * (p.trader in ("school", "diesel")))
        for p in honest.positions
    )
    trades = sorted((*honest.trades, trade), key=trade_order)
    return replace(honest, positions=tuple(positions), trades=tuple(trades))


CHEATS = [favours_a_dearer_seller, moves_the_price, leaves_out_a_trader, invents_a_trade]


def honest_gains(stage):
    clearing = clear(stage.window.market)
    paid = payments(clearing, Model().decide(clearing, stage.window.grid).approval, 900)
    return {**paid.nets, "utility": paid.energy_net + paid.tariff_income}


def assert_cancelled_with_all_money_back(stage, *silent):
    assert stage.finish(*silent).phase == Phase.CANCELLED
    assert set(stage.gains().values()) == {0}
    assert api.audit(stage.folder)["ok"]


@pytest.mark.parametrize("cheat", CHEATS)
def test_with_open_bids_a_false_clearing_is_refused(stage, cheat):
    stage.bid(sealed=False)
    stage.oracle.solve = cheat
    with pytest.raises(Reverted, match="clear:"):
        stage.finish()
    assert_cancelled_with_all_money_back(stage, "oracle")


def test_sealed_bids_do_not_hide_a_trade_across_the_wrong_price_gap(stage):
    stage.bid(sealed=True)
    stage.oracle.solve = invents_a_trade
    with pytest.raises(Reverted, match="gap below tariff"):
        stage.finish()
    assert_cancelled_with_all_money_back(stage, "oracle")


@pytest.mark.parametrize("cheat", [favours_a_dearer_seller, moves_the_price, leaves_out_a_trader])
def test_with_sealed_bids_it_is_challenged_and_cleared_again(stage, cheat):
    stage.bid(sealed=True)
    answers = iter([cheat, clear])
    stage.oracle.solve = lambda market: next(answers)(market)
    assert stage.finish().phase == Phase.SETTLED
    assert any("challenged" in line for line in stage.log)
    assert stage.gains() == honest_gains(stage)
    assert api.audit(stage.folder)["ok"]


def test_an_oracle_cannot_repeat_what_was_challenged(stage):
    stage.bid(sealed=True)
    stage.oracle.solve = favours_a_dearer_seller
    with pytest.raises(Reverted, match="clear:"):
        stage.finish()
    assert stage.record.phase == Phase.CHALLENGED
    assert_cancelled_with_all_money_back(stage, "oracle")


def test_a_bid_falsely_marked_unreadable_is_opened_and_takes_part(stage):
    stage.bid(sealed=True)
    stage.chain.wait_until(stage.record.until)
    victim = stage.traders["solar-farm"].key.address
    stage.oracle.mark_unreadable(stage.record, [victim])
    assert stage.finish().bids[victim].state == "answered"
    assert stage.gains() == honest_gains(stage)


@pytest.mark.parametrize("silent", ["oracle", "approver"])
def test_a_party_that_never_answers_is_timed_out_by_anyone(stage, silent):
    stage.bid(sealed=True)
    assert_cancelled_with_all_money_back(stage, silent)
    assert "any cancelled, being overdue" in stage.log


@pytest.mark.parametrize(
    ("change", "reason"),
    [(lambda w: w + 1, "above the cleared trade"), (lambda w: w // 2, "all or nothing")],
)
def test_an_approver_can_neither_raise_a_trade_nor_halve_a_whole_one(stage, change, reason):
    def decide(clearing, grid):
        honest = Model().decide(clearing, grid)
        approved_w = tuple(change(trade.cleared_w) for trade in clearing.trades)
        return replace(honest, approval=replace(honest.approval, approved_w=approved_w))

    stage.bid(sealed=False)
    stage.approver.decide = decide
    with pytest.raises(Reverted, match=reason):
        stage.finish()
    assert_cancelled_with_all_money_back(stage, "approver")


def test_a_false_or_late_challenge_changes_nothing(stage):
    stage.bid(sealed=True)
    while stage.record.phase != Phase.CLEARED:
        stage.step({"oracle": stage.oracle})
    record, trader = stage.record, stage.traders["bakery"]
    assert trader.check(record, record.clearing()) == "right"
    challenge = trader.key, "challenge", 1, 20_000, *trader._opening(record)
    with pytest.raises(Reverted, match="result is right"):
        stage.market.send(*challenge)
    stage.chain.wait_until(record.until)
    with pytest.raises(Reverted, match="wrong phase"):
        stage.market.send(*challenge)
    assert {bid.state for bid in stage.finish().bids.values()} == {"sealed"}
    assert stage.gains() == honest_gains(stage)
