"""`run` is killed at every step, and started again."""

import os
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest.mock import Mock

import pytest

from offchain import api
from offchain.chain.embedded import EmbeddedChain
from offchain.chain.node import NodeChain
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from tests.anvil import Anvil
from tests.commands import copy_case, settled
from tests.parties.test_meters import METERING

# The command, killed when it has written so many blocks and has yet to commit the last.
DIES = """
import os, signal, sys
from offchain.cli.main import main
from offchain.chain.embedded.mining import Draft
seal, left = Draft.seal, [int(sys.argv.pop(1))]
def seal_then_die(draft):
    seal(draft)
    left[0] -= 1
    if not left[0]:
        os.kill(os.getpid(), signal.SIGKILL)
Draft.seal = seal_then_die
main()
"""


class Killed(BaseException):
    pass


@pytest.fixture
def case(tmp_path):
    meters = "trader,injection_kw\nbakery,-41\nsolar-farm,55"
    return copy_case("tiny", tmp_path / "case", case=METERING, meters=meters)


def die_after_each_call(monkeypatch, chain):
    """Let one transaction through, then stop the process as a kill would."""
    send, deployed = chain.send, set()

    def send_one(self, calls, **options):
        if calls and calls[0].data[:19] in deployed:
            # What was deployed for a market that was never noted is abandoned, and made again.
            return send(self, calls, **options)
        if calls:
            deployed.update(call.data[:19] for call in calls if call.to is None)
            send(self, calls[:1], **options)
            raise Killed
        return []

    monkeypatch.setattr(chain, "send", send_one)


def run_until_done(*arguments, **options):
    for kills in range(70):
        try:
            return api.run(*arguments, **options), kills
        except Killed:
            continue
    raise AssertionError("the run makes no progress")


def assert_settled_once(case, result, ledger):
    assert settled(result) == settled(api.solve(case))
    with open_ledger(Location(ledger), read_only=True) as opened:
        market = opened.market
        windows = [market.window(n) for n in range(1, market.view("window_count") + 1)]
        assert [record.phase.name for record in windows].count("SETTLED") == 1
        assert all(record.is_finished for record in windows)
        assert not any(market.account(a).locked for a in [*market.names(), market.view("utility")])
    assert api.audit(ledger)["fault"] is None


@pytest.mark.parametrize("form", ["python", "evm"])
def test_a_run_killed_after_every_transaction_carries_on(form, case, tmp_path, monkeypatch):
    die_after_each_call(monkeypatch, EmbeddedChain)
    result, kills = run_until_done(case, tmp_path / "ledger", contracts=form, sealed=True)
    assert kills > 25
    assert result["windows"][0]["window"] == 1
    assert_settled_once(case, result, tmp_path / "ledger")


def test_a_window_of_several_pages_is_taken_up_between_them(tmp_path, monkeypatch):
    monkeypatch.setattr("offchain.ledger.paging.PAGE_SEATS", 1)
    monkeypatch.setattr("offchain.ledger.paging.BATCH_TRADERS", 1)
    die_after_each_call(monkeypatch, EmbeddedChain)
    result, _ = run_until_done("tiny", tmp_path)
    assert_settled_once("tiny", result, tmp_path)
    with open_ledger(Location(tmp_path)) as opened:
        assert len(opened.market.window(1).approved) == 3


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_process_killed_in_the_middle_of_a_block_loses_nothing(case, tmp_path):
    ledger = tmp_path / "ledger"
    for blocks in (12, 4):
        command = [sys.executable, "-c", DIES, str(blocks), "run", case, "--ledger", ledger]
        assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert_settled_once(case, api.run(case, ledger), ledger)


def test_two_runs_at_once_settle_the_case_once(case, tmp_path):
    ledger = tmp_path / "ledger"
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(api.run, [case] * 2, [ledger] * 2)
    assert settled(first) == settled(second)
    assert_settled_once(case, first, ledger)


@pytest.fixture
def node(monkeypatch):
    """An anvil whose clock is moved where `run` would wait, with time to spare at each step."""
    with Anvil() as node:

        def wait_until(chain, timestamp):
            if chain.now() < timestamp:
                node.skip(timestamp - chain.now() + 1)

        monkeypatch.setattr(NodeChain, "wait_until", wait_until)
        monkeypatch.setattr("offchain.parties.rehearsal.pace.round_seconds", lambda *_: 600)
        monkeypatch.setattr("offchain.parties.rehearsal.running.LONGEST_WAIT_SECONDS", 10**6)
        yield node


def test_on_a_node_it_outlasts_kills_a_restart_and_a_reorganisation(
    node, case, tmp_path, monkeypatch
):
    ledger = tmp_path / "ledger"
    die_after_each_call(monkeypatch, NodeChain)
    for kills in range(70):
        try:
            result = api.run(case, ledger, rpc=node.url, sealed=True)
            break
        except Killed:
            if kills == 12:
                node.restart()
            if kills in (16, 21):
                node.reorganise(2)
    assert kills > 21
    assert_settled_once(case, result, ledger)


def test_a_run_that_comes_back_after_the_deadline_still_settles_once(node, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("offchain.parties.oracle.Oracle.solve", Mock(side_effect=Killed))
        with pytest.raises(Killed):
            api.run("tiny", tmp_path, rpc=node.url)
    node.skip(86_400)
    assert_settled_once("tiny", api.run("tiny", tmp_path), tmp_path)


def test_a_window_whose_log_was_lost_is_an_error_and_not_a_hang(tmp_path):
    api.run("tiny", tmp_path)
    with closing(sqlite3.connect(tmp_path / "chain.sqlite")) as db, db:
        db.execute("DELETE FROM logs WHERE rowid = (SELECT max(rowid) FROM logs)")
    with pytest.raises(api.PeerwattError, match="lacks the logs of window 1"):
        api.run("tiny", tmp_path)
