import json
import traceback

import pytest

from offchain.chain.interface import ChainError
from offchain.chain.node import NodeChain
from offchain.errors import InputError, PeerwattError
from tests.chain.embedded.probe import key
from tests.chain.node.proxy import Hangup, Proxy, Status, refusal

SECRETS = "hunter2hunter2", "0123456789abcdef", "fedcba9876543210"


def raising(error):
    def rule(*_):
        raise error

    return rule


@pytest.fixture
def mock():
    """A proxy with no node behind it."""
    with Proxy(None) as proxy:
        proxy.rules["eth_chainId"] = lambda *_: {"result": "0x5"}
        proxy.without("*")
        yield proxy


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (raising(Hangup()), "refused or lost"),
        (raising(Status(401, "no")), "Check the key"),
        (raising(Status(503, "")), "HTTP status 503"),
        (raising(Status(200, "<html>")), "not JSON-RPC"),
        (raising(Status(200, "[" * 500_000)), "not JSON-RPC"),
        (raising(Status(400, "[" * 500_000)), "HTTP status 400"),
        (raising(Status(200, "[]")), "does not answer like an Ethereum node"),
        (raising(Status(400, json.dumps(refusal(f"bad {SECRETS[1]}")))), "bad ..."),
        (lambda *_: refusal(f"unknown key {SECRETS[2]}"), "unknown key ..."),
        (lambda *_: {"result": "soon"}, "does not answer like an Ethereum node"),
    ],
)
def test_a_fault_is_named_without_the_secrets_in_the_url(mock, rule, message):
    mock.rules["eth_chainId"] = rule
    url = mock.url.replace("//", f"//me:{SECRETS[0]}@") + f"/v3/{SECRETS[1]}?key={SECRETS[2]}"
    with pytest.raises(PeerwattError) as error:
        NodeChain(url)
    assert message in str(error.value)
    assert mock.url in str(error.value)
    report = "".join(traceback.format_exception(error.value))
    assert [secret for secret in SECRETS if secret in report] == []


@pytest.mark.parametrize("url", ["", "ws://127.0.0.1/", "127.0.0.1:1/", "http:///", "http://[/"])
def test_a_url_that_is_not_http_is_refused_and_not_shown(url):
    with pytest.raises(InputError, match="URL is not valid") as error:
        NodeChain(url + SECRETS[1])
    assert SECRETS[1] not in str(error.value)


def test_the_chain_id_is_checked_at_first_and_after_an_outage(mock):
    with pytest.raises(ChainError, match="is on chain 5, not on chain 7"):
        NodeChain(mock.url, chain_id=7)
    chain = NodeChain(mock.url, chain_id=5)
    mock.rules["eth_chainId"] = lambda *_: {"result": "0x7"}
    mock.once("eth_blockNumber", raising(Hangup()))
    with pytest.raises(ChainError, match="came back on chain 7"):
        chain.head()


@pytest.mark.parametrize("fault", [Hangup(), Status(429, ""), Status(200, '{"res')])
def test_a_passing_fault_is_outlasted_and_a_lasting_one_reported(mock, caplog, fault):
    def flaky(*_):
        if faults:
            raise faults.pop()
        return {"result": "0x9"}

    faults, mock.rules["eth_blockNumber"] = [fault], flaky
    assert NodeChain(mock.url, confirmations=2).head() == 7
    assert "Trying again" in caplog.text
    faults = [fault] * 99
    with pytest.raises(ChainError, match="Cannot reach the node"):
        NodeChain(mock.url, patience_s=0.1).head()


def test_a_malformed_answer_is_a_chain_error(mock):
    mock.rules["eth_getBlockByNumber"] = lambda *_: {"result": {"number": "0x1"}}
    with pytest.raises(ChainError, match="cannot be read"):
        NodeChain(mock.url).block(1)


def test_a_node_with_only_the_oldest_methods_serves(proxy, connect):
    proxy.takes_batches = False
    proxy.without("hardhat_getAutomine", "eth_simulateV1", "eth_maxPriorityFeePerGas")
    probe = connect(proxy)
    probe.chain.send(
        [probe.call("step", 0), probe.call("step", 1), probe.call("put", 1, 1, by=key(1))]
    )
    assert probe.read("count") == 2
