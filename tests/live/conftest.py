import os
import shutil
from contextlib import closing
from functools import partial
from unittest import mock

import pytest

from offchain.ledger import opening
from tests.anvil import Anvil
from tests.commands import copy_case, result_of
from tests.live.pilot import METERING, PASSWORD, Pilot, make_keys

BLOCK_SECONDS = 0.1


@pytest.fixture(scope="module", autouse=True)
def environment():
    others = {name: value for name, value in os.environ.items() if not name.startswith("PEERWATT")}
    with mock.patch.dict(os.environ, others | {"PEERWATT_PASSWORD": PASSWORD}, clear=True):
        yield


@pytest.fixture(scope="module")
def key_folder(tmp_path_factory, environment):
    folder = tmp_path_factory.mktemp("keys")
    make_keys(folder)
    return folder


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The `tiny` window as `run` settles it on the embedded chain."""
    ledger = tmp_path_factory.mktemp("expected")
    (window,) = result_of("run", "tiny", "--sealed", "--ledger", ledger)["windows"]
    assert [trade["approved_kw"] for trade in window["trades"]] == [37.5, 22.5]
    return window


@pytest.fixture(scope="session")
def metered(tmp_path_factory):
    return copy_case("tiny", tmp_path_factory.mktemp("metered") / "case", case=METERING)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory, key_folder):
    with closing(Pilot(tmp_path_factory.mktemp("prepared"), key_folder)) as pilot:
        return pilot.set_up().folder


@pytest.fixture
def pilot(tmp_path, key_folder, prepared):
    """An embedded market with its traders admitted and funded, restored from a copy."""
    shutil.copytree(prepared / "ledger", tmp_path / "ledger")
    with closing(Pilot(tmp_path, key_folder)) as pilot:
        yield pilot


@pytest.fixture
def timed(tmp_path, key_folder):
    """The same on a node with timed blocks."""
    with Anvil(BLOCK_SECONDS) as node, closing(Pilot(tmp_path, key_folder, node)) as pilot:
        yield pilot.set_up()


@pytest.fixture
def on_demand(tmp_path, key_folder):
    """The same on a node that mines each transaction as it comes."""
    with Anvil() as node, closing(Pilot(tmp_path, key_folder, node)) as pilot:
        yield pilot.set_up()


@pytest.fixture
def first_version(tmp_path, key_folder):
    """An embedded market of version 1, as the first release deployed it."""
    with closing(Pilot(tmp_path, key_folder)) as pilot:
        with mock.patch.object(opening, "deploy", partial(opening.deploy, version=1)):
            pilot.set_up()
        yield pilot
