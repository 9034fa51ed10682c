"""Readings that repeat those of another meter, in an upload or in a pile of exports."""

from datetime import datetime, timedelta
from zipfile import ZipFile

import numpy as np
import pytest
from typer.testing import CliRunner

from offchain.cli.main import app
from offchain.errors import InputError
from offchain.meters.reading import read_meters
from offchain.tables.findings import Report

WEEK = 7 * 96


def load_wh(seed, count=WEEK):
    return np.random.default_rng(seed).integers(20, 900, count)


def corrected(wh):
    return wh + 7 * (np.arange(len(wh)) % 3 == 0)


def export_text(wh, minutes=15, day=1):
    times = (datetime(2026, 6, day) + timedelta(minutes=minutes * n) for n in range(len(wh)))
    rows = (f"{t.isoformat()}Z,{each / 1000}\n" for t, each in zip(times, wh, strict=True))
    return "Interval start,Import (kWh)\n" + "".join(rows)


def write(folder, name, *readings, **more):
    (folder / name).write_text(export_text(*readings, **more))
    return folder / name


def add(rig, *arguments):
    command = ["pilot", "readings", str(rig.path), *map(str, arguments)]
    return CliRunner().invoke(app, command, catch_exceptions=False)


def kept_wh(rig):
    books = rig.pilot.books
    return {m: books.readings.get(m).import_micro_kwh.sum() // 1000 for m in books.meters()}


@pytest.fixture
def street(rig, tmp_path):
    for seed, name in enumerate(("ann", "bo")):
        rig.join(name)
        add(rig, write(tmp_path, f"{name}.csv", load_wh(seed)))
    return rig


def test_a_numbered_download_joins_the_kept_meter(street, tmp_path):
    ann, bo = corrected(load_wh(0)), load_wh(1).sum()
    for name, wh in (("ann (2).csv", load_wh(0)), ("ann - Copy.csv", ann)):
        assert (
            "another download of the meter 'ann'" in add(street, write(tmp_path, name, wh)).stderr
        )
        assert kept_wh(street) == {"ann": wh.sum(), "bo": bo}
    add(street, write(tmp_path, "ann (3).csv", load_wh(2), day=8))
    assert kept_wh(street) == {"ann": ann.sum() + load_wh(2).sum(), "bo": bo}
    assert "another meter" in add(street, write(tmp_path, "ann (4).csv", load_wh(3))).stderr


def test_a_repeat_under_any_other_name_is_refused(street, tmp_path):
    ann, before = load_wh(0), kept_wh(street)
    with ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("portal.csv", export_text(ann))
    for path in (
        tmp_path / "all.zip",
        write(tmp_path, "renamed.csv", ann),
        write(tmp_path, "mended.csv", corrected(ann)),
        write(tmp_path, "hourly.csv", ann.reshape(-1, 4).sum(axis=1), minutes=60),
        write(tmp_path, "later.csv", np.r_[ann[-96:], load_wh(5)], day=7),
        write(tmp_path, "bo.csv", ann),
        write(tmp_path, "bo (1).csv", ann),
    ):
        with pytest.raises(InputError, match="repeats the meter 'ann'"):
            add(street, path)
        assert kept_wh(street) == before


def test_the_organiser_says_what_a_repeat_is(street, tmp_path):
    ann, before = corrected(load_wh(0)), kept_wh(street)
    path = write(tmp_path, "mended.csv", ann)
    assert "in 448 of 672 readings" in add(street, path, "--repeats", "skip").stderr
    assert kept_wh(street) == before
    add(street, path, "--repeats", "join")
    assert kept_wh(street) == before | {"ann": ann.sum()}
    add(street, path, "--repeats", "keep")
    add(street, path)  # It is not asked again.
    assert kept_wh(street) == before | {"ann": ann.sum(), "mended": ann.sum()}


def test_swapped_files_are_put_right_together_and_twins_in_one_upload_are_found(street, tmp_path):
    add(street, write(tmp_path, "ann.csv", load_wh(1)), write(tmp_path, "bo.csv", load_wh(0)))
    assert kept_wh(street) == {"ann": load_wh(1).sum(), "bo": load_wh(0).sum()}
    twins = [write(tmp_path, name, load_wh(7), day=8) for name in ("a.csv", "bo.csv")]
    with pytest.raises(InputError, match="'a' repeats the meter 'bo'"):
        add(street, *twins)


def test_empty_flats_with_coarse_meters_are_no_copies(tmp_path):
    random, report = np.random.default_rng(0), Report()
    for flat in range(30):
        write(tmp_path, f"flat-{flat}.csv", 10 + 10 * (random.random(WEEK) < flat / 60 + 0.01))
    assert len(read_meters([tmp_path], report)) == 30
    assert report.warnings == ()


def test_share_joins_a_numbered_copy_and_warns_of_a_renamed_one(tmp_path):
    def share():
        prices = "--retail-price", "0.3", "--feed-in-price", "0.08"
        command = ["share", str(tmp_path), *prices, "--json"]
        return CliRunner().invoke(app, command, catch_exceptions=False)

    write(tmp_path, "ann.csv", load_wh(0))
    write(tmp_path, "bo.csv", load_wh(1))
    alone = share()
    write(tmp_path, "ann (2).csv", load_wh(0))
    assert share().stdout == alone.stdout and "repeats" not in alone.stderr
    write(tmp_path, "spare.csv", corrected(load_wh(0)))
    assert "'spare' repeats the meter 'ann' in 448 of 672" in " ".join(share().stderr.split())
