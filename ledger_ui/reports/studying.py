"""`study`: from a case to its report."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ledger_ui.reports import comparison, files
from ledger_ui.reports.page import Report, html, make_report
from ledger_ui.reports.parts import Number
from offchain.cases.case import Case, CaseWindow
from offchain.errors import Fault, InputError
from offchain.market.outcomes import Meters
from offchain.market.paper import PaperOptions
from offchain.market.study import outcome, study_window
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.numbers import PRICE
from offchain.tables.times import Clock, time_text

Warn = Callable[[Iterable[str]], object]


@dataclass(frozen=True)
class Studied:
    report: Report
    path: Path | None

    def page(self) -> str:
        return html(self.report)

    def to_json(self) -> dict[str, Any]:
        tables = {
            table.name: [
                {
                    title: cell.exact if isinstance(cell, Number) else cell
                    for title, cell in zip(table.header, row, strict=True)
                }
                for row in table.rows
            ]
            for table in self.report.tables
        }
        path = self.path and str(self.path)
        return {"report": path, "summary": self.report.summary, "tables": tables}


def study_case(
    case: Case,
    out: Path | None,
    start: str | None,
    wholesale_price: str | None,
    options: PaperOptions,
    warn: Warn,
    on_window: Callable[[], object] = lambda: None,
) -> Studied:
    """Of the window at `start`, or else of all windows and then of the busiest."""
    price = _usual_price(case) if wholesale_price is None else _price(wholesale_price, warn)
    windows = case.windows if start is None else (_window_at(case, start),)
    if out is not None:
        files.prepare(out)
    chosen, outcomes, compared = windows[0], {}, []
    if len(windows) > 1:
        for each in windows:
            played = outcome(each.market, each.grid, price, options.time_limit_s, _meters(each))
            outcomes[_start(each)] = played
            compared.append(comparison.of_window(each.market, played, price))
            on_window()
        chosen = max(windows, key=lambda each: outcomes[_start(each)].cleared.peer_w)
    rates = replace(case.rates, wholesale_price=price)
    market, grid = chosen.market, chosen.grid
    found = study_window(market, grid, chosen.resources, rates, options, _meters(chosen))
    total = comparison.added_up(compared) if compared else None
    when = _start(chosen)
    report = make_report(case.name, case.currency, found, when, outcomes, total, case.timezone)
    warn(caution for section in report.sections for caution in section.cautions)
    if out is not None:
        files.save(report, out)
    return Studied(report, out and out / files.PAGE)


def _usual_price(case: Case) -> int:
    """A default above the utility's own price would show it selling at a loss."""
    if case.wholesale_price is not None:
        return case.wholesale_price
    offers = {offer for window in case.windows for offer in window.offers if offer.side == "buy"}
    return min([case.rates.wholesale_price, *(offer.utility_price for offer in offers)])


def _meters(window: CaseWindow) -> Meters | None:
    return Meters(window.metering, window.readings_w) if window.metering else None


def _window_at(case: Case, text: str) -> CaseWindow:
    first, last = _start(case.windows[0]), _start(case.windows[-1])
    if not first:
        raise InputError(Fault("this case has no times", "Leave the option out.", "--window"))
    try:
        start = Clock(case.timezone).read(text)
    except BadValueError as error:
        raise InputError(error.at("--window")) from error
    for window in case.windows:
        if window.start == start:
            return window
    remedy = f"The first starts at {first} and the last at {last}."
    raise InputError(Fault(f"no window starts at {quoted(text)}", remedy, "--window"))


def _price(text: str, warn: Warn) -> int:
    try:
        price, rounded = PRICE.read(text)
    except BadValueError as error:
        raise InputError(error.at("--wholesale-price")) from error
    if rounded:
        warn([f"--wholesale-price: {rounded}"])
    return int(price)


def _start(window: CaseWindow) -> str:
    return "" if window.start is None else time_text(window.start)
