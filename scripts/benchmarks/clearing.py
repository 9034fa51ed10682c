"""Clearing a large market, against the whole LP handed to HiGHS as one matrix.

The baseline is timed from a finished matrix to its first optimum. `clear` is timed from the bids
to exact quantities, with ties broken and prices centred.
"""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from offchain.market.clearing import clear, welfare
from offchain.market.clearing.arrays import open_book
from offchain.market.conditions import faults, merit_order, sign
from offchain.market.types import Market
from offchain.units import MILLION
from scripts.benchmarks.figure import Figure, median_seconds
from scripts.make_market import synthetic_market

TARGET = 2


def measure(quick: bool) -> list[Figure]:
    buyers, sellers = (425, 50) if quick else (850, 100)
    market = synthetic_market(buyers, sellers)
    uniform = replace(market, tariffs=dict.fromkeys(market.tariffs, 10_000))
    work = f"Clearing {buyers} buyers x {sellers} sellers, prices included"
    return [
        _compare(work, market, None if quick else TARGET),
        _compare("The same with one tariff for all pairs, so that all pairs tie", uniform, None),
    ]


def _compare(work: str, market: Market, target: int | None) -> Figure:
    lp, optima = _whole_lp(market), []
    baseline_s = median_seconds(lambda: optima.append(_solve(lp)), 3)
    measured_s = median_seconds(lambda: clear(market), 3)
    clearing = clear(market)
    baseline_welfare = -optima[0] * MILLION * market.seconds / 3600
    if faults(market, clearing) or abs(welfare(market, clearing) - baseline_welfare) > 1:
        raise RuntimeError("clearing and the whole LP reach different optima")
    ratio = baseline_s / measured_s
    return Figure(
        work,
        f"{measured_s:.2f} s",
        f"{baseline_s:.2f} s, the whole LP on HiGHS",
        f"{ratio:.1f} times faster",
        "" if target is None else f"{target} times faster",
        None if target is None else ratio >= target,
    )


def _whole_lp(market: Market) -> Any:
    """One row a trader, and a column for each step, each trade with the utility and each pair."""
    book = open_book(market)
    own = []  # row, coefficient, cost, least and most watts
    for row, bid in enumerate(book.bids):
        own.append((row, sign(bid), sign(bid) * bid.utility_price, 0, highspy.kHighsInf))
        forced_w = bid.min_w
        for width_w, price in merit_order(bid):
            own.append((row, -sign(bid), -sign(bid) * price, min(forced_w, width_w), width_w))
            forced_w = max(forced_w - width_w, 0)
    rows, coefficients, cost, least_w, most_w = np.array(own).T
    unit, pairs = sparse.eye_array(len(book.bids), format="csc"), book.pairs
    matrix = sparse.hstack(
        [unit[:, rows.astype(int)] * coefficients, unit[:, pairs.buyer] - unit[:, pairs.seller]],
        format="csc",
    )
    lp: Any = highspy.HighsLp()  # annotated as taking lists, though it takes arrays
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.row_lower_ = lp.row_upper_ = np.zeros(len(book.bids))
    lp.col_cost_ = np.concatenate((cost, pairs.tariff)) / MILLION
    lp.col_lower_ = np.pad(least_w, (0, len(pairs.tariff))) / 1000
    lp.col_upper_ = np.pad(most_w, (0, len(pairs.tariff)), constant_values=highspy.kHighsInf) / 1000
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def _solve(lp: highspy.HighsLp) -> float:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(lp)
    highs.run()
    return float(highs.getObjectiveValue())
