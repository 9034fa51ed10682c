"""Why a cleared bid came out as it did, in one plain sentence."""

from collections.abc import Callable, Iterator, Mapping

from offchain.market.outcomes import Outcome
from offchain.units import power_text, price_text

# Bids are rounded to the watt, so a remainder this small is likely to be nobody's intention.
RESIDUE_W = 5

Spell = Callable[[int], str]


def reason(
    bid: Outcome, cut: str | None = None, *, is_optimal: bool = True, spell: Spell = price_text
) -> str:
    """`cut` says how much was cut and for which limit, and is known only to whoever has the grid.

    A clearing by another rule than ours need not follow the steps, so they explain nothing there.
    `spell` writes a price.
    """
    cleared_w = bid.cleared_w or 0
    if not cleared_w:
        why = _missed(bid, spell) if is_optimal else "the clearing rule gave it no trade"
        what = f"None of its {power_text(bid.max_w)} cleared: {why}"
    else:
        share = "All" if cleared_w == bid.max_w else f"{power_text(cleared_w)} of"
        what = f"{share} its {power_text(bid.max_w)} cleared at {spell(bid.price or 0)}"
        if is_optimal:
            what += _partners(bid, cleared_w) + _by_steps(bid, bid.price or 0, cleared_w, spell)
    return "; ".join([what, *_cut(bid, cleared_w, cut)]) + "."


def residues(bids: Mapping[str, Outcome]) -> Iterator[str]:
    """Warnings of a price that hangs on a few watts."""
    for trader, bid in bids.items():
        if bid.cleared_peer_w and bid.price != bid.utility_price:
            left_w = _willing_w(bid, bid.price or 0) - (bid.cleared_w or 0)
            if 0 < left_w <= RESIDUE_W and left_w * 100 < bid.cleared_peer_w:
                yield (
                    f"{trader}'s step at {price_text(bid.price or 0)} sets the price, though only "
                    f"{power_text(left_w)} of it is unfilled. Filled to the watt, it could leave "
                    "a very different price"
                )


def _missed(bid: Outcome, spell: Spell) -> str:
    """Its own price is only some point between its steps and the market, so it is not named."""
    buying = bid.side == "buy"
    prices = [step.price for step in bid.steps or ()]
    own = "its sealed bid"
    if prices:
        own = f"its {'bid' if buying else 'ask'} of {spell((max if buying else min)(prices))}"
    utility = f"the utility's {spell(bid.utility_price)}"
    if bid.best_offer is not None:
        traded = "sold, tariff included" if buying else "bought, less the tariff"
        peers = f"the {spell(bid.best_offer)} at which peers {traded}"
        return f"{own} did not beat {peers}, or {utility}"
    peers = "traded" if bid.has_peers else "took part"
    return f"{own} did not beat {utility}, and no peer that it may trade with {peers}"


def _partners(bid: Outcome, cleared_w: int) -> str:
    utility_w = cleared_w - (bid.cleared_peer_w or 0)
    if not utility_w:
        return ""
    share = "all" if utility_w == cleared_w else power_text(utility_w)
    if not bid.has_peers:
        return f" ({share} with the utility, as no peer that it may trade with took part)"
    better = "could supply it for less" if bid.side == "buy" else "would pay more for it"
    return f" ({share} with the utility, as no peer {better})"


def _by_steps(bid: Outcome, price: int, cleared_w: int, spell: Spell) -> str:
    buying = bid.side == "buy"
    verb, worse = ("bid", "less") if buying else ("asked", "more")
    if bid.steps is None:
        return "" if cleared_w == bid.max_w else ": the rest of its sealed bid did not beat that"
    willing_w = _willing_w(bid, price)
    if cleared_w > willing_w:
        return (
            f": it must trade its minimum of {power_text(bid.min_w)}, though it {verb} {worse} "
            f"than that for {power_text(cleared_w - willing_w)} of it"
        )
    if cleared_w == bid.max_w:
        return ""
    if cleared_w < willing_w:
        only = "only " if willing_w - cleared_w <= RESIDUE_W else ""
        return (
            f": its own step at that price set it, and {only}{power_text(willing_w - cleared_w)} "
            f"of that step found no {'seller' if buying else 'buyer'}"
        )
    left = [step.price for step in bid.steps if _gain(bid, step.price, price) < 0]
    nearest = spell((max if buying else min)(left))
    return f": for the rest it {verb} {nearest} or {worse}"


def _cut(bid: Outcome, cleared_w: int, cut: str | None) -> Iterator[str]:
    if bid.approved_w is None:
        return
    if bid.approved_w < cleared_w:
        unnamed = f"{power_text(cleared_w - bid.approved_w)} was cut to keep the grid in its limits"
        yield f"then {cut or unnamed}"
    minimum = f"its minimum of {power_text(bid.min_w)}"
    if bid.backup_w:
        verb = "supplied" if bid.side == "buy" else "took"
        yield f"the utility {verb} {power_text(bid.backup_w)} towards {minimum}"
    if (unserved_w := bid.min_w - bid.approved_w - bid.backup_w) > 0:
        yield f"{power_text(unserved_w)} of {'it' if bid.backup_w else minimum} went unserved"


def _gain(bid: Outcome, step_price: int, price: int) -> int:
    return (step_price - price) * (1 if bid.side == "buy" else -1)


def _willing_w(bid: Outcome, price: int) -> int:
    sign = 1 if bid.side == "buy" else -1
    return sum([power_w for power_w, limit in bid.steps or () if sign * (limit - price) >= 0])
