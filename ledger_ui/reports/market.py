"""The sections on stage 1: energy and welfare against the traditional market, and prices."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from ledger_ui.charts import Chart, Kind, Point, Series
from ledger_ui.reports.comparison import Comparison
from ledger_ui.reports.parts import (
    Section,
    Table,
    amount,
    compared,
    count,
    kw,
    kwh,
    plotted,
    price,
)
from offchain.market.study import Accounts, Study, pair_prices
from offchain.market.types import Position, Side
from offchain.tables.words import natural_order
from offchain.units import MILLION, counted


def markets(study: Comparison, currency: str) -> Section:
    old, new, seconds = study.traditional, study.cleared, study.seconds
    columns = {"Traditional": old, "Peer-to-peer": new, "After approval": study.approved}
    powers: dict[str, Callable[[Accounts], int]] = {
        "Between peers": lambda a: a.peer_w,
        "From the utility": lambda a: a.utility_sells_w,
        "To the utility": lambda a: a.utility_buys_w,
    }
    energy = compared(
        "energy",
        "Energy",
        columns,
        {
            "Trades between peers": lambda a: count(a.peer_trades),
            "Between peers (kWh)": lambda a: kwh(a.peer_w, seconds),
            "From the utility (kWh)": lambda a: kwh(a.utility_sells_w, seconds),
            "To the utility (kWh)": lambda a: kwh(a.utility_buys_w, seconds),
            "All to buyers (kWh)": lambda a: kwh(a.peer_w + a.utility_sells_w, seconds),
            "All from sellers (kWh)": lambda a: kwh(a.peer_w + a.utility_buys_w, seconds),
        },
    )
    gains = {
        "Buyers": (old.buyers_surplus, new.buyers_surplus),
        "Sellers": (old.sellers_surplus, new.sellers_surplus),
        "Welfare (both)": (old.welfare, new.welfare),
        "Utility": (old.utility_income, new.utility_income),
    }
    welfare = Table(
        "welfare",
        f"Surplus and gain, as cleared ({currency})",
        ["Party", "Traditional", "Peer-to-peer", "Gain"],
        [[who, amount(was), amount(now), amount(now - was)] for who, (was, now) in gains.items()],
    )
    ways = [
        Series(way, [Point(n, plotted(kwh(w(a), seconds))) for n, a in columns.items()], "bar")
        for way, w in powers.items()
    ]
    parties = ("Buyers", "Sellers", "Utility")
    bars = [
        Series("Traditional", [Point(p, gains[p][0] / MILLION) for p in parties], "bar", "grey"),
        Series("Peer-to-peer", [Point(p, gains[p][1] / MILLION) for p in parties], "bar", "blue"),
    ]
    traded = (
        f"Peers trade {kwh(new.peer_w, seconds)} kWh in {counted(new.peer_trades, 'trade')}."
        if new.peer_w
        else "No peers trade."
    )
    return Section(
        "markets",
        "Peer-to-peer against the traditional market",
        "Tables I and III",
        [
            f"{traded} Welfare is {amount(new.welfare)} {currency}, against "
            f"{amount(old.welfare)} when everyone trades with the utility alone.",
            f"After the approval and any meter readings, traders save "
            f"{amount(sum(study.savings.values()))} {currency} on what the same energy "
            "would have cost or earned with the utility alone.",
            "A trader's surplus is the worth of its energy by its own bid, net of payments, and is "
            "negative where its minimum makes it trade at a loss. The utility's is its tariff "
            "income and its profit on energy, before losses.",
        ],
        [
            Chart("Energy traded", "", "kWh", ways),
            Chart("Surplus by party", "", currency, bars),
        ],
        [
            energy,
            welfare,
            _savings_table(
                "savings", "Savings, after approval and readings", study.savings, currency
            ),
        ],
    )


def _savings_table(name: str, title: str, savings: Mapping[str, int], currency: str) -> Table:
    traders = sorted(savings, key=natural_order)
    return Table(
        name, title, ["Trader", f"Savings ({currency})"], [[t, amount(savings[t])] for t in traders]
    )


def prices(study: Study, currency: str) -> Section:
    positions = sorted(study.outcome.clearing.positions, key=lambda p: natural_order(p.trader))
    buyers = [p for p in positions if p.side == "buy"]
    sellers = [p for p in positions if p.side == "sell"]
    offers = defaultdict(list)
    selling = {p.trader for p in sellers if p.cleared_w}
    for (buyer, seller), offer in pair_prices(study.market, study.outcome.clearing).items():
        if seller in selling:
            offers[buyer].append(offer)
    dearest = [Point(p.trader, max(offers[p.trader]) / MILLION) for p in buyers if offers[p.trader]]
    others = Series("Dearest peer, with tariff", dearest, "scatter", "grey")
    unit = f"{currency}/kWh"
    return Section(
        "prices",
        "Prices against the utility's",
        "Figs. 3, 4 and 9",
        [f"{_price_finding(buyers, 'buy', unit)} {_price_finding(sellers, 'sell', unit)}"],
        [
            Chart("What buyers pay", "Buyer", unit, [*_price_series(buyers), others]),
            Chart("What sellers get", "Seller", unit, _price_series(sellers)),
        ],
        [
            _price_table(study, "Buyer", buyers, currency),
            _price_table(study, "Seller", sellers, currency),
        ],
    )


def _price_finding(positions: list[Position], side: Side, unit: str) -> str:
    trading = [p for p in positions if p.cleared_w]
    if not trading:
        return f"No {side}er trades."
    low, high = min(p.price for p in trading), max(p.price for p in trading)
    span = f"{price(low)}" if low == high else f"{price(low)} to {price(high)}"
    better = sum(p.price != p.utility_price for p in trading)
    share = {0: "none", len(trading): "all"}.get(better, f"{better:,} of the {len(trading):,}")
    return (
        f"{'Buyers pay' if side == 'buy' else 'Sellers get'} {span} {unit}, which beats the "
        f"utility's price for {share} that trade."
    )


def _price_series(positions: list[Position]) -> list[Series]:
    own = [
        Point(p.trader, p.price / MILLION if p.cleared_w else None, f"{kw(p.cleared_w)} kW")
        for p in positions
    ]
    utility = [Point(p.trader, p.utility_price / MILLION) for p in positions]
    kind: Kind = "line" if len(positions) > 1 else "scatter"
    return [
        Series("Cleared price", own, "scatter", "blue"),
        Series("Utility's price", utility, kind, "orange", dashed=True),
    ]


def _price_table(study: Study, role: str, positions: list[Position], currency: str) -> Table:
    was, now = study.traditional.surpluses, study.outcome.cleared.surpluses
    return Table(
        f"{role.lower()}_prices",
        f"Prices by {role.lower()}",
        [
            role,
            f"Price ({currency}/kWh)",
            "Utility's price",
            "Cleared (kW)",
            f"Gain ({currency})",
        ],
        [
            [
                p.trader,
                price(p.price if p.cleared_w else None),
                price(p.utility_price),
                kw(p.cleared_w),
                amount(now[p.trader] - was[p.trader]),
            ]
            for p in positions
        ],
    )
