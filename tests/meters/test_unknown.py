"""Layouts that are not known: read where there is no doubt, and otherwise described by the user."""

import tomllib

import pytest

from offchain.errors import InputError
from offchain.meters.descriptions import read_layouts
from tests.meters.exports import BERLIN, begins, stamps, wh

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
    ],
    ids=range(15),
)
def test_a_doubt_is_refused_and_named(desk, lines, said):
    assert said in desk.refusal(*lines, timezone=BERLIN)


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
