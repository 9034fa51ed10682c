"""How much gas calls need, and what to offer for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from offchain.chain.interface import MAX_TRANSACTION_GAS, Call, ChainError
from offchain.chain.node.formats import Fields, call_fields, number, refusal_reason
from offchain.chain.node.rpc import Refusal, Rpc

TRANSFER_GAS = 21_000
# How far one signer runs ahead of the chain. Pools and request sizes are limited.
RUN_CALLS = 100
RUN_BYTES = 400_000
MAX_FEE_MULTIPLE = 10
ROOMY_BLOCK_GAS = 30_000_000
CANCUN_PROBE = "0x5f5f5f5e5f5c00"  # PUSH0, MCOPY and TLOAD, and then it stops.


@dataclass(frozen=True)
class Fees:
    """EIP-1559's two prices, in wei for each unit of gas."""

    most: int
    tip: int

    def outbid(self, market: "Fees") -> "Fees":
        """Fees that replace these in a pool, which wants a tenth more of both.

        Besu wants that of the price paid, base fee and tip together, so the tip makes up for it.
        They stay as they are once that would pass `MAX_FEE_MULTIPLE` times the market's.
        """
        base = (market.most - market.tip) // 2
        paid = min(self.most, base + self.tip)
        most, tip, paid = (price + (price + 3) // 4 for price in (self.most, self.tip, paid))
        tip = max(tip, paid - base)
        raised = Fees(max(most, market.most), max(tip, market.tip))
        return raised if raised.most <= MAX_FEE_MULTIPLE * market.most else self


def market_fees(rpc: Rpc, head: Fields) -> Fees:
    if head.get("baseFeePerGas") is None:
        raise ChainError(f"The chain at {rpc.name} has no EIP-1559 fees, which Peerwatt needs.")
    base = number(head["baseFeePerGas"])
    suggested, price = rpc.attempt_all([("eth_maxPriorityFeePerGas", []), ("eth_gasPrice", [])])
    if isinstance(suggested, Refusal) and isinstance(price, Refusal):
        raise price
    tip = 0 if isinstance(suggested, Refusal) else number(suggested)
    if not isinstance(price, Refusal) and base + tip < number(price):
        # Besu's least price shows only here. The next block's base fee may be an eighth lower.
        tip = number(price) - base + base // 8
    return Fees(2 * base + tip, tip)  # Twice the base fee outlasts five full blocks.


def gas_limit(measured: int, head: Fields) -> int:
    """Leave room for refunds, which are paid late, and for what others change in the meantime."""
    if measured == TRANSFER_GAS:
        return measured
    return min(measured * 3 // 2 + 60_000, gas_ceiling(head))


def gas_ceiling(head: Fields) -> int:
    limit = number(head["gasLimit"])
    return min(MAX_TRANSACTION_GAS, limit - limit // 1024)  # A block's limit may sink so much.


def check_opcodes(rpc: Rpc) -> None:
    """Refuse a chain that could not run the contracts, before anything is spent on it."""
    answer = rpc.attempt("eth_call", {"data": CANCUN_PROBE}, "latest")
    if isinstance(answer, Refusal) and refusal_reason(answer) == "invalid operation":
        raise ChainError(
            f"The chain at {rpc.name} lacks the opcodes of the Cancun upgrade, which the contracts "
            "need. Activate Cancun in its genesis file."
        )


def check_room(rpc: Rpc, call: Call, head: Fields) -> None:
    """Name the chain's limit where that is why a call ran out of gas."""
    if (ceiling := gas_ceiling(head)) < MAX_TRANSACTION_GAS:
        raise ChainError(
            f"The blocks of the chain at {rpc.name} hold {number(head['gasLimit']):,} gas, and "
            f"this transaction needs more. Raise the block gas limit to {ROOMY_BLOCK_GAS:,}."
        )
    if call.to is None:
        raise ChainError(
            f"The chain at {rpc.name} charges more than {ceiling:,} gas, the most that a "
            f"transaction may use, to deploy {len(call.data):,} bytes."
        )


def estimate(rpc: Rpc, calls: Sequence[Call], head: Fields) -> list[int | Refusal]:
    """The gas of each call if it ran alone after `head`."""
    ceiling = {"gas": hex(gas_ceiling(head))}
    asks = [("eth_estimateGas", [call_fields(call) | ceiling, head["number"]]) for call in calls]
    return [one if isinstance(one, Refusal) else number(one) for one in rpc.attempt_all(asks)]


def rehearse(rpc: Rpc, runs: Sequence[Sequence[Call]], head: Fields, now: int) -> list[list[int]]:
    """For each run of calls, the gas of as many as pass one after the other.

    A node without `eth_simulateV1` cannot tell, and gives none. Only payments to plain accounts
    are then known to be safe behind a call that is not mined yet.
    """
    when = hex(max(now, number(head["timestamp"]) + 1))
    overrides = {"time": when, "gasLimit": hex(RUN_CALLS * MAX_TRANSACTION_GAS)}
    ceiling = {"gas": hex(gas_ceiling(head))}
    runs = [_within_limits(run) for run in runs]
    blocks = [
        {"blockOverrides": overrides, "calls": [call_fields(call) | ceiling for call in run]}
        for run in runs
    ]
    asks = [("eth_simulateV1", [{"blockStateCalls": [block]}, head["number"]]) for block in blocks]
    return [
        _payments(rpc, run, head) if isinstance(answer, Refusal) else _passed(answer[0]["calls"])
        for run, answer in zip(runs, rpc.attempt_all(asks), strict=True)
    ]


def _within_limits(run: Sequence[Call]) -> Sequence[Call]:
    size = 0
    for count, call in enumerate(run[:RUN_CALLS]):
        size += len(call.data)
        if size > RUN_BYTES:
            return run[:count]
    return run[:RUN_CALLS]


def _passed(results: list[Fields]) -> list[int]:
    return [number(one["gasUsed"]) for one in takewhile(lambda r: number(r["status"]), results)]


def _payments(rpc: Rpc, run: Sequence[Call], head: Fields) -> list[int]:
    payments = list(takewhile(lambda call: call.to and not call.data, run))
    return [TRANSFER_GAS for _ in takewhile(TRANSFER_GAS.__eq__, estimate(rpc, payments, head))]
