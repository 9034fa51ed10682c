"""Running a market's transactions again, through the Python contracts."""

from collections.abc import Iterator, Sequence
from typing import Any

from contracts.abi import TOKEN
from contracts.emulated.world import Outcall, Receipt, World
from offchain.chain.interface import Log, Transaction
from offchain.ledger.audit.findings import Wrong
from offchain.ledger.audit.relayed import SENDER_FIELDS, relayed_calls
from offchain.ledger.client import MarketClient
from offchain.ledger.deployment import init_code
from offchain.ledger.events import Event, decode_event

_NOT_BY_THE_RULES = ("", "out of gas", "invalid operation")


class _Vault:
    """Stands in for the token, of which the market sees only its own holding."""

    def __init__(self, units: int) -> None:
        self._decimals = 5 + len(str(units))
        self._held = 0

    def __call__(self, call: Outcall) -> tuple[bool, bytes]:
        asked = TOKEN.decode_call(call.data)
        assert asked is not None
        answer = {"decimals": self._decimals, "balanceOf": self._held}.get(asked.name, 1)
        if not call.static:
            self._held += asked.args["amount"] * (1 if asked.name == "transferFrom" else -1)
        return True, answer.to_bytes(32)


class Replay:
    def __init__(self, market: MarketClient) -> None:
        self.market = market
        self.world = World(market.chain.chain_id, _Vault(market.token_units))
        self.count = 0

    def view(self, function: str, *arguments: object) -> Any:
        request = self.market.interface.encode_call(function, *arguments)
        receipt = self.world.send(self.market.address, self.market.address, request, keep=False)
        values = self.market.interface.decode_result(function, receipt.output)
        return values[0] if len(values) == 1 else values

    def run(self, mined: Transaction, timestamp: int) -> list[Event]:
        """Give the market's events in this transaction, once the replay has logged the same."""
        self.world.block_number, self.world.timestamp = mined.block, timestamp
        logs = [log for log in mined.logs if log.address == self.market.address]
        events = [event for event in map(decode_event, logs) if event]
        if not mined.succeeded:
            self._check_refusal(mined)
        elif not self.count:
            _compare(mined, self._deploy(mined), logs)
        elif mined.to == self.market.address and not _was_called_back(events):
            _compare(mined, self.world.send(mined.sender, mined.to, mined.data), logs)
        else:
            self._run_relayed(mined, logs, events)
        self.count += 1
        return events

    def _deploy(self, mined: Transaction) -> Receipt:
        # The right code with another constructor could start with money in someone's account.
        marker, code = (init_code(f, self.market.interface) for f in ("python", self.market.form))
        if mined.created != self.market.address or not mined.data.startswith(code):
            raise Wrong(f"{_named(mined)} did not deploy the market with Peerwatt's constructor.")
        return self.world.create(
            mined.sender, self.market.address, marker + mined.data[len(code) :]
        )

    def _check_refusal(self, mined: Transaction) -> None:
        reason = self.market.chain.revert_reason(mined.hash)
        receipt = self.world.send(mined.sender, self.market.address, mined.data, keep=False)
        # The replay knows neither gas nor the token, so it cannot repeat their refusals.
        is_the_markets = reason not in _NOT_BY_THE_RULES and not reason.startswith("token:")
        if is_the_markets and receipt.reason != reason:
            replayed = "accept it" if receipt.succeeded else f"say {receipt.reason!r}"
            raise Wrong(f"{_named(mined)} failed with {reason!r}, but the rules {replayed}.")

    def _run_relayed(self, mined: Transaction, logs: list[Log], events: list[Event]) -> None:
        while logs:
            parties = self._parties(events)
            for sender, data in relayed_calls(self.market.interface, events, mined.data, parties):
                trial = self.world.send(sender, self.market.address, data, keep=False)
                if trial.logs and _are_same(trial, logs[: len(trial.logs)]):
                    self.world.send(sender, self.market.address, data)
                    logs, events = logs[len(trial.logs) :], events[len(trial.logs) :]
                    break
            else:
                raise Wrong(
                    f"{_named(mined)} reached the market through another contract, and no call "
                    f"was found that logs its event {logs[0].index} under the rules."
                )

    def _parties(self, events: Sequence[Event]) -> list[str]:
        """Whoever may have made a call that does not name its sender."""
        windows = {event.args["window"] for event in events if "window" in event.args}
        openings = [self.market.opening(window).args for window in sorted(windows)]
        parties = [self.view("operator"), self.view("utility")]
        parties += [opening[role] for opening in openings for role in ("utility", "oracle")]
        if self.market.version > 1:
            named = (events[0].args.get(field) for field in SENDER_FIELDS)
            parties += [self.view("key_of", each) for each in named if isinstance(each, str)]
        return parties


def _was_called_back(events: Sequence[Event]) -> bool:
    """Whether a token called the market in the middle of a deposit or a withdrawal."""
    own = [event.name for event in events if event.name != "Relayed"]
    return len(own) > 1 and own[-1] in ("Deposited", "Withdrawn")


def _named(mined: Transaction) -> str:
    return f"Transaction 0x{mined.hash.hex()} in block {mined.block}"


def _are_same(receipt: Receipt, logs: Sequence[Log]) -> bool:
    return [(e.topics, e.data) for e in receipt.logs] == [(log.topics, log.data) for log in logs]


def _compare(mined: Transaction, receipt: Receipt, logs: Sequence[Log]) -> None:
    if not receipt.succeeded:
        raise Wrong(f"{_named(mined)} succeeded, but the rules refuse it: {receipt.reason!r}.")
    if not _are_same(receipt, logs):
        raise Wrong(f"{_named(mined)} logged other events than the rules give.")


def every_transaction(market: MarketClient, head: int) -> Iterator[tuple[Transaction, int]]:
    """Each transaction that concerns the market, with its time, from reading every block."""
    chain = market.chain
    for number in range(market.deployed_block, head + 1):
        block = chain.block(number)
        assert block is not None
        for mined in filter(None, map(chain.transaction, block.transactions)):
            is_logged = any(log.address == market.address for log in mined.logs)
            if is_logged or mined.to == market.address:
                yield mined, block.timestamp


def logged_transactions(market: MarketClient, head: int) -> Iterator[tuple[Transaction, int]]:
    """The same from a node's logs. Every call that changes the market logs an event."""
    chain, span = market.chain, 2000
    for first in range(market.deployed_block, head + 1, span):
        logs = chain.logs(market.address, first, min(first + span - 1, head))
        block = None
        for transaction, number in {log.transaction: log.block for log in logs}.items():
            block = block if block and block.number == number else chain.block(number)
            mined = chain.transaction(transaction)
            if mined is None or block is None or mined.block != number:
                raise Wrong(
                    f"The node has logs of 0x{transaction.hex()}, but not that transaction."
                )
            yield mined, block.timestamp
