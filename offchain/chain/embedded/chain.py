"""The `Chain` on a ledger file, with its clock."""

import contextlib
import functools
import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from eth.abc import SignedTransactionAPI
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth_typing import Address

from offchain.chain.embedded.history import History
from offchain.chain.embedded.mining import Draft, draft_header, faucet, note_of
from offchain.chain.embedded.store import Store
from offchain.chain.embedded.verify import verify
from offchain.chain.embedded.vm import LedgerState, failure_reason, open_state, run_call
from offchain.chain.interface import Block, Call, ChainError, Log, Reverted, Transaction

if TYPE_CHECKING:
    from web3 import Web3

GRANT_WEI = 10**18
POLL_S = 0.2


class EmbeddedChain:
    """The ledger in the file `path`, or a new one in memory if that is `None`.

    `create` makes the file if there is none. A `scripted` clock moves one second a block, and
    by `wait_until`; otherwise it follows the wall clock, plus any lead that scripts gave it.
    """

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        create: bool = False,
        read_only: bool = False,
        scripted: bool = False,
    ) -> None:
        self._read_only = read_only
        self._scripted = scripted
        self._sending = threading.local()
        if path is not None and create and not read_only and not Path(path).exists():
            with contextlib.closing(_new_store()) as new:
                new.save_as(Path(path))
        self.store = _new_store() if path is None else Store.open(Path(path), read_only=read_only)
        self.history = History(self.store)
        try:
            self._chain_id = note_of(self.history.header(0))
        except ChainError:
            self.close()
            raise

    @property
    def chain_id(self) -> int:
        return self._chain_id

    @functools.cached_property
    def web3(self) -> "Web3":
        """This ledger through web3 and eth-tester, which commands that only read never import."""
        from offchain.chain.embedded.tester import connect

        return connect(self)

    def head(self) -> int:
        return self.history.head()

    def now(self) -> int:
        return self.next_header().timestamp

    def next_header(self, earliest: int = 0) -> PragueBlockHeader:
        parent = self.history.header(self.head())
        lead_s = note_of(parent) if parent.block_number else 0
        wall = int(time.time())
        timestamp = max(parent.timestamp + 1, earliest)
        if self._scripted:
            return draft_header(parent, timestamp, max(lead_s, timestamp - wall))
        return draft_header(parent, max(timestamp, wall + lead_s), lead_s)

    def wait_until(self, timestamp: int) -> None:
        while self.now() < timestamp:
            if self._scripted and not self._read_only:
                # The clock is kept in the blocks alone, so an empty one records the jump.
                with self.mining(earliest=timestamp - 1):
                    pass
            else:
                time.sleep(POLL_S)

    def block(self, number: int) -> Block | None:
        return self.history.block(number)

    def transaction(self, transaction_hash: bytes) -> Transaction | None:
        place = self.history.place(transaction_hash)
        return self.history.transaction(*place) if place else None

    def revert_reason(self, transaction_hash: bytes) -> str:
        place = self.history.place(transaction_hash)
        return self.history.reason(*place) if place else ""

    def logs(
        self, address: str, first: int, last: int, topics: Sequence[bytes | None] = ()
    ) -> list[Log]:
        return self.history.logs(_canonical(address), first, last, topics)

    def state(self, block: int | None = None) -> LedgerState:
        """A scratch copy of the state after `block`, or as the next block will find it."""
        if block is None:
            header = self.next_header()
            return open_state(self.store, self.chain_id, header, after=header.block_number - 1)
        if not 0 <= block <= self.head():
            raise ChainError(f"The ledger has no block {block}.")
        return open_state(self.store, self.chain_id, self.history.header(block), after=block)

    def code(self, address: str) -> bytes:
        return self.state().get_code(_canonical(address))

    def ether(self, address: str) -> int:
        return self.state().get_balance(_canonical(address))

    def call(
        self, to: str, data: bytes, sender: str | None = None, block: int | None = None
    ) -> bytes:
        origin = bytes(20) if sender is None else _canonical(sender)
        computation = run_call(self.state(block), origin, _canonical(to), data)
        if computation.is_error:
            raise Reverted(failure_reason(computation))
        return computation.output

    @contextlib.contextmanager
    def mining(self, earliest: int = 0) -> Iterator[Draft]:
        """Fill the next block, and commit it unless an error is raised."""
        if self._read_only:
            raise ChainError(f"The ledger {self.store.name} is open for reading only.")
        with self.store.turn():
            draft = Draft(self.store, self.chain_id, self.next_header(earliest))
            try:
                yield draft
            except Exception:
                draft.state.check_reads()  # A lost row would be the real cause.
                raise
            draft.seal()

    def send(self, calls: Sequence[Call], *, keep_failed: bool = False) -> list[Transaction]:
        """Mine all the calls in one block, or none. `keep_failed` mines refused ones too."""
        if not calls:
            return []
        eth = self.web3.eth
        with self._one_block() as draft:
            for position, call in enumerate(calls):
                eth.send_raw_transaction(draft.sign(call).encode())
                outcome = draft.outcomes[position]
                if not (outcome.succeeded or keep_failed):
                    raise Reverted(outcome.reason, position)
        return [
            self.history.transaction(draft.number, position, outcome.transaction)
            for position, outcome in enumerate(draft.outcomes)
        ]

    @contextlib.contextmanager
    def _one_block(self) -> Iterator[Draft]:
        """Gather all that this thread sends meanwhile."""
        with self.mining() as draft:
            self._sending.draft = draft
            try:
                yield draft
            finally:
                self._sending.draft = None

    def include(self, transaction: SignedTransactionAPI) -> None:
        """Take a transaction from eth-tester, into the block being gathered or one of its own."""
        gathering = getattr(self._sending, "draft", None)
        with contextlib.nullcontext(gathering) if gathering else self.mining() as draft:
            draft.run(transaction)

    def fund(self, addresses: Sequence[str]) -> None:
        """Give an ether to each address that has none. Gas is free, so only value needs it."""
        state, source = self.state(), faucet(self.chain_id)
        poor = [one for one in dict.fromkeys(addresses) if not state.get_balance(_canonical(one))]
        self.send([Call(source, address, value=GRANT_WEI) for address in poor])

    def verify(self) -> Block:
        """Recheck the whole file, and give the last block checked.

        Raises `ChainError` naming the first thing that is wrong.
        """
        block = self.block(verify(self.store))
        assert block is not None
        return block

    def close(self) -> None:
        self.store.close()


def _new_store() -> Store:
    # Far above the ids of public chains, and below 2**52, which JavaScript wallets can hold.
    chain_id = 2**48 + secrets.randbits(48)
    store = Store.blank()
    with store.turn():
        Draft(store, chain_id, draft_header(None, int(time.time()), chain_id)).seal()
    return store


def _canonical(address: str) -> Address:
    return Address(bytes.fromhex(address[2:]))
