"""A result's prices, trades and voltages, drawn with matplotlib."""

import io
from collections import Counter
from typing import TYPE_CHECKING, Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from offchain.cases.case import Case
from offchain.errors import InputError
from offchain.grid.flow import live_voltages
from offchain.tables.words import natural_order
from peerwatt._arguments import refuse

if TYPE_CHECKING:
    from pandas import DataFrame

    from peerwatt._results import Result

_SIDES = {"buy": ("Buyers", "tab:blue"), "sell": ("Sellers", "tab:green")}
_MOST_LABELS = 45


class _Shown(Figure):
    """A figure that a notebook shows once, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot(result: "Result", case: Case, what: str | None, window: int | None) -> Figure:
    numbers = result.windows["window"].tolist()
    if window is not None and window not in numbers:
        refuse("window", window, f"a window's number, from {numbers[0]} to {numbers[-1]}")
    chosen = numbers[0] if len(numbers) == 1 else window
    charts = {"prices": _prices, "trades": _trades, "voltages": _voltages}
    if what is not None and what not in tuple(charts):
        refuse("what", what, "prices, trades or voltages")
    if result.voltages.empty:
        if what == "voltages":
            raise InputError("There are no voltages to plot: the case has no network.")
        del charts["voltages"]
    drawn = [charts[what]] if what else list(charts.values())
    figure = _Shown(figsize=(9, 3.1 * len(drawn)), layout="constrained")
    for number, chart in enumerate(drawn, 1):
        over_time = figure.axes[0] if figure.axes and chosen is None else None
        axes = figure.add_subplot(len(drawn), 1, number, sharex=over_time)
        chart(axes, result, case, chosen)
        if chosen is None:
            ticks = dates.AutoDateLocator(tz=case.timezone)  # type: ignore[no-untyped-call]
            labels = dates.ConciseDateFormatter(ticks, tz=case.timezone)  # type: ignore[no-untyped-call]
            axes.xaxis.set(major_locator=ticks, major_formatter=labels)
            axes.set_xlabel(f"Start of the window ({case.timezone})")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.set_axisbelow(True)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _prices(axes: Axes, result: "Result", case: Case, window: int | None) -> None:
    """Only prices at which something was traded."""
    axes.set_ylabel(f"{result.currency} per kWh", parse_math=False)
    if window is None:
        axes.set_title("Mean price between peers", loc="left")
        peers = result.trades.dropna(subset=["buyer", "seller"])
        total_kw = peers.groupby("window")["approved_kw"].sum()
        for side, (label, colour) in _SIDES.items():
            paid = (peers[f"{side}er_price"] * peers["approved_kw"]).groupby(peers["window"]).sum()
            mean = (paid / total_kw).reindex(result.windows["window"])
            axes.plot(result.windows["start"], mean, ".-", color=colour, label=label, ms=3)
        return
    axes.set_title("Prices", loc="left")
    traders = _traders(result, window)
    for side, (label, colour) in _SIDES.items():
        own = traders[(traders["side"] == side) & (traders["cleared_kw"] > 0)]
        axes.plot(own.index, own["price"], "o", color=colour, label=label, zorder=3)
    market = case.windows[result.windows["window"].tolist().index(window)].market
    alone = traders["trader"].map({bid.trader: bid.utility_price / 1e6 for bid in market.bids})
    axes.plot(traders.index, alone, "_", color="tab:orange", ms=10, mew=2, label="Utility's price")
    _name(axes, traders["trader"].tolist())


def _trades(axes: Axes, result: "Result", case: Case, window: int | None) -> None:
    axes.set_title("Trades", loc="left")
    axes.set_ylabel("kW")
    trades = result.trades if window is None else result.trades.query(f"window == {int(window)}")
    with_peer = trades["buyer"].notna() & trades["seller"].notna()
    parts = {
        ("With peers", "tab:blue"): trades["approved_kw"].where(with_peer, 0),
        ("With the utility", "tab:orange"): trades["approved_kw"].where(~with_peer, 0),
        ("Cut", "tab:red"): trades["cleared_kw"] - trades["approved_kw"],
    }
    names = [] if window is None else _traders(result, window)["trader"].tolist()
    below: Any = 0
    for (label, colour), kw in parts.items():
        if window is None:
            sums = kw.groupby(trades["window"]).sum().reindex(result.windows["window"]).fillna(0)
            width = result.windows["minutes"].to_numpy() / 1440
            axes.bar(
                result.windows["start"], sums, width, below, align="edge", color=colour, label=label
            )
        else:
            bought, sold = (kw.groupby(trades[end]).sum() for end in ("buyer", "seller"))
            sums = bought.add(sold, fill_value=0).reindex(names).fillna(0)
            axes.bar(range(len(names)), sums, 0.7, below, color=colour, label=label)
        below = below + sums.to_numpy()
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=0)
    if window is not None:
        _name(axes, names)


def _voltages(axes: Axes, result: "Result", case: Case, window: int | None) -> None:
    axes.set_title("Voltages after the approval", loc="left")
    axes.set_ylabel("p.u.")
    buses = live_voltages(case.windows[0].grid.network_for("a plot of voltages"))
    voltages = result.voltages[result.voltages["bus"].isin(buses)]
    if window is None:
        ends = voltages.groupby("window")["voltage_pu"].agg(["min", "max"])
        axes.plot(result.windows["start"], ends["max"], color="tab:orange", label="Highest bus")
        axes.plot(result.windows["start"], ends["min"], color="tab:blue", label="Lowest bus")
    else:
        own = voltages[voltages["window"] == window]
        axes.plot(range(len(own)), own["voltage_pu"], "o", color="tab:blue", ms=4, label="Bus")
        _name(axes, own["bus"].tolist())
    bands = [(bus.v_min_pu, bus.v_max_pu) for bus in buses.values()]
    for number, limit in enumerate(Counter(bands).most_common(1)[0][0]):
        label = None if number else "Limits of most buses" if len(set(bands)) > 1 else "Limits"
        axes.axhline(limit, color="tab:red", ls="--", lw=1, label=label)


def _traders(result: "Result", window: int) -> "DataFrame":
    own = result.traders[result.traders["window"] == window]
    order = sorted(own.index, key=lambda at: (own["side"][at], natural_order(own["trader"][at])))
    return own.loc[order].reset_index(drop=True)


def _name(axes: Axes, names: list[str]) -> None:
    """Label the places along the axis, or as many as can be read."""
    every = -(-len(names) // _MOST_LABELS) or 1
    shown = [name if len(name) < 22 else f"{name[:20]}…" for name in names[::every]]
    turned = 90 if len(shown) * (max(map(len, shown), default=0) + 1) > 70 else 0
    axes.set_xticks(range(0, len(names), every), shown, rotation=turned, parse_math=False)
    axes.set_xlim(-0.7, len(names) - 0.3)
