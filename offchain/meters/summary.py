"""What `peerwatt meters` does: read exports, say what they hold, and write the plain form."""

import tomllib
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from offchain.errors import Fault, InputError
from offchain.meters.channels import when
from offchain.meters.descriptions import Layout, read_layouts
from offchain.meters.prices import is_day_ahead, read_prices
from offchain.meters.reading import read_meters
from offchain.meters.series import MISSING, NO_EXPORT, NO_IMPORT, Ints, Mask, Series
from offchain.meters.sources import files_of
from offchain.meters.vocabulary import Direction
from offchain.tables import sizes
from offchain.tables.files import decode, read_bytes
from offchain.tables.findings import BadValueError, Report, Warn, cause
from offchain.tables.times import read_zone
from offchain.tables.writing import csv_text
from offchain.units import MILLION, decimal_text

Json = dict[str, Any]


def summarise_meters(
    files: Sequence[Path],
    timezone: str | None = None,
    out: Path | None = None,
    layouts: Path | None = None,
    direction: Direction | None = None,
    warn: Warn | None = None,
) -> Json:
    report = Report()
    try:
        zone = read_zone(timezone) if timezone else None
    except BadValueError as error:
        raise InputError(error.at("--timezone")) from error
    paths = files_of(files, report)
    if out and out.resolve() in {path.resolve() for path in paths}:
        raise InputError(Fault("this is one of the files to read", "Write to another.", str(out)))
    priced = [path for path in paths if path.suffix.lower() != ".zip" and is_day_ahead(path)]
    understood: list[Json] = []

    def on_file(file: str, layout: str, notes: list[str]) -> None:
        understood.append({"file": file, "layout": layout, "understood": notes})

    series = []
    if out or not priced or len(priced) < len(paths):
        exports = [path for path in paths if path not in priced] or files
        own = _own_layouts(layouts, report) if layouts else []
        told = {"*": direction} if direction else {}
        series = read_meters(exports, report, zone, own, told, on_file)
    holds: dict[str, list[str]] = defaultdict(list)
    for each in series:
        for file in each.files:
            holds[file].append(each.meter)
    for entry in understood:
        entry["meters"] = holds[entry["file"]]
    result = {"meters": [_meter(each, zone) for each in series], "files": understood}
    if priced:
        result["prices"] = [_prices(path, report) for path in priced]
    report.finish(warn)
    if out:
        write_plain(out, series)
    return result


def _own_layouts(path: Path, report: Report) -> list[Layout]:
    text = decode(read_bytes(path, sizes.MAX_SETTINGS_BYTES), str(path), report)
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        problem = f"this is not TOML ({cause(error)})"
        raise InputError(Fault(problem, "Mend that line.", str(path))) from error
    return read_layouts(settings.get("layouts", {}), str(path))


def _meter(series: Series, zone: tzinfo | None) -> Json:
    return {
        "meter": series.meter,
        "layout": series.layout,
        "minutes": series.minutes,
        "first": when(series.start),
        "last": when(series.end - series.minutes * 60),
        "timezone": str(zone or series.zone or UTC),
        "intervals": int((~series.missing).sum()),
        "missing": int(series.missing.sum()),
        "estimated": int(series.estimated.sum()),
        "import_kwh": int(series.import_micro_kwh.sum()) / MILLION,
        "export_kwh": int(series.export_micro_kwh.sum()) / MILLION,
    }


def _prices(path: Path, report: Report) -> Json:
    prices = read_prices(path, report)
    return {
        "file": str(path),
        "layout": prices.layout,
        "first": when(prices.starts[0]),
        "last": when(prices.starts[-1]),
        "periods": len(prices.price),
        "currency": prices.currency,
        "lowest": decimal_text(int(prices.price.min())),
        "highest": decimal_text(int(prices.price.max())),
    }


def write_plain(path: Path, series: Sequence[Series]) -> None:
    """An interval with no reading has no row. A column marks estimates, if there are any."""
    marked = any(each.estimated.any() for each in series)
    header = ["time", "member", "import_kwh", "export_kwh", *["estimated"] * marked]
    encoding = "ascii" if all(each.meter.isascii() for each in series) else "utf-8-sig"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        file.write(csv_text(header, ()))
        for each in series:
            rows = (each.flags & MISSING) < MISSING
            name = csv_text([each.meter], ()).removesuffix("\n")
            times = np.datetime_as_string(each.times[rows].astype("datetime64[s]")).tolist()
            drawn = _spelt(each.import_micro_kwh[rows], (each.flags[rows] & NO_IMPORT) > 0)
            fed = _spelt(each.export_micro_kwh[rows], (each.flags[rows] & NO_EXPORT) > 0)
            ends = np.where(each.estimated[rows], ",1" * marked, ",0" * marked).tolist()
            cells = zip(times, drawn, fed, ends, strict=True)
            file.writelines(f"{time}Z,{name},{a},{b}{end}\n" for time, a, b, end in cells)


def _spelt(micro_kwh: Ints, absent: Mask) -> list[str]:
    distinct, places = np.unique(micro_kwh, return_inverse=True)
    texts = np.array([*map(decimal_text, distinct.tolist()), ""], object)
    return list(texts[np.where(absent, len(distinct), places)])
