"""`run`: every window of a case, on one ledger."""

import time
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import zip_longest

from offchain.cases.case import Case, CaseWindow
from offchain.chain.times import moment
from offchain.community.batteries.playing import CaseBatteries
from offchain.errors import InputError
from offchain.ledger.grid_store import Networks
from offchain.ledger.location import Location
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.outcomes import Meters
from offchain.market.results import Json
from offchain.parties.billing import day_bounds
from offchain.parties.drafting import DoesNotFit
from offchain.parties.rehearsal.participants import rehearsing
from offchain.parties.rehearsal.readback import read_back
from offchain.parties.rehearsal.standing_steps import StandingSteps, bill_deviations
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
    if script.again and any(window.start for window in case.windows):
        raise InputError("--again is for a case with no times: a start time is played once.")
    if script.standing and (script.sealed or script.private):
        raise InputError("Standing orders are open. Have bids either stand or be hidden, not both.")
    for window in case.windows:
        script.model.check(window.grid)
    batteries = CaseBatteries(case, script.strategy)
    with rehearsing(location, script.form, case.currency, script.funder, warn) as participants:
        assert location.folder is not None
        steps = WindowSteps(participants, Networks(location.folder / "networks"), script)
        windows = list(_play(steps, case, batteries, warn, on_window))
        return {
            "case": case.name,
            "currency": case.currency,
            "market": participants.market.address,
            "windows": windows,
        } | batteries.totals()


def _play(
    steps: WindowSteps,
    case: Case,
    batteries: CaseBatteries,
    warn: Warn,
    on_window: Callable[[], object],
) -> Iterator[Json]:
    standing = StandingSteps(steps, case) if steps.script.standing else None
    # A clash with the ledger is found before any window is played, unless batteries bid.
    earlier = [None if case.batteries else steps.earlier(case, each) for each in case.windows]
    _warn_of_settled(steps, case, earlier, warn)
    if steps.location.rpc is None and not any(earlier):
        steps.chain.wait_until(int(time.time()))  # A scripted clock stands still between runs.
    unmetered, unbilled, misfits = [], [], set()
    for window, following, number in zip_longest(case.windows, case.windows[1:], earlier):
        steps.decision = None
        if case.batteries:
            window = batteries.bid(window)
            number = steps.earlier(case, window)
        try:
            record = _settle(steps, standing, case, window, number)
        except DoesNotFit as misfit:
            misfits.add(str(misfit))
            record = steps.play(window, steps.listing(case, window), number)
        if record.unmetered:
            unmetered.append(record.number)
        if record.in_one_call and window.metering:
            unbilled.append((record, Meters(window.metering, window.readings_w)))
        day = datetime.fromtimestamp(record.terms.start, case.timezone).date()
        _, end = day_bounds(day, case.timezone)
        if unbilled and not (following and following.start and following.start.timestamp() < end):
            bill_deviations(steps, unbilled, end)
            unbilled = []
        yield batteries.note(_result(steps, record, window, warn))
        on_window()
    warn(tuple(f"{misfit} So bids went window by window." for misfit in sorted(misfits)))
    for number in unmetered:
        _free_collateral(steps, number, warn)


def _settle(
    steps: WindowSteps,
    standing: StandingSteps | None,
    case: Case,
    window: CaseWindow,
    number: int | None,
) -> WindowRecord:
    if number and steps.market.opening(number).name == "Traded":
        return steps.market.window(number)
    if standing and not number:
        return standing.play(window)
    return steps.play(window, steps.listing(case, window), number)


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
    if steps.script.private:
        result |= steps.oracle.lap()
    clocks = {"clearing": steps.oracle.stopwatch, "approval": steps.approver.stopwatch}
    return result | {"seconds": {stage: clock.lap() for stage, clock in clocks.items()}}


def _free_collateral(steps: WindowSteps, number: int, warn: Warn) -> None:
    until = steps.market.status(number).until
    if steps.location.rpc and until > steps.chain.now() + LONGEST_WAIT_SECONDS:
        remedy = f"run the case after {moment(until)} to free collateral"
        warn((f"window {number} lacks readings; {remedy}",))
        return
    steps.chain.wait_until(until)
    steps.keeper.act(steps.market.window(number), steps.chain.now())
