"""A window's trades, and the money that they move."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from contracts import money
from ledger_ui.explorer.site import Download, Site
from ledger_ui.values import Data, exact, hexed, kw, moment
from offchain.ledger.record import WindowRecord, utility_pair
from offchain.ledger.terms import Phase
from offchain.market.types import Trade
from offchain.tables.words import natural_order

_COLUMNS = (
    *("kind", "cleared_kw", "approved_kw", "buyer_price", "seller_price", "tariff"),
    *("buyer_pays", "seller_gets", "tariff_income", "transaction"),
)


class Deal(NamedTuple):
    """A trade or a backup. Its approved power and its money are `None` until the approval."""

    kind: str
    trade: Trade
    approved_w: int | None
    split: money.Split | None


def deals(record: WindowRecord) -> list[Deal]:
    """Nothing, unless a clearing stands: one that was overturned or cancelled traded nothing."""
    clearing, approval = record.clearing(), record.approval()
    if clearing is None or not (record.phase == Phase.CLEARED or record.is_approved):
        return []
    kinds = ["peer" if trade.buyer and trade.seller else "utility" for trade in clearing.trades]
    if approval is None:
        return [Deal(k, trade, None, None) for k, trade in zip(kinds, clearing.trades, strict=True)]
    rows = list(zip(kinds, clearing.trades, approval.approved_w, strict=True))
    for trader, backup_w in approval.backup_w.items():
        seat = record.bids[trader].seat
        backup = Trade(*utility_pair(trader, seat.side), 0, seat.utility_price, seat.utility_price)
        rows.append(("backup", backup, backup_w))
    seconds = record.terms.seconds
    return [
        Deal(kind, t, power_w, money.split(power_w, t.buyer_price, t.seller_price, seconds))
        for kind, t, power_w in rows
    ]


def trade_rows(site: Site, record: WindowRecord, found: list[Deal]) -> list[Data]:
    """Each row names the transaction that posted it: its clearing, or a backup's approval."""
    posted: dict[tuple[str, str, str], bytes] = {}
    for event in record.events:
        if event.name in ("Cleared", "Approved"):
            first = event.args["first_seat"]
            for seat in record.seats[first : first + len(record.listed[first]["offers"])]:
                posted[event.name, seat.address, seat.side] = event.transaction

    def row(deal: Deal) -> Data:
        trade, split = deal.trade, deal.split
        seat = (trade.buyer, "buy") if trade.buyer else (trade.seller or "", "sell")
        step = "Approved" if deal.kind == "backup" else "Cleared"
        return {
            "kind": deal.kind,
            "buyer": site.party(trade.buyer or record.utility),
            "seller": site.party(trade.seller or record.utility),
            "cleared_kw": kw(trade.cleared_w),
            "approved_kw": kw(deal.approved_w),
            "buyer_price": exact(trade.buyer_price),
            "seller_price": exact(trade.seller_price),
            "tariff": exact(trade.tariff),
            "buyer_pays": exact(split.buyer_pays if split else None),
            "seller_gets": exact(split.seller_gets if split else None),
            "tariff_income": exact(split.tariff if split else None),
            "transaction": hexed(
                record.events[0].transaction if record.in_one_call else posted[step, *seat]
            ),
        }

    def order(deal: Deal) -> tuple[bool, object, object]:
        buyer, seller = (site.name(a) if a else "" for a in (deal.trade.buyer, deal.trade.seller))
        return deal.kind != "peer", natural_order(buyer), natural_order(seller)

    return [row(deal) for deal in sorted(found, key=order)]


def payments(found: list[Deal]) -> list[Data]:
    """Who pays whom, by group. At a negative price the money runs against the energy."""
    sums: Counter[tuple[str, str, str]] = Counter()
    for deal in found:
        for payer, payee, purpose, amount in _payments(deal):
            sums[payer, payee, purpose] += amount
    return [
        {"payer": payer, "payee": payee, "for": purpose, "amount": exact(amount)}
        for (payer, payee, purpose), amount in sums.most_common()
        if amount
    ]


def _payments(deal: Deal) -> Iterator[tuple[str, str, str, int]]:
    if deal.split is None:
        return
    pays, gets, _ = deal.split
    buyer = "buyers" if deal.trade.buyer else "utility"
    seller = "sellers" if deal.trade.seller else "utility"
    purpose = "backup" if deal.kind == "backup" else "energy"
    yield buyer, seller, purpose, max(gets, 0)
    yield seller, buyer, f"{purpose} at a negative price", max(-pays, 0)
    yield buyer, "utility", "tariffs", max(pays, 0) - max(gets, 0)
    yield seller, "utility", "tariffs", max(-gets, 0) - max(-pays, 0)


def trades_csv(site: Site, number: str) -> Download:
    """An empty buyer or seller is the utility."""
    record = site.record(number)
    window = record.number, moment(record.terms.start)
    rows = [
        (*window, row["buyer"]["name"], row["seller"]["name"], *(row[key] for key in _COLUMNS))
        for row in trade_rows(site, record, deals(record))
    ]
    header = ("window", "start", "buyer", "seller", *_COLUMNS)
    return Download(f"window-{record.number}-trades.csv", header, rows)
