import logging
import multiprocessing
import time

from offchain.pilot import services
from tests.pilot.making import order


def wait_for(is_so):
    deadline = time.monotonic() + 90
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_services_that_die_are_reported_and_started_again(rig, monkeypatch, caplog):
    monkeypatch.setattr(services, "RESTART_SECONDS", 0.5)
    caplog.set_level(logging.INFO, "peerwatt")
    order(rig, rig.join("ann"), 1, 0.5)
    start, terms = rig.next_window()
    pilot, others = rig.pilot, set(multiprocessing.active_children())

    def problems():
        return {problem for each in pilot.health.values() for problem in each.problems.values()}

    with services.Services(pilot).running():
        assert not problems()
        (first,) = set(multiprocessing.active_children()) - others
        first.kill()
        wait_for(lambda: problems() == {services.ABSENT})
        rig.advance(terms.closes_at(start) - rig.market.chain.now())
        wait_for(lambda: "window 1: cleared 1 bids" in caplog.text and not problems())
        (second,) = set(multiprocessing.active_children()) - others
    second.join(30)
    assert second.exitcode is not None
    assert sum(pilot.books.month("ann", m).bought_ahead_wh for m in pilot.books.months()) == 250
