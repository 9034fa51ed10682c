"""What geth, Besu and hosted providers do and anvil does not, imitated by a proxy."""

import itertools

import pytest
import rlp

from offchain.chain.interface import ChainError, Pruned
from offchain.chain.node import NodeChain
from offchain.chain.node.gas import Fees
from offchain.errors import InputError
from tests.anvil import Anvil
from tests.chain.embedded.probe import Probe, key
from tests.chain.node.proxy import Status, refusal
from tests.commands import peerwatt, result_of


def test_the_price_reaches_a_floor_that_the_suggested_tip_ignores(node, proxy, connect):
    def besu(params, forward):
        tip, most = map(int.from_bytes, rlp.decode(bytes.fromhex(params[0][4:]))[2:4])
        return forward() if min(most, 7 + tip) >= 1000 else refusal("Gas price below minimum")

    node.rpc("anvil_setNextBlockBaseFeePerGas", "0x7")
    node.mine()
    proxy.rules["eth_maxPriorityFeePerGas"] = lambda *_: {"result": "0x0"}
    proxy.rules["eth_gasPrice"] = lambda *_: {"result": hex(1000)}
    proxy.rules["eth_sendRawTransaction"] = besu
    probe = connect(proxy)
    probe.chain.send([probe.call("step", 0)])
    assert probe.read("count") == 1


@pytest.mark.parametrize(("base", "tip"), [(10**9, 0), (10**9, 10**6), (7, 993), (0, 1)])
def test_a_replacement_pays_a_tenth_more_with_base_fee_and_tip_together(base, tip):
    first = Fees(2 * base + tip, tip)
    second = first.outbid(first)
    assert 10 * min(second.most, base + second.tip) >= 11 * (base + tip)
    assert second.tip <= second.most


def test_a_transaction_that_is_always_refused_is_reported_in_the_nodes_words(proxy, connect):
    proxy.rules["eth_sendRawTransaction"] = lambda *_: refusal("transaction underpriced")
    probe = connect(proxy, patience_s=1, stall_s=0.2)
    with pytest.raises(ChainError, match=r"It last refused it with: transaction underpriced$"):
        probe.chain.send([probe.call("step", 0)])


@pytest.mark.parametrize(
    "error",
    [
        {"code": 429, "message": "Your app has exceeded its capacity"},
        {"code": -32002, "message": "Transaction pool not enabled. (Node not yet in sync)"},
    ],
)
def test_a_throttle_and_a_syncing_pool_are_outlasted_in_a_batch_too(proxy, connect, error):
    probe, asked = connect(proxy), itertools.count()
    proxy.rules["*"] = lambda _, forward: forward() if next(asked) % 2 else {"error": error}
    probe.chain.send([probe.call("step", count) for count in range(2)])
    assert probe.read("count") == 2


def test_pruned_state_is_told_from_a_refusal(proxy, connect):
    proxy.rules["eth_call"] = lambda *_: refusal("historical state abab is not available")
    with pytest.raises(Pruned, match="no longer keeps the state of block 1"):
        connect(proxy).read("count", block=1)


def test_an_audit_needs_no_index_of_transactions_and_says_what_state_it_lacks(proxy, tmp_path):
    def pruning(params, forward):
        return forward() if params[1] == "latest" else refusal("missing trie node ab (path )")

    ledger = "--ledger", tmp_path / "ledger"
    result_of("run", "tiny", *ledger, "--rpc", proxy.url)
    whole = result_of("audit", *ledger)
    for method in ("eth_getTransactionByHash", "eth_getTransactionReceipt"):
        proxy.rules[method] = lambda *_: {"result": None}
    assert result_of("audit", *ledger) == whole

    proxy.rules["eth_call"] = pruning
    pruned = result_of("audit", *ledger)
    assert pruned["ok"] and "no longer keeps the state" in " ".join(pruned["not_proved"])
    assert not any("balances" in claim for claim in pruned["proved"])


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        (("--hardfork", "shanghai"), "lacks the opcodes of the Cancun upgrade"),
        (("--gas-limit", "60000"), "hold 60,000 gas, and this transaction needs more"),
    ],
)
def test_what_a_chain_lacks_is_named_before_anything_is_sent(setting, named):
    with Anvil(None, *setting) as node:
        node.rpc("anvil_setBalance", key(0).address, hex(10**20))
        with pytest.raises(ChainError, match=named):
            Probe(NodeChain(node.url), key(0))
        assert node.rpc("eth_getTransactionCount", key(0).address, "pending") == "0x0"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("invalid host specified\n", "invalid host specified"),
        ('{"message":"Host not authorized."}', "Host not authorized."),
    ],
)
def test_a_forbidden_request_shows_the_nodes_words(proxy, body, words):
    def forbid(*_):
        raise Status(403, body)

    proxy.rules["*"] = forbid
    with pytest.raises(ChainError, match=f"403, '{words}'. Check the hosts that it allows"):
        NodeChain(proxy.url)


def test_a_wrong_chain_id_is_bad_usage(node):
    with pytest.raises(InputError, match="is on chain 31337, not on chain 5"):
        NodeChain(node.url, chain_id=5)
    market = "--market", key(0).address
    assert peerwatt("status", "--rpc", node.url, "--chain-id", 5, *market).status == 2
