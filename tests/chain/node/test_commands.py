"""`run` and `audit` on a node that has every fault at once."""

import itertools

from tests.chain.node.proxy import Hangup, Status, refusal
from tests.commands import peerwatt, result_of, settled


def make_faulty(node, proxy, until):
    """Gives the list of the mishaps that have not yet struck a transaction."""

    def proof_of_authority(_, forward):
        answer = forward()
        if answer["result"]:
            answer["result"]["extraData"] = "0x" + "ab" * 97
        return answer

    def short_ranges(params, forward):
        span = int(params[0]["toBlock"], 16) - int(params[0]["fromBlock"], 16)
        return forward() if span < 5 else refusal("range exceeds the limit")

    def unreachable(_):
        raise Status(503, "")

    def answer_lost(forward):
        forward()
        raise Hangup

    def dropped(_):
        return {"result": "0x" + "00" * 32}

    def reorganised(forward):
        answer = forward()
        until(lambda: node.rpc("eth_getTransactionReceipt", answer["result"]))
        node.reorganise(1)
        return answer

    def restarted(_):
        node.restart()
        raise Hangup

    def every_third(_, forward):
        return mishaps.pop(0)(forward) if next(sent) % 3 == 2 and mishaps else forward()

    mishaps, sent = [dropped, answer_lost, reorganised, unreachable, restarted], itertools.count()
    proxy.without("eth_simulateV1", "debug_traceTransaction")
    proxy.rules["eth_getBlockByNumber"] = proof_of_authority
    proxy.rules["eth_getLogs"] = short_ranges
    proxy.rules["eth_sendRawTransaction"] = every_third
    return mishaps


def test_a_case_settles_as_it_solves_and_only_on_its_own_chain(node, proxy, until, tmp_path):
    mishaps = make_faulty(node, proxy, until)
    ledger = "--ledger", tmp_path / "ledger"
    result = result_of("run", "tiny", *ledger, "--rpc", proxy.url, "--confirmations", 1)
    assert (settled(result), mishaps) == (settled(result_of("solve", "tiny")), [])
    assert result_of("audit", *ledger)["ok"]
    blocks = range(int(node.rpc("eth_blockNumber"), 16) + 1)
    mined = [node.rpc("eth_getBlockByNumber", hex(n), True)["transactions"] for n in blocks]
    assert {one["type"] for block in mined for one in block} == {"0x2"}

    node.rpc("anvil_setCode", result["market"], "0x00")
    assert "other code than a market of this Peerwatt's" in peerwatt("run", "tiny", *ledger).err
    node.rpc("anvil_setChainId", 5)
    assert "is on chain 5, not on chain 31337" in peerwatt("run", "tiny", *ledger).err
