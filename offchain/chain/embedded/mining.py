"""Making a block: check and run its transactions, then store it with all that it changed."""

from dataclasses import dataclass

import rlp
from eth.abc import BlockHeaderAPI, ReceiptAPI, SignedTransactionAPI
from eth.constants import BLANK_ROOT_HASH, ZERO_HASH32
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_hash.auto import keccak
from eth_keys.datatypes import PrivateKey
from eth_keys.exceptions import BadSignature
from eth_typing import Address, BlockNumber
from eth_utils.address import to_canonical_address
from eth_utils.exceptions import ValidationError

from offchain.chain.embedded.checksums import Row, with_checksum
from offchain.chain.embedded.store import Store
from offchain.chain.embedded.trie import list_root
from offchain.chain.embedded.vm import failure_reason, open_state
from offchain.chain.interface import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS, Call, ChainError

# So high that any batch fits one block, and that EIP-1559 keeps the base fee at zero.
BLOCK_GAS_LIMIT = 2**44
FAUCET_WEI = 2**128
ACCEPTED_TYPES = (None, 1, 2)  # Legacy, access list and dynamic fee.


@dataclass(frozen=True)
class Outcome:
    """What one transaction did."""

    transaction: SignedTransactionAPI
    signed: bytes
    receipt: ReceiptAPI
    succeeded: bool
    gas_used: int
    reason: str


def faucet(chain_id: int) -> LocalAccount:
    """The holder of a ledger's ether. Its key is no secret: gas is free, so ether buys nothing."""
    account: LocalAccount = Account.from_key(keccak(b"peerwatt faucet %d" % chain_id))
    return account


def draft_header(parent: BlockHeaderAPI | None, timestamp: int, note: int) -> PragueBlockHeader:
    """An empty block's header. `note` is the chain id at genesis, and later the clock's lead."""
    return PragueBlockHeader(
        difficulty=0,
        block_number=BlockNumber(0 if parent is None else parent.block_number + 1),
        gas_limit=BLOCK_GAS_LIMIT,
        timestamp=timestamp,
        parent_hash=ZERO_HASH32 if parent is None else parent.hash,
        state_root=BLANK_ROOT_HASH if parent is None else parent.state_root,
        extra_data=note.to_bytes(8),
        nonce=bytes(8),
    )


def note_of(header: BlockHeaderAPI) -> int:
    return int.from_bytes(header.extra_data)


class Draft:
    """The next block, while it is being filled. It is made and sealed within one `Store.turn`."""

    def __init__(self, store: Store, chain_id: int, header: PragueBlockHeader) -> None:
        self._store = store
        self._chain_id = chain_id
        self._header = header
        self._gas_used = 0
        self.number = header.block_number
        self.state = open_state(store, chain_id, header, after=self.number - 1)
        self.outcomes: list[Outcome] = []
        if self.number == 0:
            self.state.set_balance(to_canonical_address(faucet(chain_id).address), FAUCET_WEI)

    def sign(self, call: Call) -> SignedTransactionAPI:
        key = PrivateKey(call.signer.key)
        unsigned = PragueTransactionBuilder.new_unsigned_dynamic_fee_transaction(
            chain_id=self._chain_id,
            nonce=self.state.get_nonce(Address(key.public_key.to_canonical_address())),
            max_priority_fee_per_gas=0,
            max_fee_per_gas=0,
            gas=MAX_TRANSACTION_GAS,
            to=Address(b"" if call.to is None else bytes.fromhex(call.to[2:])),
            value=call.value,
            data=call.data,
            access_list=(),
        )
        return unsigned.as_signed_transaction(key)

    def run(self, transaction: SignedTransactionAPI) -> Outcome:
        """Add a transaction. Raises `ChainError` for one that no block may hold."""
        signed = transaction.encode()
        if fault := self._fault(transaction, len(signed)):
            raise ChainError(f"The transaction is not valid: {fault}.")
        self.state.lock_changes()
        try:
            computation = self.state.apply_transaction(transaction)
        except (ValidationError, BadSignature) as error:
            raise ChainError(f"The transaction is not valid: {error}.") from None
        gas_used = PragueVM.finalize_gas_used(transaction, computation)
        self._gas_used += gas_used
        succeeded = computation.is_success
        status = b"\1" if succeeded else b""
        receipt = transaction.make_receipt(status, self._gas_used, computation.get_log_entries())
        reason = failure_reason(computation)
        self.outcomes.append(Outcome(transaction, signed, receipt, succeeded, gas_used, reason))
        return self.outcomes[-1]

    def _fault(self, transaction: SignedTransactionAPI, size: int) -> str:
        if transaction.type_id not in ACCEPTED_TYPES:
            return f"this ledger takes no transactions of type {transaction.type_id}"
        if transaction.chain_id != self._chain_id:
            return f"it is signed for chain {transaction.chain_id}, not for {self._chain_id}"
        if size > MAX_TRANSACTION_BYTES:
            return f"it has {size:,} bytes, and the limit is {MAX_TRANSACTION_BYTES:,}"
        floor = self.state.transaction_executor_class.calc_data_floor_gas(transaction, 0, 0)  # type: ignore[attr-defined]
        least = max(transaction.intrinsic_gas, floor)
        if not least <= transaction.gas <= MAX_TRANSACTION_GAS:
            return f"its gas must lie between {least:,} and {MAX_TRANSACTION_GAS:,}"
        return ""

    def seal(self) -> BlockHeaderAPI:
        self.state.persist()
        bloom = 0
        for outcome in self.outcomes:
            bloom |= outcome.receipt.bloom
        header: BlockHeaderAPI = self._header.copy(
            state_root=self.state.state_root,
            transaction_root=list_root([outcome.signed for outcome in self.outcomes]),
            receipt_root=list_root([outcome.receipt.encode() for outcome in self.outcomes]),
            bloom=bloom,
            gas_used=self._gas_used,
        )
        self._store.append("blocks", [(self.number, header.hash, rlp.encode(header))])
        for table, rows in self.rows().items():
            self._store.append(table, rows)
        return header

    def rows(self) -> dict[str, list[Row]]:
        """What the block adds to each table that is ordered by block and position."""
        transactions: list[Row] = []
        receipts: list[Row] = []
        logs: list[Row] = []
        for position, done in enumerate(self.outcomes):
            place, sent = (self.number, position), done.transaction
            transactions.append(with_checksum(*place, sent.hash, sent.sender, done.signed))
            receipts.append(with_checksum(*place, int(done.succeeded), done.gas_used, done.reason))
            for log in done.receipt.logs:
                topics = [topic.to_bytes(32) for topic in log.topics]
                unused = [None] * (4 - len(topics))
                origin = self.number, len(logs), position, sent.hash, log.address
                logs.append(with_checksum(*origin, *topics, *unused, log.data))
        return {"transactions": transactions, "receipts": receipts, "logs": logs}
