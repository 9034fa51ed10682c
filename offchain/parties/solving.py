"""`solve`: both stages for every window of a case, with no chain."""

from collections.abc import Callable

from offchain.cases.case import Case, CaseWindow
from offchain.community.batteries.playing import CaseBatteries
from offchain.community.batteries.strategy import Strategy
from offchain.market.clearing_methods import Method, central
from offchain.market.models import Model
from offchain.market.payments import payments
from offchain.market.results import Json, deviations, window_result
from offchain.stopwatch import Stopwatch
from offchain.tables.findings import Warn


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
    for window in case.windows:
        windows.append(batteries.note(solve_window(batteries.bid(window), model, warn, method)))
        on_window()
    return {"case": case.name, "currency": case.currency, "windows": windows} | batteries.totals()


def solve_window(window: CaseWindow, model: Model, warn: Warn, method: Method = central) -> Json:
    market, clock = window.market, Stopwatch()
    with clock:
        cleared = method(market)
    clearing, seconds = cleared.clearing, {"clearing": clock.lap()}
    with clock:
        decision = model.decide(clearing, window.grid)
    seconds["approval"] = clock.lap()
    warn(decision.warnings)
    approval = decision.approval
    paid = payments(clearing, approval, market.seconds)
    metered = None
    if window.metering:
        metered = deviations(clearing, approval, window.metering, window.readings_w, market.seconds)
    result = window_result(
        window.start,
        market,
        clearing,
        decision,
        paid,
        metered,
        metering=window.metering,
        warn=warn,
        is_optimal=cleared.is_optimal,
    )
    return {**result, **cleared.extras, "seconds": seconds}
