"""Where a bid stands in its window's course, as a word and a sentence."""

from typing import Literal, NamedTuple

from offchain.ledger.record import Reading
from offchain.ledger.terms import Phase
from offchain.market.outcomes import Outcome
from offchain.market.reasons import Spell, reason
from offchain.units import power_text, price_text

Verdict = Literal[
    "filled", "partly filled", "curtailed", "left out", "sat out", "waiting", "cancelled"
]

_WAITING = {
    Phase.CHALLENGED: "A challenge overturned the clearing, so the oracle must clear again.",
    Phase.CLEARING: "The oracle is posting the clearing.",
}


class Reason(NamedTuple):
    verdict: Verdict
    sentence: str


def explain(
    bid: Outcome, phase: Phase, cut: str | None = None, spell: Spell = price_text
) -> Reason:
    if phase == Phase.CANCELLED:
        return Reason("cancelled", "The window was cancelled, so nothing was traded or paid.")
    if bid.state == "unreadable":
        marked = "The oracle could not read this sealed bid"
        if phase == Phase.ANSWERING:
            return Reason("waiting", f"{marked}. It sits out unless its trader opens it in time.")
        return Reason("sat out", f"{marked} and its trader did not open it, so it took no part.")
    if bid.price is None or bid.cleared_w is None or phase == Phase.CHALLENGED:
        return Reason("waiting", _WAITING.get(phase, "The window has not been cleared yet."))

    sentence = reason(bid, cut, spell=spell)
    if bid.approved_w is None:
        return Reason("waiting", f"{sentence} The approval is still to come.")
    if bid.approved_w < bid.cleared_w:
        return Reason("curtailed", sentence)
    if bid.cleared_w == bid.max_w:
        return Reason("filled", sentence)
    return Reason("partly filled" if bid.cleared_w else "left out", sentence)


def explain_reading(scheduled_w: int, reading: Reading) -> str:
    """Power is fed in, or drawn where negative."""
    metered, scheduled = (
        f"{power_text(abs(power_w))} {'drawn' if power_w < 0 else 'fed in'}"
        if power_w
        else "nothing"
        for power_w in (reading.injected_w, scheduled_w)
    )
    if reading.injected_w == scheduled_w:
        return f"Its meter showed {metered}, as scheduled."
    paid = f"{'paid' if reading.paid < 0 else 'received'} {price_text(abs(reading.paid))}"
    left = f"{'owing' if reading.owed < 0 else 'owed'} {price_text(abs(reading.owed))}"
    debt = f" and was left {left}, which the collateral did not cover" if reading.owed else ""
    return f"Its meter showed {metered} against {scheduled} on the schedule, so it {paid}{debt}."
