"""Each member's month in whole numbers: millionths of a kWh, and millionths of the currency.

Windows are summed first and rounded once, so that a month's sums agree exactly: what buyers pay
is what sellers earn, and the energy bought is the energy sold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offchain.community.pool import Reals, fraction
from offchain.community.sharing import Shared, Terms, share
from offchain.community.types import Community, Reading
from offchain.units import MILLION


class Line(NamedTuple):
    """`price` is the mean, where it changed with time or zone."""

    micro_kwh: int
    price: int
    amount: int


@dataclass(frozen=True)
class Statement:
    """A member pays `bought` and `tariff`, and gets `sold`.

    `windows` counts those in which it was a member. `cost_alone` is what the utility would have
    charged for all its energy, less what it would have paid.
    """

    member: str
    month: str
    windows: int
    missing: int
    estimated: int
    import_micro_kwh: int
    export_micro_kwh: int
    bought: Line
    tariff: Line
    sold: Line
    cost_alone: int
    savings: int

    @property
    def cost(self) -> int:
        return self.cost_alone - self.savings

    @property
    def utility_net(self) -> int:
        """What is left to pay the utility for the energy that was not shared."""
        return self.cost - self.bought.amount - self.tariff.amount + self.sold.amount


@dataclass(frozen=True, eq=False)
class Accounts:
    """Statements by month and then member, and the kWh shared in each window."""

    statements: tuple[Statement, ...]
    bought: Reals
    sold: Reals


def settle(community: Community) -> Accounts:
    statements: list[Statement] = []
    bought, sold = np.zeros_like(community.drawn), np.zeros_like(community.fed)
    for month, rows in community.windows.months():
        terms = community.terms(rows)
        shared = share(community.drawn[rows], community.fed[rows], terms)
        bought[rows], sold[rows] = shared.bought, shared.sold
        statements += _statements(community, month, rows, terms, shared)
    return Accounts(tuple(statements), bought, sold)


def _statements(
    community: Community, month: str, rows: slice, terms: Terms, shared: Shared
) -> Iterator[Statement]:
    drawn, fed, readings = community.drawn[rows], community.fed[rows], community.readings[rows]
    bought, sold, paid, earned, tariff = (each.sum(axis=0) for each in shared)
    energy, money = round(bought.sum() * MILLION), round(paid.sum())
    counted = readings != Reading.ABSENT, readings == Reading.MISSING, readings == Reading.ESTIMATED
    columns = (
        *(where.sum(axis=0).tolist() for where in counted),
        *(_rounded(kwh.sum(axis=0) * MILLION) for kwh in (drawn, fed)),
        _lines(bought, energy, paid, money),
        _lines(bought, energy, tariff, round(tariff.sum())),
        _lines(sold, energy, earned, money),
        _rounded((drawn * terms.retail - fed * terms.feed_in).sum(axis=0)),
        apportion(np.add(*shared.gains(terms)).sum(axis=0)),
    )
    for member, *figures in zip(community.members, *columns, strict=True):
        if figures[0]:
            yield Statement(member.name, month, *figures)


def _lines(kwh: Reals, all_micro_kwh: int, money: Reals, all_money: int) -> list[Line]:
    energies, amounts = apportion(kwh * MILLION, all_micro_kwh), apportion(money, all_money)
    return list(map(Line, energies, _rounded(fraction(money, kwh)), amounts))


def _rounded(values: Reals) -> list[int]:
    return [round(value) for value in values.tolist()]


def apportion(values: Reals, whole: int | None = None) -> list[int]:
    """Round so that the sum is `whole`, or else the rounded sum. The nearest to a step take it."""
    parts = _rounded(values)
    short = (round(values.sum()) if whole is None else whole) - sum(parts)
    step = 1 if short > 0 else -1
    order = np.argsort(step * (np.rint(values) - values), kind="stable")
    takers = order[values[order] != 0].tolist() or [0]
    each, more = divmod(abs(short), len(takers))
    for rank, place in enumerate(takers):
        parts[place] += step * (each + (rank < more))
    return parts
