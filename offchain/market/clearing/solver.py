"""The welfare LP on HiGHS, with pairs and the detail of long curves brought in as they are needed.

An optimum has fewer peer trades than hubs, so most pairs never enter. And of a zone's thousands of
steps only those near its total matter one by one: the rest go in as blocks, at their mean price.
"""

import threading

import highspy
import numpy as np
from numpy.typing import NDArray

from offchain.market.clearing.arrays import Curves, Integers, MarketArrays

Floats = NDArray[np.float64]
_FEW_PAIRS = 1000  # up to here, one round with them all is quicker than several
_BLOCK_STEPS = 64
_kept = threading.local()


def estimate_flows(book: MarketArrays) -> Integers:
    """Each pair's quantity as floating point finds it: nearly always exact, never trusted."""
    curves, pairs = book.hubs.curves, book.pairs
    if not len(pairs.tariff):
        return np.zeros(0, np.int64)
    for own, others in (pairs.seller, pairs.buyer), (pairs.buyer, pairs.seller):
        if (own == own[0]).all():
            return _by_merit(book, int(own[0]), others)
    if len(curves.owner) <= _BLOCK_STEPS:
        return _solve(book, curves.owner, curves.width_w, curves.price)
    place = np.arange(len(curves.owner)) - np.searchsorted(curves.owner, curves.owner)
    begins = (place < _BLOCK_STEPS) | (place % _BLOCK_STEPS == 0)
    while True:
        flow_w = _solve(book, *_blocks(curves, np.flatnonzero(begins)))
        if begins.all():
            return flow_w
        # The estimate is exact once no block touches a hub's total. Open the neighbours too.
        total_w = book.peer_w(flow_w)[curves.owner]
        touches = (curves.start_w <= total_w) & (total_w <= curves.start_w + curves.width_w)
        block = np.cumsum(begins) - 1
        touched = np.unique(block[touches])
        if begins[np.isin(block, touched)].all():
            return flow_w
        begins |= np.isin(block, (touched - 1, touched, touched + 1))


def _by_merit(book: MarketArrays, centre: int, others: Integers) -> Integers:
    """Where one hub is in every pair, it serves its partners' steps in order of merit: no LP."""
    curves, tariff = book.hubs.curves, book.pairs.tariff
    pair_of = np.full(len(book.hubs), -1)
    pair_of[others] = np.arange(len(others))
    keenness, pair = book.hubs.sign[curves.owner] * curves.price, pair_of[curves.owner]
    steps, own = (pair >= 0).nonzero()[0], curves.owner == centre
    cost = tariff[pair[steps]] - keenness[steps]
    order = cost.argsort()
    steps, cost = steps[order], cost[order]
    ends_w = np.concatenate(([0], curves.width_w[own].cumsum()))
    reach_w = ends_w[(-keenness[own]).searchsorted(-cost)]
    width_w = curves.width_w[steps]
    filled_w = np.minimum(np.maximum(reach_w - width_w.cumsum() + width_w, 0), width_w)
    flow_w = np.zeros(len(others), np.int64)
    np.add.at(flow_w, pair[steps], filled_w)
    return flow_w


def _blocks(curves: Curves, firsts: Integers) -> tuple[Integers, Integers, Floats]:
    """The owner, width and mean price of each block, given the steps that begin one."""
    width_w, price = np.add.reduceat(curves.width_w, firsts), curves.price[firsts]
    off = (curves.price - np.repeat(price, np.diff(firsts, append=len(curves.price)))).astype(float)
    mean = price + np.add.reduceat(off * curves.width_w, firsts) / width_w
    return curves.owner[firsts], width_w, mean


def _solve(
    book: MarketArrays, owner: Integers, width_w: Integers, price: Integers | Floats
) -> Integers:
    """Solve for these steps. Each round starts from the last one's basis."""
    pairs, highs = book.pairs, None
    entered = np.zeros(0, np.int64)
    values: Floats = np.zeros(0)
    prices = book.hubs.first_price.astype(float)
    while True:
        gain = prices[pairs.buyer] - prices[pairs.seller] - pairs.tariff
        gain[entered] = 0
        if not len(new := _most_promising(book, gain)):
            break
        highs = highs or _without_pairs(book, owner, width_w, price)
        _add_pairs(highs, book, new)
        highs.run()
        solution = highs.getSolution()
        # At huge prices HiGHS may stop short of an optimum, with a point still worth having.
        if not (solution.value_valid and solution.dual_valid):
            break
        entered = np.concatenate((entered, new))
        prices = np.array(solution.row_dual)
        values = np.array(solution.col_value[-len(entered) :])
        if len(entered) == len(gain):
            break
    flow_w = np.zeros(len(pairs.tariff), np.int64)
    flow_w[entered] = np.rint(values)
    return flow_w


def _empty_solver() -> highspy.Highs:
    """Each thread keeps one, as making it takes longer than a small market takes to solve."""
    if not hasattr(_kept, "highs"):
        _kept.highs = highspy.Highs()
        _kept.highs.setOptionValue("output_flag", False)
        _kept.highs.setOptionValue("presolve", "off")
    highs: highspy.Highs = _kept.highs
    highs.clearModel()
    return highs


def _without_pairs(
    book: MarketArrays, owner: Integers, width_w: Integers, price: Integers | Floats
) -> highspy.Highs:
    """One row a hub, of watts in less watts out, whose dual is the hub's price."""
    highs, zeros = _empty_solver(), np.zeros(len(book.hubs))
    highs.addRows(len(zeros), zeros, zeros, 0, [], [], [])
    side = book.hubs.sign[owner]
    _add_columns(highs, -side * price, width_w, owner[:, None], -side)
    return highs


def _add_pairs(highs: highspy.Highs, book: MarketArrays, new: Integers) -> None:
    rows, values = np.empty((len(new), 2), np.int64), np.ones(2 * len(new), np.int64)
    rows[:, 0], rows[:, 1], values[1::2] = book.pairs.buyer[new], book.pairs.seller[new], -1
    upper = np.full(len(new), highspy.kHighsInf)
    _add_columns(highs, book.pairs.tariff[new], upper, rows, values)


def _add_columns(
    highs: highspy.Highs,
    cost: Integers | Floats,
    upper: Integers | Floats,
    rows: Integers,
    values: Integers,
) -> None:
    starts = np.arange(0, rows.size, rows.shape[1])
    highs.addCols(
        len(cost), cost, np.zeros(len(cost)), upper, rows.size, starts, rows.ravel(), values
    )


def _most_promising(book: MarketArrays, gain: Floats) -> Integers:
    """For each hub, one of the best among its pairs that would raise welfare."""
    # True gains are whole numbers, so anything below a half is rounding.
    gaining = (gain > 0.5).nonzero()[0]
    if len(gaining) <= _FEW_PAIRS:
        return gaining
    # Where tariffs are alike, all buyers would pick one seller a round. Noise spreads them out.
    score = gain[gaining] * np.random.default_rng(len(gaining)).uniform(1, 2, len(gaining))
    buyer, seller = book.pairs.buyer[gaining], book.pairs.seller[gaining]
    best = np.zeros(len(book.hubs))
    np.maximum.at(best, buyer, score)
    np.maximum.at(best, seller, score)
    picked: Integers = gaining[(score == best[buyer]) | (score == best[seller])]
    return picked
