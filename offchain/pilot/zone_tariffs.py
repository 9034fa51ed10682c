"""Tariffs by zone, for trades ahead.

Sharing has one tariff between zones and a lower one within each, and trades take the same. But a
trade can bear any tariff for each pair of zones, which `trade_tariffs.csv` may list.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

from offchain.cases import tariff_table
from offchain.cases.case import Case
from offchain.community.prices import read_tariffs
from offchain.community.types import Member
from offchain.errors import Fault, InputError
from offchain.market.zones import ZonePair, ZoneTariffs
from offchain.tables import numbers
from offchain.tables.findings import Report
from offchain.tables.settings import Settings
from offchain.tables.table import Column, Folder, optional
from offchain.tables.words import Names
from offchain.tables.writing import write_csv
from offchain.units import decimal_text

Listed = Mapping[ZonePair, int | None]  # A pair with `None` may not trade.
TABLE = "trade_tariffs"
_ENDS = "buyer_zone", "seller_zone"
_NO_ZONE = "no zone"


def read_listed(folder: Folder, members: Sequence[Member]) -> Listed:
    names = Names("zone", "members.csv", {member.zone for member in members if member.zone})
    columns = *(Column(end, names.read) for end in _ENDS), optional("tariff", numbers.TARIFF)
    table = folder.table(TABLE, columns, needed=False)
    if table and "tariff" not in table.headers:  # Or every pair would be barred.
        raise InputError(Fault("the column tariff is missing", "Name one so.", table.file))
    rows = table.unique(*_ENDS, remedy="Keep one.") if table else []
    return {(row["buyer_zone"], row["seller_zone"]): row["tariff"] for row in rows}


def for_trades(
    folder: Folder, members: Sequence[Member], settings: Settings, listed: Listed
) -> ZoneTariffs:
    """Zones that differ in nothing become one, since the ledger's terms hold only a few."""
    between, cheaper = read_tariffs(folder, members, settings)
    within = {members[zone.members[0]].zone or "": zone.tariff for zone in cheaper}
    apart = {*within, *(zone for pair in listed for zone in pair)}
    zones = {m.name: m.zone if m.zone and m.zone in apart else "" for m in members}
    table = _as_shared(sorted(set(zones.values())), between, within) | dict(listed)
    return ZoneTariffs(zones, zones, {pair: t for pair, t in table.items() if t is not None})


def _as_shared(
    zones: Sequence[str], between: int | None, within: Mapping[str, int]
) -> dict[ZonePair, int | None]:
    return {(a, b): within.get(a, between) if a == b else between for a, b in product(zones, zones)}


class CaseZones(NamedTuple):
    """Each trader's zone, and the tariffs that the case states. `varies` is with time."""

    zones: dict[str, str]
    stated: Listed
    varies: bool

    @property
    def between(self) -> int | None:
        """For sharing: the highest of the tariffs between zones, so that none is undercut."""
        across = [t for (a, b), t in self.stated.items() if a != b] or self.stated.values()
        return max((tariff for tariff in across if tariff is not None), default=None)

    @property
    def within(self) -> dict[str, int]:
        own = {a: t for (a, b), t in self.stated.items() if a == b and t is not None}
        return {zone: t for zone, t in own.items() if self.between is None or t < self.between}

    @property
    def suits_sharing(self) -> bool:
        shared = _as_shared(list(set(self.zones.values())), self.between, self.within)
        return self.stated.items() <= shared.items()

    def write(self, folder: Path) -> None:
        own: Listed = {(zone, zone): tariff for zone, tariff in self.within.items()}
        for name, table in (("tariffs", own), (TABLE, {} if self.suits_sharing else self.stated)):
            if rows := [(*p, None if t is None else decimal_text(t)) for p, t in table.items()]:
                write_csv(folder / f"{name}.csv", (*_ENDS, "tariff"), sorted(rows))

    def losses(self) -> Iterator[str]:
        if self.varies:
            yield "the case's zones or tariffs change with time, and the pilot takes medians"
        if not self.suits_sharing:
            rule = "nothing" if self.between is None else f"at {decimal_text(self.between)}"
            yield (
                f"trades ahead keep the case's tariffs, in {TABLE}.csv. After delivery, zones "
                f"share {rule} with each other, and within a zone at no more than that"
            )


def case_zones(case: Case, source: Path) -> CaseZones | None:
    """`None` unless the case's tariffs are by zone."""
    folder = Folder(source, Report())
    rows = tariff_table.read_tariffs(folder, None, str, optional("window", str))
    if not rows.by_zone:
        return None
    places: set[tuple[str, str]] = set()
    seen: dict[ZonePair, list[int | None]] = defaultdict(list)
    for tariffs in (window.market.tariffs for window in case.windows):
        assert isinstance(tariffs, ZoneTariffs)
        places |= {*tariffs.buyers.items(), *tariffs.sellers.items()}
        for pair in product(set(tariffs.buyers.values()), set(tariffs.sellers.values())):
            seen[pair[0] or _NO_ZONE, pair[1] or _NO_ZONE].append(tariffs.table.get(pair))
    zones = {name: zone or _NO_ZONE for name, zone in sorted(places)}
    # A member may take either side, so rows that the case's own bids never meet count too.
    stated = {pair: row["tariff"] for pair, row in rows.rows.timeless.items()}
    for pair, each in seen.items():
        allowed = [tariff for tariff in each if tariff is not None]
        stated[pair] = median_low(allowed) if allowed else None
    used = {pair: t for pair, t in stated.items() if set(pair) <= set(zones.values())}
    varies = len(places) > len(zones) or any(len(set(each)) > 1 for each in seen.values())
    return CaseZones(zones, used, varies)
