"""What a member is told of a bid before it signs: what it can cost, and what looks mistaken."""

from collections.abc import Sequence

from contracts.money import cover
from contracts.scheduled import Bid
from ledger_ui.portal import trading, wording
from ledger_ui.portal.visit import Visit
from ledger_ui.values import duration
from offchain.pilot.types import Prices
from offchain.units import counted, power_text

_IDLE_W = 5


def window_cost(visit: Visit, bid: Bid, prices: Sequence[Prices]) -> list[str]:
    """At the bid's own price, or at the utility's where that is better."""
    limit, seconds = bid.steps[0][1], visit.pilot.settings.window_seconds
    price = max(-max(limit, p.feed_in) if bid.selling else min(limit, p.retail) for p in prices)
    most = cover(bid.max_w, price, seconds)
    words = f"A window of {duration(seconds)} costs you at most {visit.spelled(most)}."
    return [words] if most else []


def cap_words(visit: Visit, worst: int, cap: int) -> list[str]:
    """The ledger tests both the balance and the cap at the utility's price."""
    words = (
        f"Your balance must cover a window at the utility's price: {visit.spelled(worst)}. "
        f"If prices rise until that is more than {visit.spelled(cap)}, you sit out."
    )
    return [words] if worst else []


def seated(visit: Visit) -> list[str]:
    """A window that was opened for sealed bids has taken the order as it then stood."""
    rows = trading.windows(visit)["windows"]
    return [
        f"Your bid for {wording.when(row['time'])} is placed already. Change it under One window."
        for row in rows
        if row["window"] and row["bid"]
    ]


def miss(bid: Bid, prices: Sequence[Prices]) -> str:
    """No trade is worse than the bid's own price, or than the utility's."""
    limit = bid.steps[0][1]
    if bid.selling:
        loss = max(p.shortfall - max(limit, p.feed_in) for p in prices)
        what = "sell and do not feed in"
    else:
        loss = max(min(limit, p.retail) - p.surplus for p in prices)
        what = "buy and do not use"
    cost = f"can cost you up to {wording.cents_text(loss)}" if loss > 0 else "costs you nothing"
    return f"Each kWh that you {what} {cost}."


def doubts(visit: Visit, bid: Bid, first: int, end: int) -> list[str]:
    limit, prices = bid.steps[0][1], trading.prices_between(visit, first, end)
    found = []
    if any(limit <= p.feed_in if bid.selling else limit >= p.retail for p in prices):
        found.append(
            "The utility meets that price itself, so all of this will trade in every window, "
            "whatever your meter then shows."
        )
    elif all(limit >= p.retail if bid.selling else limit <= p.feed_in for p in prices):
        found.append("Neighbours get a better price from the utility, so this will hardly trade.")
    if load_w := visit.pilot.books.usual_load_w(visit.name):
        minutes = range(first, first + (end - first - 1) % 1440 + 1)
        hours = {minute // 60 % 24 for minute in minutes}
        found += _unusual(bid, [-load_w[hour] if bid.selling else load_w[hour] for hour in hours])
    return found


def _unusual(bid: Bid, hourly_w: Sequence[int]) -> list[str]:
    """Hour by hour, since a mean would set the night's load against the noon's sun."""
    verb, busy_w = "feed in" if bid.selling else "draw", [w for w in hourly_w if w >= _IDLE_W]
    if not busy_w:
        return [f"In those hours you usually {verb} nothing. Can you steer all of it?"]
    usual_w = sum(busy_w) // len(busy_w)
    usual = f"you usually {verb} about {power_text(max(round(usual_w, -1), 10))}"
    if idle := len(hourly_w) - len(busy_w):
        some = f"In {len(busy_w)} of those {len(hourly_w)} hours {usual}"
        return [f"{some}, and for {counted(idle, 'hour')} nothing. Can you steer the rest?"]
    return [f"In those hours {usual}. Can you steer the rest?"] if bid.max_w > 1.5 * usual_w else []
