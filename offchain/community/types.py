"""A community as read and checked. Energy is in kWh, and prices in millionths per kWh."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, tzinfo
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from offchain.community.pool import Reals
from offchain.community.sharing import PriceRule, Terms, Zone
from offchain.grid.network import Network
from offchain.market.battery import Battery


class Reading(IntEnum):
    """What is known of a member in a window. Before it joins and after it leaves it is absent."""

    MEASURED = 0
    ESTIMATED = 1
    MISSING = 2
    ABSENT = 3


@dataclass(frozen=True)
class Member:
    """`joined` and `left` are its first and last day. A price or `vat` of `None` is everyone's."""

    name: str
    meters: tuple[str, ...] = ()
    bus: str | None = None
    phases: str | None = None
    zone: str | None = None
    retail_price: int | None = None
    feed_in_price: int | None = None
    share: float | None = None
    joined: date | None = None
    left: date | None = None
    battery: Battery | None = None
    address: str = ""
    vat: int | None = None


@dataclass(frozen=True)
class Billing:
    """`vat` is in millionths, so 200,000 is 20%."""

    vat: int = 0
    fee_per_month: int = 0
    issuer: str = ""
    address: str = ""
    vat_id: str = ""
    iban: str = ""
    note: str = ""


class UtilityPrice(NamedTuple):
    """Everyone's price in each window, and each member's own, which is NaN if it has none."""

    common: Reals
    own: Reals

    def during(self, rows: slice) -> Reals:
        common = self.common[rows, None]
        if np.isnan(self.own).all():
            return common
        return np.where(np.isnan(self.own), common, self.own)


@dataclass(frozen=True)
class Windows:
    """`count` windows of `seconds` each from `start`, in Unix seconds. Days are in `zone`."""

    start: int
    seconds: int
    count: int
    zone: tzinfo

    @property
    def times(self) -> NDArray[np.int64]:
        return self.start + self.seconds * np.arange(self.count)

    @property
    def hours(self) -> float:
        return self.seconds / 3600

    def local(self, row: int) -> datetime:
        return datetime.fromtimestamp(self.start + int(row) * self.seconds, self.zone)

    def before(self, day: date) -> int:
        """How many windows start before this day does."""
        return min(max(-((self.start - midnight(day, self.zone)) // self.seconds), 0), self.count)

    def months(self) -> Iterator[tuple[str, slice]]:
        """Each month as 2026-06, with its rows."""
        row = 0
        while row < self.count:
            day = self.local(row).date()
            end = max(self.before(next_month(day)), row + 1)
            yield f"{day:%Y-%m}", slice(row, end)
            row = end


def midnight(day: date, zone: tzinfo) -> int:
    return int(datetime.combine(day, time(), zone).timestamp())


def next_month(day: date) -> date:
    return date(day.year + day.month // 12, day.month % 12 + 1, 1)


@dataclass(frozen=True, eq=False)
class Community:
    """`drawn`, `fed` and `readings` have a row for each window and a column for each member.

    Where a reading is missing or absent, both energies are 0.
    """

    name: str
    currency: str
    members: tuple[Member, ...]
    windows: Windows
    drawn: Reals
    fed: Reals
    readings: NDArray[np.uint8]
    retail: UtilityPrice
    feed_in: UtilityPrice
    tariff: int | None
    price: PriceRule = "middle"
    zones: tuple[Zone, ...] = ()
    network: Network | None = None
    billing: Billing = field(default_factory=Billing)

    @property
    def zone(self) -> tzinfo:
        return self.windows.zone

    @property
    def seconds(self) -> int:
        return self.windows.seconds

    def terms(self, rows: slice = slice(None)) -> Terms:
        fixed = any(member.share is not None for member in self.members)
        shares = np.array([member.share or 0.0 for member in self.members]) if fixed else None
        retail, feed_in = self.retail.during(rows), self.feed_in.during(rows)
        return Terms(retail, feed_in, self.tariff, self.price, self.zones, shares)
