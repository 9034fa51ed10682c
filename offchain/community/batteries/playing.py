"""A case's batteries, bidding window by window in `solve` and `run`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from offchain.cases.case import Case, CaseWindow
from offchain.community.batteries.bidder import Bidder, Seats, seats_of
from offchain.community.batteries.strategy import Strategy, market_strategy
from offchain.errors import Fault, InputError
from offchain.tables.findings import quoted
from offchain.units import MILLION, decimal_text

Json = dict[str, Any]
_NO_BATTERY = Fault("the case has no battery to bid for", "Give it the table batteries.")


class CaseBatteries:
    """Call `bid` and then `note` for each window in order. With no batteries, both do nothing."""

    def __init__(self, case: Case, strategy: Strategy | None = None) -> None:
        if strategy is not None and not callable(strategy):
            remedy = "Give a function of a battery's state."
            raise InputError(Fault(f"{quoted(strategy)} is no strategy", remedy))
        if strategy is not None and not case.batteries:
            raise InputError(_NO_BATTERY)
        strategy = strategy or market_strategy
        self._bidders = [Bidder(name, each, strategy) for name, each in case.batteries.items()]
        self._seats: list[tuple[Bidder, Seats]] = []
        self._nets = dict.fromkeys(case.batteries, 0)

    def bid(self, window: CaseWindow) -> CaseWindow:
        """The window with the batteries' bids."""
        if not self._bidders:
            return window
        market = window.market
        terms = market.start, market.seconds, window.offers, market.tariffs
        self._seats = [(b, seats) for b in self._bidders if (seats := seats_of(b.name, *terms))]
        others = [bid for bid in market.bids if bid.trader not in self._nets]
        own = [bid for bidder, seats in self._seats if (bid := bidder.bid(seats))]
        bids = sorted(others + own, key=lambda bid: bid.trader)
        return replace(window, market=replace(market, bids=tuple(bids)))

    def note(self, result: Json) -> Json:
        """Carry on from the window's result, and give it with what each battery did."""
        if not self._bidders:
            return result
        for row in result["traders"]:
            if row["trader"] in self._nets:
                self._nets[row["trader"]] += _millionths(row["net"])
        rows = []
        for bidder, seats in self._seats:
            kw = bidder.note(seats, result["trades"])
            rows.append(
                {"trader": bidder.name, "kw": kw, "stored_kwh": round(bidder.stored_kwh, 6)}
            )
        return result | {"batteries": rows}

    def totals(self) -> Json:
        """The key that the whole result gains, if there are batteries."""
        rows = [
            {
                "trader": each.name,
                "taken_kwh": round(each.taken_kwh, 6),
                "given_kwh": round(each.given_kwh, 6),
                "stored_kwh": round(each.stored_kwh, 6),
                "cycles": round(
                    each.given_kwh / each.battery.efficiency / each.battery.energy_kwh, 3
                ),
                "net": decimal_text(self._nets[each.name]),
                "wear": decimal_text(round(each.given_kwh * each.battery.wear)),
            }
            for each in self._bidders
        ]
        return {"batteries": rows} if rows else {}


def compare_strategies(
    case: Case, strategies: Mapping[str, Strategy], solve: Callable[[Strategy], Json]
) -> list[Json]:
    """A row for each battery under `market` and under each of `strategies`.

    `others_gain` is what all other traders save, beyond what they do with the batteries idle.
    """
    if not case.batteries:
        raise InputError(_NO_BATTERY)

    def others_savings(result: Json) -> int:
        rows = (row for window in result["windows"] for row in window["traders"])
        return sum(_millionths(r["savings"]) for r in rows if r["trader"] not in case.batteries)

    results = {
        name: solve(each) for name, each in {"market": market_strategy, **strategies}.items()
    }
    idle = others_savings(solve(lambda state: None))
    return [
        {"strategy": name, **row, "others_gain": decimal_text(others_savings(result) - idle)}
        for name, result in results.items()
        for row in result["batteries"]
    ]


def _millionths(money: str) -> int:
    return int(Decimal(money) * MILLION)
