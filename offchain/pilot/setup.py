"""The pilot's community without its readings: members, prices and network."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import cached_property, lru_cache
from pathlib import Path
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from offchain.cases.feeder import Feeder
from offchain.community.members import read_roll
from offchain.community.prices import PriceFiles, check_prices, read_tariffs, utility_prices
from offchain.community.reading import community_feeder
from offchain.community.settings import Options, read_settings
from offchain.community.types import Billing, Community, Member, Windows
from offchain.errors import InputError
from offchain.grid.phases import check_phases
from offchain.market.zones import ZoneTariffs
from offchain.meters.vocabulary import Direction
from offchain.pilot import zone_tariffs
from offchain.tables.findings import BadValueError, Report, quoted
from offchain.tables.settings import Settings
from offchain.tables.table import Folder

PRICE_SECONDS = 900
_KEPT_PRICES = 10_000


@dataclass(frozen=True, eq=False)
class Setup:
    """`members` are those of `members.csv`, whether or not they have joined."""

    folder: Folder
    settings: Settings
    feeder: Feeder
    members: Mapping[str, Member]
    directions: Mapping[str, Direction]
    prices: PriceFiles
    listed_tariffs: zone_tariffs.Listed

    @property
    def name(self) -> str:
        return str(self.settings.values.get("name") or "Community")

    @property
    def currency(self) -> str:
        return str(self.settings.values.get("currency") or self.prices.currency)

    @property
    def timezone(self) -> tzinfo:
        zone: tzinfo = self.settings.values.get("timezone", UTC)
        return zone

    def with_names(self, names: Iterable[str]) -> list[Member]:
        """The listed members, and then these others on the common terms."""
        return [*self.members.values(), *(Member(n) for n in names if n not in self.members)]

    def community(
        self, members: Sequence[Member], windows: Windows, known: NDArray[np.uint8] | None = None
    ) -> Community:
        """With no energy yet. Prices are needed only where `known` has a reading."""
        shape, values = (windows.count, len(members)), self.settings.values
        known = np.zeros(shape, np.uint8) if known is None else known
        folder = replace(self.folder, report=Report())
        settings = replace(self.settings, report=folder.report)
        tariff, zones = read_tariffs(folder, members, settings)
        prices = utility_prices(self.prices, members, windows, known, settings, Options())
        return Community(
            self.name,
            self.currency,
            tuple(members),
            windows,
            np.zeros(shape),
            np.zeros(shape),
            known,
            prices[0],
            prices[1],
            tariff,
            values.get("price", "middle"),
            zones,
            self.feeder.network,
            Billing(**settings.section("billing")),
        )

    @cached_property
    def common_prices(self) -> Callable[[int], tuple[int, int]]:
        """By a quarter hour's start, the retail and feed-in price of one with none of its own."""
        anyone, known = [Member("")], np.zeros((1, 1), np.uint8)

        @lru_cache(_KEPT_PRICES)
        def at(start: int) -> tuple[int, int]:
            windows = Windows(start, PRICE_SECONDS, 1, self.timezone)
            found = utility_prices(self.prices, anyone, windows, known, self.settings, Options())
            return round(found[0].common[0]), round(found[1].common[0])

        return at

    def likely_prices(self, start: int) -> tuple[int, int]:
        """The common prices. Past the files' end, those of the same time on their last day."""
        start -= start % PRICE_SECONDS
        try:
            return self.common_prices(start)
        except InputError:
            files = self.prices.columns.values()
            end = min(max(int(each.ends[-1]) for each in column) for column in files if column)
            return self.common_prices(start - max((start - end) // 86_400 + 1, 1) * 86_400)

    def trade_tariffs(self, members: Sequence[Member]) -> ZoneTariffs:
        return zone_tariffs.for_trades(self.folder, members, self.settings, self.listed_tariffs)

    @cached_property
    def highest_tariffs(self) -> dict[str, int]:
        """The most that each member's trade can bear, and under "" a newcomer's."""
        tariffs = self.trade_tariffs(self.with_names([""]))
        highest = {
            zone: max((t for pair, t in tariffs.table.items() if zone in pair), default=0)
            for zone in set(tariffs.buyers.values())
        }
        return {name: highest[zone] for name, zone in tariffs.buyers.items()}

    def place(self, member: Member) -> Member:
        """The member with its bus as the network spells it. Raises if it cannot be there."""
        feeder = self.feeder
        if member.bus is None or feeder.network is None or feeder.buses is None:
            return member
        try:
            bus = feeder.buses.read(member.bus)
            if bus in feeder.dead_buses:
                raise BadValueError(f"bus {quoted(bus)} has no path to the substation", "")
            check_phases(feeder.network, bus, member.phases)
        except BadValueError as error:
            raise InputError(error.at(member.name)) from None
        return replace(member, bus=bus)


def read_setup(path: Path) -> Setup:
    folder = Folder(path, Report())
    settings = read_settings(folder, Options())
    folder = replace(folder, code_page=settings.values.get("encoding"))
    feeder = community_feeder(folder, settings)
    roll = read_roll(folder, feeder, settings.values.get("timezone", UTC))
    prices, members = PriceFiles(folder, settings), [member for member, _ in roll.listed]
    folder.report.raise_faults()
    check_prices(prices, members, settings, Options())
    _give_common_prices(settings, members)
    read_tariffs(folder, members, settings)
    named, listed = {m.name: m for m in members}, zone_tariffs.read_listed(folder, members)
    setup = Setup(folder, settings, feeder, named, roll.directions, prices, listed)
    for member in members:
        with folder.report.gathering():
            setup.place(member)
    folder.report.raise_faults()
    return setup


def _give_common_prices(settings: Settings, members: Sequence[Member]) -> None:
    """Where all who are listed have prices of their own, a newcomer takes their median."""
    for key in ("retail_price", "feed_in_price"):
        if members and None not in (own := [getattr(member, key) for member in members]):
            settings.values.setdefault(key, median_low(own))
