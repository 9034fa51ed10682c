"""Fractions of a watt made whole at no loss of welfare.

Rounding each trade by itself loses much where trades are many or small. But fractions always lie
on a ring of trades and totals. Passed round it, the way that does not lower welfare, at least one
of them becomes whole, and no trader's total passes a whole watt. Only partners need to talk.
"""

from collections import defaultdict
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
    _make_whole(arcs)
    return [arc.parts // _PARTS for arc in trades]


def _make_whole(arcs: list[_Arc]) -> None:
    broken: dict[int, list[_Arc]] = defaultdict(list)
    for arc in arcs:
        if arc.parts % _PARTS:
            broken[arc.tail].append(arc)
            broken[arc.head].append(arc)
    for node in list(broken):
        while ring := _ring(broken, node):
            way = 1 if sum(sign * arc.worth for arc, sign in ring) >= 0 else -1
            moved = min(-way * sign * arc.parts % _PARTS for arc, sign in ring)
            for arc, sign in ring:
                arc.parts += way * sign * moved


def _ring(broken: dict[int, list[_Arc]], node: int) -> list[tuple[_Arc, int]]:
    """Walk along fractions until a node comes again. What flows into a node flows out of it."""
    path: list[tuple[_Arc, int]] = []
    places: dict[int, int] = {}
    while node not in places:
        places[node], own, last = len(path), broken[node], path[-1][0] if path else None
        while own and not own[-1].parts % _PARTS:
            own.pop()
        if not own:
            return []
        while own[-1] is last and not own[-2].parts % _PARTS:
            own.pop(-2)
        arc = own[-2] if own[-1] is last else own[-1]
        path.append((arc, 1 if arc.tail == node else -1))
        node = arc.head if arc.tail == node else arc.tail
    return path[places[node] :]
