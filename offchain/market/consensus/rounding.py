"""Consensus's quantities made few and whole, at no loss of welfare.

Where tariffs are alike, everyone ends up trading a little with everyone. But power can be passed
round a ring of trades, the way that does not lower welfare, until one of them is empty. Fractions
of a watt likewise lie on rings, of trades and totals, and are passed round until one is whole.
Only partners need to talk for either.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from offchain.market.consensus.rounds import Floats, Talks

_PARTS = 2**20  # of a watt, so that sums are exact
_OUTSIDE = -1


@dataclass(eq=False, slots=True)
class _Arc:
    """`worth` is that of one more watt."""

    tail: int
    head: int
    parts: int
    worth: int


Ring = list[tuple[_Arc, int]]  # each arc with 1 if the ring follows it, and -1 if it goes against


def whole_watts(talks: Talks, power_w: Floats) -> list[int]:
    """Each pair's quantity, within both its traders' bids."""
    traders = talks.traders
    most = [int(max_w) * _PARTS for max_w in traders.max_w]
    totals, trades = [0] * len(most), []
    columns = talks.buyer.tolist(), talks.seller.tolist(), talks.tariff.tolist(), power_w.tolist()
    for buyer, seller, tariff, pair_w in zip(*columns, strict=True):
        room = min(most[buyer] - totals[buyer], most[seller] - totals[seller])
        trades.append(_Arc(seller, buyer, min(int(pair_w * _PARTS), room), -int(tariff)))
        totals[buyer] += trades[-1].parts
        totals[seller] += trades[-1].parts
    arcs, buyers = list(trades), set(columns[0])
    for trader, parts in enumerate(totals):
        if parts % _PARTS:
            step = np.searchsorted(traders.end_w[trader], parts // _PARTS, side="right")
            ends = (trader, _OUTSIDE) if trader in buyers else (_OUTSIDE, trader)
            arcs.append(_Arc(*ends, parts, int(traders.keenness[trader, step])))
    for ring in _rings(trades, lambda arc: arc.parts):
        _pass_round(ring, min(arc.parts for arc, way in ring if way < 0))
    for ring in _rings(arcs, lambda arc: arc.parts % _PARTS):
        _pass_round(ring, min(-way * arc.parts % _PARTS for arc, way in ring))
    return [arc.parts // _PARTS for arc in trades]


def _pass_round(ring: Ring, parts: int) -> None:
    for arc, way in ring:
        arc.parts += way * parts


def _rings(arcs: list[_Arc], is_open: Callable[[_Arc], object]) -> Iterator[Ring]:
    """Rings of open arcs, each the way that loses nothing. The caller must close an arc of each."""
    at: dict[int, dict[_Arc, None]] = defaultdict(dict)
    for arc in filter(is_open, arcs):
        at[arc.tail][arc] = at[arc.head][arc] = None
    for start in list(at):
        while at[start]:
            walked, is_ring = _walk(at, start)
            if is_ring:
                gains = sum(way * arc.worth for arc, way in walked) >= 0
                yield walked if gains else [(arc, -way) for arc, way in walked]
            for arc, _ in walked:
                if not (is_ring and is_open(arc)):
                    del at[arc.tail][arc], at[arc.head][arc]


def _walk(at: dict[int, dict[_Arc, None]], node: int) -> tuple[Ring, bool]:
    """Go on until a node comes again, and give that ring, or else the arc to a dead end."""
    path: Ring = []
    places: dict[int, int] = {}
    arc = None
    while node not in places:
        places[node], last = len(path), arc
        if (arc := next((each for each in reversed(at[node]) if each is not last), None)) is None:
            return path[-1:], False
        path.append((arc, 1 if arc.tail == node else -1))
        node = arc.head if arc.tail == node else arc.tail
    return path[places[node] :], True
