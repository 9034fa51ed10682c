"""`solve`: both stages for every window of a case, with no chain."""

from collections.abc import Callable

from offchain.cases.case import Case, CaseWindow
from offchain.market.clearing import clear
from offchain.market.models import Model
from offchain.market.payments import payments
from offchain.market.results import Json, deviations, window_result
from offchain.stopwatch import Stopwatch
from offchain.tables.findings import Warn


def solve_case(
    case: Case, model: Model, warn: Warn, on_window: Callable[[], object] = lambda: None
) -> Json:
    windows = []
    for window in case.windows:
        windows.append(_solve(window, model, warn))
        on_window()
    return {"case": case.name, "currency": case.currency, "windows": windows}


def _solve(window: CaseWindow, model: Model, warn: Warn) -> Json:
    market, clock = window.market, Stopwatch()
    with clock:
        clearing = clear(market)
    seconds = {"clearing": clock.lap()}
    with clock:
        decision = model.decide(clearing, window.grid)
    seconds["approval"] = clock.lap()
    warn(decision.warnings)
    approval = decision.approval
    paid = payments(clearing, approval, market.seconds)
    metered = None
    if window.metering:
        metered = deviations(clearing, approval, window.metering, window.readings_w, market.seconds)
    result = window_result(window.start, market, clearing, decision, paid, metered)
    return result | {"seconds": seconds}
