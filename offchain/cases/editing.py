"""Changing a case that has been read, for scripted rounds."""

from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

from contracts.limits import MAX_POWER_W, MAX_STEPS
from offchain.cases.case import Case, CaseWindow
from offchain.cases.party_input import parse_kw, parse_price
from offchain.errors import InputError
from offchain.market.types import Bid, Step

Number = str | int | float | Decimal


def with_bid(
    case: Case, trader: str, steps: Iterable[tuple[Number, Number]], min_kw: Number = 0
) -> Case:
    """A copy of the case in which `trader` bids these (kW, price) steps in each of its windows.

    With no steps the trader sits out.
    """
    if not any(offer.trader == trader for window in case.windows for offer in window.offers):
        raise InputError(f"The case {case.name} has no trader named {trader!r}.")
    read = (Step(parse_kw(str(kw), "kW"), parse_price(str(price), "price")) for kw, price in steps)
    kept = tuple(step for step in read if step.power_w)
    min_w, max_w = parse_kw(str(min_kw), "min_kw"), sum(step.power_w for step in kept)
    if len(kept) > MAX_STEPS or max_w > MAX_POWER_W:
        raise InputError(f"A bid has at most {MAX_STEPS} steps and {MAX_POWER_W // 1000:,} kW.")
    if min_w > max_w:
        raise InputError(f"The minimum of {min_kw} kW is above the sum of the steps.")
    return replace(case, windows=tuple(_rebid(w, trader, min_w, kept) for w in case.windows))


def _rebid(window: CaseWindow, trader: str, min_w: int, steps: tuple[Step, ...]) -> CaseWindow:
    bids = [bid for bid in window.market.bids if bid.trader != trader]
    bids += (
        Bid(trader, offer.side, offer.utility_price, min_w, steps)
        for offer in window.offers
        if steps and offer.trader == trader
    )
    bids.sort(key=lambda bid: bid.trader)
    return replace(window, market=replace(window.market, bids=tuple(bids)))
