"""Brings an index to a block of the chain, undoing first whatever the chain no longer holds."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator

from offchain.chain.embedded import EmbeddedChain
from offchain.chain.interface import Block, ChainError
from offchain.ledger.client import MarketClient
from offchain.ledger.index import statement
from offchain.ledger.index.figures import market_figures, outcomes
from offchain.ledger.index.store import HISTORY, insert, pack
from offchain.ledger.index.view import View
from offchain.ledger.record import Event
from offchain.ledger.terms import Phase

_SPAN_BLOCKS = 1000
_TRIES = 5
_ACCOUNT_ARGUMENTS = ("trader", "account", "debtor", "owner")


class _Reorganised(Exception):
    """The chain changed while a span of it was being read."""


def owns_chain(client: MarketClient) -> bool:
    """An embedded chain is the market's alone, and is indexed whole.

    On a shared network only the blocks and transactions with an event of the market are.
    """
    return isinstance(client.chain, EmbeddedChain)


class Follower:
    def __init__(self, db: sqlite3.Connection, client: MarketClient) -> None:
        self._db = db
        self._client = client
        self._chain = client.chain
        self._view = View(db)

    def follow(self, last: int | None = None) -> None:
        """Read up to block `last`, or to the head, committing span by span."""
        reorganisations = 0
        while not self._stands_at(self._target(last)):
            try:
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    # Asked again under the lock, as another process may have read further.
                    if self._advance(self._target(last)):
                        return
            except _Reorganised:
                reorganisations += 1
                if reorganisations == _TRIES:
                    raise ChainError(
                        "The node keeps changing its blocks. Try again, with more confirmations."
                    ) from None

    def common_block(self, head: int) -> tuple[int, bytes]:
        """The newest block up to `head` on which the index and the chain agree, or -1."""
        for number, block_hash in self._known_blocks():
            if number <= head and self._holds(number, block_hash):
                return number, block_hash
        return -1, b""

    def roll_back(self, number: int, block_hash: bytes) -> None:
        for table in HISTORY:
            self._db.execute(f"DELETE FROM {table} WHERE block > ?", (number,))
        self._set_tip(number, block_hash)

    def _target(self, last: int | None) -> int:
        return self._chain.head() if last is None else last

    def _stands_at(self, number: int) -> bool:
        tip = self._view.tip
        return tip[0] == number and self._holds(*tip)

    def _holds(self, number: int, block_hash: bytes) -> bool:
        if number < 0:
            return True
        block = self._chain.block(number)
        return block is not None and block.hash == block_hash

    def _known_blocks(self) -> Iterator[tuple[int, bytes]]:
        yield self._view.tip
        for place in range(self._view.count("blocks"), 0, -1):
            yield from ((row.number, row.hash) for row in self._view.blocks(place, place))

    def _advance(self, target: int) -> bool:
        """Read one span, and say whether it reached the target."""
        base = self.common_block(target)
        if base != self._view.tip:
            self.roll_back(*base)
        first = max(base[0] + 1, 0 if owns_chain(self._client) else self._client.deployed_block)
        end = self._block(min(target, first + _SPAN_BLOCKS - 1))
        if first <= end.number:
            self._read(first, end.number)
        if not (self._holds(*base) and self._holds(end.number, end.hash)):
            raise _Reorganised
        self._set_tip(end.number, end.hash)
        return end.number == target

    def _read(self, first: int, last: int) -> None:
        logged: dict[int, dict[bytes, list[Event]]] = defaultdict(lambda: defaultdict(list))
        for event in self._client.events(first, last):
            logged[event.block][event.transaction].append(event)
        whole = owns_chain(self._client)
        for block in map(self._block, range(first, last + 1) if whole else list(logged)):
            events = logged[block.number]
            if not events.keys() <= set(block.transactions):
                raise _Reorganised
            sizes = block.timestamp, len(block.transactions), block.gas_used
            self._append("blocks", block.number, block.hash, *sizes)
            for transaction in block.transactions if whole else list(events):
                self._append("transactions", block.number, transaction)
                for event in events[transaction]:
                    self._add_event(event)
                self._add_lines(events[transaction])

    def _block(self, number: int) -> Block:
        block = self._chain.block(number)
        if block is None:
            raise _Reorganised
        return block

    def _set_tip(self, number: int, block_hash: bytes) -> None:
        self._db.execute("DELETE FROM tip")
        if number >= 0:
            insert(self._db, "tip", number, block_hash)

    def _append(self, table: str, *values: object) -> None:
        query = f"SELECT coalesce(max(number), 0) + 1 FROM {table}"
        insert(self._db, table, self._db.execute(query).fetchone()[0], *values)

    def _add_event(self, event: Event) -> None:
        args = event.args
        account = next((args[key] for key in _ACCOUNT_ARGUMENTS if key in args), "")
        place = event.block, event.index, event.transaction
        insert(self._db, "events", *place, event.name, args.get("window"), account, pack(args))
        if event.name == "Admitted" and self._view.name(account) is None:
            self._append("traders", event.block, account, args["name"], args["name"].casefold())
        elif event.name in ("OpenBid", "SealedBid"):
            self._add_bid(account, event.block, args["window"])
        elif event.name == "Advanced" and args["phase"] in (Phase.APPROVED, Phase.SETTLED):
            self._add_result(args["window"], event.block)

    def _add_bid(self, account: str, block: int, window: int) -> None:
        query = "SELECT 1 FROM bids WHERE account = ? AND window = ?"
        if not self._db.execute(query, (account, window)).fetchone():
            number = self._view.count_of(account, "bids") + 1
            insert(self._db, "bids", account, number, block, window)

    def _add_result(self, window: int, block: int) -> None:
        view = self._view
        if view.results(window, window):
            return
        record = view.record(window)
        bids = outcomes(record)
        figures = market_figures(record, bids)
        number, totals = view.count("results") + 1, view.totals() + figures
        place = window, block, number, record.terms.start
        insert(self._db, "results", *place, pack(figures), pack(totals))
        for account, outcome in bids.items():
            number = view.count_of(account, "outcomes") + 1
            totals = view.totals_of(account) + outcome.figures(record.terms.seconds)
            row = account, number, block, window, pack(outcome), pack(totals)
            insert(self._db, "outcomes", *row)

    def _add_lines(self, events: list[Event]) -> None:
        view = self._view
        for change in statement.changes(events, lambda window: view.opened(window)["utility"]):
            number = view.count_of(change.account, "lines") + 1
            place = change.account, number, events[0].block, events[0].transaction
            figures = str(change.amount), pack(change.added_to(view.sums(change.account)))
            insert(self._db, "lines", *place, change.kind, change.window, *figures)
