import pytest

from offchain.market.battery import Battery
from offchain.parties.battery_bidder import BatteryBidder
from offchain.parties.scheduled_windows import ScheduledWindows
from offchain.parties.standing_terms import StandingTerms, Timing
from offchain.parties.trader import Trader
from offchain.parties.utility import Rules
from tests.commands import peerwatt
from tests.community.batteries.test_bidding import HOURS, market
from tests.parties.stage import FUNDS, Stage

BATTERY = Battery(60, 10)
HOURS_4 = 4 * 3600


@pytest.fixture
def stage(tmp_path):
    """Window 1 has no seat for the battery, and window 2 has. The line lets 6 kW through."""
    stage = Stage(tmp_path, case=market(hours=HOURS[2:3], limit_kw=6))
    stage.participants.prepare({"store": 10**5}, {"store": FUNDS}, FUNDS)
    stage.traders["store"] = Trader(stage.market, stage.participants.trader("store"))
    addresses = {name: trader.key.address for name, trader in stage.traders.items()}
    stage.listing = stage.utility.listing(stage.window, addresses, Rules(600, 60), 0)
    stage.open_window()
    stage.bid(sealed=False)
    return stage


def test_it_carries_on_from_the_approval_also_after_a_restart(stage):
    def restarted():
        return BatteryBidder(stage.traders["store"], BATTERY)

    bidder = restarted()
    assert "0.000 kWh stored, bid to buy up to 10 kW" in bidder.act(stage.chain.now())
    assert bidder.act(stage.chain.now()) is None
    assert restarted().act(stage.chain.now()) is None
    stage.finish()
    stage.open_window()
    assert "bid to buy up to 9.7" in bidder.act(stage.chain.now())
    again = restarted()
    assert again.act(stage.chain.now()) is None
    assert again.stored_kwh == bidder.stored_kwh == pytest.approx(6 * 4 * 0.95, abs=0.05)


def test_a_bid_that_is_still_open_holds_its_room(stage):
    bidder = BatteryBidder(stage.traders["store"], Battery(57, 10))
    bidder.act(stage.chain.now())
    stage.chain.wait_until(stage.record.until)
    stage.open_window()
    assert "bid to buy up to 5 kW" in bidder.act(stage.chain.now())


def test_the_command_bids_once(stage):
    (key,) = (stage.folder / "keys").glob("trader-store-*")
    stage.chain.close()
    command = "trader", "battery", "--ledger", stage.folder, "--key", key, "--once", "--kwh"
    assert "must be above 0" in peerwatt(*command, "0").err
    status, out, err = peerwatt(*command, "60", "--kw", "10", "--stored", "41")
    assert status == 0, err
    assert "41.000 kWh stored, bid to buy up to 5 kW" in out


@pytest.mark.parametrize("sealed", [False, True])
def test_it_bids_in_the_windows_of_standing_terms(stage, sealed):
    stage.chain.wait_until(stage.record.until)
    stage.finish()
    case, store = market(hours=HOURS[2:3], limit_kw=6), stage.traders["store"]
    terms = StandingTerms(
        stage.utility, lambda _: stage.window, case, Rules(600, 60), Timing(300, 600)
    )
    start = (stage.record.terms.start // HOURS_4 + 2) * HOURS_4
    terms.ensure(start, {name: trader.address for name, trader in stage.traders.items()})
    timetable = stage.market.timetable_at(start)
    for name, bid in stage.bids.items():
        stage.traders[name].bid_scheduled(timetable, start, None, 0, bid.steps, sealed=False)
    stage.chain.wait_until(timetable.bidding_begins(start))
    assert "bid to buy up to 10 kW" in BatteryBidder(store, BATTERY, 1, sealed).act(
        stage.chain.now()
    )
    bidder = BatteryBidder(store, BATTERY, 1, sealed)
    assert bidder.act(stage.chain.now()) is None
    stage.chain.wait_until(timetable.closes_at(start))
    if sealed:
        stage.number = stage.market.view("window_at", start)
        stage.finish()
    else:
        ScheduledWindows(stage.approver).trade(timetable, start)
    bidder.act(stage.chain.now())
    assert bidder.stored_kwh == pytest.approx(6 * 4 * 0.95, abs=0.05)
