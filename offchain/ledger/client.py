"""One client for both versions of the contracts, in both forms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from eth_account.signers.local import LocalAccount

from contracts import emulated
from contracts.abi import MARKET, MARKET_2, TOKEN, TOKEN_2, Interface
from contracts.limits import MAX_START
from contracts.scheduled import LiveBid, read_bids
from offchain.chain.interface import Call, Chain, ChainError, Transaction
from offchain.errors import InputError
from offchain.ledger.deployment import Form as Form
from offchain.ledger.deployment import create_market
from offchain.ledger.events import Event, LostLog, decode_event
from offchain.ledger.one_call import traded_record
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase, Terms
from offchain.ledger.timetable import Timetable

FORMS: tuple[Form, Form] = "python", "evm"
# By the code at a market's address: its form and its interface.
MARKETS: dict[bytes, tuple[Form, Interface]] = {
    code: (form, interface)
    for interface in (MARKET, MARKET_2)
    for code, form in zip((emulated.marker(interface.name), interface.runtime), FORMS, strict=True)
}
TEST_TOKENS = [code for t in (TOKEN, TOKEN_2) for code in (emulated.marker(t.name), t.runtime)]
_KEPT_TIMETABLES = 8
Standing = Literal["not admitted", "active", "suspended"]
_STANDINGS: tuple[Standing, ...] = ("not admitted", "active", "suspended")


@dataclass(frozen=True)
class Account:
    free: int
    locked: int
    limit_w: int
    creditors: int
    standing: Standing


class Status(NamedTuple):
    phase: Phase
    until: int
    deadline: int
    cursor: int
    opened_block: int


class Contract:
    """A deployed contract's calls and views."""

    def __init__(self, chain: Chain, address: str, interface: Interface) -> None:
        self.chain = chain
        self.address = address
        self.interface = interface

    def call(self, signer: LocalAccount, function: str, *arguments: object) -> Call:
        """Prepare a transaction, to be sent with others."""
        return Call(signer, self.address, self.interface.encode_call(function, *arguments))

    def send(self, signer: LocalAccount, function: str, *arguments: object) -> Transaction:
        return self.chain.send([self.call(signer, function, *arguments)])[0]

    def send_each(
        self, signer: LocalAccount, function: str, arguments: Iterable[Sequence[object]]
    ) -> None:
        """Call a function once for each set of arguments, in order."""
        self.chain.send([self.call(signer, function, *each) for each in arguments])

    def view(self, function: str, *arguments: object, block: int | None = None) -> Any:
        """Read one value, or a tuple of several, from the newest state or that after `block`."""
        request = self.interface.encode_call(function, *arguments)
        values = self.interface.decode_result(
            function, self.chain.call(self.address, request, block=block)
        )
        return values[0] if len(values) == 1 else values


