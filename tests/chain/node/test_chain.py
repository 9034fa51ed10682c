import dataclasses
import time

import pytest

from offchain.chain.embedded import EmbeddedChain
from offchain.chain.interface import MAX_TRANSACTION_BYTES, Call, ChainError, Reverted
from offchain.chain.node import NodeChain
from offchain.chain.node.formats import refusal_reason
from offchain.chain.node.rpc import Refusal
from tests.chain.embedded.probe import PUT, STEPPED, Probe, key
from tests.chain.node.proxy import Status, refusal

UNLUCKY = "0x08c379a0" + f"{32:064x}{7:064x}" + b"unlucky".hex().ljust(64, "0")


def test_a_node_and_the_embedded_ledger_tell_the_same_story(probe):
    def story(probe):
        chain = probe.chain
        mined = [probe.send(*call) for call in (("put", 1, 5), ("step", 0), ("put", 1, 0))]
        assert [chain.transaction(one.hash) for one in mined] == mined
        block = chain.block(chain.head())
        assert (block.transactions, block.gas_used) == ((mined[2].hash,), mined[2].gas_used)
        assert block.parent_hash == chain.block(block.number - 1).hash
        logs = [
            [dataclasses.replace(log, transaction=b"") for log in chain.logs(probe.address, *rest)]
            for rest in ((0, 2**70), (3, 4, [PUT]), (0, 9, [STEPPED, None]), (9, 3))
        ]
        refusals = []
        for call in (probe.call("put", 1, 13), probe.call("fill", 0, 800, 1), probe.call("none")):
            with pytest.raises(Reverted) as refused:
                chain.send([call])
            refusals.append(refused.value.reason)
        with pytest.raises(Reverted, match="probe: unlucky"):
            probe.read("put", 1, 13)
        return (
            [dataclasses.replace(one, hash=b"", size=0, logs=()) for one in mined],
            (logs, refusals, probe.read("words", 1, block=2), chain.code(probe.address)),
            (chain.block(99), chain.block(-1), chain.transaction(bytes(32)), chain.send([])),
        )

    assert story(probe) == story(Probe(EmbeddedChain(), key(0)))


@pytest.mark.parametrize("kind", [0, 1, 2, 4])
def test_the_size_of_any_transaction_is_that_of_its_signed_bytes(node, probe, until, kind):
    fields = {"chainId": 31337, "nonce": 0, "gas": 99_000, "to": key(2).address, "data": b"\0" * 70}
    fields |= (
        {"gasPrice": 10**10} if kind < 2 else {"maxFeePerGas": 10**10, "maxPriorityFeePerGas": 0}
    )
    if kind:
        fields["accessList"] = [{"address": probe.address, "storageKeys": ["0x" + "00" * 32]}]
    if kind == 4:
        grant = {"chainId": 31337, "address": probe.address, "nonce": 0}
        fields["authorizationList"] = [key(5).sign_authorization(grant)]
    signed = key(1).sign_transaction(fields)
    node.rpc("eth_sendRawTransaction", signed.raw_transaction.to_0x_hex())
    mined = until(lambda: probe.chain.transaction(bytes(signed.hash)))
    assert mined.size == len(signed.raw_transaction)


def test_an_oversized_call_is_not_sent(probe):
    with pytest.raises(ChainError, match="the limit is 131,072"):
        probe.chain.send([Call(key(0), key(1).address, bytes(MAX_TRANSACTION_BYTES))])


@pytest.mark.parametrize(
    ("message", "data", "reason"),
    [
        ("execution reverted: unlucky", UNLUCKY, "unlucky"),
        ("execution reverted: unlucky", None, "unlucky"),
        ("VM execution error.", f"Reverted {UNLUCKY}", "unlucky"),
        ("Error: VM Exception", {"data": UNLUCKY}, "unlucky"),
        ("execution reverted", "0x", ""),
        ("execution reverted: custom error 0x12345678", "0x12345678", ""),
        ("gas required exceeds allowance (16777216)", None, "out of gas"),
        ("missing trie node 5c0a (path )", None, None),
    ],
)
def test_a_contracts_refusal_is_told_from_the_nodes(message, data, reason):
    assert refusal_reason(Refusal("", "", message, data)) == reason


