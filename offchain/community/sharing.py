"""Sharing: what members fed in goes to those who drew, and is paid for by a price rule.

This is the market's clearing, with each reading as a bid at its member's utility price. It is a
pure function of arrays, which are laid out as in `pool`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offchain.community.pool import TRACE_KWH, Reals, fraction, match, price_range, total

Columns = NDArray[np.intp]
PriceRule = Literal["middle", "market"] | int

# Less than any step in price: at a tie, a trade within a zone stands.
_RELUCTANCE = 0.25


class Zone(NamedTuple):
    """Members that share with each other at a lower tariff than with the rest."""

    members: Columns
    tariff: int


@dataclass(frozen=True)
class Terms:
    """With no `tariff`, nothing is shared between zones. No member is in two zones.

    `shares` gives each member a fixed part of all that is fed in, as the most that it may buy.
    """

    retail: Reals
    feed_in: Reals
    tariff: int | None
    price: PriceRule = "middle"
    zones: Sequence[Zone] = ()
    shares: Reals | None = None


class Shared(NamedTuple):
    """Energy in kWh, and money in unrounded millionths. `paid` goes to sellers, as `earned`."""

    bought: Reals
    sold: Reals
    paid: Reals
    earned: Reals
    tariff: Reals

    def gains(self, terms: Terms) -> tuple[Reals, Reals]:
        """What each saves as a buyer and as a seller, against trading with the utility alone."""
        return (
            self.bought * terms.retail - self.paid - self.tariff,
            self.earned - self.sold * terms.feed_in,
        )


@dataclass
class _Pool:
    """The trades at one tariff. `highest` is the most that a buyer can pay the seller."""

    members: Columns | slice
    tariff: int
    highest: Reals
    lowest: Reals
    bought: Reals
    sold: Reals


def share(drawn: Reals, fed: Reals, terms: Terms) -> Shared:
    """Share every window. A member that takes no part in one has zeros there."""
    wanted = drawn if terms.shares is None else np.minimum(drawn, terms.shares * total(fed))
    local = [_pool(zone.members, zone.tariff, wanted, fed, terms) for zone in terms.zones]
    wide = None if terms.tariff is None else _between(local, terms.tariff, wanted, fed, terms)
    pools = [*local, wide] if wide else local
    shared = Shared(*(np.zeros_like(drawn) for _ in Shared._fields))
    for pool in pools:
        shared.bought[:, pool.members] += pool.bought
        shared.sold[:, pool.members] += pool.sold
        shared.tariff[:, pool.members] += pool.bought * pool.tariff
    prices = (
        [(price, price) for price in _market_prices(local, wide, wanted, fed, shared)]
        if terms.price == "market"
        else [_agreed_prices(pool, terms.price) for pool in pools]
    )
    for pool, (buyer_pays, seller_gets) in zip(pools, prices, strict=True):
        shared.paid[:, pool.members] += pool.bought * buyer_pays
        shared.earned[:, pool.members] += pool.sold * seller_gets
    return shared


def of_members(prices: Reals, members: Columns | slice) -> Reals:
    return prices if prices.shape[1] == 1 else prices[:, members]


def _pool(members: Columns | slice, tariff: int, wanted: Reals, fed: Reals, terms: Terms) -> _Pool:
    highest = of_members(terms.retail, members) - tariff
    lowest = of_members(terms.feed_in, members)
    wanted, fed = wanted[:, members], fed[:, members]
    if isinstance(terms.price, int):
        wanted, fed = wanted * (highest >= terms.price), fed * (lowest <= terms.price)
    return _Pool(members, tariff, highest, lowest, *match(wanted, highest, fed, lowest))


def _between(local: list[_Pool], tariff: int, wanted: Reals, fed: Reals, terms: Terms) -> _Pool:
    """Share what the zones have left."""
    if local:
        wanted, fed = wanted.copy(), fed.copy()
    for pool in local:
        wanted[:, pool.members] -= pool.bought
        fed[:, pool.members] -= pool.sold
    wide = _pool(slice(None), tariff, wanted, fed, terms)
    own_prices = terms.retail.shape[1] > 1 or terms.feed_in.shape[1] > 1
    if local and own_prices and not isinstance(terms.price, int):
        _outbid(local, wide, wanted, fed)
    return wide


def _outbid(local: list[_Pool], wide: _Pool, wanted: Reals, offered: Reals) -> None:
    """Undo trades within a zone where a member of another zone has a price that pays for it.

    A buyer served in its zone would give that energy up at its own limit, which frees a seller.
    A seller would do likewise, which leaves a buyer to be served from outside at more tariff.
    """
    bids, offers = [(wanted, wide.highest)], [(offered, wide.lowest)]
    for pool in local:
        bids.append((pool.sold, pool.lowest + pool.tariff - wide.tariff - _RELUCTANCE))
        offers.append((pool.bought, pool.highest + _RELUCTANCE))
    edges = np.cumsum([kwh.shape[1] for kwh, _ in bids])[:-1]
    bought, sold = match(*_side_by_side(bids), *_side_by_side(offers))
    wide.bought, *unsold = np.hsplit(bought, edges)
    wide.sold, *unbought = np.hsplit(sold, edges)
    for pool, sellers_out, buyers_out in zip(local, unsold, unbought, strict=True):
        buyers_moved = pool.bought * fraction(total(sellers_out), total(pool.sold))
        sellers_moved = pool.sold * fraction(total(buyers_out), total(pool.bought))
        wide.bought[:, pool.members] += buyers_moved
        wide.sold[:, pool.members] += sellers_moved
        pool.bought = np.maximum(pool.bought - buyers_out - buyers_moved, 0)
        pool.sold = np.maximum(pool.sold - sellers_out - sellers_moved, 0)


def _side_by_side(parts: list[tuple[Reals, Reals]]) -> tuple[Reals, Reals]:
    prices = [np.broadcast_to(price, kwh.shape) for kwh, price in parts]
    return np.hstack([kwh for kwh, _ in parts]), np.hstack(prices)


def _agreed_prices(pool: _Pool, rule: PriceRule) -> tuple[Reals | int, Reals | int]:
    """Under `middle`, each buyer takes from all sellers alike, and each pair halves its gain."""
    if isinstance(rule, int):
        return rule, rule
    mean_highest = fraction(total(pool.bought * pool.highest), total(pool.bought))
    mean_lowest = fraction(total(pool.sold * pool.lowest), total(pool.sold))
    return (pool.highest + mean_lowest) / 2, (pool.lowest + mean_highest) / 2


def _market_prices(
    local: list[_Pool], wide: _Pool | None, wanted: Reals, fed: Reals, shared: Shared
) -> list[Reals]:
    """The middle of each pool's range. Trade between zones ties their ranges together."""

    def own_range(pool: _Pool) -> tuple[Reals, Reals]:
        asked, bought, offered, sold = (
            kwh[:, pool.members] for kwh in (wanted, shared.bought, fed, shared.sold)
        )
        return price_range(asked, bought, pool.highest, offered, sold, pool.lowest)

    ranges = [own_range(pool) for pool in local]
    if wide is None:
        return [_middle(*each) for each in ranges]
    outside = np.ones(wanted.shape[1])
    for pool in local:
        outside[pool.members] = 0
    low, high = price_range(
        wanted * outside, wide.bought * outside, wide.highest,
        fed * outside, wide.sold * outside, wide.lowest,
    )  # fmt: skip
    premiums = [_premium(pool, wide) for pool in local]
    for (own_low, own_high), (least, most) in zip(ranges, premiums, strict=True):
        low, high = np.maximum(low, own_low - most), np.minimum(high, own_high - least)
    zones = [
        _middle(np.maximum(own_low, low + least), np.minimum(own_high, high + most))
        for (own_low, own_high), (least, most) in zip(ranges, premiums, strict=True)
    ]
    return [*zones, _middle(low, high)]


def _premium(zone: _Pool, wide: _Pool) -> tuple[Reals, Reals]:
    """The least and the most by which a zone's price exceeds the price between zones."""
    saved = float(wide.tariff - zone.tariff)
    buys, sells = (total(kwh[:, zone.members]) > TRACE_KWH for kwh in (wide.bought, wide.sold))
    return np.where(buys, saved, 0.0), np.where(sells, 0.0, saved)


def _middle(low: Reals, high: Reals) -> Reals:
    """A range is open only where nothing is traded, and then any price will do."""
    closed = np.isfinite(low) & np.isfinite(high)
    return np.asarray((np.where(closed, low, 0) + np.where(closed, high, 0)) // 2)
