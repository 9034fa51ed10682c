"""What the prices leave open: which quantities are as good as those that the solver found.

Any quantities are optimal that keep each trader within its best answers, and use only pairs whose
prices differ by exactly their tariff. Traders with the same such partners form a group. Groups
follow from the prices alone, so they are the same whether tariffs go by zone or by pair.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from offchain.market.clearing.arrays import Integers, MarketArrays
from offchain.market.clearing.residual import ENDLESS

Flows = dict[tuple[int, int], int]  # watts by buyer and seller


@dataclass(frozen=True)
class Ties:
    """A trader's total with its peers may be `least_w` plus any part of `tied_w`.

    `groups` holds traders' numbers, and is in order of each group's first. `links` has every pair
    of groups that may trade, with the quantities of some optimum.
    """

    is_buyer: list[bool]
    least_w: list[int]
    tied_w: list[int]
    groups: list[list[int]]
    links: Flows

    def buys(self, group: int) -> bool:
        return self.is_buyer[self.groups[group][0]]

    def sums(self, by_trader: list[int]) -> list[int]:
        return [sum(map(by_trader.__getitem__, group)) for group in self.groups]


def find_ties(book: MarketArrays, flow_w: Integers, prices: Integers) -> Ties:
    """`flow_w` are any optimal quantities between hubs, and `prices` support them."""
    traders, curves = book.traders, book.traders.curves
    gain = traders.sign[curves.owner] * (curves.price - prices[curves.owner])
    least_w, tied_w = traders.total_w(gain > 0), traders.total_w(gain == 0)
    # A hub trades at its highest buyer's price, or its lowest seller's.
    keenness = traders.sign * prices
    best = np.full(len(book.hubs), -ENDLESS)
    np.maximum.at(best, book.hub, keenness)
    willing = ((keenness == best[book.hub]) & (least_w + tied_w > 0)).nonzero()[0]
    hub_links = _tight_pairs(book, flow_w, best, book.hub[willing])

    partners: dict[int, list[int]] = defaultdict(list)
    for buyer, seller in hub_links:
        partners[buyer].append(seller)
        partners[seller].append(buyer)
    kinds = {hub: frozenset(others) for hub, others in partners.items()}
    alike: dict[frozenset[int], list[int]] = defaultdict(list)
    for trader, hub in zip(willing.tolist(), book.hub[willing].tolist(), strict=True):
        if hub in kinds:
            alike[kinds[hub]].append(trader)
    numbers = {kind: number for number, kind in enumerate(alike)}
    group_of = {hub: numbers[kind] for hub, kind in kinds.items()}
    links: Flows = defaultdict(int)
    for (buyer, seller), power_w in hub_links.items():
        links[group_of[buyer], group_of[seller]] += power_w
    is_buyer = (traders.sign > 0).tolist()
    return Ties(is_buyer, least_w.tolist(), tied_w.tolist(), list(alike.values()), dict(links))


def _tight_pairs(book: MarketArrays, flow_w: Integers, best: Integers, willing: Integers) -> Flows:
    pairs, is_willing = book.pairs, np.zeros(len(book.hubs), bool)
    is_willing[willing] = True
    tight = (best[pairs.buyer] + best[pairs.seller] == pairs.tariff).nonzero()[0]
    tight = tight[is_willing[pairs.buyer[tight]] & is_willing[pairs.seller[tight]]]
    ends = zip(pairs.buyer[tight].tolist(), pairs.seller[tight].tolist(), strict=True)
    return dict(zip(ends, flow_w[tight].tolist(), strict=True))
