import threading
import time
from concurrent.futures import Future

import pytest

from offchain.chain.node import NodeChain
from tests.anvil import Anvil
from tests.chain.embedded.probe import Probe, key
from tests.chain.node.proxy import Proxy


@pytest.fixture
def node():
    with Anvil() as node:
        for seed in range(3):
            node.rpc("anvil_setBalance", key(seed).address, hex(10**20))
        yield node


@pytest.fixture
def proxy(node):
    with Proxy(node.url) as proxy:
        yield proxy


@pytest.fixture
def probe(node):
    return Probe(NodeChain(node.url, patience_s=60), key(0))


@pytest.fixture
def connect(node, probe):
    """Reach the probe over a connection of its own, as another process would."""

    def connect(via=node, **settings):
        return Probe(NodeChain(via.url, **{"patience_s": 60} | settings), key(0), probe.address)

    return connect


@pytest.fixture
def manual(node, probe):
    """The node, now mining only when the test says so."""
    node.rpc("evm_setAutomine", False)
    return node


@pytest.fixture
def background():
    def start(action, *arguments):
        future = Future()

        def work():
            try:
                future.set_result(action(*arguments))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future

    return start


@pytest.fixture
def until():
    def until(condition):
        deadline = time.monotonic() + 60
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)
        return found

    return until
