"""Layouts that are not known: read where there is no doubt, and otherwise described by the user."""

import tomllib

import pytest
from openpyxl import Workbook

from offchain.errors import InputError
from offchain.meters.descriptions import read_layouts
from tests.meters.exports import BERLIN, PLAIN, begins, stamps, wh

TIMES = stamps("2026-06-01T12:00", 4, 15, "%Y-%m-%d %H:%M")


def table(header, *cells):
    return [header, *(f"{time},{cell}" for time, cell in zip(TIMES, cells, strict=False))]


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        (table("Interval start,Grid import (kWh),Feed-in (kWh)", "0.3,0", "0.1,0.2"), "10:00"),
        (table("Period end (UTC),Import W,Export W,Voltage", "1200,0,230", "400,800,231"), "11:45"),
        (table("start,importKWh,export_kwH,Solar kWh,Cost", "0.3,0,1,1", "0.1,-0.2,1,1"), "10:00"),
        (table("von,Bezug kW,Bezug kWh,Einspeisung kWh", "1.2,0.3,0", "0.4,0.1,0.2"), "10:00"),
        (table("start,Import T1 Wh,Import T2 Wh,Export Wh", "300,0,0", "40,60,200"), "10:00"),
        (table("start,Usage,Export,Unit", "300,0,Wh", "100,200,Wh"), "10:00"),
        (table("time,import_kwh,export_kwh", "0.3,0", "0.1,0.2"), "10:00"),
        (table("At,Import total kWh,Export total kWh", "70,5", "70.3,5", "70.4,5.2"), "10:00"),
        (
            table("start,direction,kWh", "import,0.3", "import,0.1")
            + table("", "export,0", "export,0.2"),
            "10:00",
        ),
        (
            [
                "Date,Period,Import Wh,Export Wh",
                "1.6.2026,12:00-12:15,300,0",
                "1.6.2026,12:15-12:30,100,200",
            ],
            "10:00",
        ),
    ],
    ids=range(10),
)
def test_headers_that_leave_no_doubt_are_read(desk, lines, first):
    series = desk.one(*lines, timezone=BERLIN)
    assert (series.layout, begins(series)) == ("by_headers", (f"2026-06-01T{first}:00Z", 15))
    assert (wh(series), wh(series, "export")) == ([300, 100], [0, 200])


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (table("start,Import", "0.3", "0.1"), "the unit"),
        (table("start,Import kW/h", "0.3", "0.1"), "unclear"),
        (table("start,Import k Wh", "0.3", "0.1"), "the unit"),
        (table("start,Import kWh,Export", "0.3,1", "0.1,1"), "the unit"),
        (table("start,Energy kWh", "0.3", "0.1"), "import from the grid or export"),
        (table("start,Net import kWh", "0.3", "0.1"), "import from the grid or export"),
        (table("start,Consumption kWh,Production kWh", "3,1", "1,1"), "'Production kWh'"),
        (table("start,Consumption kWh,PV kWh,Feed-in kWh", "3,1,0", "1,2,1"), "'PV kWh'"),
        (table("start,Battery import kWh", "0.3", "0.1"), "'Battery import kWh'"),
        (table("start,Import kWh,Import T1 kWh", "3,1", "1,1"), "add up"),
        (table("Timestamp,Import kWh", "0.3", "0.1"), "start or the end"),
        (table("start,Import kWh", "4200.1", "4200.3", "4200.4"), "running totals"),
        (table("start,Gas consumption kWh", "0.3", "0.1"), "unclear"),
        (table("start,Fuel,Usage kWh", "Gas,0.3", "Gas,0.1"), "not electricity"),
        (["start,Import kWh", "01/06/2026 12:00,1", "01/06/2026 12:15,2"], "day_first"),
        (table("start,Import peak kWh,Import shoulder kWh,Export kWh", "1,1,0"), "add up"),
        (table("start,Import kWh,Import rate 2 kWh,Export kWh", "1,1,0"), "add up"),
        (table("start,Import kWh,Controlled load kWh,Export kWh", "1,1,0"), "add up"),
        (table("start,Import (kWh),Feed-in tariff (kWh)", "1,1"), "'Feed-in tariff (kWh)' is"),
        (table("start,Import kWh,A-", "1,1"), "whether 'A-' is"),
        (table("start,Import kWh,Sold", "1,1"), "whether 'Sold' is"),
        (table("start,Peak import kW", "1"), "whether 'Peak import kW' is"),
        (table("start,Import kWh/day", "1"), "the unit"),
        (table("start,Usage type,Consumption kWh", "Feed In,1"), "it says 'Feed In'"),
        (["Richtung,Einspeisung", *table("Beginn,Verbrauch kWh", "1")], "says 'Einspeisung'"),
        (table("start,Import kWh,Unit", "1,kW"), "also says 'kW'"),
        (["Unit,Wh", *table("start,Import kWh", "1")], "also says 'Wh'"),
        (table("Start (standard time),Import kWh", "1"), "the time zone"),
        (table("start,Time zone,Import kWh", "EST,1"), "gives as 'EST'"),
    ],
    ids=range(29),
)
def test_a_doubt_is_refused_and_named(desk, lines, said):
    assert said in desk.refusal(*lines, timezone=BERLIN)


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        (table("Start (UTC+1),Import kWh", "1", "2"), "11:00"),
        (["Time zone,UTC", *table("start,Import kWh", "1", "2")], "12:00"),
        (table("start,Timezone,Import kWh", "Europe/London,1", "Europe/London,2"), "11:00"),
        (table("start,Timezone,Import kWh", "CEST,1", "CEST,2"), "10:00"),
        (["Export,2026-06-02 08:00 UTC", *table("start,Import kWh", "1", "2")], "10:00"),
    ],
    ids=range(5),
)
def test_a_zone_that_the_file_states_goes_before_the_communitys(desk, lines, first):
    assert begins(desk.one(*lines, timezone=BERLIN)) == (f"2026-06-01T{first}:00Z", 15)