def test_proof_of_authority_headers_are_read(proxy, connect):
    def sealed(_, forward):
        return {"result": forward()["result"] | {"extraData": "0x" + "ab" * 97}}

    proxy.rules["eth_getBlockByNumber"] = sealed
    probe = connect(proxy)
    mined = probe.send("add", 1)
    assert probe.chain.block(mined.block).transactions == (mined.hash,)


@pytest.mark.parametrize("over_http", [False, True])
def test_logs_come_whole_from_a_node_that_limits_their_range(node, proxy, connect, over_http):
    def limited(params, forward):
        if int(params[0]["toBlock"], 16) - int(params[0]["fromBlock"], 16) < most:
            return forward()
        if over_http:
            raise Status(413, "too large")
        return refusal("range exceeds the limit")

    probe, most = connect(proxy), 3
    for count in range(5):
        probe.send("step", count)
        node.mine(count)
    proxy.rules["eth_getLogs"] = limited
    logs = probe.chain.logs(probe.address, 0, probe.chain.head())
    assert [int.from_bytes(log.data) for log in logs] == [1, 2, 3, 4, 5]
    most = 0
    with pytest.raises(ChainError, match="refused eth_getLogs"):
        probe.chain.logs(probe.address, 0, 9)


def test_the_clock_of_an_idle_development_node_moves_without_blocks(node, probe):
    chain, head = probe.chain, probe.chain.head()
    node.rpc("evm_increaseTime", 5000)
    start = chain.now()
    assert (chain.head(), start >= chain.block(head).timestamp + 5000) == (head, True)
    assert probe.send("after", start).succeeded
    chain.wait_until(start + 1)
    assert chain.block(chain.head()).timestamp >= start + 1


def test_any_other_node_that_mines_on_demand_is_nudged_by_a_transaction(proxy, connect):
    proxy.without("hardhat_getAutomine", "evm_mine")
    probe = connect(proxy, confirmations=2, stall_s=0.2)
    mined = probe.send("add", 1)
    assert probe.chain.head() == mined.block
    deadline = int(time.time()) + 1
    probe.chain.wait_until(deadline)
    assert probe.chain.block(probe.chain.head()).timestamp >= deadline
    assert probe.read("count") == 1


def test_a_reader_with_no_key_waits_for_the_time_alone(proxy, connect):
    proxy.without("hardhat_getAutomine", "evm_mine")
    chain = connect(proxy, stall_s=0.05).chain
    deadline = chain.now()
    chain.wait_until(deadline)
    assert (chain.now() >= deadline, chain.head()) == (True, 1)


def test_fund_pays_from_a_development_node_once(probe):
    chain, addresses = probe.chain, [key(seed).address for seed in range(10, 14)]
    chain.fund(addresses)
    head = chain.head()
    chain.fund(addresses)
    assert chain.head() == head
    assert chain.send([probe.call("add", 1, by=key(13))])[0].succeeded


def test_a_funder_pays_a_little_and_more_when_that_runs_short(connect):
    probe = connect(funder=key(1))
    chain, poor = probe.chain, key(10)
    chain.fund([poor.address, key(1).address])
    assert 0 < chain.ether(poor.address) < 10**16
    assert chain.send([probe.call("fill", 0, 600, 1, by=poor)])[0].gas_used > 13_000_000
    assert 10**20 - 10**18 < chain.ether(key(1).address) < 10**20


def test_without_a_funder_the_ether_needed_is_named(proxy, connect):
    proxy.without("hardhat_getAutomine")
    proxy.rules["eth_chainId"] = lambda *_: {"result": "0x1"}
    chain = NodeChain(proxy.url)
    chain.fund([key(0).address])
    with pytest.raises(ChainError, match=rf"{key(10).address} needs [\d,]+ wei .* funder"):
        chain.fund([key(10).address])
    probe = connect()
    for call in (probe.call("add", 1, by=key(10)), Call(key(10), key(0).address, value=1)):
        with pytest.raises(ChainError, match=rf"{key(10).address} needs .* holds 0\."):
            probe.chain.send([call])
