"""A node's time, whether it makes blocks on a timer or only when it has a transaction."""

import time
from collections.abc import Callable

from offchain.chain.interface import Block, ChainError
from offchain.chain.node.formats import number, read_block
from offchain.chain.node.rpc import Refusal, Rpc

SHORTEST_PAUSE_S = 0.02
LONGEST_PAUSE_S = 1.0


def pause(since: float) -> None:
    """Sleep between two looks at the node: the longer the wait has been, the longer."""
    time.sleep(min(max(SHORTEST_PAUSE_S, (time.monotonic() - since) / 8), LONGEST_PAUSE_S))


class Clock:
    def __init__(self, rpc: Rpc, stall_s: float, patience_s: float) -> None:
        self._rpc = rpc
        self._stall_s = stall_s
        self._patience_s = patience_s
        # anvil answers to this name too.
        self.is_development = isinstance(rpc.attempt("hardhat_getAutomine"), bool)
        self.told = 0
        """The last time that `now` gave, on which its caller may have acted."""

    def latest(self) -> Block:
        return read_block(self._rpc.ask("eth_getBlockByNumber", "latest", False))

    def now(self) -> int:
        # The newest block of an idle node may be hours old. A development node shows its own
        # clock, which can be set at will, in the pending block; any other keeps the real time.
        if self.is_development:
            self.told = number(self._rpc.ask("eth_getBlockByNumber", "pending", False)["timestamp"])
        else:
            self.told = max(self.latest().timestamp + 1, int(time.time()))
        return self.told

    def wait_for_block(self, wanted: Callable[[Block], bool], nudge: Callable[[], bool]) -> bool:
        """Wait until the newest block is as wanted, making an idle node mine.

        `nudge` sends a transaction that does nothing. If it cannot, this gives up with `False`.
        """
        began = moved = time.monotonic()
        seen, idle = None, False
        while not wanted(block := self.latest()):
            if block.hash != seen:
                seen, moved = block.hash, time.monotonic()
            if self.mine_on_request():
                pass
            elif idle or time.monotonic() - moved > self._stall_s:
                idle = True
                if not nudge():
                    return False
            if time.monotonic() - max(moved, began) > self._patience_s:
                raise ChainError(f"The node at {self._rpc.name} has stopped making blocks.")
            pause(began)
        return True

    def mine_on_request(self) -> bool:
        """Have a development node that mines on demand make a block. Gives whether it did."""
        on_demand = self.is_development and self._rpc.attempt("hardhat_getAutomine") is True
        return on_demand and not isinstance(self._rpc.attempt("evm_mine"), Refusal)
