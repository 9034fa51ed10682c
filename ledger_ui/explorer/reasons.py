"""Why a bid came out as it did, in plain words, and from public facts alone."""

from typing import Literal, NamedTuple

from ledger_ui.values import grouped
from offchain.ledger.index.figures import Outcome
from offchain.ledger.record import Reading
from offchain.ledger.terms import Phase
from offchain.units import decimal_text, kilowatts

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


def explain(bid: Outcome, phase: Phase) -> Reason:
    if phase == Phase.CANCELLED:
        return Reason("cancelled", "The window was cancelled, so nothing was traded or paid.")
    if bid.state == "unreadable":
        marked = "The oracle could not read this sealed bid"
        if phase == Phase.ANSWERING:
            return Reason("waiting", f"{marked}. It sits out unless its trader opens it in time.")
        return Reason("sat out", f"{marked} and its trader did not open it, so it took no part.")
    if bid.price is None or bid.cleared_w is None or phase == Phase.CHALLENGED:
        return Reason("waiting", _WAITING.get(phase, "The window has not been cleared yet."))

    clearing = _clearing(bid, bid.price, bid.cleared_w)
    if bid.approved_w is None:
        return Reason("waiting", f"{clearing} The approval is still to come.")
    if bid.approved_w < bid.cleared_w:
        return Reason("curtailed", f"{clearing} {_curtailment(bid, bid.cleared_w, bid.approved_w)}")
    if bid.cleared_w == bid.max_w:
        return Reason("filled", clearing)
    return Reason("partly filled" if bid.cleared_w else "left out", clearing)


def _clearing(bid: Outcome, price: int, cleared_w: int) -> str:
    if not bid.has_peers:
        traded = f"{_kw(cleared_w)} of its" if cleared_w else "none of its"
        return (
            "No peer that the utility lets it trade with took part. That left the utility's price "
            f"of {_amount(bid.utility_price)}, at which {traded} {_kw(bid.max_w)} cleared."
        )
    if cleared_w == 0:
        what = f"None of its {_kw(bid.max_w)} cleared at its price of {_amount(price)}"
    else:
        share = "All" if cleared_w == bid.max_w else f"{_kw(cleared_w)} of"
        what = f"{share} its {_kw(bid.max_w)} cleared at {_amount(price)}"
    if bid.steps is None:
        why = ". Its steps are sealed, so only the trader and the oracle know why"
    else:
        why = f": {_by_steps(bid, price, cleared_w)}"
    return f"{what}{why}.{_with_utility(bid, cleared_w)}"


def _by_steps(bid: Outcome, price: int, cleared_w: int) -> str:
    steps = bid.steps or ()
    buying = bid.side == "buy"
    verb, better, worse = ("bid", "more", "less") if buying else ("asked", "less", "more")
    gains = [(step.price - price) * (1 if buying else -1) for step in steps]
    willing_w = sum(step.power_w for step, gain in zip(steps, gains, strict=True) if gain >= 0)
    if cleared_w > willing_w:
        return (
            f"it must trade its minimum of {_kw(bid.min_w)}, though it {verb} {worse} than that "
            f"for {_kw(cleared_w - willing_w)} of it"
        )
    if cleared_w == bid.max_w:
        return f"every step {verb} that price or {better}"
    if cleared_w < willing_w:
        return (
            f"{_kw(willing_w - cleared_w)}{' more' if cleared_w else ''} was "
            f"{'bid' if buying else 'offered'} at exactly that price, where trading it would have "
            "gained nobody anything"
        )
    left = [step.price for step, gain in zip(steps, gains, strict=True) if gain < 0]
    nearest = _amount(max(left) if buying else min(left))
    which = "next" if cleared_w else "best"
    return f"its {which} step {verb} {'only ' if buying else ''}{nearest}"


def _with_utility(bid: Outcome, cleared_w: int) -> str:
    utility_w = cleared_w - (bid.cleared_peer_w or 0)
    if not utility_w:
        return ""
    if bid.side == "buy":
        return f" {_kw(utility_w)} was to come from the utility, as no peer could deliver for less."
    return f" {_kw(utility_w)} was to go to the utility, as no peer would pay more after tariffs."


def _curtailment(bid: Outcome, cleared_w: int, approved_w: int) -> str:
    cut = "all of it" if approved_w == 0 else f"{_kw(cleared_w - approved_w)} of it"
    whole = ", in whole trades as this seller requires" if bid.full else ""
    sentences = [f"The approver then cut {cut} for the network's sake{whole}."]
    if bid.backup_w:
        verb = "supplied" if bid.side == "buy" else "took"
        sentences.append(
            f"The utility {verb} {_kw(bid.backup_w)} as backup, towards its minimum of "
            f"{_kw(bid.min_w)}."
        )
    if (unserved_w := bid.min_w - approved_w - bid.backup_w) > 0:
        sentences.append(f"{_kw(unserved_w)} of its minimum went unserved.")
    return " ".join(sentences)


def explain_reading(scheduled_w: int, reading: Reading) -> str:
    """Power is fed in, or drawn where negative."""
    metered, scheduled = (
        f"{_kw(abs(power_w))} {'drawn' if power_w < 0 else 'fed in'}" if power_w else "nothing"
        for power_w in (reading.injected_w, scheduled_w)
    )
    if reading.injected_w == scheduled_w:
        return f"Its meter showed {metered}, as scheduled."
    paid = f"{'paid' if reading.paid < 0 else 'received'} {_amount(abs(reading.paid))}"
    left = f"{'owing' if reading.owed < 0 else 'owed'} {_amount(abs(reading.owed))}"
    debt = f" and was left {left}, which the collateral did not cover" if reading.owed else ""
    return f"Its meter showed {metered} against {scheduled} on the schedule, so it {paid}{debt}."


def _kw(power_w: int) -> str:
    return f"{grouped(kilowatts(power_w))} kW"


def _amount(millionths: int) -> str:
    return grouped(decimal_text(millionths), least=2)
