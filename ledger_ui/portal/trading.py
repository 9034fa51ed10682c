"""A member's standing order, coming windows and past trades, as the API and the pages give them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice, takewhile
from typing import Any

from contracts.limits import MAX_START
from contracts.scheduled import DAY_MINUTES, Bid, Rule
from ledger_ui.explorer.site import Problem
from ledger_ui.explorer.verdicts import explain
from ledger_ui.portal import wording
from ledger_ui.portal.visit import Visit
from ledger_ui.values import Data, exact, hexed, kw, kwh, time_of_day
from offchain.ledger.index import Index, View
from offchain.ledger.index.figures import Outcome, outcomes
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.ledger.timetable import Timetable
from offchain.parties import orders
from offchain.pilot.absences import Absence
from offchain.pilot.types import Prices

PAGE_TRADES = 12
MOST_WINDOWS = 96
_ENDED = Phase.SETTLED, Phase.CANCELLED


def spans(rules: Sequence[Rule]) -> Iterator[tuple[int, int, Bid]]:
    """Each part of the day that has a bid: its first minute, its end and the bid."""
    for rule, later in zip(rules, [*rules[1:], *rules[:1]], strict=True):
        if rule.steps:
            yield rule.from_minute, later.from_minute, Bid(*rule[1:])


def prices_between(visit: Visit, first: int, end: int) -> list[Prices]:
    since = first - first % 15
    length = (end - first - 1) % DAY_MINUTES + first % 15
    found = [p for m, p in visit.day_prices.items() if (m - since) % DAY_MINUTES <= length]
    return found or list(visit.day_prices.values())  # The clocks skip those hours tonight.


def worst_cost(visit: Visit, rules: Sequence[Rule]) -> int:
    costs = (
        visit.worst_cost(bid.selling, bid.max_w, prices)
        for first, end, bid in spans(rules)
        for prices in prices_between(visit, first, end)
    )
    return max(costs, default=0)


def small_price(visit: Visit) -> int:
    """Up to this, a hundred times the price would be a likely one: euros were typed for cents."""
    return 3 * max(abs(prices.retail) for prices in visit.day_prices.values()) // 100


def standing_order(visit: Visit) -> Data:
    order = visit.order
    rules = orders.in_effect(order, visit.now)
    parts = [
        {
            "from": time_of_day(first),
            "to": time_of_day(end),
            "side": "sell" if bid.selling else "buy",
            "steps": [{"kw": kw(power_w), "price": exact(price)} for power_w, price in bid.steps],
            "words": f"{wording.bid_words(bid)}, {wording.hours_words(first, end)}.",
        }
        for first, end, bid in spans(rules)
    ]
    return {
        "parts": parts,
        "expires": visit.local(order.expires_at) if parts else None,
        "cap": exact(order.cap or None),
        "warnings": visit.obstacles(worst_cost(visit, rules), order.cap) if parts else [],
    }


def order(visit: Visit) -> Data:
    """Your standing order, with the utility's prices and your usual load.

    A price up to `small_price`, other than zero, is drafted only if you say that you mean it.
    """
    hourly = sorted((m, p) for m, p in visit.day_prices.items() if m % 60 == 0)
    load_w = visit.pilot.books.usual_load_w(visit.name)
    every = visit.day_prices.values()
    return standing_order(visit) | {
        "largest_kw": kw(visit.account.limit_w),
        "small_price": exact(small_price(visit)),
        "prices": [{"hour": m // 60} | _prices(each) for m, each in hourly],
        "miss": {
            "buying": exact(max(0, *(p.retail - p.surplus for p in every))),
            "selling": exact(max(0, *(p.shortfall - p.feed_in for p in every))),
        },
        "usual_kw": [kw(power_w) for power_w in load_w] if load_w else None,
    }


def _prices(prices: Prices) -> Data:
    names = "retail", "feed_in", "tariff", "shortfall", "surplus"
    return {name: exact(getattr(prices, name)) for name in names}


def open_windows(visit: Visit) -> Iterator[tuple[int, Timetable]]:
    """The coming day's windows that still take a bid from this member."""
    coming = visit.market.scheduled_from(visit.now)
    for start, terms in takewhile(lambda each: each[0] < visit.now + 86_400, coming):
        if visit.address in terms.members and terms.closes_at(start) > visit.now:
            yield start, terms


def takes_sealed(visit: Visit, start: int, terms: Timetable) -> bool:
    return bool(terms.schedule.challenge_seconds) and terms.bidding_begins(start) <= visit.now


def windows(visit: Visit) -> Data:
    """The coming windows that you may bid in, and your open bids for single ones."""
    placed = visit.pilot.index.read(lambda view: view.events_of(visit.address, "BidOnce"))
    once = {event.args["start"]: event.args for event in placed}
    rows = []
    for start, terms in islice(open_windows(visit), MOST_WINDOWS):
        is_sealable = takes_sealed(visit, start, terms)
        number = visit.market.view("window_at", start) if is_sealable else 0
        rows.append(
            {
                "start": start,
                "time": visit.local(start),
                "closes": visit.local(terms.closes_at(start)),
                "takes_sealed": is_sealable,
                "window": number or None,
                "bid": _own_bid(visit, number) if number else _one_off(once.get(start)),
            }
        )
    return {"windows": rows}


