"""`members.csv`, and which meters are whose."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from itertools import combinations
from pathlib import Path

from offchain.cases.batteries import battery_columns, battery_of
from offchain.cases.feeder import Feeder
from offchain.community.settings import read_fraction
from offchain.community.types import Member
from offchain.errors import Fault
from offchain.grid.phases import read_phases
from offchain.meters.series import Series
from offchain.meters.vocabulary import Direction
from offchain.tables import numbers
from offchain.tables.findings import Report, listed, nearest, quoted, suggestion
from offchain.tables.numbers import real
from offchain.tables.table import Column, Folder, Row, Table, optional
from offchain.tables.times import Clock
from offchain.tables.words import TOTAL, loosely, natural_order, read_name

MAX_MEMBERS = 10_000
_SHARES_SLACK = 0.005
_AS_READ = "bus", "phases", "zone", "retail_price", "feed_in_price", "address", "vat"


@dataclass(frozen=True)
class Roll:
    """The members that are listed, with their rows, and the way of files that do not say it."""

    table: Table | None
    listed: Sequence[tuple[Member, Row]]
    directions: dict[str, Direction]


def _meter_names(cell: str) -> tuple[str, ...]:
    names = (read_name(name.strip()) for name in re.split(r"[;,|\n]", cell))
    return tuple(dict.fromkeys(filter(None, names)))


def read_roll(folder: Folder, feeder: Feeder, zone: tzinfo) -> Roll:
    columns = (
        Column("member", read_name, aliases=("name", "members", "household")),
        Column("meters", _meter_names, False, (), aliases=("meter", "meter_id", "meter_number")),
        optional("import_meters", _meter_names, ()),
        optional("export_meters", _meter_names, ()),
        optional("bus", feeder.buses.read if feeder.buses else read_name),
        optional("phases", read_phases),
        optional("zone", read_name),
        optional("retail_price", numbers.PRICE),
        optional("feed_in_price", numbers.PRICE),
        optional("share", real("0", "100", "%$")),
        optional("joined", Clock(zone)),
        optional("left", Clock(zone)),
        *battery_columns(required=False),
        optional("address", str, ""),
        optional("vat", lambda cell: 0 if cell.lower() == "none" else read_fraction(cell)),
    )
    table = folder.table("members", columns, needed=False, max_rows=MAX_MEMBERS)
    if table is None:
        return Roll(None, (), {})
    rows, whole = table.unique("member"), _whole_share(table)
    spellings: dict[str, str] = {}
    for row in (row for row in rows if row["zone"]):
        row["zone"] = spellings.setdefault(loosely(row["zone"]).rstrip("."), row["zone"])
    ways: tuple[Direction, ...] = "import", "export"
    directions = {name: way for row in rows for way in ways for name in row[f"{way}_meters"]}
    return Roll(table, [(_member(table, row, whole, zone), row) for row in rows], directions)


def _whole_share(table: Table) -> float:
    """What the shares are parts of: 1 or 100. Members that succeed each other count once."""
    holders = [row for row in table.rows if row["share"] is not None]
    if not holders:
        return 1.0

    def held_when(newcomer: Row) -> float:
        day = newcomer["joined"]
        there = (r for r in holders if not r["joined"] or (day and r["joined"] <= day))
        return float(sum(r["share"] for r in there if not (day and r["left"] and r["left"] < day)))

    most = max(map(held_when, {row["joined"]: row for row in holders}.values()))
    whole = 100 if most > 2 else 1
    if most > whole * (1 + _SHARES_SLACK):
        problem = f"the shares add up to {most:g}"
        table.fault(holders[0], "share", problem, "Make them add up to 1, or to 100.")
    elif most < whole * (1 - _SHARES_SLACK):
        problem = f"the shares add up to {most / whole:.1%}, and the rest goes to the utility"
        table.warn("share", holders[0], "share", problem)
    return max(whole, most)


def _member(table: Table, row: Row, whole_share: float, zone: tzinfo) -> Member:
    joined, left = (row[key] and row[key].astimezone(zone).date() for key in ("joined", "left"))
    if joined and left and left < joined:
        table.fault(row, "left", "the member leaves before it joins", "Correct one of the days.")
    return Member(
        row["member"],
        tuple(dict.fromkeys(row["meters"] + row["import_meters"] + row["export_meters"])),
        **{key: row[key] for key in _AS_READ},
        share=None if row["share"] is None else row["share"] / whole_share,
        joined=joined,
        left=left,
        battery=battery_of(table, row),
    )


class _Meters:
    """Finds meters by their own names, or else by the names of their files."""

    def __init__(self, series: Sequence[Series]) -> None:
        self._exact = {each.meter: each for each in series}
        self._loose: dict[str, list[Series]] = defaultdict(list)
        self._filed: dict[str, list[Series]] = defaultdict(list)
        for each in series:
            self._loose[loosely(each.meter)].append(each)
            paths = [Path(file) for file in each.files]
            for name in {loosely(n) for path in paths for n in (path.name, path.stem)}:
                self._filed[name].append(each)

    def named(self, name: str) -> list[Series]:
        if name in self._exact:
            return [self._exact[name]]
        if len(alike := self._loose.get(loosely(name), [])) == 1:
            return alike
        return self._filed.get(loosely(name), [])

    def listed(self, names: str) -> list[Series]:
        """Spaces may be part of a name, or stand between names."""
        parts = [self.named(part) for part in names.split()]
        return self.named(names) or ([each for p in parts for each in p] if all(parts) else [])


def assign_meters(
    roll: Roll, series: Sequence[Series], report: Report
) -> list[tuple[Member, list[Series]]]:
    """Each member with its meters, by name. A meter that nobody claims is a member of its own."""
    if roll.table is None:
        pairs = [(Member(each.meter, (each.meter,)), [each]) for each in series]
    else:
        pairs = _claims(roll, roll.table, series, report)
    return sorted(pairs, key=lambda pair: natural_order(pair[0].name))


def _claims(
    roll: Roll, table: Table, series: Sequence[Series], report: Report
) -> list[tuple[Member, list[Series]]]:
    meters, pairs = _Meters(series), []
    holders: dict[str, list[tuple[Member, Row]]] = {each.meter: [] for each in series}
    for member, row in roll.listed:
        own = [] if member.meters else meters.named(member.name)
        for name in member.meters:
            own = list(dict.fromkeys(own + (found := meters.listed(name))))
            if not found:
                remedy = suggestion(name, holders, f"The meters are {listed(holders)}.")
                table.fault(row, "meters", f"no file has the meter {quoted(name)}", remedy)
        pairs.append((replace(member, meters=tuple(each.meter for each in own)), own))
        for each in own:
            holders[each.meter].append((member, row))
    free = {each.meter: each for each in series if not holders[each.meter]}
    for (member, row), (_, own) in zip(roll.listed, pairs, strict=True):
        _check_member(table, row, member, bool(own or member.meters), free)
    for meter, claims in holders.items():
        _check_succession(table, meter, claims)
    if free:
        problem = f"no member has the meter {listed(free)}, so each counts as a member of its own"
        report.warn("meter", Fault(problem, "Add it, or name it under meters.", table.file))
    return pairs + [(Member(name, (name,)), [each]) for name, each in free.items()]


def _check_member(
    table: Table, row: Row, member: Member, is_metered: bool, free: dict[str, Series]
) -> None:
    name = member.name
    if name in free:
        problem = f"the meter {quoted(name)} has this member's name, and is not among its meters"
        table.fault(row, "meters", problem, "Give that meter to a member.")
    elif not is_metered and TOTAL.fullmatch(name):
        table.fault(row, "member", f"{quoted(name)} has no meter", "Remove a row of totals.")
    elif not is_metered and (near := nearest(name, free, 0.8 if member.battery else 0.6)):
        remedy = f"Is it {quoted(near)}? Name it in a column meters."
        table.fault(row, "member", f"{quoted(name)} has no meter", remedy)
    elif not is_metered and free and not member.battery:
        remedy = f"Name its meter in a column meters, or remove the row. Nobody has {listed(free)}."
        table.fault(row, "member", f"{quoted(name)} has no meter", remedy)
    elif not is_metered and not member.battery:
        table.warn("meterless", row, "member", f"{quoted(name)} has no meter, and takes no part")


def _check_succession(table: Table, meter: str, claims: list[tuple[Member, Row]]) -> None:
    """A meter may pass from one member to the next, as when a house is sold."""
    for (one, _), (other, row) in combinations(claims, 2):
        joined = max(one.joined or date.min, other.joined or date.min)
        if joined <= min(one.left or date.max, other.left or date.max):
            problem = f"{quoted(one.name)} has the meter {quoted(meter)} at the same time"
            table.fault(row, "meters", problem, "Keep one, or say when each joined and left.")
            return
