"""From files to one series for each meter."""

from collections.abc import Iterable
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from offchain.meters.series import MISSING, Series
from offchain.tables.findings import Report


def read_meters(
    paths: Iterable[Path], report: Report, timezone: tzinfo | None = None
) -> list[Series]:
    """Read files of the plain form."""
    types = {
        "time": pa.timestamp("s", "UTC"),
        "member": pa.dictionary(pa.int32(), pa.string()),
        "import_kwh": pa.float64(),
        "export_kwh": pa.float64(),
    }
    found = []
    for path in paths:
        table = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types))
        members = table["member"].combine_chunks()
        codes = members.indices.to_numpy()
        order = np.argsort(codes, kind="stable")
        times = table["time"].cast(pa.int64()).to_numpy()
        energies = [table[name].to_numpy() for name in ("import_kwh", "export_kwh")]
        groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        for name, rows in zip(members.dictionary.to_pylist(), groups, strict=True):
            rows = rows[~np.isnan(energies[0][rows] + energies[1][rows])]
            start = int(times[rows].min())
            step = int(np.gcd.reduce(times[rows] - start)) or 900
            places = (times[rows] - start) // step
            flags = np.full(places.max() + 1, MISSING, np.uint8)
            flags[places] = 0
            drawn, fed = np.zeros((2, len(flags)), np.int64)
            drawn[places], fed[places] = (np.rint(each[rows] * 1e6) for each in energies)
            found.append(Series(name, start, step // 60, drawn, fed, flags, files=(str(path),)))
    return found
