import time

import pytest

from offchain.chain.interface import Call, ChainError, Reverted
from offchain.chain.node import NodeChain
from offchain.chain.node.gas import MAX_FEE_MULTIPLE, Fees
from offchain.chain.node.signer_queue import SignerQueue
from tests.anvil import Anvil
from tests.chain.embedded.probe import Probe, calldata, key
from tests.chain.node.proxy import Hangup


@pytest.fixture
def mine_until_done(node, until):
    def finish(*futures):
        def step():
            if node.pooled():
                node.mine()
            return all(future.done() for future in futures)

        until(step)
        return [future.result() for future in futures]

    return finish


def sent_by_hand(node, probe, *words, nonce=1, most=10**10):
    """A transaction of the probe's owner that some other program left in the pool."""
    fields = {"to": probe.address, "data": calldata(*words), "nonce": nonce, "chainId": 31337}
    fields |= {"gas": 99_000, "maxFeePerGas": most, "maxPriorityFeePerGas": min(most, 10**9)}
    signed = key(0).sign_transaction(fields)
    node.rpc("eth_sendRawTransaction", signed.raw_transaction.to_0x_hex())
    return bytes(signed.hash)


def counted(proxy, method):
    calls = []
    proxy.rules[method] = lambda params, forward: (forward(), calls.append(params))[0]
    return calls


def test_timed_blocks_carry_a_whole_round():
    with Anvil(0.1) as node:
        chain = NodeChain(node.url, confirmations=1)
        chain.fund([key(0).address])
        probe = Probe(chain, key(0))
        mined = chain.send([probe.call("step", count) for count in range(3)])
        assert chain.head() >= mined[-1].block
        assert probe.read("count", block=chain.head()) == 3


def test_dependent_calls_and_many_signers_go_out_together(manual, probe, background, until):
    signers = [key(seed) for seed in range(10, 70)]
    for signer in signers:
        manual.rpc("anvil_setBalance", signer.address, hex(10**18))
    calls = [probe.call("step", count) for count in range(40)]
    calls += [probe.call("put", 1, 1, by=signer) for signer in signers]
    sending = background(probe.chain.send, calls)
    until(lambda: len(manual.pooled()) == 100)
    manual.mine()
    mined = sending.result(60)
    assert [(one.sender, one.data) for one in mined] == [(c.signer.address, c.data) for c in calls]
    assert {one.block for one in mined} == {2}


def test_a_crowd_of_signers_takes_turns(manual, probe, background, until, monkeypatch):
    monkeypatch.setattr("offchain.chain.node.sending.SIGNERS_AT_ONCE", 2)
    sending = background(probe.chain.send, [probe.call("add", 1, by=key(n)) for n in range(3)])
    for count in (2, 1):
        until(lambda count=count: len(manual.pooled()) == count)
        manual.mine()
    assert [one.block for one in sending.result(60)] == [2, 2, 3]


def test_a_signer_is_not_stuck_for_having_waited_its_turn():
    queue, later = SignerQueue({0: Call(key(0), None)}, nonce=0), time.monotonic() + 1000
    assert [queue.is_stuck(later + seconds, stall_s=30) for seconds in (0, 31)] == [False, True]


def test_a_development_node_that_overlooks_its_pool_is_told_to_mine(manual, proxy, connect):
    proxy.rules["hardhat_getAutomine"] = lambda *_: {"result": True}
    assert connect(proxy, stall_s=1).send("add", 1).succeeded


def test_a_call_that_an_earlier_one_makes_dearer_gets_its_gas(probe):
    probe.send("fill", 0, 100, 1)
    mined = probe.chain.send([probe.call("fill", 0, 100, word) for word in (0, 1, 0)])
    assert mined[1].gas_used > 2_000_000


def test_without_simulation_only_payments_go_out_together(
    manual, proxy, connect, background, until, mine_until_done
):
    proxy.without("eth_simulateV1")
    probe = connect(proxy)
    payments = [Call(key(1), key(seed).address, value=1) for seed in range(10, 15)]
    sending = background(
        probe.chain.send, [*payments, probe.call("step", 0), probe.call("step", 1)]
    )
    until(lambda: len(manual.pooled()) == 6)
    [mined] = mine_until_done(sending)
    assert [one.block for one in mined] == [2] * 6 + [3]


def test_a_refusal_names_the_call_and_spends_nothing_on_it_or_those_behind(probe):
    with pytest.raises(Reverted) as refusal:
        probe.chain.send([probe.call("step", count) for count in (0, 1, 5, 2)])
    assert (refusal.value.reason, refusal.value.position) == ("probe: out of step", 2)
    assert probe.send("step", 2).nonce == 3


@pytest.mark.parametrize("traces", [True, False])
def test_a_call_that_fails_only_when_mined_gives_its_reason(
    manual, proxy, connect, background, until, traces
):
    if not traces:
        proxy.without("debug_traceTransaction")
    probe = connect(proxy)
    sending = background(probe.chain.send, [probe.call("step", 0, by=key(n)) for n in (1, 2)])
    until(lambda: len(manual.pooled()) == 2)
    manual.mine()
    assert sending.exception(60).reason == "probe: out of step"


