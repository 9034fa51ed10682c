"""Why each trader was cut, from the approval and its grid alone."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from offchain.grid.equations import Flags, Indices, Reals
from offchain.market.approval.levelling import LOADING_SHARE
from offchain.market.approval.problem import AT_MINIMUM_W, Point
from offchain.market.approval.restoring import blocked_by
from offchain.market.types import Cause, Cut
from offchain.units import kilowatts

_PLAIN_SHARE = 0.5
_FRUITLESS_LIMITS = 24
# How many times cheaper a cut would be below another's minimum, to be named and to be warned of.
_NAMED_LEVERAGE = 2
_WARNED_LEVERAGE = 10
_LEVERAGE = (
    "{cut} kW of trades is cut so that {served} kW more of the minimum of {trader} fits within "
    "a limit ({limit}). To cut a minimum sooner, lower unserved_penalty under [approval]"
)


def explain(
    point: Point, binding: Flags, broken: Flags, stoppers: Mapping[int, int]
) -> tuple[dict[str, Cut], tuple[str, ...]]:
    """Each cut trader's reason, which is that of its largest cut, and any warnings."""
    problem = point.problem
    if not point.cut_w.any():
        return {}, ()
    limit_of = _limits(point, binding)
    limit_of[list(stoppers)] = list(stoppers.values())
    loaders, sheltered = np.full((2, len(limit_of)), -1)
    warnings = []
    for limit in sorted(set(limit_of.tolist()) - {-1}):
        own = limit_of == limit
        loaders[own] = problem.loaders(point.slopes(limit))[own]
        if shelter := _shelter(point, limit, own):
            trader, serving, warning = shelter
            sheltered[serving] = trader
            warnings += warning

    trades = defaultdict(list)
    cut_w = point.cut_w.tolist()
    for trade, trader in zip(
        problem.side_trade.tolist(), problem.side_trader.tolist(), strict=True
    ):
        if cut_w[trade]:
            trades[trader].append(trade)
    cuts = {}
    for trader, own_trades in sorted(trades.items()):
        trade = max(own_trades, key=cut_w.__getitem__)
        limit = int(limit_of[trade])
        cause: Cause = "unexplained" if limit < 0 else "limit"
        other = None
        if limit >= 0 and loaders[trade] != trader:
            cause, other = "partner", problem.traders[loaders[trade]]
        elif sheltered[trade] >= 0:
            cause, other = "minimum", problem.traders[sheltered[trade]]
        name = problem.limits.names[limit] if limit >= 0 else None
        total_w = sum(cut_w[n] for n in own_trades)
        main_w = sum(
            cut_w[n] for n in own_trades if (limit_of[n], loaders[n]) == (limit, loaders[trade])
        )
        why = _why(cause, name, other, limit >= 0 and bool(broken[limit]))
        part = f", {kilowatts(main_w)} kW of it" if main_w < total_w else ""
        sentence = f"{kilowatts(total_w)} kW was cut{part} {why}"
        cuts[problem.traders[trader]] = Cut(cause, total_w, name, other, sentence)
    return cuts, tuple(warnings)


def _why(cause: Cause, limit: str | None, other: str | None, is_broken: bool) -> str:
    aim = (
        f"go no further past a broken limit ({limit})"
        if is_broken
        else f"keep within a limit ({limit})"
    )
    return {
        "limit": f"to {aim}",
        "partner": f"because its partner {other} had to {aim}",
        "minimum": f"to serve the minimum of {other} and still {aim}",
        "unexplained": "though no limit of the network was found to need that",
    }[cause]


def shares_of(point: Point, limit: int) -> Reals:
    """How much a kW of each trade loads the limit, against the trader that moves it most."""
    slopes = point.slopes(limit)
    ends = point.problem.by_end(slopes)
    # Where backup took a trade's place, only its other side adds to the limit.
    loads: Reals = np.maximum(ends.sum(axis=1), 0.1 * ends.max(axis=1))
    return loads / max(float(np.abs(slopes).max()), 1e-12)


def _limits(point: Point, binding: Flags) -> Indices:
    """Of the binding limits with no room for a cut trade, the one that it loads most, or -1."""
    problem, is_cut = point.problem, point.cut_w > 0
    limit_of, shares = np.full(len(is_cut), -1), np.zeros(len(is_cut))
    limits = np.flatnonzero(binding & ~problem.limits.held)
    fruitless = 0
    for limit in limits[np.argsort(-point.excess[limits], kind="stable")].tolist():
        share = shares_of(point, limit)
        is_better = is_cut & blocked_by(point, limit, doubt=0) & (share > 1.1 * shares)
        limit_of[is_better], shares[is_better] = limit, share[is_better]
        fruitless = 0 if is_better.any() else fruitless + 1
        is_searching = fruitless < _FRUITLESS_LIMITS or (limit_of[is_cut] < 0).any()
        if not is_searching or (shares[is_cut] >= _PLAIN_SHARE).all():
            break
    return limit_of


def _shelter(point: Point, limit: int, trades: Flags) -> tuple[int, Flags, list[str]] | None:
    """The trader whose minimum alone keeps a far smaller cut off it, and the trades that pay."""
    problem, slopes = point.problem, point.slopes(limit)
    scheduled_w = point.scheduled_w
    at_minimum = (scheduled_w > 0) & (scheduled_w <= problem.min_w + AT_MINIMUM_W)
    at_minimum &= problem.min_w > 0
    trader = int(np.argmax(slopes * at_minimum))
    if not at_minimum[trader] or slopes[trader] <= 0:
        return None
    relief: Reals = problem.by_end(slopes).sum(axis=1) / slopes[trader]
    leverage = _NAMED_LEVERAGE if problem.grid.cuts == "least" else 1 / LOADING_SHARE
    serving = trades & (relief > 0) & (relief * leverage < 1) & (problem.ends != trader).all(axis=1)
    # Only so much of a cut serves that minimum as shedding all of it would give back.
    order = np.flatnonzero(serving)[np.argsort(relief[serving], kind="stable")]
    spared_w = np.cumsum((relief * point.cut_w)[order])
    served_w = np.diff(np.minimum(spared_w, scheduled_w[trader]), prepend=0)
    paying_w = served_w / relief[order]
    serving[order] = 2 * paying_w > point.cut_w[order]
    steep = serving[order] & (relief[order] * _WARNED_LEVERAGE < 1)
    warning = _LEVERAGE.format(
        cut=f"{paying_w[steep].sum() / 1000:.1f}",
        served=f"{served_w[steep].sum() / 1000:.2f}",
        trader=problem.traders[trader],
        limit=problem.limits.names[limit],
    )
    return trader, serving, [warning] if served_w[steep].sum() >= 5 else []
