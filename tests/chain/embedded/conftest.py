import pytest

from offchain.chain.embedded import EmbeddedChain
from tests.chain.embedded.probe import Probe, key


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a ledger?#%" / "chain.sqlite"


@pytest.fixture
def chain(path):
    chain = EmbeddedChain(path, create=True, scripted=True)
    yield chain
    chain.close()


@pytest.fixture
def probe(chain):
    return Probe(chain, key(0))