def test_a_stuck_transaction_is_replaced_at_a_higher_fee(manual, connect, background, until):
    sending = background(connect(stall_s=0.3).send, "add", 1)
    [first] = until(manual.pooled)
    manual.rpc("anvil_setNextBlockBaseFeePerGas", hex(10**12))
    manual.mine()
    until(lambda: any(int(one["maxFeePerGas"], 16) > 10**12 for one in manual.pooled()))
    manual.mine()
    mined = sending.result(60)
    assert (mined.nonce, mined.hash.hex() != first["hash"][2:]) == (1, True)
    assert (connect().read("count"), manual.pooled()) == (1, [])


def test_outbidding_raises_both_prices_enough_and_has_a_ceiling():
    fees = market = Fees(9, 1)
    for _ in range(50):
        before, fees = fees, fees.outbid(market)
        assert fees == before or all(
            10 * new >= 11 * old for new, old in ((fees.most, before.most), (fees.tip, before.tip))
        )
    assert 5 * market.most < fees.most <= MAX_FEE_MULTIPLE * market.most
    assert Fees(0, 0).outbid(Fees(0, 0)) == Fees(0, 0)


def test_dropped_transactions_are_sent_again(manual, connect, background, until, mine_until_done):
    probe = connect(stall_s=2)
    sending = background(probe.chain.send, [probe.call("add", 1)] * 3)
    until(lambda: len(manual.pooled()) == 3)
    manual.rpc("anvil_dropAllTransactions")
    [mined] = mine_until_done(sending)
    assert ([one.nonce for one in mined], probe.read("count")) == ([1, 2, 3], 3)


def test_a_transaction_whose_answer_is_lost_runs_once(proxy, connect):
    def lose(_, forward):
        forward()
        raise Hangup

    proxy.once("eth_sendRawTransaction", lose)
    probe = connect(proxy)
    assert (probe.send("add", 1).nonce, probe.read("count")) == (1, 1)


def test_a_node_that_restarts_and_forgets_its_pool_gets_it_again(
    manual, connect, background, until
):
    probe = connect(stall_s=2)
    sending = background(probe.send, "add", 1)
    until(manual.pooled)
    manual.restart()
    assert (sending.result(60).nonce, probe.read("count")) == (1, 1)


def test_a_restarted_process_adopts_what_it_left_pending(
    manual, proxy, connect, background, until, mine_until_done
):
    probe = connect(proxy)
    sent_by_hand(manual, probe, "put", 1, 1)
    earlier = sent_by_hand(manual, probe, "add", 5, nonce=2)
    counts = counted(proxy, "eth_getTransactionCount")
    sending = background(probe.chain.send, [probe.call("add", 5), probe.call("step", 5)])
    until(lambda: len(counts) > 1)
    [mined] = mine_until_done(sending)
    assert (mined[0].hash, mined[1].nonce) == (earlier, 3)
    assert (probe.read("count"), probe.read("words", 1)) == (6, 1)


def test_it_outbids_what_it_left_stuck(manual, connect, background, until):
    probe = connect(stall_s=0.2)
    stuck = sent_by_hand(manual, probe, "add", 5, most=4 * 10**9)
    sending = background(probe.send, "add", 5)
    until(lambda: [one for one in manual.pooled() if one["hash"][2:] != stuck.hex()])
    manual.mine()
    assert (sending.result(60).nonce, probe.read("count"), manual.pooled()) == (1, 5, [])


def test_calls_wait_for_a_nonce_that_another_process_took_first(
    manual, proxy, connect, background, mine_until_done
):
    def overtake(_, forward):
        sent_by_hand(manual, probe, "put", 1, 1)
        return forward()

    probe = connect(proxy)
    proxy.once("eth_sendRawTransaction", overtake)
    [mined] = mine_until_done(background(probe.chain.send, [probe.call("step", n) for n in (0, 1)]))
    assert ([one.nonce for one in mined], probe.read("words", 1)) == ([2, 3], 1)


def test_a_call_whose_nonce_is_taken_later_runs_once_and_so_do_those_behind(
    manual, probe, background, until, mine_until_done
):
    sending = background(probe.chain.send, [probe.call("add", amount) for amount in (1, 10)])
    until(lambda: len(manual.pooled()) == 2)
    sent_by_hand(manual, probe, "add", 100)
    mine_until_done(sending)
    assert probe.read("count") == 111


def test_processes_that_share_a_key_each_get_their_calls_mined_once(connect, background):
    def work(amount):
        probe = connect(stall_s=3)
        for _ in range(3):
            probe.chain.send([probe.call("add", amount)] * 2)

    for future in [background(work, amount) for amount in (1, 10, 100)]:
        future.result(60)
    assert connect().read("count") == 666


@pytest.mark.parametrize("depth", [2, 3])
def test_a_transaction_lost_in_a_reorganisation_is_mined_again_before_it_counts(
    manual, proxy, connect, background, until, depth
):
    probe = connect(proxy, confirmations=2, stall_s=2)
    receipts = counted(proxy, "eth_getTransactionReceipt")
    manual.mine()
    sending = background(probe.send, "add", 1)
    until(manual.pooled)
    manual.mine(2)
    until(lambda: receipts)
    manual.reorganise(depth)
    until(manual.pooled)
    assert not sending.done()
    manual.mine(3)
    assert sending.result(60).block == probe.chain.head() == 5
    assert probe.read("count") == 1


def test_a_node_that_mines_nothing_is_reported(manual, connect):
    with pytest.raises(ChainError, match=f"has not mined a transaction of {key(0).address}"):
        connect(patience_s=0.2).send("add", 1)
