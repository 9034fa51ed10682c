"""The oracle's service, on an embedded ledger."""

import socket
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from offchain.chain.interface import ChainError
from offchain.ledger.terms import Phase
from offchain.parties import following
from offchain.parties.oracle import Oracle
from tests.live.pilot import work_off


@pytest.mark.parametrize("fault", [ZeroDivisionError("a bug"), ChainError("too large")])
def test_one_bad_window_stops_no_other_and_is_cancelled_when_overdue(pilot, expected, fault):
    windows = [pilot.open_with_bids("--start", f"2099-01-0{day}T12:00") for day in (1, 2)]
    (good, bad), act = windows, Oracle.act

    def fail_in_one(oracle, record, now):
        if record.number == bad and record.phase == Phase.BIDDING:
            raise fault
        return act(oracle, record, now)

    def script(watcher):
        pilot.end_wait(good)
        work_off(watcher)
        assert pilot.phase(good) == Phase.SETTLED
        assert list(watcher.health.problems) == [bad]
        assert str(fault) in watcher.health.problems[bad]
        pilot.make_overdue(bad)
        work_off(watcher)

    pilot.end_wait(bad)
    with mock.patch.object(Oracle, "act", fail_in_one):
        health = pilot.serve("oracle", script=script)
    assert (health.problems, health.windows, pilot.phase(bad)) == ({}, (), Phase.CANCELLED)
    pilot.check_books(expected, good)


def test_a_missing_network_is_logged_once_and_used_when_it_comes(pilot, expected, caplog):
    window, copy = pilot.open_with_bids(), pilot.folder / "copy"
    pilot.end_wait(window)

    def script(watcher):
        pilot.end_wait(window)
        for _ in range(3):
            watcher.look()
        assert caplog.text.count("is not at hand") == 1
        copy.symlink_to(pilot.folder / "networks")
        work_off(watcher)

    with mock.patch.object(following, "RETRY_SECONDS", (0, 0)):
        assert pilot.serve("oracle", "--networks", copy, script=script).problems == {}
    pilot.check_books(expected, window)


def test_a_late_oracle_clears_what_is_still_ahead_and_cancels_what_has_begun(pilot, expected):
    begun, ahead = pilot.open_with_bids(), pilot.open_with_bids("--start", "2099-01-01T12:00")
    pilot.make_overdue(ahead)
    pilot.skip_to(pilot.market.window(begun).terms.start)
    pilot.serve("oracle")
    assert (pilot.phase(begun), pilot.phase(ahead)) == (Phase.CANCELLED, Phase.CLEARED)
    pilot.end_wait(ahead)
    pilot.serve("oracle")
    pilot.check_books(expected, ahead)


def test_a_long_history_is_worked_off_and_windows_without_bids_end(pilot):
    windows = [pilot.open() for _ in range(3)]
    pilot.end_wait(windows[-1])
    with mock.patch.object(following, "BACKLOG_PER_LOOK", 1):
        assert pilot.serve("oracle").windows == ()
    assert [pilot.phase(window) for window in windows] == [Phase.SETTLED] * 3
    pilot.audit()


def test_overlapping_health_probes_are_answered_without_a_warning(pilot):
    oracle = pilot.start("oracle", "serve", "--health-port", 0)
    with ThreadPoolExecutor(8) as probes:
        statuses = set(probes.map(lambda _: oracle.health()[0], range(80)))
    assert (statuses, oracle.stop()) == ({200}, 0)
    assert "warning" not in oracle.log


def test_a_health_port_in_use_is_named(pilot):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        oracle = pilot.start("oracle", "serve", "--health-port", taken.getsockname()[1])
        assert oracle.status() == 2
    assert "Cannot use port" in oracle.log
