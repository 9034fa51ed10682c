"""Whole markets of every kind, settled on the chain and compared with `solve`."""

import random
from dataclasses import replace
from decimal import Decimal

import pytest

from offchain import api
from offchain.cases.case import CaseWindow, Offer
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.market.types import Connection, Market
from tests.commands import settled
from tests.market.clearing.markets import buyer, market_of, random_market, seller

ODD = {
    "no bids": Market((), {}, 900),
    "no sellers": market_of(buyer("a", (5000, 400_000))),
    "no buyers": market_of(seller("a", (5000, 100_000))),
    "never cross": market_of(buyer("a", (5000, 210_000)), seller("b", (5000, 290_000))),
    "all tied": market_of(
        *(buyer(name, (7001, 250_000)) for name in "ab"),
        *(seller(name, (5000, 250_000)) for name in "cde"),
        tariff=0,
    ),
    "a range of prices": market_of(buyer("a", (5000, 290_001)), seller("b", (5000, 210_000))),
    "far beyond the feeder": market_of(
        buyer("a", (2 * 10**9, 290_000), min_w=10**9), seller("b", (2 * 10**9, 210_000))
    ),
}


def case_of(market):
    """The market on the tiny feeder, whose 60 kW line lies between its buyers and its sellers."""
    tiny, draw = api.read_case("tiny"), random.Random(len(market.bids))
    connections = {
        bid.trader: Connection("village" if bid.side == "buy" else "farm", full=draw.random() < 0.3)
        for bid in market.bids
    }
    grid = replace(tiny.windows[0].grid, connections=connections)
    offers = tuple(Offer(bid.trader, bid.side, bid.utility_price) for bid in market.bids)
    return replace(tiny, windows=(CaseWindow(None, market, grid, offers),))


def holdings(ledger):
    with open_ledger(Location(ledger), read_only=True) as opened:
        market = opened.market
        names = {**market.names(), market.view("utility"): None}
        deposits = market.events(0, market.chain.head(), "Deposited")
        gains = {name: market.account(address).free for address, name in names.items()}
        for deposit in deposits:
            gains[names[deposit.args["account"]]] -= deposit.args["amount"]
        return gains, sum(market.account(address).locked for address in names)


def settle_all(markets, ledger, form):
    owed = {None: 0}
    for number, market in enumerate(markets):
        case = case_of(market)
        result = api.run(case, ledger, contracts=form, sealed=number % 2 == 1, again=True)
        assert settled(result) == settled(api.solve(case))
        (window,) = result["windows"]
        nets = {row["trader"]: Decimal(row["net"]) for row in window["traders"]}
        nets[None] = sum(map(Decimal, window["utility"].values()))
        assert sum(nets.values()) == 0
        owed |= {name: owed.get(name, 0) + net * 10**6 for name, net in nets.items()}
    assert holdings(ledger) == (owed, 0)
    assert api.audit(ledger)["fault"] is None


@pytest.mark.parametrize("form", ["python", "evm"])
def test_odd_markets_settle(form, tmp_path):
    settle_all(ODD.values(), tmp_path, form)


@pytest.mark.parametrize("form", ["python", "evm"])
@pytest.mark.parametrize("kind", ["ordinary", "tied", "negative", "extreme"])
def test_money_sums_to_exactly_zero_on_random_markets(kind, form, tmp_path):
    lengths = enumerate((300, 1200, 900), start=10 * len(form))
    markets = [replace(random_market(kind, seed, most=4), seconds=s) for seed, s in lengths]
    settle_all(markets, tmp_path, form)
