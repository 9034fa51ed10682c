"""The ledger as an eth-tester backend, and so as a web3 provider.

eth-tester's own backend scans the chain for each receipt and log, and runs a transaction signed
for any chain. This one keeps its formats, and reads and mines through the ledger.
"""

from collections.abc import Sequence
from typing import Any, Protocol

from eth.abc import BlockAPI, ComputationAPI, SignedTransactionAPI
from eth.vm.forks.prague.blocks import PragueBlock
from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth.vm.spoof import SpoofTransaction
from eth_tester import EthereumTester, PyEVMBackend
from eth_tester.backends.pyevm import serializers
from eth_tester.exceptions import BlockNotFound, TransactionFailed, TransactionNotFound
from eth_typing import Address
from hexbytes import HexBytes
from web3 import EthereumTesterProvider, Web3
from web3.providers.eth_tester.defaults import API_ENDPOINTS

from offchain.chain.embedded.history import UNREADABLE, History
from offchain.chain.embedded.store import Store
from offchain.chain.embedded.vm import LedgerState, failure_reason
from offchain.chain.interface import MAX_TRANSACTION_GAS, ChainError, Log

Fields = dict[str, Any]
BlockName = int | str


class Ledger(Protocol):
    """What the backend needs of the embedded chain."""

    store: Store
    history: History

    @property
    def chain_id(self) -> int: ...

    def head(self) -> int: ...

    def state(self, block: int | None = None) -> LedgerState: ...

    def include(self, transaction: SignedTransactionAPI) -> None: ...

    def logs(
        self, address: str, first: int, last: int, topics: Sequence[bytes | None] = ()
    ) -> list[Log]: ...


class LedgerBackend(PyEVMBackend):  # type: ignore[misc]
    """It holds no keys, so every transaction comes signed."""

    account_keys = ()

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._history = ledger.history

    def number(self, name: BlockName) -> int:
        head = self.ledger.head()
        number = name if isinstance(name, int) else 0 if name == "earliest" else head
        if number > head:
            raise BlockNotFound(f"There is no block {number}")
        return number

    def _state(self, name: BlockName) -> LedgerState:
        return self.ledger.state(None if name in ("latest", "pending") else self.number(name))

    def _block(self, number: int, *, whole: bool) -> BlockAPI:
        count = self.ledger.store.value("SELECT count(*) FROM transactions WHERE block = ?", number)
        signed = [self._history.signed(number, position) for position in range(count * whole)]
        return PragueBlock(self._history.header(number), signed)

    def _find(self, transaction_hash: bytes) -> tuple[BlockAPI, SignedTransactionAPI, int]:
        place = self._history.place(transaction_hash)
        if place is None:
            raise TransactionNotFound(f"There is no transaction 0x{transaction_hash.hex()}")
        return self._block(place[0], whole=False), self._history.signed(*place), place[1]

    def get_block_by_number(self, name: BlockName, full_transaction: bool = True) -> Any:
        block = self._block(self.number(name), whole=True)
        return serializers.serialize_block(block, full_transaction, False)

    def get_block_by_hash(self, block_hash: bytes, full_transaction: bool = True) -> Any:
        number = self.ledger.store.value("SELECT number FROM blocks WHERE hash = ?", block_hash)
        if number is None:
            raise BlockNotFound(f"There is no block 0x{block_hash.hex()}")
        return self.get_block_by_number(number, full_transaction)

    def get_transaction_by_hash(self, transaction_hash: bytes) -> Any:
        return serializers.serialize_transaction(*self._find(transaction_hash), False)

    def get_transaction_receipt(self, transaction_hash: bytes) -> Fields:
        block, signed, position = self._find(transaction_hash)
        mined = self._history.transaction(block.number, position, signed)
        query = "SELECT sum(gas_used) FROM receipts WHERE block = ? AND position <= ?"
        return self._place(block, position, transaction_hash) | {
            "contract_address": mined.created and bytes.fromhex(mined.created[2:]),
            "cumulative_gas_used": self.ledger.store.value(query, block.number, position),
            "effective_gas_price": min(signed.max_fee_per_gas, signed.max_priority_fee_per_gas),
            "from": signed.sender,
            "gas_used": mined.gas_used,
            "logs": [self.serialize_log(log) for log in mined.logs],
            "state_root": b"\1" if mined.succeeded else b"",
            "status": int(mined.succeeded),
            "to": signed.to,
            "type": signed.type_id or 0,
        }

    def serialize_log(self, log: Log) -> Fields:
        block, _, position = self._find(log.transaction)
        return self._place(block, position, log.transaction) | {
            "type": "mined",
            "log_index": log.index,
            "address": bytes.fromhex(log.address[2:]),
            "data": log.data,
            "topics": list(log.topics),
        }

    @staticmethod
    def _place(block: BlockAPI, position: int, transaction_hash: bytes) -> Fields:
        return {
            "block_hash": block.hash,
            "block_number": block.number,
            "transaction_hash": transaction_hash,
            "transaction_index": position,
        }

    def get_nonce(self, account: Address, name: BlockName = "latest") -> int:
        return self._state(name).get_nonce(account)

    def get_balance(self, account: Address, name: BlockName = "latest") -> int:
        return self._state(name).get_balance(account)

    def get_code(self, account: Address, name: BlockName = "latest") -> bytes:
        return self._state(name).get_code(account)

    def get_storage(self, account: Address, slot: int, name: BlockName = "latest") -> int:
        return self._state(name).get_storage(account, slot)

    def call(self, transaction: Fields, name: BlockName = "latest") -> bytes:
        return self._try(transaction, name).output

    def estimate_gas(self, transaction: Fields, name: BlockName = "latest") -> int:
        """Gas is free, so a call that passes may have all there is."""
        self._try(transaction, name)
        return MAX_TRANSACTION_GAS

    def _try(self, fields: Fields, name: BlockName) -> ComputationAPI:
        state, sender = self._state(name), fields["from"]
        unsigned = PragueTransactionBuilder.new_unsigned_dynamic_fee_transaction(
            chain_id=self.ledger.chain_id,
            nonce=state.get_nonce(sender),
            max_priority_fee_per_gas=0,
            max_fee_per_gas=0,
            gas=MAX_TRANSACTION_GAS,
            to=fields.get("to", b""),
            value=fields.get("value", 0),
            data=fields.get("data", b""),
            access_list=(),
        )
        spoofed: Any = SpoofTransaction(unsigned, from_=sender)
        computation = state.apply_transaction(spoofed)
        if computation.is_error:
            raise TransactionFailed(failure_reason(computation))
        return computation

    def send_raw_transaction(self, raw_transaction: bytes) -> bytes:
        try:
            transaction = PragueTransactionBuilder.decode(raw_transaction)
        except UNREADABLE:
            raise ChainError("These bytes are not a signed transaction.") from None
        self.ledger.include(transaction)
        return transaction.hash


