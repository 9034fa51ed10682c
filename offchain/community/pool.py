"""One pool's merit order, in many windows at once.

An array has a row for each window and a column for each member. Energy is in kWh, and a price in
millionths per kWh. A price that all members or all windows have in common may have one column
or one row.
"""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

# Far below what a meter resolves, and far above the error of summing floats.
TRACE_KWH = 1e-9


def total(values: Reals) -> Reals:
    """Each window's sum, as one column."""
    sums: Reals = values.sum(axis=1, keepdims=True)
    return sums


def fraction(part: Reals, whole: Reals) -> Reals:
    """`part / whole`, and 0 where there is no whole."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)


def match(wanted: Reals, highest: Reals, offered: Reals, lowest: Reals) -> tuple[Reals, Reals]:
    """What each buys and sells, given the highest price that it pays or the lowest it takes.

    The best prices go first, and equal prices share in proportion.
    """
    if highest.shape[1] == lowest.shape[1] == 1:
        demand, supply = total(wanted), total(offered)
        traded = np.minimum(demand, supply) * (highest >= lowest)
        return wanted * fraction(traded, demand), offered * fraction(traded, supply)
    margin = _margin(wanted, highest, offered, lowest)
    traded = np.minimum(total(wanted * (highest >= margin)), total(offered * (lowest <= margin)))
    return (
        _fill(traded, wanted * (highest > margin), wanted * (highest == margin)),
        _fill(traded, offered * (lowest < margin), offered * (lowest == margin)),
    )


def _margin(wanted: Reals, highest: Reals, offered: Reals, lowest: Reals) -> Reals:
    """The lowest price at which supply covers all who would pay more."""
    sides = np.broadcast_to(highest, wanted.shape), np.broadcast_to(lowest, offered.shape)
    prices = np.hstack(sides)
    order = np.argsort(prices, axis=1)
    passed = np.take_along_axis(np.hstack((wanted, offered)), order, axis=1).cumsum(axis=1)
    place = np.argmax(passed >= np.minimum(total(wanted), passed[:, -1:]), axis=1, keepdims=True)
    return np.take_along_axis(prices, np.take_along_axis(order, place, axis=1), axis=1)


def _fill(traded: Reals, inside: Reals, marginal: Reals) -> Reals:
    first = np.minimum(traded, total(inside))
    rest = np.minimum(fraction(traded - first, total(marginal)), 1)
    return inside * fraction(first, total(inside)) + marginal * rest


def price_range(
    wanted: Reals, bought: Reals, highest: Reals, offered: Reals, sold: Reals, lowest: Reals
) -> tuple[Reals, Reals]:
    """The least and the greatest price at which nobody would rather trade more or less."""

    def bound(sign: int, *limits: tuple[Reals, Reals]) -> Reals:
        held = (np.where(kwh > TRACE_KWH, sign * price, -np.inf) for kwh, price in limits)
        extreme: Reals = np.maximum(*held).max(axis=1, keepdims=True)
        return sign * extreme

    return (
        bound(1, (sold, lowest), (wanted - bought, highest)),
        bound(-1, (bought, highest), (offered - sold, lowest)),
    )
