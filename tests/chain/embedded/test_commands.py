"""What the commands make of a ledger that is damaged, too new, or on a full disk."""

import os
import shutil

import pytest

from tests.chain.embedded.faults import execute, file_size_limit
from tests.commands import peerwatt, result_of, settled

AGAIN = "run", "tiny", "--again"


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("played") / "ledger"
    return folder, result_of("run", "tiny", "--ledger", folder)


@pytest.fixture
def folder(played, tmp_path):
    return shutil.copytree(played[0], tmp_path / "ledger")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 2", "has format 2, and this Peerwatt reads up to format 1"),
        ("UPDATE logs SET data = zeroblob(length(data))", "is damaged: log"),
        ("UPDATE storage SET word = x'07'", "is damaged"),
        ("DELETE FROM transactions", "is damaged: the transactions of block 1"),
        (None, "is damaged"),
    ],
)
def test_every_command_names_the_fault_and_leaves_the_file_alone(folder, change, message):
    path = folder / "chain.sqlite"
    if change:
        execute(path, change)
    else:
        os.truncate(path, path.stat().st_size // 2)
    before = path.read_bytes()
    for command in (AGAIN, ["status"], ["audit"]):
        status, _, err = peerwatt(*command, "--ledger", folder)
        assert (status, message in err) == (1, True), err
    assert path.read_bytes() == before


@pytest.mark.parametrize("room", [1_000, 40_000, 200_000])
def test_a_run_that_fills_the_disk_says_so_and_the_next_finishes_it(played, folder, room):
    with file_size_limit(room):
        status, _, err = peerwatt(*AGAIN, "--ledger", folder)
    assert (status, "is full" in err) == (1, True), err
    result = result_of(*AGAIN, "--ledger", folder)
    assert settled(result) == settled(played[1])
    assert result["windows"][0]["window"] == 2
    assert result_of("audit", "--ledger", folder)["ok"]
