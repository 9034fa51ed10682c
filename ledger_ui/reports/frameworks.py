"""The section that compares central, private and consensus clearing."""

import math
from collections.abc import Iterable
from itertools import zip_longest

from ledger_ui.charts import Chart, Point, Series
from ledger_ui.reports.parts import (
    Number,
    Section,
    Table,
    amount,
    compared,
    count,
    kw,
    real,
)
from offchain.market.study.frameworks import NEAR, Framework, compare_frameworks
from offchain.market.types import Market
from offchain.tables.words import natural_order
from offchain.units import counted, decimal_text

_SMALLEST_GAP = 1e-6
_NEARLY = f"to within {decimal_text(NEAR)}"
_METHOD = (
    "In private clearing the oracle asks each trader how much it wants at a price, and learns only "
    "the answers. In consensus each pair exchanges quantities, from which a trader's partners can "
    "work out its marginal price in every round. What others can tell is the share of the kW bid "
    "whose price follows from those messages. Steps better than the utility's price are never "
    "placed. The result itself, which is public under all three, is not counted."
)


def frameworks(market: Market, currency: str) -> Section:
    found = compare_frameworks(market)
    consensus = found.consensus if isinstance(found.consensus, Framework) else None
    columns = {"Central": found.central, "Private": found.private, "Consensus": consensus}
    talking = {name: each for name, each in list(columns.items())[1:] if each}
    bid_w = {name: each.exact_w for name, each in found.central.exposure.items()}

    def share(watts: Iterable[int]) -> Number:
        return real(100 * sum(watts) / max(sum(bid_w.values()), 1), 1)

    table = compared(
        "frameworks",
        "Three ways to clear",
        columns,
        {
            f"Welfare ({currency})": lambda f: amount(f.welfare),
            "Gain from peer trade missed (%)": lambda f: real(100 * f.gap, 3),
            "Rounds": lambda f: count(f.rounds),
            "Messages": lambda f: count(f.messages),
            "Prices that others can tell exactly (% of kW)": lambda f: share(
                each.exact_w for each in f.exposure.values()
            ),
            f"The same {_NEARLY} (% of kW)": lambda f: share(
                each.near_w for each in f.exposure.values()
            ),
        },
    )
    return Section(
        "frameworks",
        "Clearing without showing the bids",
        "section II",
        [_finding(found.private, consensus), _METHOD],
        [_convergence(talking)],
        [table, _course(talking), _exposure(talking, bid_w)],
        [] if consensus else [f"No consensus was sought: {found.consensus}"],
    )


def _finding(private: Framework, consensus: Framework | None) -> str:
    def effort(each: Framework) -> str:
        return f"{counted(each.rounds, 'round')} and {counted(each.messages, 'message')}"

    finding = f"Private clearing reaches the central optimum in {effort(private)}."
    if consensus is None:
        return finding
    missed = real(100 * consensus.gap, 3)
    return f"{finding} Consensus takes {effort(consensus)}, and misses {missed}% of the gain."


def _convergence(talking: dict[str, Framework]) -> Chart:
    series = [
        Series(
            name,
            [
                Point(number, math.log10(max(gap, _SMALLEST_GAP)), f"{gap:.4%} missed")
                for number, gap in enumerate(each.course, 1)
            ],
        )
        for name, each in talking.items()
    ]
    title = "Gain from peer trade still missed: -3 is 0.1%, and -6 a millionth or less"
    return Chart(title, "Round", "log10 of the share", series)


def _course(talking: dict[str, Framework]) -> Table:
    rounds = zip_longest(*(each.course for each in talking.values()))
    return Table(
        "convergence",
        "Gain from peer trade missed in each round (%)",
        ["Round", *talking],
        [
            [str(number), *(None if gap is None else real(100 * gap, 3) for gap in gaps)]
            for number, gaps in enumerate(rounds, 1)
        ],
    )


def _exposure(talking: dict[str, Framework], bid_w: dict[str, int]) -> Table:
    header = [f"{name}, {how} (kW)" for name in talking for how in ("exactly", _NEARLY)]
    return Table(
        "exposure",
        "The part of each bid whose price others can tell",
        ["Trader", "Bid (kW)", *header],
        [
            [name, kw(bid_w[name]), *(kw(w) for f in talking.values() for w in f.exposure[name])]
            for name in sorted(bid_w, key=natural_order)
        ],
    )
