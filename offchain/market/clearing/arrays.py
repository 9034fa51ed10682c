"""A market as arrays in name order, with the utility folded into each trader's curve.

A trader can always fall back on the utility, so a peer's watt is never worth more to a buyer,
nor less to a seller, than its utility price. The watts that its minimum forces are worth exactly
that. What is left is a transport problem between peers in which trading nothing is feasible.

Its nodes are hubs. A zone's buyers all face the same tariffs, so they act as one hub whose curve
is the sum of theirs, and so do its sellers. Where tariffs go by pair, each trader is its own hub.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from offchain.market.conditions import best_answers, merit_order, sign
from offchain.market.types import Bid, Market, Pair
from offchain.market.zones import ZoneTariffs

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Pairs:
    """The allowed pairs of hubs, by buyer and then seller."""

    buyer: Integers
    seller: Integers
    tariff: Integers


@dataclass(frozen=True)
class Curves:
    """What peer trade is worth to each owner: `price` for `width_w` watts after `start_w`."""

    owner: Integers
    start_w: Integers
    width_w: Integers
    price: Integers


@dataclass(frozen=True)
class Parties:
    """Traders or hubs. `sign` is 1 for a buyer and -1 for a seller."""

    sign: Integers
    utility_price: Integers
    curves: Curves

    def __len__(self) -> int:
        return len(self.sign)

    @property
    def first_price(self) -> Integers:
        """What each one's first watt is worth."""
        prices: Integers = self.curves.price[self.curves.start_w == 0]
        return prices

    def total_w(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> Integers:
        """The width of each one's curve, or of the chosen parts of it."""
        totals = np.zeros(len(self), np.int64)
        np.add.at(totals, self.curves.owner[chosen], self.curves.width_w[chosen])
        return totals


@dataclass(frozen=True)
class MarketArrays:
    """Traders are numbered by their place in `bids`, and `hub` gives each one's hub."""

    bids: tuple[Bid, ...]
    fallback_w: list[int]
    traders: Parties
    hub: Integers
    hubs: Parties
    pairs: Pairs

    def peer_w(self, flow_w: Integers) -> Integers:
        """Each hub's total with its peers, given each pair's quantity."""
        totals = np.zeros(len(self.hubs), np.int64)
        np.add.at(totals, self.pairs.buyer, flow_w)
        np.add.at(totals, self.pairs.seller, flow_w)
        return totals


def fallback_w(bid: Bid) -> int:
    """What the trader would trade with the utility alone. A step at its very price is filled."""
    return best_answers(bid, bid.utility_price)[1]


def open_book(market: Market) -> MarketArrays:
    bids = tuple(sorted((bid for bid in market.bids if bid.steps), key=attrgetter("trader")))
    fallbacks_w = [fallback_w(bid) for bid in bids]
    traders = Parties(
        np.array([sign(bid) for bid in bids], np.int64),
        np.array([bid.utility_price for bid in bids], np.int64),
        _curves(bids, fallbacks_w),
    )
    tariffs = market.tariffs
    if not isinstance(tariffs, ZoneTariffs):
        pairs = _pairs(tariffs, [(bid.side, bid.trader) for bid in bids])
        return MarketArrays(bids, fallbacks_w, traders, np.arange(len(bids)), traders, pairs)
    zones = {"buy": tariffs.buyers, "sell": tariffs.sellers}
    numbers: dict[tuple[str, str | None], int] = {}
    keys = ((bid.side, zones[bid.side].get(bid.trader)) for bid in bids)
    hub = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    hubs = _summed(traders, hub, len(numbers))
    return MarketArrays(bids, fallbacks_w, traders, hub, hubs, _pairs(tariffs.table, list(numbers)))


def side_by_side(books: Sequence[MarketArrays]) -> MarketArrays:
    """Separate markets as one in which no pair joins two of them. It has no bids."""
    firsts = np.cumsum([0, *(len(book.hubs) for book in books)])[:-1]
    pairs = [book.pairs for book in books]
    shift = np.repeat(firsts, [len(each.tariff) for each in pairs])
    buyer, seller, tariff = _joined(pairs, "buyer", "seller", "tariff")
    hub = np.concatenate([book.hub + first for book, first in zip(books, firsts, strict=True)])
    traders, hubs = (_together([getattr(b, part) for b in books]) for part in ("traders", "hubs"))
    return MarketArrays((), [], traders, hub, hubs, Pairs(buyer + shift, seller + shift, tariff))


def _together(parties: Sequence[Parties]) -> Parties:
    firsts, curves = np.cumsum([0, *map(len, parties)])[:-1], [each.curves for each in parties]
    owner, *rest = _joined(curves, "owner", "start_w", "width_w", "price")
    owner += np.repeat(firsts, [len(each.owner) for each in curves])
    sign, utility_price = _joined(parties, "sign", "utility_price")
    return Parties(sign, utility_price, Curves(owner, *rest))


def _joined(parts: Sequence[object], *names: str) -> list[Integers]:
    return [np.concatenate([getattr(part, name) for part in parts]) for name in names]


def _curves(bids: Sequence[Bid], fallbacks_w: Sequence[int]) -> Curves:
    cells: list[int] = []
    for number, (bid, start_w) in enumerate(zip(bids, fallbacks_w, strict=True)):
        if start_w:
            cells += number, 0, start_w, bid.utility_price
        end_w = 0
        for power_w, price in merit_order(bid):
            end_w += power_w
            if end_w > start_w:
                cells += number, start_w, end_w - start_w, price
                start_w = end_w
    return Curves(*np.array(cells, np.int64).reshape(-1, 4).T)


def _summed(traders: Parties, hub: Integers, count: int) -> Parties:
    """Each hub's curve, and the worst utility price among its traders."""
    signs, worst = np.zeros(count, np.int64), np.full(count, np.iinfo(np.int64).min)
    signs[hub] = traders.sign
    np.maximum.at(worst, hub, traders.sign * traders.utility_price)
    owner, price = hub[traders.curves.owner], traders.curves.price
    order = np.lexsort((-signs[owner] * price, owner))
    owner, price = owner[order], price[order]
    firsts = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(price, prepend=0))
    owner, width_w = owner[firsts], np.add.reduceat(traders.curves.width_w[order], firsts)
    before_w = np.cumsum(width_w) - width_w
    start_w = before_w - before_w[np.searchsorted(owner, owner)]
    return Parties(signs, signs * worst, Curves(owner, start_w, width_w, price[firsts]))


def _pairs(tariffs: Mapping[Pair, int], hubs: Sequence[tuple[str, str | None]]) -> Pairs:
    """`hubs` holds each hub's side, and the name that it has in `tariffs`."""
    buyers = {name: number for number, (side, name) in enumerate(hubs) if side == "buy"}
    sellers = {name: number for number, (side, name) in enumerate(hubs) if side == "sell"}
    live = (
        (buyers[buyer], sellers[seller], tariff)
        for (buyer, seller), tariff in tariffs.items()
        if buyer in buyers and seller in sellers
    )
    rows = np.fromiter(chain.from_iterable(live), np.int64).reshape(-1, 3)
    return Pairs(*rows[np.argsort(rows[:, 0] * len(hubs) + rows[:, 1])].T.copy())
