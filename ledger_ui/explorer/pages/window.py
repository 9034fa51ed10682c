"""One window: its course, its bids and trades, its disputes and its meters."""

from ledger_ui.explorer import progress
from ledger_ui.explorer.cuts import cut_sentences, is_cut
from ledger_ui.explorer.listing import Listing, listing_of
from ledger_ui.explorer.pages import trades
from ledger_ui.explorer.pages.bids import bid_row, curves, meter_row, results
from ledger_ui.explorer.pages.grid import limits
from ledger_ui.explorer.site import Download, Page, Site
from ledger_ui.values import Data, exact, hexed, kw, market_figures, moment
from offchain.ledger.index.figures import outcomes, with_reading
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.outcomes import Outcome
from offchain.tables.words import natural_order

_TRADE_ORDERS = (
    *("buyer", "seller", "kind", "cleared_kw", "approved_kw"),
    *("buyer_price", "seller_price", "tariff", "buyer_pays", "seller_gets"),
)
_BID_ORDERS = (
    "trader",
    "side",
    "max_kw",
    "traded_price",
    "approved_kw",
    "net",
    "savings",
    "verdict",
)
_METER_ORDERS = ("trader", "scheduled_kw", "metered_kw", "deviation_kw", "paid", "owed")
_BID_COLUMNS = (
    *("side", "state", "min_kw", "max_kw", "utility_price", "traded_price", "cleared_kw"),
    *("approved_kw", "backup_kw", "net", "savings", "metered_kw", "paid", "owed"),
    *("verdict", "reason"),
)


def window(site: Site, number: str) -> Page:
    record = site.record(number)
    bids = _outcomes(site, record)
    deals = trades.deals(record)
    figures = site.view.windows(record.number, record.number)[0].figures
    due = site.client.due(record.terms, record.deadline)
    data: Data = {
        "window": record.number,
        "windows": site.view.window_count(),
        "start": moment(record.terms.start),
        "seconds": record.terms.seconds,
        "status": progress.status(record.phase, record.until, due, site.now),
        "standing": progress.standing(record, due, site.now),
        "finished": record.is_finished,
        "in_one_call": record.in_one_call,
        "parties": {
            role: site.party(getattr(record, role)) for role in ("utility", "oracle", "approver")
        },
        "figures": figures and market_figures(figures),
        "steps": _steps(site, record),
        "proofs": [{"state": s, "claim": c} for s, c in progress.proofs(record, site.now)],
        "disputes": _disputes(site, record),
        "bids": _bid_rows(site, record, bids),
        "trades": trades.trade_rows(site, record, deals),
        "negative_prices": any(deal.trade.seller_price < 0 for deal in deals),
        "payments": trades.payments(deals),
        "limits": limits(site, record),
        "metering": _metering(site, record, bids),
    }
    drawn = curves(site, record, bids)
    charts = {"curves": drawn, "results": results(site, bids) if deals and not drawn else None}
    return Page("window.html", data, charts | _listings(site, data))


def bids_csv(site: Site, number: str) -> Download:
    record = site.record(number)
    bids = _outcomes(site, record)
    rows = []
    for (address, bid), row in zip(bids.items(), _bid_rows(site, record, bids), strict=True):
        cells = meter_row(bid, record.readings.get(address)) | row
        who = record.number, moment(record.terms.start), site.name(address)
        rows.append((*who, *(cells[key] for key in _BID_COLUMNS)))
    header = ("window", "start", "trader", *_BID_COLUMNS)
    return Download(f"window-{record.number}-bids.csv", header, rows)


def _outcomes(site: Site, record: WindowRecord) -> dict[str, Outcome]:
    found = outcomes(record)
    order = sorted(found, key=lambda a: (found[a].side, natural_order(site.name(a))))
    return {a: with_reading(found[a], record.readings.get(a), record.terms) for a in order}


def _bid_rows(site: Site, record: WindowRecord, bids: dict[str, Outcome]) -> list[Data]:
    cuts = cut_sentences(site, record) if any(map(is_cut, bids.values())) else {}
    return [
        {"trader": site.party(address), "transaction": hexed(record.bids[address].transaction)}
        | bid_row(bid, record.phase, cuts.get(address))
        for address, bid in bids.items()
    ]


def _listings(site: Site, data: Data) -> dict[str, Listing]:
    """The page shows its long tables a part at a time. Its JSON holds them whole."""
    tables = {
        "trades": ([row for row in data["trades"] if row["kind"] == "peer"], _TRADE_ORDERS),
        "utility": ([row for row in data["trades"] if row["kind"] != "peer"], _TRADE_ORDERS),
        "bids": (data["bids"], _BID_ORDERS),
        "meters": (data["metering"]["readings"] if data["metering"] else [], _METER_ORDERS),
    }
    return {f"{name}_list": listing_of(site, *table, name) for name, table in tables.items()}


def _steps(site: Site, record: WindowRecord) -> list[Data]:
    return [
        {
            "step": title,
            "holds": holds,
            "time": moment(site.view.timestamp(events[-1].block)),
            "transactions": list(dict.fromkeys(hexed(event.transaction) for event in events)),
        }
        for title, holds, events in progress.steps(record)
    ]


def _disputes(site: Site, record: WindowRecord) -> list[Data]:
    """Unreadable marks, answers and challenges, each challenge with the result it overturned."""
    if not any(event.name in ("MarkedUnreadable", "Revealed") for event in record.events):
        return []
    replay = WindowRecord(record.events[:1])
    given: dict[str, Outcome] = {}
    rows = []
    for event in record.events[1:]:
        replay.apply(event)
        if event.name == "Advanced" and replay.phase == Phase.CLEARED:
            given = outcomes(replay)
        elif event.name in ("MarkedUnreadable", "Revealed"):
            trader = event.args["trader"]
            state = replay.bids[trader].state
            result = given[trader] if state == "challenged" else None
            rows.append(
                {
                    "trader": site.party(trader),
                    "kind": state,
                    "price": result and exact(result.price),
                    "cleared_kw": result and kw(result.cleared_w),
                    "transaction": hexed(event.transaction),
                }
            )
    return rows


def _metering(site: Site, record: WindowRecord, bids: dict[str, Outcome]) -> Data | None:
    terms = record.terms
    if not terms.reading_seconds:
        return None
    return {
        "shortfall_price": exact(terms.shortfall_price),
        "surplus_price": exact(terms.surplus_price),
        "readings": [
            {"trader": site.party(address), "collateral_freed": address in record.freed}
            | meter_row(bid, record.readings.get(address))
            for address, bid in bids.items()
            if bid.approved_w is not None
        ],
    }
