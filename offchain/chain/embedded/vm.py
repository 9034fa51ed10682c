"""py-evm under Prague's rules, with the Python contracts run in place of their marker code."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from eth import constants as evm
from eth.abc import BlockHeaderAPI, ComputationAPI
from eth.exceptions import OutOfGas, Revert, WriteProtection
from eth.vm.chain_context import ChainContext
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.computation import PragueComputation
from eth.vm.forks.prague.state import PragueState
from eth.vm.logic.call import max_child_gas_eip150
from eth.vm.message import Message
from eth_typing import Address, Hash32

from contracts import emulated
from contracts.emulated import host
from offchain.chain.embedded.journal import Journal
from offchain.chain.embedded.state import StoredState
from offchain.chain.embedded.store import Store
from offchain.chain.interface import MAX_TRANSACTION_GAS, decode_reason, encode_reason

# The least that bytecode pays to read, write or call. So gas bounds a Python contract's work too,
# and never stops it where the Vyper form would have passed.
ACCESS_GAS = 100


class ComputationHost:
    """The `Host` of a Python contract, for the length of one call."""

    def __init__(self, computation: ComputationAPI) -> None:
        self._computation = computation
        self._state = computation.state
        self._account = computation.msg.storage_address
        self.address = int.from_bytes(self._account)
        self.caller = int.from_bytes(computation.msg.sender)
        self.timestamp = self._state.timestamp
        self.block_number = self._state.block_number
        self.chain_id = self._state.execution_context.chain_id

    def load(self, slot: int) -> int:
        self._computation.consume_gas(ACCESS_GAS, "load")
        return self._state.get_storage(self._account, slot)

    def store(self, slot: int, word: int) -> None:
        if not 0 <= word <= evm.UINT_256_MAX:
            raise ValueError(f"{word} does not fit a storage word")
        self._pay_to_write(ACCESS_GAS)
        self._state.set_storage(self._account, slot, word)

    def emit(self, topics: Sequence[bytes], data: bytes) -> None:
        self._pay_to_write(
            evm.GAS_LOG + evm.GAS_LOGTOPIC * len(topics) + evm.GAS_LOGDATA * len(data)
        )
        self._computation.add_log_entry(self._account, tuple(map(int.from_bytes, topics)), data)

    def _pay_to_write(self, gas: int) -> None:
        if self._computation.msg.is_static:
            raise WriteProtection("A static call cannot write")
        self._computation.consume_gas(gas, "write")

    def call(self, to: int, data: bytes, *, static: bool = False) -> tuple[bool, bytes]:
        parent, target = self._computation, Address(to.to_bytes(20))
        parent.consume_gas(ACCESS_GAS, "call")
        if parent.msg.depth >= evm.STACK_DEPTH_LIMIT:
            return False, b""
        gas = max_child_gas_eip150(parent.get_gas_remaining())
        parent.consume_gas(gas, "call")
        code, is_static = self._state.get_code(target), static or parent.msg.is_static
        message = parent.prepare_child_message(gas, target, 0, data, code, is_static=is_static)
        child = parent.apply_child_computation(message)
        parent.return_gas(child.get_gas_remaining())
        return child.is_success, child.output


def _run_emulated(computation: ComputationAPI) -> None:
    message, view = computation.msg, ComputationHost(computation)
    try:
        if message.value:
            raise host.Revert
        if message.is_create:
            computation.output = emulated.create(view, message.code)
        else:
            computation.output = emulated.execute(view, message.code, message.data_as_bytes)
    except host.Revert as refusal:
        computation.output = encode_reason(refusal.reason)
        raise Revert(computation.output) from None


class LedgerComputation(PragueComputation):
    @property
    def precompiles(self) -> dict[Address, Callable[[ComputationAPI], Any]]:
        # A marker starts with the invalid opcode, so no working bytecode is taken for one.
        if self.msg.code[:1] == b"\xfe" and emulated.is_emulated(self.msg.code):
            return {self.msg.code_address: _run_emulated}
        return super().precompiles


class LedgerState(PragueState):
    computation_class = LedgerComputation
    account_db_class = Journal  # type: ignore[assignment]

    def check_reads(self) -> None:
        journal: Any = self._account_db
        journal.check_reads()

    def set_system_contracts(self) -> None:
        """A ledger has no beacon chain, and so none of its contracts."""


def open_state(store: Store, chain_id: int, header: BlockHeaderAPI, after: int) -> LedgerState:
    """The state after block `after`, seen from a block with this header."""
    hashes = _ancestors(store, header.block_number)
    context = PragueVM.create_execution_context(header, hashes, ChainContext(chain_id))
    stored: Any = StoredState(store, after)
    return LedgerState(stored, context, header.state_root)


def _ancestors(store: Store, number: int) -> Iterator[Hash32]:
    for earlier in range(number - 1, -1, -1):
        yield store.value("SELECT hash FROM blocks WHERE number = ?", earlier)


def run_call(state: LedgerState, sender: bytes, to: bytes, data: bytes) -> ComputationAPI:
    """Run a call that needs no signature, nonce or ether."""
    origin, target = Address(sender), Address(to)
    message = Message(MAX_TRANSACTION_GAS, target, origin, 0, data, state.get_code(target))
    context = state.get_transaction_context_class()(gas_price=0, origin=origin)
    return LedgerComputation.apply_message(state, message, context)


def failure_reason(computation: ComputationAPI) -> str:
    """Why it failed, or "". Receipts keep these words, so they are part of the format."""
    if computation.is_success:
        return ""
    if isinstance(computation.error, Revert):
        return decode_reason(computation.output)
    if not isinstance(computation.error, OutOfGas):
        return "invalid operation"
    return "code too large" if "code size" in str(computation.error) else "out of gas"
