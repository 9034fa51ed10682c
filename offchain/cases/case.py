"""A case as read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo

from offchain.market.battery import Battery
from offchain.market.tariffs import Rates
from offchain.market.types import Grid, Market, Metering, Side
from offchain.units import counted


@dataclass(frozen=True)
class Offer:
    """The utility's terms to one trader on one side of a window, whether or not it bids."""

    trader: str
    side: Side
    utility_price: int


@dataclass(frozen=True)
class CaseWindow:
    """One window. `start` is in UTC, or `None` in a case with no times.

    `readings_w` is each metered trader's mean net injection: negative where it drew power.
    """

    start: datetime | None
    market: Market
    grid: Grid
    offers: tuple[Offer, ...]
    metering: Metering | None = None
    readings_w: Mapping[str, int] = field(default_factory=dict)
    resources: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    """Windows in time order, with what the reader had to warn of.

    `reading_seconds` is the time allowed for meter readings, and 0 in a case with no metering.
    `timezone` is the zone in which the case's people read times. `wholesale_price` is the one
    that the case states, where `rates` always has one.
    """

    name: str
    currency: str
    windows: tuple[CaseWindow, ...]
    warnings: tuple[str, ...] = ()
    time_limit_s: float = 60.0
    reading_seconds: int = 0
    rates: Rates = field(default_factory=Rates)
    timezone: tzinfo = UTC
    wholesale_price: int | None = None
    batteries: Mapping[str, Battery] = field(default_factory=dict)

    def __repr__(self) -> str:
        """A notebook shows this, where all of the fields would fill many screens."""
        traders = {offer.trader for window in self.windows for offer in window.offers}
        network = self.windows[0].grid.network if self.windows else None
        where = f"a network of {len(network.buses):,} buses" if network else "no network"
        sizes = f"{counted(len(self.windows), 'window')}, {counted(len(traders), 'trader')}"
        return f"<Case: {self.name}, {sizes}, {where}>"
