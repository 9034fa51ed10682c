"""Bills on the ledger: an amount and a salted hash in public, and a receipt for the member."""

import hashlib
import json
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, Self

from offchain.chain.addresses import parse_address
from offchain.errors import InputError, PeerwattError
from offchain.ledger.client import MarketClient
from offchain.ledger.events import Event
from offchain.units import MILLION, decimal_text

FORMAT = 1
MOST_BYTES = 20_000_000


@dataclass(frozen=True)
class Receipt:
    """What opens one bill's hash. `amount` is positive where the member pays."""

    chain_id: int
    market: str
    member: str
    account: str
    start: int
    end: int
    amount: int
    salt: bytes
    readings: str

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.salt + self.readings.encode()).digest()

    def to_json(self) -> dict[str, Any]:
        spelled = {"amount": decimal_text(self.amount), "salt": self.salt.hex()}
        return {"format": FORMAT} | vars(self) | spelled

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                given = json.loads(file.read(MOST_BYTES))
            if given["format"] > FORMAT:
                raise InputError(f"{path} was written by a newer Peerwatt. Upgrade to open it.")
            amount = Decimal(given["amount"]) * MILLION
            if amount % 1:
                raise ValueError(amount)
            given["readings"].encode()
            return cls(
                int(given["chain_id"]),
                parse_address(given["market"], f"{path}: market"),
                str(given["member"]),
                parse_address(given["account"], f"{path}: account"),
                int(given["start"]),
                int(given["end"]),
                int(amount),
                bytes.fromhex(given["salt"]),
                given["readings"],
            )
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            InvalidOperation,
            RecursionError,
        ):
            raise InputError(f"{path} is not a bill's receipt.") from None


def postings(market: MarketClient, account: str, start: int, end: int) -> list[Event]:
    """An account's bill for a period, and then its corrections."""
    events = market.events(market.deployed_block, market.chain.head(), "Billed", int(account, 16))
    return [event for event in events if (event.args["start"], event.args["end"]) == (start, end)]


def states(event: Event, receipt: Receipt) -> bool:
    return (event.args["amount"], event.args["readings"]) == (receipt.amount, receipt.digest)


def check_receipt(market: MarketClient, receipt: Receipt) -> Event:
    """The posting that stands for this bill. Raises unless it says what the receipt says."""
    market.require_version_2("Bills")
    if (receipt.chain_id, receipt.market) != (market.chain.chain_id, market.address):
        raise InputError(
            f"This bill is of the market {receipt.market} on chain {receipt.chain_id}."
        )
    if market.names().get(receipt.account) != receipt.member:
        raise PeerwattError(f"On the ledger, {receipt.account} is not {receipt.member}.")
    posted = postings(market, receipt.account, receipt.start, receipt.end)
    if not posted:
        raise PeerwattError(f"The ledger has no bill of {receipt.member} for that period.")
    if states(last := posted[-1], receipt):
        return last
    amount = f"{decimal_text(last.args['amount'])} {market.currency}"
    if any(states(event, receipt) for event in posted):
        raise PeerwattError(
            f"This bill was corrected in block {last.block}, and now comes to {amount}. "
            "Ask for the new receipt."
        )
    if last.args["amount"] != receipt.amount:
        raise PeerwattError(f"The ledger's bill is {amount}, not {decimal_text(receipt.amount)}.")
    raise PeerwattError("The amount is the ledger's, but these are not the readings behind it.")
