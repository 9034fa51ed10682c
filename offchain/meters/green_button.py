"""North America's Green Button XML: blocks of readings, linked to their type and their meter."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from offchain.meters.channels import GUESSED, Channel, Context, sides
from offchain.meters.stamps import HOUR
from offchain.meters.timing import FINER
from offchain.meters.vocabulary import UNITS, Direction
from offchain.tables.findings import quoted

# The codes of the ESPI standard.
_UNITS = {72: UNITS["wh"], 38: UNITS["w"]}
_FORWARD, _NET, _REVERSE = 1, 4, 19
_ELECTRIC_COMMODITIES = (0, 1, 2)
_PER_INTERVAL = (0, 4)
_DEMAND = 8
_EXTREMES = (8, 9)
_ESTIMATES = ("8", "9", "10", "12")
_LAST_START = 4_102_444_800
_AGAIN = "Download the file again."


@dataclass(frozen=True, eq=False)
class _Entry:
    own: str
    up: str
    related: frozenset[str]
    body: Element

    def holds(self, other: "_Entry") -> bool:
        below = bool(self.own) and (other.own or other.up).startswith(f"{self.own}/")
        return below or other.up in self.related or other.own in self.related


def _entries(root: Element) -> dict[str, list[_Entry]]:
    found = defaultdict(list)
    for entry in root.iter("entry"):
        links = defaultdict(list)
        for link in entry.findall("link"):
            if href := link.get("href", "").rstrip("/"):
                links[link.get("rel")].append(href)
        own, up = ("".join(links[rel][:1]) for rel in ("self", "up"))
        for body in entry.findall("content/*"):
            found[body.tag].append(_Entry(own, up, frozenset(links["related"]), body))
    return found


def _whole(element: Element, path: str, context: Context, default: int | None = None) -> int:
    text = (element.findtext(path) or "").strip()
    if not text and default is not None:
        return default
    if not re.fullmatch(r"-?[0-9]{1,15}(\.0*)?", text):
        raise context.refusal(f"{path} is {quoted(text)}, and not a whole number", _AGAIN)
    return int(text.partition(".")[0])


def _one(linked: list[_Entry], every: list[_Entry], what: str, context: Context) -> _Entry | None:
    if len(choices := linked or every) > 1 and len({choice.own for choice in linked}) != 1:
        raise context.refusal(f"its links do not say which {what} its readings have", _AGAIN)
    return choices[0] if choices else None


def read_green_button(root: Element, context: Context) -> list[Channel]:
    entries = _entries(root)
    if len(entries["MeterReading"]) * sum(map(len, entries.values())) > 10**7:
        raise context.refusal("it has too many meters and blocks", "Download fewer at a time.")
    blocks: dict[_Entry | None, list[_Entry]] = defaultdict(list)
    for block in entries["IntervalBlock"]:
        linked = [reading for reading in entries["MeterReading"] if reading.holds(block)]
        blocks[_one(linked, entries["MeterReading"], "MeterReading", context)].append(block)
    if not blocks:
        raise context.refusal("this XML has no Green Button interval readings", FINER)
    found: list[tuple[str, Element, list[_Entry]]] = []
    for reading, own in blocks.items():
        types, points = entries["ReadingType"], entries["UsagePoint"]
        kind = _one([t for t in types if reading and reading.holds(t)], types, "unit", context)
        point = _one([p for p in points if reading and p.holds(reading)], points, "meter", context)
        if kind is None:
            raise context.refusal("it has no ReadingType, so its unit is unclear", _AGAIN)
        if _is_electricity(kind.body, point, context):
            found.append((_meter(point, points, context), kind.body, own))
        else:
            context.warn(
                "left out", "readings that are not electric energy by interval are left out"
            )
    if not found:
        raise context.not_electricity("gas, water, peaks or a meter's totals")
    context.note("start stamps in UTC")
    channels = list(_all_channels(found, context))
    if not channels:
        raise context.refusal("it has no intervals of an hour or less", FINER)
    return channels


def _is_electricity(kind: Element, point: _Entry | None, context: Context) -> bool:
    if not (kind.findtext("uom") or "").strip():
        raise context.refusal("its ReadingType names no unit", _AGAIN)
    unit = _UNITS.get(_whole(kind, "uom", context))
    return (
        unit is not None
        and (not point or _whole(point.body, "ServiceCategory/kind", context, 0) == 0)
        and _whole(kind, "commodity", context, 0) in _ELECTRIC_COMMODITIES
        and _whole(kind, "accumulationBehaviour", context, 0) in _PER_INTERVAL
        and _whole(kind, "dataQualifier", context, 0) not in _EXTREMES
        and not (unit.is_power and _whole(kind, "kind", context, 0) == _DEMAND)
    )


def _meter(point: _Entry | None, points: list[_Entry], context: Context) -> str:
    """Many utilities call every customer's meter 1, so a short number is no name."""
    number = point.own.rpartition("/")[2] if point else ""
    if len(number) >= 6 and number != "UsagePoint":
        return number
    electric = [p for p in points if _whole(p.body, "ServiceCategory/kind", context, 0) == 0]
    several = point in electric and len(electric) > 1
    return f"{context.meter} {electric.index(point) + 1}" if point and several else context.meter


