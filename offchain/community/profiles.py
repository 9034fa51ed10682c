"""The year of load and generation that a SimBench network carries in its file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from offchain.community.pool import Reals
from offchain.community.types import Windows
from offchain.errors import Fault, InputError
from offchain.networks.draft import Unit
from offchain.networks.pandapower.document import Table, read_document
from offchain.tables.files import read_bytes, roughly_decoded
from offchain.tables.findings import cause, quoted
from offchain.tables.sizes import MAX_FILE_BYTES

ZONE = ZoneInfo("Europe/Berlin")
CREDITS = """\
The network and the readings come from SimBench (https://simbench.de), by the University of Kassel,
TU Dortmund, RWTH Aachen University and Fraunhofer IEE: Meinecke et al., Energies 13(12), 3290,
2020, doi:10.3390/en13123290. They are under the Open Database License 1.0, and their contents under
the Database Contents License 1.0. Keep this notice with them.

Peerwatt netted the loads and plants at each bus, and left out storage and reactive power.
"""
_RESAVE = "Save the network from simbench.get_simbench_net with pandapower.to_json."


def _text(path: Path) -> str:
    return roughly_decoded(read_bytes(path, MAX_FILE_BYTES))


def has_profiles(path: Path) -> bool:
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    text = _text(path)
    return '"profiles"' in text and "_pload" in text


@dataclass(frozen=True)
class Profiles:
    """`network` is the file's text without them."""

    file: str
    network: str
    windows: Windows
    tables: dict[str, Table]

    def net_kwh(self, groups: Sequence[Sequence[Unit]]) -> Reals:
        """What each group draws less what it feeds in, to the watt-hour."""
        net, shapes = np.zeros((self.windows.count, len(groups)), order="F"), {}
        for column, units in enumerate(groups):
            for unit in (unit for unit in units if unit.kind != "storage"):
                if (key := (unit.kind, unit.profile)) not in shapes:
                    shapes[key] = self._shape(unit)
                net[:, column] += shapes[key] * (unit.kw if unit.kind == "load" else -unit.kw)
        return (net * self.windows.hours).round(3)

    def _shape(self, unit: Unit) -> Reals:
        """A unit that names no profile is constant."""
        if not unit.profile:
            return np.ones(self.windows.count)
        name = f"{unit.profile}_pload" if unit.kind == "load" else unit.profile
        for table in self.tables.values():
            if name in table.columns and len(table.rows) == self.windows.count:
                at = table.columns.index(name)
                cells = (row[at] for row in table.rows)
                shape = np.array([c if isinstance(c, int | float) else np.nan for c in cells])
                if np.isfinite(shape).all():
                    return shape
        problem = f"the profile {quoted(unit.profile)} is missing, or lacks values"
        raise InputError(Fault(problem, _RESAVE, self.file))


def read_profiles(path: Path) -> Profiles:
    """The file must have passed the network's reader, which bounds its size and depth."""
    try:
        document = json.loads(_text(path))
        net = document.get("_object", document)
        net.pop("loadcases", None)
        frames = {**net.pop("profiles"), "bus": net["bus"]}
        tables = read_document(json.dumps(frames), str(path)).tables
        windows = _windows(tables["load"])
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        problem = f"its profiles are not SimBench's ({cause(error)})"
        raise InputError(Fault(problem, _RESAVE, str(path))) from error
    return Profiles(str(path), json.dumps(document), windows, tables)


def _windows(table: Table) -> Windows:
    """The times are local, so one hour is missing and one is there twice."""
    cells = [str(row[table.columns.index("time")]) for row in table.rows]
    first, second = (datetime.strptime(cell, "%d.%m.%Y %H:%M") for cell in cells[:2])
    start, seconds = first.replace(tzinfo=ZONE).timestamp(), (second - first).total_seconds()
    windows = Windows(int(start), int(seconds), len(cells), ZONE)
    even = (f"{windows.local(row):%d.%m.%Y %H:%M}" for row in range(len(cells)))
    if seconds <= 0 or any(cell != time for cell, time in zip(cells, even, strict=True)):
        raise ValueError("the times are not evenly spaced")
    return windows
