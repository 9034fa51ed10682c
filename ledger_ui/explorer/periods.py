"""Years, months and days, and what an account traded and paid in each. All are in UTC."""

import re
from calendar import monthrange
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

from ledger_ui.explorer.site import Problem, Site
from ledger_ui.values import Data, exact, kwh
from offchain.ledger.index import Sums
from offchain.ledger.index.figures import Figures
from offchain.ledger.index.statement import day_of
from offchain.ledger.index.view import Run

YEAR, MONTH, DAY = 4, 7, 10  # the lengths of their names
_EPOCH = date(1970, 1, 1)
_NAME = re.compile("([0-9]{4})(?:-([0-9]{2})(?:-([0-9]{2}))?)?")


class Period(NamedTuple):
    """`name` is as in 2026, 2026-06 or 2026-06-21. Its `days` are numbered from 1970."""

    name: str
    days: range


def name_of(day: int, length: int = DAY) -> str:
    return (_EPOCH + timedelta(day)).isoformat()[:length]


def period_named(name: str) -> Period:
    if not (parts := _NAME.fullmatch(name)):
        raise ValueError(name)
    year, month = int(parts[1]), int(parts[2] or 12)
    first = date(year, int(parts[2] or 1), int(parts[3] or 1))
    last = date(year, month, int(parts[3] or monthrange(year, month)[1]))
    return Period(name, range((first - _EPOCH).days, (last - _EPOCH).days + 1))


def asked_period(site: Site) -> Period | None:
    name = site.query.get("period")
    try:
        return period_named(name) if name else None
    except ValueError:
        how = "Give a year, a month or a day, as in 2026, 2026-06 or 2026-06-21."
        raise Problem(400, "That is not a period", how, site.path) from None


def latest_day(site: Site, address: str) -> int | None:
    """That of an account's newest window, or else of its newest line."""
    view = site.view
    count = view.count_of(address, "bids")
    windows = view.windows_of(address, count, count)
    if address == site.officers.get("utility"):
        windows = [view.window_count()]
    if not (known := view.day_range(address)):
        return None
    for row in (row for window in windows for row in view.windows(window, window)):
        day = day_of(row.terms.start, row.terms.start + row.terms.seconds)
        return max(known[0], min(day, known[-1]))
    return known[-1]


def by_period(runs: Sequence[Run], length: int) -> list[Data]:
    """A row for each day or month in which anything counts, oldest first."""
    groups = groupby(runs, lambda run: name_of(run.day, length))
    return [{"period": name} | added_up([*own]) for name, own in groups]


def added_up(runs: Sequence[Run]) -> Data:
    figures = Figures(*map(sum, zip(*(vars(run.figures).values() for run in runs), strict=True)))
    sums = Sums(*map(sum, zip(*(vars(run.sums).values() for run in runs), strict=True)))
    return totals(figures, sums)


def totals(figures: Figures, sums: Sums) -> Data:
    """`overall` is all that came in less all that went out, debts included and deposits not."""
    debts = sums.is_owed - sums.owes + sums.repayment
    return {
        "windows": figures.windows,
        "peer_kwh": kwh(figures.peer_ws),
        "utility_kwh": kwh(figures.bought_ws + figures.sold_ws),
        "curtailed_kwh": kwh(figures.curtailed_ws),
        "average_price": exact(figures.average_price),
        "savings": exact(figures.savings),
        "net": exact(figures.net),
        "overall": exact(sums.settlement + sums.meter + sums.bill + sums.fee + debts),
        "trades": exact(sums.settlement),
        "meters": exact(sums.meter),
        "bills": exact(sums.bill),
        "fees": exact(sums.fee),
        "debts": exact(debts),
        "paid_in": exact(sums.deposit + sums.withdrawal),
    }
