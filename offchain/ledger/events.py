"""The market's events, of either version."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from contracts.abi import MARKET_2
from offchain.chain.interface import ChainError, Log


@dataclass(frozen=True)
class Event:
    name: str
    args: Mapping[str, Any]
    block: int
    transaction: bytes
    index: int


class LostLog(ChainError):
    """The events that a chain gave cannot be all that the contract logged."""

    def __init__(self, subject: str) -> None:
        super().__init__(
            f"The chain lacks the logs of {subject}, or some of them. "
            "Use a node that keeps them all, or restore the ledger from a backup."
        )


def decode_event(log: Log) -> Event | None:
    decoded = MARKET_2.decode_log(log.topics, log.data)
    if decoded is None:
        return None
    args = decoded.args
    if decoded.name == "Admitted" and "\ufffd" in args["name"]:
        # Names that are not UTF-8 differ on the chain, yet may decode alike.
        args = {**args, "name": f"{args['name']} ({args['trader']})"}
    return Event(decoded.name, args, log.block, log.transaction, log.index)
