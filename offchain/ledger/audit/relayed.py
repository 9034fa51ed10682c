"""Finding the calls that another contract, such as a shared wallet, made to the market.

Such a call is in no transaction's input. These are only guesses, from its events and from the
outer input: the replay keeps one only if the rules accept it and log the very same events.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, takewhile

from contracts.abi import Interface
from offchain.ledger.events import Event
from offchain.ledger.packing import steps_of

# For each event: the call that logs it first, and the fields that are that call's arguments.
_CALLS = {
    "Deposited": ("deposit", "amount"),
    "Withdrawn": ("withdraw", "amount"),
    "Repaid": ("repay", "creditor", "amount"),
    "KeyPublished": ("publish_key", "key"),
    "PartiesNamed": ("name_parties", "operator", "utility", "oracle"),
    "Admitted": ("admit", "trader", "name", "limit_w"),
    "Suspended": ("suspend", "trader"),
    "OpenBid": ("bid", "window", "selling", "min_w", "bid_steps"),
    "SealedBid": ("bid_sealed", "window", "selling", "min_w", "max_w", "commitment", "envelope"),
    "BidCancelled": ("cancel_bid", "window"),
    "MarkedUnreadable": ("mark_unreadable", "window", "marked"),
    "Revealed": ("answer", "window", "min_w", "bid_steps", "salt"),
    "Advanced": ("cancel_window", "window"),
    "Restarted": ("restart", "window"),
    "Settled": ("settle", "window", "traders"),
    "CollateralFreed": ("free_collateral", "window", "traders"),
    "Metered": ("post_readings", "window", "readings"),
    "Corrected": ("correct_readings", "window", "readings"),
    "Forgiven": ("forgive", "debtor", "amount"),
    "CapSet": ("set_cap", "cap"),
    "BillsAgreed": ("agree_bills", "cap", "since"),
    "FeeAgreed": ("agree_fee", "payee", "joining", "rate", "period_seconds"),
    "RecoveryRefused": ("refuse_recovery", "for_good"),
    "KeyOffered": ("offer_key", "key"),
    "KeyMoved": ("take_account", "account"),
    "OrderSet": ("set_order", "rules", "expires_at", "cap"),
    "BidOnce": ("bid_once", "start", "selling", "min_w", "steps"),
}
SENDER_FIELDS = ("account", "debtor", "owner", "trader", "creditor", "key", "operator")


def relayed_calls(
    market: Interface, events: Sequence[Event], outer_input: bytes, parties: Sequence[str]
) -> Iterator[tuple[str, bytes]]:
    """Senders and inputs that may have logged the first of `events`."""
    named = (events[0].args.get(field) for field in SENDER_FIELDS)
    senders = dict.fromkeys([*(each for each in named if isinstance(each, str)), *parties])
    guesses = _rebuilt(market, events), _embedded(market, outer_input)
    if any(event.name == "Relayed" for event in events):
        guesses = guesses[1], guesses[0]  # A signature is in no event.
    for data in chain(*guesses):
        yield from ((sender, data) for sender in senders)


def _rebuilt(market: Interface, events: Sequence[Event]) -> Iterator[bytes]:
    first = events[0]
    if first.name in _CALLS:
        function, *fields = _CALLS[first.name]
        if first.args.get("challenge"):
            function = "challenge"
        run = takewhile(lambda event: event.name == first.name, events)
        known = {
            **{name: _as_tuples(value) for name, value in first.args.items()},
            "bid_steps": steps_of(first.args["steps"]) if "bid_steps" in fields else (),
            "marked": [event.args.get("trader") for event in run],
            "traders": [first.args.get("trader")],
            "readings": [(first.args.get("trader"), first.args.get("injected_w"))],
        }
        yield market.encode_call(function, *(known[field] for field in fields))


def _as_tuples(value: object) -> object:
    """Structs come out of an event as dicts, and go into a call as tuples."""
    if isinstance(value, dict):
        return tuple(map(_as_tuples, value.values()))
    return list(map(_as_tuples, value)) if isinstance(value, list) else value


def _embedded(market: Interface, outer_input: bytes) -> Iterator[bytes]:
    """Wallets carry the inner call as it is, and the market ignores whatever follows it."""
    for selector in (function.selector for function in market.functions.values()):
        at = outer_input.find(selector)
        while at >= 0:
            yield outer_input[at:]
            at = outer_input.find(selector, at + 1)
