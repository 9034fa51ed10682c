"""The welfare LP on HiGHS, with pairs and the detail of long curves brought in as they are needed.

An optimum has fewer peer trades than hubs, so most pairs never enter. And of a zone's thousands of
steps only those near its total matter one by one: the rest go in as blocks, at their mean price.
"""

import threading

import highspy
import numpy as np
from numpy.typing import NDArray

from offchain.market.clearing.arrays import Integers, MarketArrays

Floats = NDArray[np.float64]
_FEW_PAIRS = 1000  # up to here, one round with them all is quicker than several
_BLOCK_STEPS = 64
_kept = threading.local()


def estimate_flows(book: MarketArrays) -> Integers:
    """Each pair's quantity as floating point finds it: nearly always exact, never trusted."""
    curves = book.hubs.curves
    place = np.arange(len(curves.owner)) - np.searchsorted(curves.owner, curves.owner)
    begins = (place < _BLOCK_STEPS) | (place % _BLOCK_STEPS == 0)
    while True:
        firsts = np.flatnonzero(begins)
        flow_w = _solve(book, firsts)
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


def _solve(book: MarketArrays, firsts: Integers) -> Integers:
    """`firsts` are the steps that begin a block. Each round starts from the last one's basis."""
    pairs, highs = book.pairs, None
    entered = np.zeros(0, np.int64)
    values: Floats = np.zeros(0)
    prices = book.hubs.first_price.astype(float)
    while True:
        gain = prices[pairs.buyer] - prices[pairs.seller] - pairs.tariff
        gain[entered] = 0
        if not len(new := _most_promising(book, gain)):
            break
        highs = highs or _without_pairs(book, firsts)
        _add_pairs(highs, book, new)
        highs.run()
        solution = highs.getSolution()
        # At huge prices HiGHS may stop short of an optimum, with a point still worth having.
        if not (solution.value_valid and solution.dual_valid):
            break
        entered = np.concatenate((entered, new))
        prices = np.array(solution.row_dual)
        values = np.array(solution.col_value[-len(entered) :])
    flow_w = np.zeros_like(pairs.tariff)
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


def _without_pairs(book: MarketArrays, firsts: Integers) -> highspy.Highs:
    """One row a hub, of watts in less watts out, whose dual is the hub's price."""
    highs, curves = _empty_solver(), book.hubs.curves
    zeros = np.zeros(len(book.hubs))
    highs.addRows(len(zeros), zeros, zeros, 0, [], [], [])
    owner, width_w = curves.owner[firsts], np.add.reduceat(curves.width_w, firsts)
    price = curves.price[firsts]
    off = (curves.price - np.repeat(price, np.diff(firsts, append=len(curves.price)))).astype(float)
    mean = price + np.add.reduceat(off * curves.width_w, firsts) / width_w
    side = book.hubs.sign[owner]
    _add_columns(highs, -side * mean, width_w, owner[:, None], -side)
    return highs


def _add_pairs(highs: highspy.Highs, book: MarketArrays, new: Integers) -> None:
    rows = np.column_stack((book.pairs.buyer[new], book.pairs.seller[new]))
    upper = np.full(len(new), highspy.kHighsInf)
    _add_columns(highs, book.pairs.tariff[new], upper, rows, np.tile([1, -1], len(new)))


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
    gaining = np.flatnonzero(gain > 0.5)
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