def _one_off(args: Mapping[str, Any] | None) -> str | None:
    if args is None:
        return None
    return wording.bid_words(orders.logged_bid(args)) if args["steps"] else "Sit out"


def _own_bid(visit: Visit, number: int) -> str | None:
    bid = visit.market.window(number).bids.get(visit.address)
    if bid is None or bid.steps is None:
        return None
    return wording.bid_words(Bid(bid.seat.side == "sell", bid.min_w, bid.steps))


def sealed(visit: Visit) -> Data:
    """Your sealed bids in unfinished windows, with what is needed to check each result."""

    def unfinished(view: View) -> list[WindowRecord]:
        count = view.count_of(visit.address, "bids")
        own = view.windows_of(visit.address, count - MOST_WINDOWS, count)
        own = [number for number in own if view.event_of(visit.address, "SealedBid", number)]
        rows = (row for number in own for row in view.windows(number, number))
        return [view.record(row.number) for row in rows if row.phase not in _ENDED]

    records = visit.pilot.index.read(unfinished)
    return {
        "bids": [
            _sealed_bid(visit, record)
            for record in records
            if visit.address in record.bids and record.bids[visit.address].envelope
        ]
    }


def _sealed_bid(visit: Visit, record: WindowRecord) -> Data:
    bid, result = record.bids[visit.address], outcomes(record)[visit.address]
    return {
        "window": record.number,
        "time": visit.local(record.terms.start),
        "phase": record.phase.name.lower(),
        "until": visit.local(record.until),
        "in_time": visit.now < record.until,
        "state": bid.state,
        "side": bid.seat.side,
        "min_w": bid.min_w,
        "max_w": bid.max_w,
        "commitment": hexed(bid.commitment),
        "envelope": hexed(bid.envelope),
        "price": exact(result.price),
        "cleared_w": result.cleared_w,
    }


def trades(visit: Visit, page: int = 1) -> Data:
    """What became of your bids, and why, newest first. `?page=2` gives older ones.

    `sat_out` has the windows in a row that your `funds` or your `cap` did not cover.
    """
    index = visit.pilot.index

    def listed(view: View) -> Data:
        count = view.count_of(visit.address, "bids")
        pages = max(1, -(-count // PAGE_TRADES))
        if not 0 < page <= pages:
            raise Problem(404, "No such page", f"Your trades have pages 1 to {pages}.")
        last = count - (page - 1) * PAGE_TRADES
        rows = []
        for number in view.windows_of(visit.address, last - PAGE_TRADES + 1, last):
            (row,) = view.windows(number, number)
            if row.phase in _ENDED:
                bids = _kept(index, number, row.terms.start)
                bids.update(bids or outcomes(view.record(number)))
            else:
                bids = outcomes(view.record(number))
            if bid := bids.get(visit.address):
                rows.append(
                    _trade(visit, number, row.terms.start, row.terms.seconds, bid, row.phase)
                )
        rows.sort(key=lambda row: -row["start"])
        # Absences go on the page of the trade before them.
        first = 0 if page == pages else _start_of_bid(view, visit, last - PAGE_TRADES + 1)
        end = MAX_START if page == 1 else _start_of_bid(view, visit, last + 1)
        absences = visit.pilot.absences.between(visit.address, first, end, MOST_WINDOWS)
        sat_out = [_sat_out(visit, absence) for absence in absences]
        return {"page": page, "pages": pages, "trades": rows, "sat_out": sat_out}

    return index.read(listed)


def _start_of_bid(view: View, visit: Visit, place: int) -> int:
    (number,) = view.windows_of(visit.address, place, place)
    return view.windows(number, number)[0].terms.start


def _sat_out(visit: Visit, absence: Absence) -> Data:
    needed, had = visit.spelled(absence.needed), visit.spelled(absence.had)
    reason = f"It needed {needed} in your balance to cover a window, and you had {had}."
    if absence.cause == "cap":
        reason = f"A window might have cost {needed}, and your limit was {had}."
    return {
        "start": absence.start,
        "time": visit.local(absence.start),
        "end": visit.local(absence.end),
        "windows": absence.windows,
        "side": "sell" if absence.selling else "buy",
        "cause": absence.cause,
        "reason": reason,
    }


@lru_cache(maxsize=256)
def _kept(index: Index, number: int, start: int) -> dict[str, Outcome]:
    """Room for an ended window's outcomes, which every member's page would work out again."""
    return {}


def _trade(visit: Visit, number: int, start: int, seconds: int, bid: Outcome, phase: Phase) -> Data:
    verdict, sentence = explain(bid, phase, spell=wording.cents_text)
    is_decided = bid.approved_w is not None
    return {
        "window": number,
        "start": start,
        "time": visit.local(start),
        "end": visit.local(start + seconds),
        "is_over": start + seconds <= visit.now,
        "side": bid.side,
        "state": bid.state,
        "verdict": verdict,
        "reason": sentence,
        "price": exact(bid.price) if is_decided and bid.scheduled_w else None,
        "scheduled_kw": kw(abs(bid.scheduled_w)) if is_decided else None,
        "kwh": kwh(abs(bid.scheduled_w) * seconds) if is_decided else None,
        "net": exact(bid.net),
    }