class MarketClient(Contract):
    """A market, once the code at its address is known to be Peerwatt's."""

    def __init__(self, chain: Chain, address: str) -> None:
        code = chain.code(address)
        if code not in MARKETS:
            found = "other code than a market of this Peerwatt's" if code else "no contract"
            raise InputError(
                f"{address} holds {found} on chain {chain.chain_id}. "
                "Check the market's address and the node."
            )
        self.form, interface = MARKETS[code]
        super().__init__(chain, address, interface)
        self.version = 1 if interface is MARKET else 2
        # If set, `submit` hands a member's calls to this instead of sending them.
        self.relay: Callable[[Sequence[Call]], None] | None = None
        self._names: dict[str, str] = {}
        self._timetables: dict[int, Timetable] = {}

    def require_version_2(self, what: str) -> None:
        if self.version < 2:
            raise InputError(
                f"{what} need version 2 of the market, and this one is version 1. "
                "`peerwatt operator upgrade` deploys its successor."
            )

    def require_currency(self, currency: str) -> None:
        if currency != self.currency:
            raise InputError(f"The case is in {currency} and the market in {self.currency}.")

    @cached_property
    def is_rehearsal(self) -> bool:
        return self.version > 1 and bool(self.view("rehearsal"))

    @property
    def keeps_time(self) -> bool:
        """Whether the contract ties each step to the time of delivery."""
        return self.version > 1 and not self.is_rehearsal

    def due(self, terms: Terms, deadline: int) -> int:
        """When a window's next step is due. A live market takes none once delivery has begun."""
        return min(deadline, terms.start - 1) if self.keeps_time else deadline

    def is_too_late(self, record: WindowRecord, now: int) -> bool:
        """Whether delivery has begun with no approval, so that the window can only be cancelled."""
        return self.keeps_time and record.phase < Phase.APPROVED and now >= record.terms.start

    def submit(self, calls: Sequence[Call]) -> None:
        """Make one member's calls, through the relay if there is one."""
        if calls:
            (self.relay or self.chain.send)(calls)

    def act(self, key: LocalAccount, function: str, *arguments: object) -> None:
        self.submit([self.call(key, function, *arguments)])

    def account_of(self, key: str) -> str:
        """The account for which this key's address acts. It is that address unless it has moved."""
        account: str = key if self.version < 2 else self.view("account_of", key)
        if not int(account, 16):
            raise InputError(f"The account of {key} has moved to {self.view('key_of', key)}.")
        return account

    @cached_property
    def deployed_block(self) -> int:
        return int(self.view("deployed_block"))

    @cached_property
    def currency(self) -> str:
        return str(self.event_in(self.deployed_block, "Deployed").args["currency"])

    @cached_property
    def token(self) -> Contract:
        return Contract(self.chain, self.view("token"), TOKEN_2)

    @cached_property
    def token_units(self) -> int:
        """The token's smallest units in a millionth of the currency."""
        return int(self.view("token_units"))

    def account(self, address: str, block: int | None = None) -> Account:
        free, locked, limit_w, creditors, standing = self.view("account", address, block=block)
        return Account(free, locked, limit_w, creditors, _STANDINGS[standing])

    def status(self, window: int, block: int | None = None) -> Status:
        phase, *rest = self.view("status", window, block=block)
        return Status(Phase(phase), *rest)

    def names(self, wanted: Iterable[str] | None = None) -> dict[str, str]:
        """Traders' names by address. They never change, so only a miss asks the chain again."""
        if wanted is None or any(address not in self._names for address in wanted):
            admitted = self.events(self.deployed_block, self.chain.head(), "Admitted")
            self._names = {event.args["trader"]: event.args["name"] for event in admitted}
        return self._names

    def addresses(self) -> dict[str, str]:
        return {name: address for address, name in self.names().items()}

    def forget(self) -> None:
        """Drop what a reorganisation may have undone."""
        self._names, self._timetables = {}, {}

    def events(
        self, first: int, last: int, name: str | None = None, subject: int | None = None
    ) -> list[Event]:
        """Events in blocks `first` to `last`, by name and first indexed argument if given."""
        topics = [None if name is None else MARKET_2.topic(name)]
        if subject is not None:
            topics.append(subject.to_bytes(32))
        logs = self.chain.logs(self.address, first, last, topics if any(topics) else ())
        return [event for event in map(decode_event, logs) if event]

    def events_of(self, mined: Transaction) -> list[Event]:
        logs = (log for log in mined.logs if log.address == self.address)
        return [event for event in map(decode_event, logs) if event]

    def opening(self, number: int) -> Event:
        """A window's `Opened` or `Traded` event, even before it is confirmed."""
        block = self.status(number).opened_block
        for event in self.events(block, block, subject=number):
            if event.name in ("Opened", "Traded"):
                return event
        raise LostLog(f"block {block}")

    def terms(self, number: int) -> Terms:
        opening = self.opening(number)
        return (
            self._traded(opening).terms
            if opening.name == "Traded"
            else Terms(**opening.args["terms"])
        )

    def event_in(self, block: int, name: str, subject: int | None = None) -> Event:
        events = self.events(block, block, name, subject)
        if not events:
            raise LostLog(f"block {block}")
        return events[0]

    def last_window_with(self, reference: bytes) -> int | None:
        """The newest window that the utility opened under this label."""
        newest: int = self.view("window_count")
        if newest and self.opening(newest).args.get("reference") == reference:
            return newest
        topics = MARKET.topic("Opened"), None, reference
        logs = self.chain.logs(self.address, self.deployed_block, self.chain.head(), topics)
        return int.from_bytes(logs[-1].topics[1]) if logs else None

    def window(self, number: int) -> WindowRecord:
        """Read a window as of the newest confirmed block."""
        status = self.status(number if 0 < number < 2**64 else 0)
        if not (opened_block := status.opened_block):
            count = self.view("window_count")
            raise InputError(f"There is no window {number}: the market has opened {count}.")
        head = self.chain.head()
        if opened_block > head:
            raise ChainError(f"Window {number} is not confirmed yet. Try again shortly.")
        # An address can look like a window's number.
        events = [e for e in self.events(opened_block, head, subject=number) if "window" in e.args]
        if not events:
            raise LostLog(f"window {number}")
        record = self._traded(events[0]) if events[0].name == "Traded" else WindowRecord(events)
        if record.phase != status.phase and record.phase != self.status(number, block=head).phase:
            raise LostLog(f"window {number}")
        record.names = self.names(seat.address for seat in record.seats)
        if not record.bids.keys() <= record.names.keys():
            raise LostLog("the traders' admissions")
        return record

    def _traded(self, event: Event) -> WindowRecord:
        return traded_record(event, self.timetable(event.args["terms"]))

    def timetable(self, number: int, block: int | None = None) -> Timetable:
        """Standing terms by their number. `block` is that of their event, if it is known."""
        known = self._timetables.get(number)
        if known is None or block not in (None, known.event.block):
            first, last = block or self.deployed_block, block or self.chain.head()
            if not (posted := self.events(first, last, "TermsPosted", number)):
                raise LostLog(f"the utility's terms number {number}")
            kept = list(self._timetables.items())[-_KEPT_TIMETABLES:]
            self._timetables = dict(kept) | {number: (known := Timetable(posted[0]))}
        return known

    def timetable_at(self, start: int) -> Timetable | None:
        """The standing terms that hold at this time, if any."""
        number, block = self.view("terms_at", start) if self.version > 1 else (0, 0)
        return self.timetable(number, block) if number else None

    def scheduled_from(self, earliest: int) -> Iterator[tuple[int, Timetable]]:
        """The start of each scheduled window from then on, with its terms. There is no end."""
        spans, end = [], MAX_START
        while end > earliest and (timetable := self.timetable_at(end - 1)):
            spans.append((timetable, end))
            end = timetable.schedule.first_start
        for timetable, end in reversed(spans):
            starts = range(timetable.next_start(earliest), end, timetable.schedule.seconds)
            yield from ((start, timetable) for start in starts)

    def live_bids(self, timetable: Timetable, start: int, left_out: int = 0) -> list[LiveBid]:
        """The bids that a scheduled window would have if it were traded now."""
        return read_bids(self.view("live_bids", start, *timetable.sheet(start), left_out))


def deploy(
    chain: Chain,
    operator: LocalAccount,
    form: Form,
    currency: str,
    token: str | None = None,
    **settings: Any,
) -> MarketClient:
    """`settings` are those of `create_market`."""
    return MarketClient(chain, create_market(chain, operator, form, currency, token, **settings))
