from unittest import mock

import pytest
from eth_tester.exceptions import TransactionFailed
from web3.exceptions import BlockNotFound, TransactionNotFound

from offchain.chain.interface import MAX_TRANSACTION_GAS, ChainError
from tests.chain.embedded.probe import PUT, STEPPED, calldata, key

ABI = [
    {
        "type": "function",
        "name": name,
        "inputs": [{"name": f"word{n}", "type": "uint256"} for n in range(inputs)],
        "outputs": [{"name": "", "type": "uint256"}] * outputs,
    }
    for name, inputs, outputs in (("put", 2, 0), ("words", 1, 1))
]


def signed(chain, probe, **changes):
    fields = {"to": probe.address, "data": calldata("put", 1, 5), "nonce": 0, "gas": 100_000}
    fields |= {"chainId": chain.chain_id, "gasPrice": 0} | changes
    kept = {name: value for name, value in fields.items() if value is not None}
    return key(1).sign_transaction(kept).raw_transaction


def test_a_web3_script_sends_and_reads_with_web3s_defaults(chain, probe):
    eth = chain.web3.eth
    functions = eth.contract(probe.address, abi=ABI).functions
    fields = functions.put(1, 5).build_transaction({"from": key(1).address, "nonce": 0})
    sent = eth.send_raw_transaction(key(1).sign_transaction(fields).raw_transaction)
    receipt = eth.wait_for_transaction_receipt(sent)
    assert (receipt.status, receipt.gasUsed) == (1, chain.transaction(bytes(sent)).gas_used)
    assert functions.words(1).call() == probe.read("words", 1) == 5
    assert functions.words(1).call(block_identifier=receipt.blockNumber - 1) == 0
    assert eth.get_transaction(sent)["from"] == key(1).address
    assert eth.get_block(receipt.blockHash).transactions == [sent]
    assert (eth.chain_id, eth.block_number, eth.accounts) == (chain.chain_id, chain.head(), [])
    assert eth.get_code(probe.address) == chain.code(probe.address)
    assert eth.get_transaction_count(key(1).address) == 1
    with pytest.raises(TransactionFailed, match="probe: unlucky"):
        functions.put(1, 13).call()
    with pytest.raises(TransactionNotFound):
        eth.get_transaction_receipt(bytes(32))
    with pytest.raises(BlockNotFound):
        eth.get_block(99)
    assert chain.verify().hash == receipt.blockHash


def test_web3_numbers_logs_through_the_block(chain, probe):
    chain.send([probe.call("put", 1, 1), probe.call("step", 0), probe.call("put", 2, 1)])

    def indexes(*topics):
        wanted = {"address": probe.address, "fromBlock": 0, "topics": topics}
        return [log.logIndex for log in chain.web3.eth.get_logs(wanted)]

    assert indexes() == indexes([PUT, STEPPED]) == [0, 1, 2]
    assert indexes(None, (2).to_bytes(32)) == [2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chainId": 1}, "signed for chain 1,"),
        ({"chainId": None}, "signed for chain None"),
        ({"gas": MAX_TRANSACTION_GAS + 1}, "gas must lie between"),
        ({"gas": 21_000}, "gas must lie between"),
        ({"nonce": 1}, "nonce"),
        ({"gasPrice": 1}, "cannot afford"),
    ],
)
def test_an_invalid_transaction_is_not_mined(chain, probe, changes, message):
    head = chain.head()
    with pytest.raises(ChainError, match=message):
        chain.web3.eth.send_raw_transaction(signed(chain, probe, **changes))
    assert chain.head() == head


def test_a_transaction_runs_once_and_other_bytes_never(chain, probe):
    chain.web3.eth.send_raw_transaction(signed(chain, probe))
    with pytest.raises(ChainError, match="nonce"):
        chain.web3.eth.send_raw_transaction(signed(chain, probe))
    with pytest.raises(ChainError, match="not a signed transaction"):
        chain.web3.eth.send_raw_transaction(b"\2nonsense")
    assert chain.verify().number == 2


def test_calls_sent_together_pass_through_eth_tester_into_one_block(chain, probe):
    tester = chain.web3.provider.ethereum_tester
    with mock.patch.object(
        tester, "send_raw_transaction", wraps=tester.send_raw_transaction
    ) as spy:
        mined = chain.send([probe.call("put", 1, 1), probe.call("put", 2, 1)])
    assert spy.call_count == 2
    assert [each.block for each in mined] == [chain.head()] * 2
