"""Deposits and withdrawals that an interruption cannot double.

A note is written before anything is sent, and removed once its outcome has been told. Whoever
finds one asks the chain what became of that transfer.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from offchain.ledger.client import MarketClient
from offchain.ledger.events import Event

Kind = Literal["deposit", "withdrawal"]
_EVENTS = {"deposit": "Deposited", "withdrawal": "Withdrawn"}
_LAST_BLOCK = 2**62


class Transfer(NamedTuple):
    """`amount` is `None` for all that is free. It cannot be in `after_block` or before."""

    kind: Kind
    amount: int | None
    after_block: int


class TransferNote:
    """One account's unfinished transfer, kept in the first of `folders` that can be written."""

    def __init__(self, market: MarketClient, address: str, folders: list[Path]) -> None:
        self.market, self.address = market, address
        name = f"unfinished-{market.chain.chain_id}-{market.address[2:10]}-{address[2:10]}.json"
        self._paths = [folder / name for folder in folders]

    def read(self) -> Transfer | None:
        for path in self._paths:
            # A note that is cut short was being written, so nothing had been sent.
            with suppress(OSError, ValueError, TypeError):
                found = Transfer(**json.loads(path.read_bytes()))
                if found.kind in _EVENTS and isinstance(found.after_block, int):
                    return found
        return None

    def write(self, transfer: Transfer) -> bool:
        for path in self._paths:
            with suppress(OSError):
                path.write_text(json.dumps(transfer._asdict()), encoding="utf-8")
                return True
        return False

    def remove(self) -> None:
        for path in self._paths:
            with suppress(OSError):
                path.unlink()

    def mined(self, transfer: Transfer) -> Event | None:
        """The transfer's event, even if it is not confirmed yet."""
        name, subject = _EVENTS[transfer.kind], int(self.address, 16)
        events = self.market.events(transfer.after_block + 1, _LAST_BLOCK, name, subject)
        return next((e for e in events if transfer.amount in (None, e.args["amount"])), None)
