"""`solve`: both stages for every window of a case, with no chain."""

from collections.abc import Callable

from offchain.cases.case import Case, CaseWindow
from offchain.community.batteries.playing import CaseBatteries
from offchain.community.batteries.strategy import Strategy
from offchain.market.clearing import clear_each
from offchain.market.clearing_methods import Cleared, Method, central
from offchain.market.models import Decision, Model
from offchain.market.payments import deviations, payments
from offchain.market.results import Json, window_result
from offchain.market.types import Market
from offchain.stopwatch import Batch
from offchain.tables.findings import Warn

_WINDOWS_AT_ONCE, _SMALL_BIDS = 32, 100


def solve_case(
    case: Case,
    model: Model,
    warn: Warn,
    on_window: Callable[[], object] = lambda: None,
    method: Method = central,
    strategy: Strategy | None = None,
) -> Json:
    """`strategy` bids for the case's batteries, in place of the usual one."""
    windows, batteries = [], CaseBatteries(case, strategy)
    is_small = all(len(window.market.bids) <= _SMALL_BIDS for window in case.windows)
    # A battery bids on what came of the window before.
    size = _WINDOWS_AT_ONCE if is_small and method is central and not case.batteries else 1

    def decide(window: CaseWindow, cleared: Cleared) -> Decision:
        decision = model.decide(cleared.clearing, window.grid)
        on_window()
        return decision

    for first in range(0, len(case.windows), size):
        some = [batteries.bid(window) for window in case.windows[first : first + size]]
        clearing, approval = Batch(len(some)), Batch(len(some))
        cleared = _clear([window.market for window in some], method, clearing)
        decisions = approval.map(decide, some, cleared)
        for at, window in enumerate(some):
            seconds = {"clearing": clearing.seconds[at], "approval": approval.seconds[at]}
            result = _result(window, cleared[at], decisions[at], warn)
            result["seconds"] = {stage: round(each, 4) for stage, each in seconds.items()}
            windows.append(batteries.note(result))
    return {"case": case.name, "currency": case.currency, "windows": windows} | batteries.totals()


def _clear(markets: list[Market], method: Method, batch: Batch) -> list[Cleared]:
    if method is central:
        return [Cleared(clearing) for clearing in clear_each(markets, batch)]
    return batch.map(method, markets)


def _result(window: CaseWindow, cleared: Cleared, decision: Decision, warn: Warn) -> Json:
    warn(decision.warnings)
    market, clearing, approval = window.market, cleared.clearing, decision.approval
    metered = None
    if window.metering:
        metered = deviations(clearing, approval, window.metering, window.readings_w, market.seconds)
    result = window_result(
        window.start,
        market,
        clearing,
        decision,
        payments(clearing, approval, market.seconds),
        metered,
        metering=window.metering,
        warn=warn,
        is_optimal=cleared.is_optimal,
    )
    return {**result, **cleared.extras}
