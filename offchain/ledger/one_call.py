"""A scheduled window that is settled in one call: that call's arguments, and its record.

Such a window logs only `Traded`. That is expanded here into the events that a window posted page
by page would have logged, so that `WindowRecord` reads both kinds.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from contracts.codec import checksummed
from contracts.scheduled import Deal, LiveBid, Result, read_bids
from offchain.ledger import packing
from offchain.ledger.events import Event
from offchain.ledger.record import WindowRecord, utility_pair
from offchain.ledger.terms import Phase
from offchain.ledger.timetable import Timetable
from offchain.market.types import Approval, Clearing, Step

Told = tuple[str, dict[str, Any]]  # an event's name and arguments


def address_of(live: LiveBid) -> str:
    return checksummed(live.member.account)


def bidding_record(
    timetable: Timetable, start: int, bids: Sequence[LiveBid], names: Mapping[str, str]
) -> WindowRecord:
    """A scheduled window as it stands before its call. It has no number yet."""
    told = _bidding(timetable, start, "", bids, _seat_order(bids))
    return WindowRecord(_events(told, 0, timetable.event), names)


def traded_record(traded: Event, timetable: Timetable) -> WindowRecord:
    args = traded.args
    bids = read_bids(args["bids"])
    order = _seat_order(bids)
    told = [
        *_bidding(timetable, args["start"], args["oracle"], bids, order),
        *_outcome(args, bids, order),
    ]
    record = WindowRecord(_events(told, args["window"], traded))
    record.events = [traded]
    return record


def claims_and_deals(
    bids: Sequence[LiveBid], names: Mapping[str, str], clearing: Clearing, approval: Approval
) -> tuple[list[int], list[int]]:
    """The packed arguments of `trade`: a result for each bid, and each trade between peers."""
    traders = [names[address_of(live)] for live in bids]
    number = {trader: n for n, trader in enumerate(traders)}
    positions = {position.trader: position for position in clearing.positions}
    approved = list(zip(clearing.trades, approval.approved_w, strict=True))
    approved_w = {(trade.buyer, trade.seller): power_w for trade, power_w in approved}
    claims = [
        Result(
            position.price,
            position.cleared_w,
            approved_w.get(utility_pair(position.trader, position.side), 0),
            approval.backup_w.get(position.trader, 0),
        )
        for position in map(positions.__getitem__, traders)
    ]
    deals = [
        Deal(number[trade.buyer], number[trade.seller], trade.cleared_w, power_w)
        for trade, power_w in approved
        if trade.buyer is not None and trade.seller is not None
    ]
    return [claim.word() for claim in claims], [deal.word() for deal in sorted(deals)]


def _seat_order(bids: Sequence[LiveBid]) -> list[int]:
    """The bids' numbers, buyers first."""
    return sorted(range(len(bids)), key=lambda n: bids[n].bid.selling)


def _events(told: Iterable[Told], window: int, source: Event) -> Iterator[Event]:
    for name, args in told:
        yield Event(name, args | {"window": window}, source.block, source.transaction, source.index)


def _advanced(phase: Phase, until: int = 0) -> Told:
    return "Advanced", {"phase": phase, "until": until, "deadline": until}


def _bidding(
    timetable: Timetable, start: int, oracle: str, bids: Sequence[LiveBid], order: list[int]
) -> Iterator[Told]:
    buyers = [live for live in bids if not live.bid.selling]
    zones = [live.member.sell_zone for live in bids if live.bid.selling]
    terms = timetable.terms(start, len(buyers), len(zones))
    hashes = {"network_hash": timetable.network_hash, "reference": timetable.number.to_bytes(32)}
    parties = {"utility": timetable.utility, "oracle": oracle, "oracle_key": bytes(32)}
    yield "Opened", {"terms": terms._asdict()} | parties | hashes
    yield "Ruled", {"ties": timetable.schedule.ties, "seller_zones": zones}

    rows, columns = timetable.table(start).tariffs, max(zones, default=-1) + 1
    tariffs = [tariff for live in buyers for tariff in rows[live.member.buy_zone][:columns]]
    offers = [
        {"trader": address_of(live), "utility_price": live.utility_price, "full": live.member.full}
        for live in map(bids.__getitem__, order)
    ]
    yield "Listed", {"first_seat": 0, "offers": offers, "tariffs": packing.tariff_words(tariffs)}
    yield _advanced(Phase.BIDDING, terms.closes_at)
    for live in bids:
        selling, min_w, steps = live.bid
        bid = {
            "selling": selling,
            "min_w": min_w,
            "steps": packing.step_words(map(Step._make, steps)),
        }
        yield "OpenBid", {"trader": address_of(live)} | bid


def _outcome(args: Mapping[str, Any], bids: Sequence[LiveBid], order: list[int]) -> Iterator[Told]:
    results, deals = list(map(Result.read, args["results"])), list(map(Deal.read, args["trades"]))
    seat = {n: seat for seat, n in enumerate(order)}
    buyers = sum(not live.bid.selling for live in bids)
    utility_w = [result.total_w for result in results]
    for deal in deals:
        utility_w[deal.buyer] -= deal.cleared_w
        utility_w[deal.seller] -= deal.cleared_w
    positions = [
        {
            "trader": address_of(bids[n]),
            "price": results[n].price,
            "min_w": bids[n].bid.min_w,
            "utility_w": utility_w[n],
        }
        for n in order
    ]
    trades = [
        packing.trade_word(seat[d.buyer], seat[d.seller] - buyers, d.cleared_w) for d in deals
    ]
    yield "Cleared", {"first_seat": 0, "positions": positions, "trades": trades}
    yield _advanced(Phase.CLEARED)

    grants = [packing.grant_word(results[n].utility_w, results[n].backup_w) for n in order]
    approved = {"approved_w": [deal.approved_w for deal in deals], "grants": grants}
    yield "Approved", {"first_seat": 0, "report": args["report"]} | approved
    for live, result in zip(bids, results, strict=True):
        yield "Settled", {"trader": address_of(live), "net": result.net}
    yield _advanced(Phase.SETTLED)