class LedgerTester(EthereumTester):  # type: ignore[misc]
    def _reset_local_state(self) -> None:
        super()._reset_local_state()
        self.auto_mine_transactions = False  # The ledger decides where a block ends.

    def send_raw_transaction(self, raw_transaction_hex: str) -> str:
        raw = self.normalizer.normalize_inbound_raw_transaction(raw_transaction_hex)
        return f"0x{self.backend.send_raw_transaction(raw).hex()}"

    def get_logs(
        self,
        from_block: BlockName | None = None,
        to_block: BlockName | None = None,
        address: str | Sequence[str] | None = None,
        topics: Sequence[str | Sequence[str] | None] | None = None,
    ) -> list[Any]:
        backend = self.backend
        if not address:
            raise ChainError("Name the contract whose logs you want.")
        first, last = (backend.number("latest" if n is None else n) for n in (from_block, to_block))
        choices = [[one] if isinstance(one, str | bytes) else one or [] for one in topics or ()]
        wanted = [[bytes(HexBytes(topic)) for topic in choice] for choice in choices]
        fixed = [choice[0] if len(choice) == 1 else None for choice in wanted]
        logs = [
            log
            for contract in ([address] if isinstance(address, str) else address)
            for log in backend.ledger.logs(contract, first, last, fixed)
            if len(log.topics) >= len(wanted)
            and all(not c or topic in c for topic, c in zip(log.topics, wanted, strict=False))
        ]
        logs.sort(key=lambda log: (log.block, log.index))
        return [
            self.normalizer.normalize_outbound_log_entry(backend.serialize_log(x)) for x in logs
        ]


def connect(ledger: Ledger) -> Web3:
    own = {
        "chainId": lambda *_: ledger.chain_id,
        "gasPrice": lambda *_: 0,
        "maxPriorityFeePerGas": lambda *_: 0,
    }
    endpoints: Any = API_ENDPOINTS | {"eth": API_ENDPOINTS["eth"] | own}
    web3 = Web3(EthereumTesterProvider(LedgerTester(LedgerBackend(ledger)), endpoints))
    web3.eth.default_account = Web3.to_checksum_address(bytes(20))
    return web3
