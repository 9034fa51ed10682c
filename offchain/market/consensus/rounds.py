"""Pairwise consensus by ADMM, for all pairs at once.

Each pair keeps a quantity, a price and a step size. In a round, every trader proposes a quantity to
each partner, from its own bid and what its pairs keep. Each pair then moves its quantity to the
mean of the two proposals, and its price by their difference. Nothing passes but between partners.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offchain.market.clearing.arrays import Integers, MarketArrays

Floats = NDArray[np.float64]

_MOST_PASSES = 50
_FIRST_CHANGE = 0.3
_SETTLING_ROUNDS = 100
_IMBALANCE = 3


class Traders:
    """Every trader's own problem. Prices are keenness: a seller's are negated."""

    def __init__(self, book: MarketArrays) -> None:
        curves, count = book.traders.curves, len(book.bids)
        place = np.arange(len(curves.owner)) - np.searchsorted(curves.owner, curves.owner)
        shape = count, int(place.max(initial=0)) + 1
        self.keenness, self.width_w = np.full(shape, -1e18), np.zeros(shape)
        self.keenness[curves.owner, place] = book.traders.sign[curves.owner] * curves.price
        self.width_w[curves.owner, place] = curves.width_w
        self.end_w = self.width_w.cumsum(axis=1)
        self.start_w = self.end_w - self.width_w
        self.max_w = self.end_w[:, -1]

    def worth(self, total_w: Floats) -> Floats:
        filled_w = np.clip(total_w[:, None] - self.start_w, 0, self.width_w)
        worth: Floats = (filled_w * self.keenness).sum(axis=1)
        return worth

    def surplus(self, keenness: Floats) -> float:
        """What all would gain if each could trade as much as it liked at its own price."""
        return float((np.maximum(self.keenness - keenness[:, None], 0) * self.width_w).sum())

    def propose(self, who: Integers, zero: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Each end of a pair asks `slope` watts for each unit of marginal value above its `zero`.

        Gives those watts, and the marginal value at which they add up to a point of the trader's
        curve. It is found from above, dropping the ends that would ask for less than nothing.
        """
        count, live = len(self.max_w), np.ones(len(who), bool)
        value = self.keenness[:, 0].copy()
        for _ in range(_MOST_PASSES):
            rate = np.bincount(who, slope * live, count)
            base = np.bincount(who, slope * live * zero, count)
            some = np.flatnonzero(rate)
            filling = (base[some, None] + self.end_w[some]) / rate[some, None]
            value[some] = np.minimum(self.keenness[some], filling).max(axis=1)
            still = live & (value[who] > zero)
            if (still == live).all():
                break
            live = still
        return np.maximum(value[who] - zero, 0) * slope, value


@dataclass
class Talks:
    """What the pairs keep. `price` is the seller's, and `slope` is in watts for a unit of price."""

    traders: Traders
    buyer: Integers
    seller: Integers
    tariff: Floats
    price: Floats
    slope: Floats
    mean_w: Floats
    has_proposed: NDArray[np.bool_]

    @classmethod
    def begin(cls, book: MarketArrays) -> "Talks":
        """Only what is public goes into the start: utility prices, tariffs and the bids' sizes."""
        traders, pairs, utility = Traders(book), book.pairs, book.traders.utility_price
        room = utility[pairs.buyer] - utility[pairs.seller] - pairs.tariff
        buyer, seller, tariff, room = (
            column[room > 0] for column in (pairs.buyer, pairs.seller, pairs.tariff, room)
        )
        size_w = np.minimum(traders.max_w[buyer], traders.max_w[seller])
        price = utility[seller] + room / 2
        slope, nobody = size_w / room, np.zeros(len(book.bids), bool)
        return cls(traders, buyer, seller, tariff.astype(float), price, slope, 0 * size_w, nobody)

    def exchange(self, number: int) -> tuple[Floats, Floats]:
        """Hold round `number`. Gives what each pair could sign now, and the marginal values."""
        who, slope = np.concatenate((self.buyer, self.seller)), np.tile(self.slope, 2)
        cost = np.concatenate((self.price + self.tariff, -self.price))
        asked_w, value = self.traders.propose(who, cost - np.tile(self.mean_w, 2) / slope, slope)
        self.has_proposed = np.bincount(who, asked_w, len(value)) > 0
        wanted_w, offered_w = np.split(asked_w, 2)
        mean_w, apart_w = (wanted_w + offered_w) / 2, (wanted_w - offered_w) / 2
        self.price += apart_w / self.slope
        self._adapt(np.abs(apart_w), np.abs(mean_w - self.mean_w), number)
        self.mean_w = mean_w
        return np.minimum(wanted_w, offered_w), value

    def _adapt(self, apart_w: Floats, moved_w: Floats, number: int) -> None:
        """A pair that stays apart moves its price faster, and one that drifts its quantity.

        The changes die away, as ADMM is sure to converge only once its step sizes rest.
        """
        change = 1 + _FIRST_CHANGE / (1 + number / _SETTLING_ROUNDS) ** 2
        self.slope[apart_w > _IMBALANCE * moved_w + 1e-6] /= change
        self.slope[moved_w > _IMBALANCE * apart_w + 1e-6] *= change

    def gain(self, power_w: Floats) -> float:
        """The welfare that these trades add to the utility's alone, in watts times price."""
        count = len(self.traders.max_w)
        total_w = np.bincount(self.buyer, power_w, count) + np.bincount(self.seller, power_w, count)
        return float(self.traders.worth(total_w.astype(float)).sum() - power_w @ self.tariff)

    def most_gain(self, value: Floats) -> float:
        """A bound on the best gain, by duality, from either side's marginal values."""
        bounds = []
        for own, other in (self.buyer, self.seller), (self.seller, self.buyer):
            keenness = np.rint(value)
            for one, two in (own, other), (other, own):
                keenness[one] = self.traders.keenness[one, 0]
                np.minimum.at(keenness, one, self.tariff - keenness[two])
            bounds.append(self.traders.surplus(keenness))
        return min(bounds)
