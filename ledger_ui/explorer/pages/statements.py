"""An account's statement, whole or for one period. A line is dated by what it pays for."""

from collections.abc import Sequence
from itertools import accumulate

from contracts.money import WATT_SECONDS_PER_KWH
from ledger_ui.explorer import periods
from ledger_ui.explorer.listing import listing
from ledger_ui.explorer.periods import DAY, MONTH, YEAR, Period
from ledger_ui.explorer.site import Download, Page, Site
from ledger_ui.values import Data, exact, hexed, kw, moment
from offchain.ledger.index import Line

_ORDERS = ("start", "kind", "amount", "kwh", "price")
_COLUMNS = (
    *("time", "kind", "window", "amount", "balance", "owes", "is_owed", "transaction"),
    *("start", "end", "kwh", "price"),
)


def statement(site: Site, address: str) -> Page:
    address, period, view = site.address(address), periods.asked_period(site), site.view
    shown = period or _latest_month(site, address)
    runs = view.runs(address, shown.days) if shown else []
    stretches = [range(1, view.count_of(address, "lines") + 1)]
    totals = periods.totals(view.totals_of(address), view.sums(address))
    if period:
        stretches, totals = [run.lines for run in runs], periods.added_up(runs)
    lines = listing(
        site,
        sum(map(len, stretches)),
        lambda first, last: lines_of(site, address, _cut(stretches, first, last)),
        _ORDERS if period and len(period.name) > YEAR else (),
        newest_first=True,
    )
    parts = periods.by_period(runs, MONTH if shown and len(shown.name) == YEAR else DAY)
    data = {
        "account": site.party(address),
        "funds": funds(site, address),
        "period": period and period.name,
        "totals": totals,
        "periods": parts,
        "lines": lines.rows,
        "paging": lines.paging,
    }
    around = shown and _around(shown, *view.days_around(address, shown.days))
    return Page("statement.html", data, {"listing": lines, "shown": around})


def statement_csv(site: Site, address: str) -> Download:
    address, period = site.address(address), periods.asked_period(site)
    stretches = [range(1, site.view.count_of(address, "lines") + 1)]
    if period:
        stretches = [run.lines for run in site.view.runs(address, period.days)]
    lines = lines_of(site, address, stretches)
    rows = [(site.name(address), *(line[key] for key in _COLUMNS)) for line in lines]
    name = f"statement-{address}{f'-{period.name}' if period else ''}.csv"
    return Download(name, ("account", *_COLUMNS), rows)


def funds(site: Site, address: str) -> Data:
    """What the contract holds for an account, beside what its statement adds up to."""
    held, sums = site.client.account(address, block=site.block), site.view.sums(address)
    return {
        "balance": exact(held.free + held.locked),
        "free": exact(held.free),
        "locked": exact(held.locked),
        "standing": held.standing,
        "limit_kw": kw(held.limit_w),
        "sums": {kind: exact(amount) for kind, amount in vars(sums).items()},
        "statement_total": exact(sums.balance),
    }


def lines_of(site: Site, address: str, stretches: Sequence[range]) -> list[Data]:
    found = (site.view.statement(address, each.start, each.stop - 1) for each in stretches if each)
    return [_line(site, address, line) for lines in found for line in lines]


def _latest_month(site: Site, address: str) -> Period | None:
    day = periods.latest_day(site, address)
    return None if day is None else periods.period_named(periods.name_of(day, MONTH))


def _around(period: Period, before: int | None, after: int | None) -> Data:
    """The nearest periods of its length in which anything counts, and the one that holds it."""
    return {
        "name": period.name,
        "previous": None if before is None else periods.name_of(before, len(period.name)),
        "next": None if after is None else periods.name_of(after, len(period.name)),
        "within": period.name.rpartition("-")[0],
    }


def _cut(stretches: Sequence[range], first: int, last: int) -> list[range]:
    """The lines from one place to another, counted from 1 through all the stretches."""
    passed = accumulate(map(len, stretches), initial=0)
    return [
        each[max(first - 1 - before, 0) : max(last - before, 0)]
        for each, before in zip(stretches, passed, strict=False)
    ]


def _line(site: Site, address: str, line: Line) -> Data:
    """`kwh` is sold, or bought where negative. `price` is the amount over that energy."""
    start = end = line.timestamp
    if line.window:
        terms = site.view.windows(line.window, line.window)[0].terms
        start, end = terms.start, terms.start + terms.seconds
    elif line.kind == "bill":
        start, end = site.view.billed_period(line.block, line.transaction)
    energy_ws = (line.scheduled_w or 0) * (end - start)
    price = (2 * line.amount * WATT_SECONDS_PER_KWH // energy_ws + 1) // 2 if energy_ws else None
    if line.kind == "meter":
        energy_ws = _deviation_w(site, address, line) * (end - start)
    return {
        "time": moment(line.timestamp),
        "start": moment(start),
        "end": moment(end),
        "kind": line.kind,
        "window": line.window,
        "kwh": round(energy_ws / WATT_SECONDS_PER_KWH, 6) if energy_ws else None,
        "price": exact(price),
        "amount": exact(line.amount),
        "balance": exact(line.balance),
        "owes": exact(line.sums.owes),
        "is_owed": exact(line.sums.is_owed),
        "transaction": hexed(line.transaction),
    }


def _deviation_w(site: Site, address: str, line: Line) -> int:
    """What this line's reading adds to the schedule, or to the reading that it corrects."""
    window = line.window or 0
    if (bid := site.view.outcome(address, window)) is None:
        return 0
    posted = site.view.readings(address, window)
    levels_w = [bid.scheduled_w, *(event.args["injected_w"] for event in posted)]
    own = (n for n, event in enumerate(posted) if event.transaction == line.transaction)
    return sum(levels_w[n + 1] - levels_w[n] for n in own)
