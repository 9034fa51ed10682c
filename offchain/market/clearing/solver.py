"""The welfare LP on HiGHS, with pairs priced in as they are needed.

An optimum has fewer peer trades than traders, so most pairs never enter. One solver instance is
kept throughout, and each round starts from the last one's basis.
"""

import highspy
import numpy as np
from numpy.typing import NDArray

from offchain.market.clearing.arrays import Integers, MarketArrays

Floats = NDArray[np.float64]


def estimate_flows(book: MarketArrays) -> Integers:
    """Each pair's quantity as floating point finds it: nearly always exact, never trusted."""
    pairs, highs = book.pairs, _without_pairs(book)
    draw = np.random.default_rng(0)
    entered = np.zeros(0, np.int64)
    values: Floats = np.zeros(0)
    prices = book.curves.price[book.curves.start_w == 0].astype(float)
    while True:
        gain = prices[pairs.buyer] - prices[pairs.seller] - pairs.tariff
        gain[entered] = 0
        if not len(new := _most_promising(book, gain, draw)):
            break
        _add_pairs(highs, book, new)
        highs.run()
        solution = highs.getSolution()
        # At huge prices HiGHS may stop short of an optimum, with a point still worth having.
        if not (solution.value_valid and solution.dual_valid):
            break
        entered = np.concatenate((entered, new))
        prices = np.array(solution.row_dual)
        values = np.array(solution.col_value)[-len(entered) :]
    flow_w = np.zeros_like(pairs.tariff)
    flow_w[entered] = np.rint(values)
    return flow_w


def _without_pairs(book: MarketArrays) -> highspy.Highs:
    """One row a trader, of watts in less watts out, whose dual is the trader's price."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    zeros = np.zeros(len(book.bids))
    highs.addRows(len(zeros), zeros, zeros, 0, [], [], [])
    curves = book.curves
    side = book.sign[curves.trader]
    _add_columns(highs, -side * curves.price, curves.width_w, curves.trader[:, None], -side)
    return highs


def _add_pairs(highs: highspy.Highs, book: MarketArrays, new: Integers) -> None:
    rows = np.column_stack((book.pairs.buyer[new], book.pairs.seller[new]))
    upper = np.full(len(new), highspy.kHighsInf)
    _add_columns(highs, book.pairs.tariff[new], upper, rows, np.tile([1, -1], len(new)))


def _add_columns(
    highs: highspy.Highs, cost: Integers, upper: Integers | Floats, rows: Integers, values: Integers
) -> None:
    starts = np.arange(0, rows.size, np.size(rows, 1))
    highs.addCols(
        len(cost), cost, np.zeros(len(cost)), upper, rows.size, starts, rows.ravel(), values
    )


def _most_promising(book: MarketArrays, gain: Floats, draw: np.random.Generator) -> Integers:
    """For each trader, one of the best among its pairs that would raise welfare."""
    # True gains are whole numbers, so anything below a half is rounding.
    gaining = np.flatnonzero(gain > 0.5)
    # Where tariffs are alike, all buyers would pick one seller a round. Noise spreads them out.
    score = gain[gaining] * draw.uniform(1, 2, len(gaining))
    buyer, seller = book.pairs.buyer[gaining], book.pairs.seller[gaining]
    best = np.zeros(len(book.bids))
    np.maximum.at(best, buyer, score)
    np.maximum.at(best, seller, score)
    picked: Integers = gaining[(score == best[buyer]) | (score == best[seller])]
    return picked
