"""Bids as the window's and the trader's pages show them. A sealed bid has no steps to show."""

from collections.abc import Collection, Iterable, Sequence

from ledger_ui.charts import Chart, Colour, Point, Series
from ledger_ui.explorer.site import Site
from ledger_ui.explorer.verdicts import explain, explain_reading
from ledger_ui.values import Data, exact, kw
from offchain.ledger.record import Reading, WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.outcomes import Outcome
from offchain.market.types import Side
from offchain.units import MILLION

_SIDES: dict[Side, tuple[str, str, Colour]] = {
    "buy": ("Demand", "Utility charges", "blue"),
    "sell": ("Supply", "Utility pays", "green"),
}


def bid_row(bid: Outcome, phase: Phase, cut: str | None) -> Data:
    """Every bid has a `price`, which proves the clearing. Only one that trades has the other."""
    verdict, sentence = explain(bid, phase, cut)
    stands = phase not in (Phase.CHALLENGED, Phase.CANCELLED)
    traded_w = bid.cleared_w if bid.approved_w is None else bid.approved_w
    steps = sorted(bid.steps or (), key=lambda step: step.price, reverse=bid.side == "buy")
    return {
        "side": bid.side,
        "state": bid.state,
        "min_kw": kw(bid.min_w),
        "max_kw": kw(bid.max_w),
        "steps": [{"kw": kw(step.power_w), "price": exact(step.price)} for step in steps] or None,
        "utility_price": exact(bid.utility_price),
        "price": exact(bid.price) if stands else None,
        "traded_price": exact(bid.price) if stands and traded_w else None,
        "cleared_kw": kw(bid.cleared_w) if stands else None,
        "approved_kw": kw(bid.approved_w),
        "backup_kw": kw(bid.backup_w),
        "net": exact(bid.net),
        "savings": None if bid.net is None else exact(bid.savings),
        "verdict": verdict,
        "reason": sentence,
    }


def meter_row(bid: Outcome, reading: Reading | None) -> Data:
    """Power is fed in, or drawn where negative. Money is to the trader."""
    scheduled_w = bid.scheduled_w
    return {
        "scheduled_kw": kw(scheduled_w),
        "metered_kw": reading and kw(reading.injected_w),
        "deviation_kw": reading and kw(reading.injected_w - scheduled_w),
        "paid": reading and exact(reading.paid),
        "owed": reading and exact(reading.owed),
        "reason": reading and explain_reading(scheduled_w, reading),
    }


def curves(site: Site, record: WindowRecord, bids: dict[str, Outcome]) -> Chart | None:
    """Supply and demand from the open bids, with the range of the utility's prices."""
    live = {address: bid for address, bid in bids.items() if bid.state != "unreadable"}
    series = [curve for side in _SIDES if (curve := _curve(site, live, side)).points]
    if not series:
        return None
    series += _utility_prices(live.values(), series)
    stands = record.phase == Phase.CLEARED or record.is_approved
    # Beside curves that lack the sealed bids, the cleared total would mislead.
    if stands and all(bid.steps for bid in live.values()):
        series += _cleared_point(live.values())
    return Chart("Supply and demand", "kW", f"{site.client.currency} per kWh", series)


def results(site: Site, bids: dict[str, Outcome]) -> Chart:
    """What a clearing makes public of sealed bids: each one's quantity and price."""
    series = []
    for side, (_, _, colour) in _SIDES.items():
        points = [
            Point(bid.cleared_w / 1000, bid.price / MILLION, site.name(address))
            for address, bid in bids.items()
            if bid.side == side and bid.price is not None and bid.cleared_w
        ]
        series.append(Series(f"{side.capitalize()}ers", points, "scatter", colour))
    series += _utility_prices(bids.values(), series)
    return Chart("What each trader cleared", "kW", f"{site.client.currency} per kWh", series)


def _curve(site: Site, bids: dict[str, Outcome], side: Side) -> Series:
    steps = [
        (step.price, step.power_w, site.name(address))
        for address, bid in bids.items()
        if bid.side == side
        for step in bid.steps or ()
    ]
    points, total_w = [], 0
    for price, power_w, name in sorted(steps, reverse=side == "buy"):
        points.append(Point(total_w / 1000, price / MILLION, f"{kw(power_w)} kW, {name}"))
        total_w += power_w
    points += [Point(total_w / 1000, last.y, "End of the bids") for last in points[-1:]]
    name, _, colour = _SIDES[side]
    return Series(name, points, "step", colour)


def _utility_prices(bids: Collection[Outcome], beside: Sequence[Series]) -> list[Series]:
    width_kw = max((float(point.x) for series in beside for point in series.points), default=0)
    prices = {side: [bid.utility_price for bid in bids if bid.side == side] for side in _SIDES}
    return [_utility_lines(side, own, width_kw) for side, own in prices.items() if own]


def _utility_lines(side: Side, prices: Sequence[int], width_kw: float) -> Series:
    _, name, colour = _SIDES[side]
    levels = {min(prices): "lowest", max(prices): "highest"}
    points = [
        Point(x, y, f"Its {end} price" if len(levels) > 1 else "")
        for price, end in levels.items()
        for x, y in ((0, price / MILLION), (width_kw, price / MILLION), (width_kw, None))
    ]
    return Series(name, points, "line", colour, dashed=True)


def _cleared_point(bids: Iterable[Outcome]) -> list[Series]:
    bought = [(bid.cleared_peer_w or 0, bid.price or 0) for bid in bids if bid.side == "buy"]
    total_w = sum(power_w for power_w, _ in bought)
    if not total_w:
        return []
    price = sum(power_w * price for power_w, price in bought) / total_w / MILLION
    point = Point(total_w / 1000, price, "At the buyers' average price")
    return [Series("Cleared between peers", [point], "scatter", "orange")]
