"""Synthetic exports to read, and short ways to look at the result."""

from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from offchain.errors import InputError
from offchain.meters.channels import when
from offchain.meters.reading import read_meters
from offchain.tables.findings import Report

SAMPLES = Path(__file__).parent / "layouts"
BERLIN = ZoneInfo("Europe/Berlin")
PLAIN = "time,member,import_kwh,export_kwh"


class Desk:
    """Writes files and reads them. `warnings` are those of the last reading."""

    def __init__(self, folder):
        self.folder = folder
        self.warnings = ""

    def write(self, name, *lines):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    def read(self, *paths, **options):
        report = Report()
        found = read_meters(paths, report, **options)
        self.warnings = "\n".join(report.warnings)
        return found

    def one(self, *lines, name="home.csv", **options):
        (series,) = self.read(self.write(name, *lines), **options)
        return series

    def refusal(self, *lines, name="home.csv", **options):
        with pytest.raises(InputError) as raised:
            self.read(self.write(name, *lines), **options)
        return str(raised.value)


def wh(series, direction="import"):
    """Watt-hours in each interval, or None where it is missing."""
    energy = getattr(series, f"{direction}_micro_kwh")
    return [None if gone else n / 1000 for n, gone in zip(energy, series.missing, strict=True)]


def begins(series):
    return when(series.start), series.minutes


def stamps(first, count, minutes=15, form="%Y-%m-%dT%H:%M:%SZ"):
    start = datetime.fromisoformat(first)
    return [(start + timedelta(minutes=minutes * n)).strftime(form) for n in range(count)]


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8-sig")
