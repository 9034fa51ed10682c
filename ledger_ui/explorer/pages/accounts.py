"""Traders, and one account across its trades, bills and fees."""

from ledger_ui.charts import Chart, Colour, Point, Series
from ledger_ui.explorer import periods
from ledger_ui.explorer.cuts import cut_sentences, is_cut
from ledger_ui.explorer.listing import listing
from ledger_ui.explorer.pages.agreements import agreements, bills
from ledger_ui.explorer.pages.bids import bid_row, meter_row
from ledger_ui.explorer.pages.statements import funds, lines_of
from ledger_ui.explorer.site import Download, Page, Site
from ledger_ui.values import Data, exact, moment
from offchain.ledger.index.figures import outcomes

BIDS_A_PAGE = 10
CHARTED_DAYS = 31
_FIGURES = ("savings", "overall", "balance", "windows", "peer_kwh", "utility_kwh", "curtailed_kwh")


def traders(site: Site) -> Page:
    count = site.view.count("traders")
    shown = listing(site, count, lambda a, b: _traders(site, a, b), ("trader", *_FIGURES))
    return Page("traders.html", {"traders": shown.rows, "paging": shown.paging}, {"listing": shown})


def traders_csv(site: Site) -> Download:
    rows = [
        (row["trader"]["name"], row["trader"]["address"], *(row[key] for key in _FIGURES))
        for row in _traders(site, 1, site.view.count("traders"))
    ]
    return Download("traders.csv", ("trader", "address", *_FIGURES), rows)


def account(site: Site, address: str) -> Page:
    address = site.address(address)
    view = site.view
    first, last, paging = site.slice(view.count_of(address, "bids"), BIDS_A_PAGE)
    data = {
        "account": site.party(address),
        "funds": funds(site, address),
        "totals": periods.totals(view.totals_of(address), view.sums(address)),
        "agreements": agreements(site, address),
        "bills": bills(site, address),
        "bids": [_bid(site, address, w) for w in reversed(view.windows_of(address, first, last))],
        "paging": paging,
    }
    return Page("account.html", data, {"charts": _charts(site, address)})


def _traders(site: Site, first: int, last: int) -> list[Data]:
    return [
        {"trader": site.party(address), "balance": exact(sums.balance)}
        | periods.totals(site.view.totals_of(address), sums)
        for address in site.view.traders(first, last)
        for sums in [site.view.sums(address)]
    ]


def _charts(site: Site, address: str) -> list[Chart]:
    """By day, or by window where there is only one day to show."""
    if (last := periods.latest_day(site, address)) is None:
        return []
    runs = site.view.runs(address, range(last - CHARTED_DAYS + 1, last + 1))
    days = [row for row in periods.by_period(runs, periods.DAY) if _is_busy(row)]
    if len(days) == 1:
        own = [run.lines for run in runs if periods.name_of(run.day) == days[0]["period"]]
        return _window_charts(site, days[0]["period"], lines_of(site, address, own))

    def bars(name: str, key: str, colour: Colour) -> Series:
        return Series(name, [Point(row["period"], float(row[key])) for row in days], "bar", colour)

    energy = [
        bars("With peers", "peer_kwh", "blue"),
        bars("With the utility", "utility_kwh", "grey"),
    ]
    money = [bars("Received less paid", "overall", "purple")]
    if is_trader := site.party(address)["name"] is not None:
        money.append(bars("Savings", "savings", "green"))
    charts = [Chart("Energy by day", "Day", "kWh", energy, stacked=True)] if is_trader else []
    return [*charts, Chart("Money by day", "Day", site.client.currency, money)] if days else []


def _is_busy(day: Data) -> bool:
    return bool(day["windows"]) or day["overall"] != "0"


def _window_charts(site: Site, day: str, lines: list[Data]) -> list[Chart]:
    settled = sorted((x for x in lines if x["kind"] == "settlement"), key=lambda x: x["start"])

    def chart(title: str, unit: str, key: str, colour: Colour) -> Chart:
        points = [
            Point(f"{line['start'][11:16]} (#{line['window']})", float(line[key]))
            for line in settled
            if line[key] is not None
        ]
        return Chart(title, f"Windows of {day}", unit, [Series(title, points, "bar", colour)])

    charts = (
        chart("Energy sold less bought", "kWh", "kwh", "blue"),
        chart("Received less paid for trades", site.client.currency, "amount", "purple"),
    )
    return [each for each in charts if len(each.series[0].points) > 1]


def _bid(site: Site, address: str, window: int) -> Data:
    """`bid` is `None` where the trader took it back."""
    view = site.view
    (row,) = view.windows(window, window)
    outcome = view.outcome(address, window)
    if row.figures is None:
        outcome = outcomes(view.record(window)).get(address)
    meter = None
    if outcome and (reading := view.reading(address, window)):
        meter = meter_row(outcome, reading)
    cuts = cut_sentences(site, view.record(window)) if outcome and is_cut(outcome) else {}
    return {
        "window": window,
        "start": moment(row.terms.start),
        "bid": outcome and bid_row(outcome, row.phase, cuts.get(address)),
        "meter": meter,
    }
