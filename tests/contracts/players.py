"""Parties that take a window's next step at random. An honest step must never be refused."""

from contextlib import suppress

from offchain.ledger import paging
from offchain.ledger.terms import Phase, Seat
from offchain.market.conditions import faults
from offchain.market.payments import approved_totals_w, payments
from offchain.market.types import Approval
from tests.contracts.town import STRANGER, TRADERS, UTILITY, listing
from tests.contracts.twins import Refused

# Few, so that bids tie, and odd, so that payments round.
PRICES = (-200_003, -7, 0, 1, 100_001, 150_001, 200_000, 250_007, 400_009)
TARIFFS = (0, 1, 10_007, 50_000)


def any_price(dice, side, leaning):
    """Any price, but mostly high for a buyer and low for a seller, so that they meet."""
    return dice.choice(PRICES + (PRICES[-3:] if side == "buy" else PRICES[:4]) * leaning)


def any_steps(dice, side):
    widths_w = dice.choices((1, 999, 4_000, 4_000), k=dice.randint(1, 3))
    return [(width_w, any_price(dice, side, 2)) for width_w in widths_w]


def open_window(town, dice):
    """A window that is not listed yet. A trader may be offered either side, both or none."""
    buyers = dice.sample(TRADERS, dice.choice((0, 1, 2, 2, 2, 3)))
    sellers = [t for t in TRADERS if dice.random() < (0.2 if t in buyers else 0.9)]
    seats = [Seat(t, "buy", any_price(dice, "buy", 8)) for t in buyers]
    seats += [Seat(t, "sell", any_price(dice, "sell", 8), dice.random() < 0.3) for t in sellers]
    tariffs = {(b, s): dice.choice(TARIFFS) for b in buyers for s in sellers if dice.random() < 0.9}
    terms = {
        "seconds": dice.choice((1, 300, 1_200, 3_600)),
        "reading_seconds": dice.choice((0, 300)),
        "shortfall_price": dice.choice(PRICES),
        "surplus_price": dice.choice(PRICES),
        "oracle_approves": dice.random() < 0.5,
    }
    window = town.open(seats, listed=False, **terms)
    window.listing = listing(window.number, seats, tariffs, dice.randint(2, 6) if seats else None)
    return window


def take_step(window, dice):
    record = window.record
    is_waiting = window.town.now < record.until
    match record.phase:
        case Phase.LISTING:
            window.post(UTILITY, "list_seats", window.listing)
        case Phase.BIDDING if is_waiting:
            bid(window, dice)
        case Phase.BIDDING if _in_state(record, "sealed") and dice.random() < 0.4:
            marked = dice.choice(_in_state(record, "sealed"))
            window.send(record.oracle, "mark_unreadable", [marked])
        case Phase.ANSWERING if is_waiting:
            if dice.random() < 0.6:
                window.reveal("answer", *_in_state(record, "unreadable"))
            window.wait()
        case Phase.BIDDING | Phase.ANSWERING | Phase.CLEARING | Phase.CHALLENGED:
            _clear(window, record, dice)
        case Phase.CLEARED if is_waiting:
            _challenge(window, record)
        case Phase.CLEARED:
            _approve(window, record, dice)
        case Phase.APPROVED | Phase.CANCELLED:
            _settle(window, record, dice)
        case Phase.SETTLED if is_waiting and dice.random() < 0.7:
            read = dice.sample(record.unmetered, dice.randint(1, len(record.unmetered)))
            readings = [(trader, dice.randint(-20_000, 20_000)) for trader in read]
            window.send(UTILITY, "post_readings", readings)
        case Phase.SETTLED:
            window.wait()
            window.send(STRANGER, "free_collateral", TRADERS)


def _in_state(record, state):
    return [trader for trader, placed in record.bids.items() if placed.state == state]


def bid(window, dice, sealing=0.5):
    """Traders may lack money, be suspended or be in debt, and then they are refused."""
    seats = window.record.seats
    for seat in dice.sample(seats, len(seats)) + seats[: dice.randint(0, 1)]:
        steps = any_steps(dice, seat.side)
        min_w = dice.choice((0, 0, 1, steps[0][0]))
        with suppress(Refused):
            window.bid(seat.address, steps, min_w, sealed=dice.random() < sealing, side=seat.side)
            if dice.random() < 0.1:
                window.send(seat.address, "cancel_bid")
    window.wait()


def _post(window, sender, function, all_pages, dice):
    """Every page, but now and then only the first."""
    if window.status.cursor:
        window.send(sender, "restart")
    window.post(sender, function, all_pages[:1] if dice.random() < 0.2 else all_pages)


def _clear(window, record, dice):
    """The oracle often lies about the sealed bids."""
    lies = {
        trader: [(record.bids[trader].max_w, dice.choice((PRICES[0] - 1, PRICES[-1] + 1)))]
        for trader in _in_state(record, "sealed")
        if dice.random() < 0.6
    }
    window.wait()
    _post(window, record.oracle, "clear", window.clearing_pages(window.optimum(lies)), dice)


def _challenge(window, record):
    """Everybody tries, and somebody succeeds exactly when the clearing is not optimal."""
    for trader in _in_state(record, "sealed"):
        with suppress(Refused):
            window.reveal("challenge", trader)
    is_optimal = not faults(record.market(window.sealed), record.clearing())
    assert (window.phase == Phase.CLEARED) == is_optimal
    window.wait()


def any_approval(clearing, full_sellers, dice):
    kept_w = []
    for trade in clearing.trades:
        is_whole = trade.buyer and trade.seller in full_sellers
        part_w = 0 if is_whole else dice.randint(0, trade.cleared_w)
        kept_w.append(dice.choice((0, part_w, trade.cleared_w, trade.cleared_w)))
    totals_w = approved_totals_w(clearing, Approval(tuple(kept_w)))
    short_w = {p.trader: p.min_w - totals_w[p.trader] for p in clearing.positions}
    return Approval(tuple(kept_w), {t: w for t, w in short_w.items() if w > 0})


def _approve(window, record, dice):
    clearing = record.clearing()
    approval = any_approval(clearing, [seat.address for seat in record.seats if seat.full], dice)
    *first, last = paging.approval_pages(record, clearing, approval)
    if dice.random() < 0.3:
        last = last._replace(settling=paging.debits_first(record, clearing, approval))
    _post(window, record.approver, "approve", [*first, last], dice)


def _settle(window, record, dice):
    """Some try to be paid out of turn. The rest is then settled all the same."""
    with suppress(Refused):
        window.send(STRANGER, "settle", dice.sample(TRADERS, 2))
    if dice.random() < 0.7:
        window.settle()
        nets = {}
        if record.is_approved:
            nets = payments(record.clearing(), record.approval(), record.terms.seconds).nets
        assert window.record.settled == dict.fromkeys(record.bids, 0) | nets
