"""Metered windows, played by `run`."""

from dataclasses import replace
from decimal import Decimal

import pytest

from offchain import api
from offchain.chain.interface import Reverted
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.parties import accounts
from offchain.parties.utility import post_readings
from tests.commands import copy_case, settled
from tests.parties.stage import Stage

FORMS = ["python", "evm"]
METERING = ("[network]", "[metering]\nshortfall_price = 0.40\nsurplus_price = 0.02\n\n[network]")


def metered_case(folder, *readings):
    return copy_case(
        "tiny", folder, case=METERING, meters="\n".join(["trader,injection_kw", *readings])
    )


def locked(ledger):
    with open_ledger(Location(ledger), read_only=True) as opened:
        market = opened.market
        return sum(market.account(a).locked for a in [*market.names(), market.view("utility")])


@pytest.mark.parametrize("form", FORMS)
def test_a_seller_with_no_plant_loses_money_and_a_missing_reading_holds_up_nobody(form, tmp_path):
    case = metered_case(tmp_path / "case", "solar-farm,0", "bakery,-10")
    result = api.run(case, tmp_path / "ledger", contracts=form)
    assert settled(result) == settled(api.solve(case))
    bakery, school, farm = result["windows"][0]["traders"]
    assert Decimal(farm["deviation_net"]) == -Decimal(str(farm["approved_kw"])) / 4 * Decimal("0.4")
    assert Decimal(farm["net"]) + Decimal(farm["deviation_net"]) < 0
    unused_kw = Decimal(str(bakery["approved_kw"])) - 10
    assert abs(Decimal(bakery["deviation_net"]) - unused_kw / 200) < Decimal("0.000001")
    assert (school["metered_kw"], school["deviation_net"]) == (None, "0")
    assert locked(tmp_path / "ledger") == 0
    assert api.audit(tmp_path / "ledger")["ok"]


@pytest.mark.parametrize("form", FORMS)
def test_a_debt_is_repaid_from_free_funds_by_the_next_bid(form, tmp_path):
    stage = Stage(tmp_path / "ledger", form, metered_case(tmp_path / "case"))
    market, bakery = stage.market, stage.traders["bakery"].key
    stage.bid(sealed=False)
    while not stage.record.unmetered:
        stage.step({"oracle": stage.oracle, "approver": stage.approver})
    record, reading = stage.record, {"bakery": -500_000}
    assert post_readings(market, stage.participants.utility, record, reading) == ["bakery"]
    with pytest.raises(Reverted, match="no reading is due"):
        post_readings(market, stage.participants.utility, record, reading)
    _, paid, owed = stage.finish().readings[bakery.address]
    assert paid == -5 * 10**6  # all of its collateral: 50 kW for 15 minutes at 0.40
    assert accounts.debts(market, bakery.address) == {stage.participants.utility.address: -owed}

    stage.open_window()
    stage.bid("school", "solar-farm", sealed=False)
    stage.bid("bakery", sealed=False)
    assert owed < 0 and not accounts.debts(market, bakery.address)
    assert len(stage.record.bids) == 3
    stage.chain.close()


def test_hours_of_the_bundled_day_settle_as_solved(tmp_path):
    day = api.read_case("day")
    case = replace(day, windows=day.windows[2::12])
    result = api.run(case, tmp_path, sealed=True)
    assert settled(result) == settled(api.solve(case))
    rows = [row for window in result["windows"] for row in window["traders"]]
    assert len({(row["trader"], row["side"]) for row in rows}) > len({r["trader"] for r in rows})
    assert any(row["approved_kw"] < row["cleared_kw"] for row in rows)
    assert locked(tmp_path) == 0
    assert api.audit(tmp_path)["ok"]
