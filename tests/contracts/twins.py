"""Both forms of the contracts on py-evm, side by side. Every call runs on both, and must agree."""

from contextlib import contextmanager

from eth.constants import BLANK_ROOT_HASH, CREATE_CONTRACT_ADDRESS
from eth.db.atomic import AtomicDB
from eth.exceptions import Revert
from eth.vm.execution_context import ExecutionContext
from eth.vm.forks.prague.state import PragueState
from eth.vm.message import Message

from contracts import emulated
from contracts.abi import MARKET, MARKET_2, TOKEN, TOKEN_2
from contracts.codec import checksummed
from contracts.emulated.world import Emitted, Receipt
from offchain.chain.embedded.vm import LedgerComputation
from offchain.chain.interface import MAX_TRANSACTION_GAS, decode_reason
from offchain.ledger.record import Event

CHAIN_ID = 77
OURS = MARKET, TOKEN, MARKET_2, TOKEN_2


class Refused(Exception):
    """Both forms reverted, with this reason."""


@contextmanager
def refused(reason, or_not=False):
    try:
        yield
    except Refused as refusal:
        assert str(refusal) == reason
    else:
        assert or_not, f"not refused with {reason!r}"


def _bytes(address):
    return bytes.fromhex(address[2:])


class _State(PragueState):
    computation_class = LedgerComputation


class Machine:
    """One form's accounts. Calls need no signature, and gas is not what a transaction pays."""

    def __init__(self):
        self.state = _State(AtomicDB(), self._context(CHAIN_ID, 0, 0), BLANK_ROOT_HASH)

    @staticmethod
    def _context(chain_id, timestamp, block):
        return ExecutionContext(bytes(20), timestamp, block, 0, bytes(32), 10**8, (), chain_id, 0)

    def run(self, moment, sender, to, data, *, creating=False, value=0):
        self.state.execution_context = self._context(*moment)
        origin, target, gas = _bytes(sender), _bytes(to), MAX_TRANSACTION_GAS
        context = self.state.get_transaction_context_class()(gas_price=0, origin=origin)
        if value:
            self.state.set_balance(origin, value)
        if creating:
            nowhere = CREATE_CONTRACT_ADDRESS
            message = Message(gas, nowhere, origin, value, b"", data, create_address=target)
            done = LedgerComputation.apply_create_message(self.state, message, context)
        else:
            message = Message(gas, target, origin, value, data, self.state.get_code(target))
            done = LedgerComputation.apply_message(self.state, message, context)
        if done.is_error:
            assert isinstance(done.error, Revert), done.error
            return Receipt(decode_reason(done.output))
        logs = tuple(
            Emitted(checksummed(int.from_bytes(by)), tuple(t.to_bytes(32) for t in topics), body)
            for by, topics, body in done.get_log_entries()
        )
        return Receipt(None, b"" if creating else bytes(done.output), logs)


class Twins:
    """`history` holds each creation and call, as the Python form got it, with its receipt."""

    def __init__(self):
        self.python, self.evm = Machine(), Machine()
        self.chain_id, self.now, self.block = CHAIN_ID, 1_000_000, 1
        self.market = self.token = None
        self.events, self.history = [], []

    @contextmanager
    def undone(self):
        """Undo afterwards whatever happens inside."""
        kept = {**vars(self), "events": self.events[:], "history": self.history[:]}
        marks = [(machine.state, machine.state.snapshot()) for machine in (self.python, self.evm)]
        try:
            yield self
        finally:
            vars(self).update(kept)
            for state, mark in marks:
                state.revert(mark)

    def wait_until(self, timestamp):
        self.now = max(self.now, timestamp)

    def run(self, sender, to, data, evm_data=None, **options):
        self.block += 1
        moment = self.chain_id, self.now, self.block
        receipt = self.python.run(moment, sender, to, data, **options)
        assert receipt == self.evm.run(moment, sender, to, evm_data or data, **options)
        self.history.append((moment, sender, to, data, receipt))
        if not receipt.succeeded:
            raise Refused(receipt.reason)
        for index, log in enumerate(receipt.logs):
            if log.address == self.market:
                name, arguments = MARKET_2.decode_log(log.topics, log.data)
                self.events.append(Event(name, arguments, self.block, bytes(32), index))
        return receipt

    def next_address(self):
        return checksummed(0xC0DE << 144 | self.block)

    def deploy(self, sender, interface, arguments=b"", **options):
        """Ours come in their two forms; any other contract is bytecode on both sides."""
        address, ours = self.next_address(), interface in OURS
        code = emulated.marker(interface.name) if ours else interface.bytecode
        evm_code = interface.bytecode + arguments
        self.run(sender, address, code + arguments, evm_code, creating=True, **options)
        return address

    def deploy_parts(self, sender):
        """Only the Vyper form has them. The Python form ignores their addresses."""
        addresses = [checksummed(0xFA << 152 | place) for place in range(len(MARKET_2.parts))]
        for address, code in zip(addresses, MARKET_2.parts, strict=True):
            made = self.evm.run((self.chain_id, self.now, 0), sender, address, code, creating=True)
            assert made.succeeded
        return addresses

    def call(self, interface, to, sender, function, *arguments):
        output = self.run(sender, to, interface.encode_call(function, *arguments)).output
        values = interface.decode_result(function, output)
        return values[0] if len(values) == 1 else values

    def send(self, sender, function, *arguments):
        return self.call(MARKET_2, self.market, sender, function, *arguments)

    def view(self, function, *arguments):
        return self.send(self.market, function, *arguments)

    def send_token(self, sender, function, *arguments):
        return self.call(TOKEN_2, self.token, sender, function, *arguments)

    def logged(self, name):
        return [event.args for event in self.events if event.name == name]