def _all_channels(
    found: list[tuple[str, Element, list[_Entry]]], context: Context
) -> Iterator[Channel]:
    flows = {(meter, _whole(kind, "flowDirection", context, 0)) for meter, kind, _ in found}
    for part, (meter, kind, blocks) in enumerate(found):
        flow = _whole(kind, "flowDirection", context, 0)
        if flow not in (0, _FORWARD, _NET, _REVERSE):
            raise context.refusal(f"flowDirection {flow} is neither import nor export", _AGAIN)
        if flow != _NET or (meter, _FORWARD) not in flows:
            yield from _channels(meter, kind, blocks, str(part), context)
        elif (meter, _REVERSE) not in flows:
            problem = "it has import and net readings but no export, so any export is left out"
            context.warn("left out", problem)


def _channels(
    meter: str, kind: Element, blocks: list[_Entry], part: str, context: Context
) -> Iterator[Channel]:
    usual = _whole(kind, "intervalLength", context, 0)
    power = _whole(kind, "powerOfTenMultiplier", context, 0)
    rows = [
        (
            _whole(reading, "timePeriod/start", context),
            _whole(reading, "timePeriod/duration", context, usual),
            _whole(reading, "value", context),
            any((q.text or "").strip() in _ESTIMATES for q in reading.iter("quality")),
        )
        for block in blocks
        for reading in block.body.findall("IntervalReading")
        if (reading.findtext("value") or "").strip()
    ]
    if abs(power) > 9 or any(not 0 <= row[0] < _LAST_START for row in rows):
        raise context.refusal("a start or its powerOfTenMultiplier is out of range", _AGAIN)
    short = [row for row in rows if row[1] > 0 and row[1] % 60 == 0 == HOUR % row[1]]
    if len(short) < len(rows):
        problem = f"{len(rows) - len(short):,} readings whose interval does not divide an hour"
        context.warn("long", f"{problem} are left out")
    if not short:
        return
    starts, seconds, counts, estimated = np.array(short, np.int64).T
    values, unit = counts * 10.0**power, _UNITS[_whole(kind, "uom", context)]
    context.note(f"{unit.name} times {10.0**power:g}" if power else unit.name)
    flow = _whole(kind, "flowDirection", context, 0)
    way: Direction = "export" if flow == _REVERSE else "import"
    if flow == _REVERSE and not (values > 0).any():
        values = np.abs(values)
    directed = sides(values) if flow == _NET else [(way, values)]
    if not flow:
        directed = [(context.direction(meter, starts, values), values)]
    for direction, side in directed:
        marks = (estimated * GUESSED).astype(np.uint8)
        energy, quality = context.energy(side, unit, starts, seconds, marks)
        file = context.file
        yield Channel(
            meter, direction, starts, seconds, energy, quality, file, "green_button", part
        )