def test_a_counter_that_starts_afresh_each_day_is_not_taken_for_intervals(desk):
    gains = [0.1 + n * 7 % 11 / 50 for n in range(24)]
    times = stamps("2026-06-01T00:00", 72, 60)
    rows = [f"{time},{sum(gains[: n % 24]):.3f}" for n, time in enumerate(times)]
    assert "running totals" in desk.refusal("start,Import kWh", *rows)
    assert wh(desk.one("start,Import total kWh", *rows))[:2] == [100, 240]


def test_readings_that_ramp_evenly_are_intervals(desk):
    rows = (f"{time},{100 + 2 * n}" for n, time in enumerate(stamps("2026-06-01T00:00", 96)))
    assert wh(desk.one("start,Import Wh", *rows))[:2] == [100, 102]


@pytest.mark.parametrize("ends", ["23:29 23:44 23:59", "23:29:59 23:44:59", "23:30 23:45 23:59"])
def test_an_end_may_be_the_intervals_last_minute_or_second(desk, ends):
    series = desk.one("end,Import kWh", *(f"2026-06-01 {end}Z,1" for end in ends.split()))
    assert begins(series) == ("2026-06-01T23:15:00Z", 15)


def test_figures_that_are_not_read_are_named(desk):
    desk.one(*table("start,Account no,Import kWh,Multiplier", "7,1,40", "7,2,40"), timezone=BERLIN)
    assert "the figures under 'Multiplier' are not read" in desk.warnings


def test_an_invalid_reading_is_missing_and_not_zero(desk):
    lines = table("start,Import Wh,Status", "1,OK", "0,Invalid", "2,OK")
    assert wh(desk.one(*lines, timezone=BERLIN)) == [1, None, 2]


def test_a_sheet_of_readings_beside_a_known_one_is_not_dropped_in_silence(desk):
    times, book = stamps("2026-06-01T12:00", 24), Workbook()
    for row in (PLAIN.split(","), *([time, "anna", 1, 0] for time in times)):
        book.active.append(row)
    other = book.create_sheet("Roof")
    for row in (["Zeit", "Wert"], *([time, 2] for time in times)):
        other.append(row)
    book.save(desk.folder / "home.xlsx")
    desk.read(desk.folder / "home.xlsx")
    assert "the sheet 'Roof' has times, and is not read" in desk.warnings


@pytest.mark.parametrize("first", ["2026-06-01T00:00", "2026-06-01T01:00"])
def test_whole_days_show_whether_a_stamp_starts_or_ends(desk, first):
    rows = (f"{time},{n % 3}" for n, time in enumerate(stamps(first, 24, 60)))
    assert begins(desk.one("Timestamp,Import kWh", *rows)) == ("2026-06-01T00:00:00Z", 60)
    assert "whole days" in desk.warnings


def test_the_printed_description_works_once_completed(desk):
    lines = table("Zeit,Wert", "1.2", "0.4")
    draft = "[layouts" + desk.refusal(*lines, timezone=BERLIN).partition("[layouts")[2]
    with pytest.raises(InputError, match="not filled in"):
        read_layouts(tomllib.loads(draft)["layouts"], "community.toml")
    draft = draft.replace('import = "?"', 'import = "Wert"').replace('export = "?"', "")
    draft = draft.replace('unit = "?"', 'unit = "kW"').replace("start =", "end =")
    layouts = read_layouts(tomllib.loads(draft)["layouts"], "community.toml")
    series = desk.one(*lines, timezone=BERLIN, layouts=layouts)
    assert (series.layout, begins(series)) == ("mine", ("2026-06-01T09:45:00Z", 15))
    assert wh(series) == [300, 100]


def test_a_description_that_does_not_fit_is_named(desk):
    layouts = read_layouts({"mine": {"end": "Zeit", "import": "Wret"}}, "community.toml")
    assert "'mine' wants 'Wret'" in desk.refusal(*table("Zeit,Wert", "1", "2"), layouts=layouts)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"unti": "kW"}, "Did you mean 'unit'"),
        ({"unit": "kvarh"}, "Give one of"),
        ({"minutes": 7}, "divides an hour"),
        ({"totals": True}, "do not agree"),
        ({"timezone": "Berlin"}, "not a time zone"),
        ({"start": 3}, "Give text"),
        ({"estimated": "E"}, "Give quality"),
    ],
)
def test_a_faulty_description_is_refused(change, said):
    with pytest.raises(InputError, match=said):
        read_layouts({"mine": {"start": "a", "import": "b"} | change}, "community.toml")
