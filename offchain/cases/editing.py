"""Changing a case that has been read, for scripted rounds."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from contracts.limits import MAX_POWER_W, MAX_STEPS
from offchain.cases.case import Case, CaseWindow
from offchain.cases.party_input import parse_kw, parse_price
from offchain.errors import Fault, InputError
from offchain.market.types import Bid, Step
from offchain.tables.findings import quoted, suggestion
from offchain.tables.frames import cell_text, kind_of

Number = str | int | float | Decimal


def with_bid(
    case: Case, trader: str, steps: Iterable[tuple[Number, Number]], min_kw: Number = 0
) -> Case:
    """A copy of the case in which `trader` bids these (kW, price) steps in each of its windows.

    With no steps the trader sits out.
    """
    if not isinstance(case, Case):
        raise InputError(Fault(f"the case is {kind_of(case)}", "Give one that has been read."))
    names = {offer.trader for window in case.windows for offer in window.offers}
    trader = cell_text(trader) if not isinstance(trader, str) else trader
    if trader not in names:
        problem = f"The case {case.name} has no trader named {quoted(trader)}."
        raise InputError(f"{problem} {suggestion(trader, names, '')}".strip())
    read = (Step(parse_kw(kw, "kW"), parse_price(price, "price")) for kw, price in _pairs(steps))
    kept = tuple(step for step in read if step.power_w)
    min_w, max_w = parse_kw(cell_text(min_kw), "min_kw"), sum(step.power_w for step in kept)
    if len(kept) > MAX_STEPS or max_w > MAX_POWER_W:
        raise InputError(f"A bid has at most {MAX_STEPS} steps and {MAX_POWER_W // 1000:,} kW.")
    if min_w > max_w:
        raise InputError(f"The minimum of {min_kw} kW is above the sum of the steps.")
    return replace(case, windows=tuple(_rebid(w, trader, min_w, kept) for w in case.windows))


def _pairs(steps: Any) -> Iterator[tuple[str, str]]:
    """Each step's kW and price as text, from pairs, dicts or a frame."""
    remedy = "Give a list of (kW, price) pairs, such as [(5, 0.25)]."
    if isinstance(steps, str | Mapping) or not isinstance(steps, Iterable):
        raise InputError(Fault(f"the steps are {kind_of(steps)}", remedy))
    for step in getattr(steps, "to_dict")("records") if hasattr(steps, "columns") else steps:  # noqa: B009
        if isinstance(step, Mapping):
            parts = [step[key] for key in ("kw", "price") if key in step]
        else:
            parts = list(step) if isinstance(step, Iterable) and not isinstance(step, str) else []
        if len(parts) != 2:
            raise InputError(Fault(f"the step {quoted(step)} is not a kw and a price", remedy))
        yield cell_text(parts[0]) or str(parts[0]), cell_text(parts[1]) or str(parts[1])


def _rebid(window: CaseWindow, trader: str, min_w: int, steps: tuple[Step, ...]) -> CaseWindow:
    bids = [bid for bid in window.market.bids if bid.trader != trader]
    bids += (
        Bid(trader, offer.side, offer.utility_price, min_w, steps)
        for offer in window.offers
        if steps and offer.trader == trader
    )
    bids.sort(key=lambda bid: bid.trader)
    return replace(window, market=replace(window.market, bids=tuple(bids)))
