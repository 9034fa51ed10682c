"""Traders and other accounts: their funds, their bids and their statements."""

from ledger_ui.explorer.cuts import cut_sentences, is_cut
from ledger_ui.explorer.pages.bids import bid_row, meter_row
from ledger_ui.explorer.site import Download, Page, Site
from ledger_ui.values import Data, exact, hexed, kw, kwh, moment
from offchain.ledger.index import Line
from offchain.ledger.index.figures import outcomes

BIDS_A_PAGE = 10
_COLUMNS = ("time", "kind", "window", "amount", "balance", "owes", "is_owed", "transaction")


def traders(site: Site) -> Page:
    view = site.view
    first, last, paging = site.slice(view.count("traders"), newest_first=False)
    rows = [
        {"trader": site.party(address), "balance": exact(view.sums(address).balance)}
        | _totals(site, address)
        for address in view.traders(first, last)
    ]
    return Page("traders.html", {"traders": rows, "paging": paging})


def account(site: Site, address: str) -> Page:
    address = site.address(address)
    view = site.view
    first, last, paging = site.slice(view.count_of(address, "bids"), BIDS_A_PAGE)
    data = {
        "account": site.party(address),
        "funds": funds(site, address),
        "totals": _totals(site, address),
        "bids": [_bid(site, address, w) for w in reversed(view.windows_of(address, first, last))],
        "paging": paging,
    }
    return Page("account.html", data)


def statement(site: Site, address: str) -> Page:
    address = site.address(address)
    first, last, paging = site.slice(site.view.count_of(address, "lines"))
    data = {
        "account": site.party(address),
        "funds": funds(site, address),
        "lines": [_line(line) for line in reversed(site.view.statement(address, first, last))],
        "paging": paging,
    }
    return Page("statement.html", data)


def statement_csv(site: Site, address: str) -> Download:
    address = site.address(address)
    lines = map(_line, site.view.statement(address))
    rows = [(site.name(address), *(line[key] for key in _COLUMNS)) for line in lines]
    return Download(f"statement-{address}.csv", ("account", *_COLUMNS), rows)


def funds(site: Site, address: str) -> Data:
    """What the contract holds for an account, beside what its statement adds up to."""
    held = site.client.account(address, block=max(site.view.tip[0], site.client.deployed_block))
    sums = site.view.sums(address)
    return {
        "balance": exact(held.free + held.locked),
        "free": exact(held.free),
        "locked": exact(held.locked),
        "standing": held.standing,
        "limit_kw": kw(held.limit_w),
        "sums": {kind: exact(amount) for kind, amount in vars(sums).items()},
        "statement_total": exact(sums.balance),
    }


def _totals(site: Site, address: str) -> Data:
    totals = site.view.totals_of(address)
    return {
        "windows": totals.windows,
        "peer_kwh": kwh(totals.peer_ws),
        "utility_kwh": kwh(totals.bought_ws + totals.sold_ws),
        "curtailed_kwh": kwh(totals.curtailed_ws),
        "average_price": exact(totals.average_price),
        "savings": exact(totals.savings),
        "net": exact(totals.net),
    }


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


def _line(line: Line) -> Data:
    return {
        "time": moment(line.timestamp),
        "kind": line.kind,
        "window": line.window,
        "amount": exact(line.amount),
        "balance": exact(line.balance),
        "owes": exact(line.sums.owes),
        "is_owed": exact(line.sums.is_owed),
        "transaction": hexed(line.transaction),
    }
