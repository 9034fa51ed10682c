"""The pages that look across windows: the overview, the list of windows, and the utility's."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from contracts.limits import MAX_START
from ledger_ui.charts import Chart, Colour, Kind, Point, Series
from ledger_ui.explorer import progress
from ledger_ui.explorer.pages.chain import block_rows
from ledger_ui.explorer.pages.statements import funds
from ledger_ui.explorer.site import Download, Page, Site
from ledger_ui.values import Data, hexed, kwh, market_figures, moment
from offchain.ledger.index.figures import Figures
from offchain.ledger.index.view import Result
from offchain.units import MILLION

LATEST_ROWS = 6
# A day of quarter hours. The list of windows pages through the rest.
CHARTED_WINDOWS = 96


class _Plot(NamedTuple):
    name: str
    read: Callable[[Figures], float | None]
    colour: Colour
    kind: Kind = "bar"


def _average_price(figures: Figures) -> float | None:
    price = figures.average_price
    return None if price is None else price / MILLION


_PEERS = _Plot("Between peers", lambda figures: kwh(figures.peer_ws), "blue")
_SOLD = _Plot("Sold by the utility", lambda figures: kwh(figures.sold_ws), "grey")
_BOUGHT = _Plot("Bought by the utility", lambda figures: kwh(figures.bought_ws), "teal")
_CURTAILED = _Plot("Curtailed", lambda figures: kwh(figures.curtailed_ws), "orange")
_PRICE = _Plot("Average price", _average_price, "purple", "line")
_INCOME = _Plot("Tariff income", lambda figures: figures.tariff_income / MILLION, "green")


def overview(site: Site) -> Page:
    view = site.view
    count, blocks = view.window_count(), view.count("blocks")
    data = {
        "totals": _totals(site) | {"traders": view.count("traders")},
        "windows": _window_rows(site, count - LATEST_ROWS + 1, count),
        "blocks": block_rows(site, blocks - LATEST_ROWS + 1, blocks),
    }
    charts = _market_charts(site, view.results(count - CHARTED_WINDOWS + 1, count))
    has_bills = bool(view.sums(site.officers.get("utility", "")).bill)
    return Page("overview.html", data, {"charts": charts, "has_bills": has_bills})


def windows(site: Site) -> Page:
    first, last, paging = site.slice(site.view.window_count())
    data = {"windows": _window_rows(site, first, last), "paging": paging}
    charts = _market_charts(site, site.view.results(first, last))
    return Page("windows.html", data, {"charts": charts})


def windows_csv(site: Site) -> Download:
    own, figures = ("window", "start", "seconds", "status"), [*market_figures(Figures())]
    rows = [
        (*(row[key] for key in own), *((row["figures"] or {}).get(key) for key in figures))
        for row in reversed(_window_rows(site, 1, site.view.window_count()))
    ]
    return Download("windows.csv", (*own, *figures), rows)


def utility(site: Site) -> Page:
    first, last, paging = site.slice(site.view.window_count())
    address = site.officers.get("utility")
    data = {
        "utility": site.party(address) if address else None,
        "funds": funds(site, address) if address else None,
        "totals": _totals(site),
        "terms": _newest_terms(site),
        "windows": _window_rows(site, first, last),
        "paging": paging,
    }
    charts = _charts(
        site.view.results(first, last),
        ("Tariff income", site.client.currency, [_INCOME]),
        ("Energy sold and bought", "kWh", [_SOLD, _BOUGHT]),
    )
    return Page("utility.html", data, {"charts": charts})


def _newest_terms(site: Site) -> Data | None:
    number = site.state("terms_at", MAX_START - 1)[0] if site.client.version > 1 else 0
    if not number:
        return None
    posted = site.view.timetable(number)
    return {
        "terms": number,
        "first_start": moment(posted.schedule.first_start),
        "seconds": posted.schedule.seconds,
        "lead_seconds": posted.schedule.lead_seconds,
        "members": len(posted.event.args["members"]),
        "price_tables": len(posted.minutes),
        "transaction": hexed(posted.event.transaction),
    }


def _totals(site: Site) -> Data:
    totals = site.view.totals()
    counts = {"windows": site.view.window_count(), "approved_windows": totals.windows}
    return counts | market_figures(totals)


def _window_rows(site: Site, first: int, last: int) -> list[Data]:
    return [
        {
            "window": row.number,
            "start": moment(row.terms.start),
            "seconds": row.terms.seconds,
            "status": progress.status(
                row.phase, row.until, site.client.due(row.terms, row.deadline), site.now
            ),
            "figures": row.figures and market_figures(row.figures),
        }
        for row in reversed(site.view.windows(first, last))
    ]


def _market_charts(site: Site, results: Sequence[Result]) -> list[Chart]:
    unit = f"{site.client.currency} per kWh"
    return _charts(
        results,
        ("Energy by window", "kWh", [_PEERS, _SOLD, _BOUGHT, _CURTAILED]),
        ("Average price that buyers paid their peers", unit, [_PRICE]),
    )


def _charts(results: Sequence[Result], *charts: tuple[str, str, list[_Plot]]) -> list[Chart]:
    """Each chart is its title, its unit and its plots. One with nothing to show is left out."""
    labels = {f"{moment(start)[11:16]} (#{window})": figures for window, start, figures in results}

    def series(plot: _Plot) -> Series:
        points = [Point(label, plot.read(figures)) for label, figures in labels.items()]
        return Series(plot.name, points, plot.kind, plot.colour)

    return [
        Chart(title, "Start and window", unit, [*map(series, plots)], stacked=True)
        for title, unit, plots in charts
        if any(plot.read(figures) for plot in plots for figures in labels.values())
    ]
