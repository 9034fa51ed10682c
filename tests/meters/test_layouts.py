"""Every sample export gives the energy of series.csv at the right times, on both days."""

import csv
import zipfile
from datetime import datetime

import numpy as np
import pytest

from offchain.meters.prices import read_prices
from offchain.meters.summary import write_plain
from offchain.tables.findings import Report
from tests.meters.exports import BERLIN, SAMPLES

DAYS = pytest.mark.parametrize("day", [SAMPLES, SAMPLES / "spring_gap"], ids=["autumn", "spring"])
MINUTES = {
    "ausgrid_wide.csv": 30,
    "datadis.csv": 60,
    "dsmr_reader.csv": 60,
    "e_distribuzione_wide.csv": 15,
    "eda_report.xlsx": 15,
    "enedis_*": 30,
    "fluvius_en.csv": 15,
    "fluvius_nl.csv": 15,
    "fluvius_*": 15,
    "green_button.xml": 15,
    "green_button_opower.csv": 15,
    "home_assistant_history.csv": 15,
    "linz_netz_*": 15,
    "low_carbon_london.csv": 30,
    "nem12.csv": 15,
    "octopus_*": 30,
    "p1_homewizard.csv": 15,
    "series.csv": 15,
}


def truth(day):
    with (day / "series.csv").open() as file:
        rows = list(csv.DictReader(file))
    start = int(datetime.fromisoformat(rows[0]["start"]).timestamp())
    keys = "import_wh", "export_wh", "price_per_mwh"
    return start, *(np.array([float(row[key] or "nan") for row in rows]) for key in keys)


@DAYS
@pytest.mark.parametrize("name", MINUTES)
def test_a_layout_gives_the_series(desk, day, name):
    start, drawn, fed, _ = truth(day)
    found = desk.read(*day.glob(name), timezone=BERLIN)
    assert len(found) == (2 if name.startswith("eda") else 1)
    assert {(series.start, series.minutes) for series in found} == {(start, MINUTES[name])}
    expected = np.array([drawn, fed]).reshape(2, -1, MINUTES[name] // 15).sum(axis=2) * 1000
    # These write 0 for the missing hour.
    gaps = np.isnan(expected[0]) & (not name.startswith(("fluvius", "ausgrid", "e_dis")))
    expected = np.nan_to_num(expected)
    if name.startswith(("low_carbon", "e_dis")):
        expected[1] = 0
    if "wide" in name and day == SAMPLES:
        hour = 60 // MINUTES[name]
        assert np.flatnonzero(found[0].estimated).tolist() == list(range(2 * hour, 4 * hour))
        expected[0, 2 * hour : 4 * hour] = np.tile(
            expected[0, 2 * hour : 4 * hour].reshape(2, -1).mean(axis=0), 2
        )
    assert sum(series.import_micro_kwh for series in found).tolist() == expected[0].tolist()
    assert sum(series.export_micro_kwh for series in found).tolist() == expected[1].tolist()
    assert all(series.missing.tolist() == gaps.tolist() for series in found)


@DAYS
@pytest.mark.parametrize("name", ["awattar.json", "entsoe.csv", "entsoe.xml", "nord_pool.json"])
def test_a_price_layout_gives_the_prices(day, name):
    start, _, _, per_mwh = truth(day)
    prices = read_prices(day / f"price_{name}", Report())
    price, known = prices.on_windows(start - 900, 15, len(per_mwh) + 2)
    assert prices.currency == "EUR"
    assert known.tolist() == [False, *[True] * len(per_mwh), False]
    assert price[1:-1].tolist() == (per_mwh * 1000).tolist()


def contents(found):
    fields = "import_micro_kwh", "export_micro_kwh", "flags"
    return [(s.meter, s.start, s.minutes, [getattr(s, f).tolist() for f in fields]) for s in found]


@DAYS
def test_a_folder_a_zip_and_the_plain_form_agree(desk, day):
    files = [path for path in day.glob("*.*") if path.suffix not in ("", ".md")]
    expected = contents(desk.read(*files, timezone=BERLIN))
    with zipfile.ZipFile(desk.folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._nem12.csv", b"\0\5")
        for path in files:
            archive.write(path, f"exports/{path.name}")
    found = desk.read(desk.folder / "all.zip", timezone=BERLIN)
    assert contents(found) == expected
    assert "day-ahead prices" in desk.warnings
    write_plain(desk.folder / "plain.csv", found)
    assert contents(desk.read(desk.folder / "plain.csv")) == expected


@pytest.mark.parametrize(
    "name", ["datadis", "fluvius_nl", "linz_netz_import", "p1_homewizard", "green_button_opower"]
)
def test_newest_first_reads_the_same(desk, name):
    lines = (SAMPLES / f"{name}.csv").read_text(encoding="utf-8").splitlines()
    top = 6 if "opower" in name else 1
    turned = desk.one(*lines[:top], *lines[: top - 1 : -1], name=f"{name}.csv", timezone=BERLIN)
    assert contents([turned]) == contents(desk.read(SAMPLES / f"{name}.csv", timezone=BERLIN))


@pytest.mark.parametrize("name", ["fluvius_en", "e_distribuzione_wide", "octopus_import"])
def test_a_large_file_reads_as_a_small_one(desk, name):
    """Past its first bytes a file goes the fast way. Here it is one download many times over."""
    header, *rows = (SAMPLES / "spring_gap" / f"{name}.csv").read_text("utf-8").splitlines()
    copies = 200_000 // len("".join(rows))
    large = desk.one(header, *rows * copies, "", *rows, name=f"{name}.csv")
    assert contents([large]) == contents(desk.read(SAMPLES / "spring_gap" / f"{name}.csv"))
