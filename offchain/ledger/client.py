"""One client for both forms of the contracts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from eth_account.signers.local import LocalAccount

from contracts import emulated
from contracts.abi import MARKET, TOKEN, Interface
from offchain.chain.interface import Call, Chain, ChainError, Transaction
from offchain.errors import InputError
from offchain.ledger.events import Event, LostLog, decode_event
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase

Form = Literal["python", "evm"]
FORMS: dict[bytes, Form] = {emulated.marker("Market"): "python", MARKET.runtime: "evm"}
TEST_TOKENS = emulated.marker("Token"), TOKEN.runtime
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
        super().__init__(chain, address, MARKET)
        code = chain.code(address)
        if code not in FORMS:
            found = "other code than this version's market" if code else "no contract"
            raise InputError(
                f"{address} holds {found} on chain {chain.chain_id}. "
                "Check the market's address and the node."
            )
        self.form = FORMS[code]
        self._names: dict[str, str] = {}

    @cached_property
    def deployed_block(self) -> int:
        return int(self.view("deployed_block"))

    @cached_property
    def currency(self) -> str:
        return str(self._event_in(self.deployed_block, "Deployed").args["currency"])

    @cached_property
    def token(self) -> Contract:
        return Contract(self.chain, self.view("token"), TOKEN)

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

    def events(
        self, first: int, last: int, name: str | None = None, subject: int | None = None
    ) -> list[Event]:
        """Events in blocks `first` to `last`, by name and first indexed argument if given."""
        topics = [None if name is None else MARKET.topic(name)]
        if subject is not None:
            topics.append(subject.to_bytes(32))
        logs = self.chain.logs(self.address, first, last, topics if any(topics) else ())
        return [event for event in map(decode_event, logs) if event]

    def opening(self, number: int) -> Event:
        """A window's `Opened` event, even before it is confirmed."""
        return self._event_in(self.status(number).opened_block, "Opened", number)

    def _event_in(self, block: int, name: str, subject: int | None = None) -> Event:
        events = self.events(block, block, name, subject)
        if not events:
            raise LostLog(f"block {block}")
        return events[0]

    def last_window_with(self, reference: bytes) -> int | None:
        """The newest window that the utility opened under this label."""
        newest: int = self.view("window_count")
        if newest and self.opening(newest).args["reference"] == reference:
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
        record = WindowRecord(events)
        if record.phase != status.phase and record.phase != self.status(number, block=head).phase:
            raise LostLog(f"window {number}")
        record.names = self.names(seat.address for seat in record.seats)
        if not record.bids.keys() <= record.names.keys():
            raise LostLog("the traders' admissions")
        return record


def _create(
    chain: Chain, signer: LocalAccount, form: Form, interface: Interface, *arguments: object
) -> str:
    code = emulated.marker(interface.name) if form == "python" else interface.bytecode
    (mined,) = chain.send([Call(signer, None, code + interface.encode_constructor(*arguments))])
    assert mined.created is not None
    return mined.created


def deploy(
    chain: Chain, operator: LocalAccount, form: Form, currency: str, token: str | None = None
) -> MarketClient:
    """Deploy a market on `token`, or on a new test token that the operator mints."""
    token = token or _create(chain, operator, form, TOKEN)
    return MarketClient(chain, _create(chain, operator, form, MARKET, token, currency))
