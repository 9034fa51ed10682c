"""`run`: every window of a case, on one ledger."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from offchain.cases.case import Case, CaseWindow
from offchain.chain.keys import load_key
from offchain.errors import InputError
from offchain.ledger.grid_store import Networks
from offchain.ledger.location import Location
from offchain.ledger.opening import choose_form, complete, connect
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.results import Json
from offchain.parties.rehearsal.participants import Participants
from offchain.parties.rehearsal.readback import read_back
from offchain.parties.rehearsal.window_steps import Script, WindowSteps
from offchain.tables.findings import Warn

# On a node, a deadline for readings is waited for only if it is this near.
LONGEST_WAIT_SECONDS = 120


def run_case(
    case: Case,
    location: Location,
    script: Script,
    warn: Warn,
    on_window: Callable[[], object] = lambda: None,
) -> Json:
    if location.folder is None:
        raise InputError("Give a folder for the ledger with --ledger DIR.")
    if script.again and any(window.start for window in case.windows):
        raise InputError("--again is for a case with no times: a start time is played once.")
    folder, location = location.folder, complete(location)
    choose_form(location, script.form)
    for window in case.windows:
        script.model.check(window.grid)
    payer = load_key(script.funder) if script.funder else None
    with _turn(folder, warn):
        location = complete(location)  # The run that went before may have deployed a market.
        with closing(connect(location, create=True, scripted=True, funder=payer)) as chain:
            participants = Participants(
                chain, location, folder / "keys", script.form, case.currency
            )
            steps = WindowSteps(participants, location, Networks(folder / "networks"), script)
            windows = list(_play(steps, case, warn, on_window))
    return {
        "case": case.name,
        "currency": case.currency,
        "market": participants.market.address,
        "windows": windows,
    }


@contextmanager
def _turn(folder: Path, warn: Warn) -> Iterator[None]:
    """Two runs on one ledger would play the same parties, so the second waits."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "run.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        warn((f"another run is using {folder}; waiting for it to end",))
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _play(
    steps: WindowSteps, case: Case, warn: Warn, on_window: Callable[[], object]
) -> Iterator[Json]:
    # A clash with the ledger is found before any window is played.
    earlier = [_earlier(steps, case, window) for window in case.windows]
    _warn_of_settled(steps, case, earlier, warn)
    if steps.location.rpc is None and not any(earlier):
        steps.chain.wait_until(int(time.time()))  # A scripted clock stands still between runs.
    unmetered = []
    for window, number in zip(case.windows, earlier, strict=True):
        record = steps.play(window, steps.listing(case, window), number)
        if record.unmetered:
            unmetered.append(record.number)
        yield _result(steps, record, window, warn)
        on_window()
    for number in unmetered:
        _free_collateral(steps, number, warn)


def _earlier(steps: WindowSteps, case: Case, window: CaseWindow) -> int | None:
    if window.start and not steps.market.view("window_at", int(window.start.timestamp())):
        return None
    return steps.earlier(window, steps.listing(case, window))


def _warn_of_settled(steps: WindowSteps, case: Case, earlier: list[int | None], warn: Warn) -> None:
    done = [n for n in earlier if n and steps.market.status(n).phase == Phase.SETTLED]
    if done:
        what = f"window {done[0]} was" if len(done) == 1 else f"{len(done)} windows were"
        remedy = "another --ledger folder" if case.windows[0].start else "`run --again`"
        problem = f"{what} settled earlier, and no option changes that result"
        warn((f"{problem}. To play anew, use {remedy}.",))


def _result(steps: WindowSteps, record: WindowRecord, window: CaseWindow, warn: Warn) -> Json:
    secret = steps.utility.networks.get(record.network_hash)
    assert secret is not None
    paper = steps.decision.paper if steps.decision else None
    warn(steps.decision.warnings if steps.decision else ())
    result = read_back(steps.market, record, window, secret, paper, warn)
    clocks = {"clearing": steps.oracle.stopwatch, "approval": steps.approver.stopwatch}
    return result | {"seconds": {stage: clock.lap() for stage, clock in clocks.items()}}


def _free_collateral(steps: WindowSteps, number: int, warn: Warn) -> None:
    until = steps.market.status(number).until
    if steps.location.rpc and until > steps.chain.now() + LONGEST_WAIT_SECONDS:
        moment = f"{datetime.fromtimestamp(until, UTC):%Y-%m-%d %H:%M} UTC"
        warn((f"window {number} lacks readings; run the case after {moment} to free collateral",))
        return
    steps.chain.wait_until(until)
    steps.keeper.act(steps.market.window(number), steps.chain.now())
