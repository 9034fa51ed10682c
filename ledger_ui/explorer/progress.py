"""A window's course in plain words: where it stands, its steps, and what has been proved."""

from collections.abc import Iterator
from itertools import groupby

from ledger_ui.explorer.words import DEEDS
from ledger_ui.values import clock, moment
from offchain.ledger.events import Event
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.units import counted


def status(phase: Phase, until: int, deadline: int, now: int) -> str:
    if phase < Phase.APPROVED and now > deadline:
        return "overdue"
    if phase == Phase.BIDDING and now >= until:
        return "closed"
    return phase.name.lower()


def standing(record: WindowRecord, due: int, now: int) -> str:
    """What the window is waiting for, or how it ended. Empty once it is settled and done."""
    until, deadline = (f"{clock(moment(t))} UTC" for t in (record.until, due))
    waiting = now < record.until
    match status(record.phase, record.until, due, now):
        case "overdue":
            return (
                f"Its next step was due by {deadline}. Anyone may now cancel it and free its locks."
            )
        case "listing":
            return "The utility is listing its prices and tariffs. Bidding begins when it is done."
        case "bidding":
            return f"Bidding is open until {until}."
        case "answering" if waiting:
            return (
                f"Traders whose sealed bids the oracle could not read may open them until {until}."
            )
        case "cleared" if waiting:
            return f"Cleared. Traders with sealed bids may challenge their results until {until}."
        case "cleared":
            return f"Cleared, and not yet final: the approver must check the network by {deadline}."
        case "challenged":
            return (
                f"A challenge overturned the clearing. The oracle must clear again by {deadline}."
            )
        case "approved":
            return f"Final, with {counted(len(record.unsettled), 'trader')} still to be settled."
        case "settled":
            return _readings_due(record, until, waiting)
        case "cancelled":
            return _cancellation(record)
    return f"Bidding has closed. The oracle must clear by {deadline}."


def _readings_due(record: WindowRecord, until: str, waiting: bool) -> str:
    if not record.unmetered:
        return ""
    missing = counted(len(record.unmetered), "meter reading")
    if waiting:
        return f"Settled, with {missing} due by {until}."
    return f"Settled. {missing} never came, so anyone may free the collateral."


def _cancellation(record: WindowRecord) -> str:
    place = next(n for n, event in enumerate(record.events) if _cancels(event))
    before, cancelling = record.events[place - 1 : place + 1]
    challenged = before.name == "Revealed" and before.transaction == cancelling.transaction
    cause = "after too many challenged clearings" if challenged else "before it was approved"
    locks = "every lock has been returned"
    if record.unsettled:
        locks = f"anyone may return the locks of {counted(len(record.unsettled), 'trader')}"
    return f"Cancelled {cause}. Nothing was traded or paid, and {locks}."


def _cancels(event: Event) -> bool:
    return event.name == "Advanced" and event.args["phase"] == Phase.CANCELLED


def steps(record: WindowRecord) -> Iterator[tuple[str, str, list[Event]]]:
    """Runs of like events: each one's heading, what it holds, and the events."""

    def heading(event: Event) -> str:
        if event.name == "Revealed":
            return "Challenged" if event.args["challenge"] else "Answered"
        if event.name == "Settled" and record.phase == Phase.CANCELLED:
            return "Locks returned"
        return DEEDS[event.name].heading

    told = (event for event in record.events if event.name != "Advanced" or _cancels(event))
    for title, run in groupby(told, heading):
        events = list(run)
        things = [DEEDS[event.name].thing for event in events]
        holds = (counted(things.count(thing), thing) for thing in dict.fromkeys(things) if thing)
        yield title, ", ".join(holds), events


def proofs(record: WindowRecord, now: int) -> Iterator[tuple[str, str]]:
    """Each claim about the window, as `proved`, `pending`, `unchallenged` or `not checked`."""
    if record.phase == Phase.CANCELLED:
        yield "proved", "A cancelled window moves no money: it can only return what it locked."
        return
    cleared = "proved" if record.phase == Phase.CLEARED or record.is_approved else "pending"
    yield (
        cleared,
        "Each trade's two prices differ by its tariff, no allowed pair is left with a gain, and "
        "nobody's price is worse than the utility's.",
    )
    if record.in_one_call:
        yield (
            "proved",
            "Every member with an order that it could pay for took part, unless it acted on its "
            "account after bidding had closed.",
        )
    live = [bid for bid in record.bids.values() if bid.state != "unreadable"]
    sealed = sum(bid.steps is None for bid in live)
    if len(live) > sealed or not live:
        yield cleared, "Every open bid got the quantity that is best for it at its price."
    if sealed:
        over = cleared == "proved" and (record.is_approved or now >= record.until)
        yield (
            "unchallenged" if over else "pending",
            "Every sealed bid got the quantity that is best for it. The contract cannot see this: "
            "it rests on each trader checking its own result in time.",
        )
    yield (
        "proved" if record.is_approved else "pending",
        "The approver only cut: it raised no trade, moved no price, and gave backup only up to "
        "a trader's minimum.",
    )
    yield (
        "proved" if record.phase == Phase.SETTLED else "pending",
        "Payments and receipts match exactly, and nobody paid more than its cap."
        if record.in_one_call
        else "Payments and receipts match exactly, and only funds locked for this window moved.",
    )
    yield (
        "not checked",
        "That prices lie in the middle of their range, and that each cut was needed. "
        "The audit checks these where it has the bids and the network.",
    )
    if record.terms.reading_seconds:
        yield "not checked", "That the meter readings are true. The utility is trusted for them."
