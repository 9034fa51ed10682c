"""Meter readings, in a case and outside one, are converted, left out or refused: never misread."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from offchain import api
from offchain.cases import build_case, read_case
from offchain.cases.party_input import read_many_readings, read_readings
from offchain.errors import InputError

FAULTS = Path(__file__).parents[1] / "data" / "faults"
START = datetime(2026, 12, 24, 11, tzinfo=UTC)
RIGHT = {"home": -6_000, "roof": 6_000}


def text(header, *rows):
    """A table in which "@15" is 15 minutes after the window's start."""
    lines = "\n".join((header, *rows))
    return lines.replace("@-15", "2026-12-24 10:45").replace("@", "2026-12-24 11:")


@pytest.fixture(params=["in a case", "on its own"])
def reading(request, tmp_path):
    """The watts and warnings of a table, for half an hour in which home buys 6 kW from roof."""

    def read(table):
        (path := tmp_path / "meters.csv").write_text(table)
        if request.param == "on its own":
            warnings = []
            found = read_readings(path, RIGHT, START, 1800, warnings.extend, "UTC")
            return {name: each.power_w for name, each in found.items()}, warnings
        case = case_with(path)
        return case.windows[0].readings_w, list(case.warnings)

    return read


def of_the_market(case):
    return [warning for warning in case.warnings if "cannot see single phases" not in warning]


def case_with(meters, start=START, **changes):
    traders = [("home", "buy", 0.3), ("roof", "sell", 0.08)]
    rows = [{"trader": n, "side": side, "utility_price": price} for n, side, price in traders]
    bids = [{"trader": name, "kw": 6, "price": 0.2} for name in RIGHT]
    keys = {"tariff": 0, "window_minutes": 30, "shortfall_price": 0.4, "surplus_price": 0.05}
    return build_case(traders=rows, meters=meters, start=start, **{"bids": bids} | keys | changes)


@pytest.mark.parametrize(
    "table",
    [
        text("trader,injection_kwh", "home,-3", "roof,3 kWh"),
        text("trader,Injection (Wh)", "home,-3000", "roof,3000"),
        text("trader,injection [W]", "home,-6000", "roof,6000"),
        text("trader,injection_mw,unit", "home,-0.006,MW", "roof,0.006,"),
        text("trader,injection", ",kWh", "home,-3", "roof,3"),
        text("time,member,import_kwh,export_kwh", "@00,home,3.5,0.5", "@00,roof,0,3"),
        text(
            "start,trader,injection_kw", "@15,home,-10", "@00,home,-2", "@00,roof,6", "@15,roof,6"
        ),
        text(
            "time,trader,injection_kwh",
            *(f"@{n}0,{r}" for n in "012" for r in ("home,-1", "roof,1")),
        ),
        text(
            "time,trader,injection_kw,minutes", "@00,home,-12,10", "@10,home,-3,20", "@00,roof,6,30"
        ),
        text("trader,meter,injection_kw", "home,A,-3", "home,B,-3", "roof,C,6", "roof,C,6"),
    ],
)
def test_energy_is_converted_intervals_are_averaged_and_meters_added(reading, table):
    assert reading(table) == (RIGHT, [])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        *(
            (text("trader,injection_kw", "home,-6", f"roof,{c}"), "empty")
            for c in ("", "n/a", "#N/A")
        ),
        (text("trader,injection_kw", "home,-6", ",6"), "the row is not used"),
        (text("trader,import_kwh,export_kwh", "home,3,0", "roof,0,"), "empty"),
        (text("time,trader,injection_kw", "@00,home,-6", "@15,roof,6"), "do not make up"),
        (text("time,trader,injection_kw,minutes", "@00,home,-6,", "@00,roof,6,60"), "do not make"),
        (text("time,trader,injection_kwh", "@00,home,-1", "@15,home,-2", "@00,roof,1"), "not used"),
        (text("trader,meter,injection_kw", "home,A,-6", "roof,B,2", "roof,C,"), "empty"),
    ],
)
def test_a_gap_costs_only_its_own_reading_and_is_pointed_out(reading, table, words):
    watts, (warning,) = reading(table)
    assert watts == {"home": -6_000}
    assert words in warning


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (text("trader,kwh", "home,3"), "or injection_kwh if it is energy"),
        (text("trader,injection_kw", "home,-3 kWh"), "is not a number"),
        (text("trader,injection_kw,unit", "home,-3,kWh"), "'kWh' is not the unit"),
        (text("trader,injection_kw", "hom,1"), "Did you mean 'home'"),
        (text("trader,injection_kw", "home,-3", "HOME,-3"), "add them up"),
        (text("trader,injection_kw,quarter", "home,-2,1", "home,-10,2"), "several intervals"),
        (
            text("time,trader,injection_kw", "@00,home,-2", "@00,home,-3", "@15,home,-1"),
            "duplicate",
        ),
        (text("trader,meter,injection_kw", "home,A,-2", "home,A,-3"), "Keep the right one"),
        (text("bis,trader,injection_kw", "@30,home,-6"), "'bis' holds times"),
        (text("trader,injection_kw,", "home,-6,1 Nov 2026"), "holds times"),
        (text("trader,injection_kw,epoch", "home,-6,1793502000"), "holds times"),
        (
            text("time,trader,injection_kwh", "@00,home,-6", "2026-12-24 12:00,home,-6"),
            "60 minutes",
        ),
        (text("trader,injection_kwh", "home,-2000000"), "Check its unit"),
    ],
)
def test_what_could_be_misread_is_refused(reading, table, words):
    with pytest.raises(InputError) as caught:
        reading(table)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "rows",
    [
        ("@-15,roof,A,6", "@00,roof,A,6"),
        ("2026-12-24 10:30,roof,B,3", "@00,roof,A,3"),
    ],
    ids=["its last quarter", "its second meter"],
)
def test_the_rows_around_a_window_show_what_it_lacks(tmp_path, rows):
    (path := tmp_path / "m.csv").write_text(text("time,trader,meter,injection_kw", *rows))
    assert read_readings(path, RIGHT, START, 1800, timezone="UTC") == {}


def test_faults_of_other_days_do_not_hold_up_a_window(tmp_path):
    rows = "2026-10-25 02:00,home,1", "2026-12-01 12:00,gone,x", "2026-12-24 12:00,Дом,-6"
    (path := tmp_path / "m.csv").write_bytes(
        text("time,trader,injection_kw", *rows).encode("cp1251")
    )
    found = read_readings(path, ["Дом"], START, 1800, None, "Europe/Berlin", "cp1251")
    assert found["Дом"].power_w == -6_000


def test_one_table_gives_several_windows_if_every_row_has_a_time(tmp_path):
    starts = [START + timedelta(minutes=15 * n) for n in range(3)]
    rows = "time,trader,injection_kwh", "@00,home,-1", "@30,home,-2"
    (path := tmp_path / "m.csv").write_text(text(*rows, "2026-12-24 11:45,home,-3"))
    found = read_many_readings(path, RIGHT, starts, 900, timezone="UTC")
    watts = {start: readings["home"].power_w for start, readings in found.items()}
    assert watts == {starts[0]: -4_000, starts[2]: -8_000}
    path.write_text(text("trader,injection_kw", "roof,1"))
    with pytest.raises(InputError, match="'roof' has no time"):
        read_many_readings(path, RIGHT, starts, 900)


def test_a_windows_blank_cell_is_not_filled_from_a_row_with_no_time():
    rows = [{"trader": "roof", "injection_kw": 6}, {"trader": "roof", "window": START}]
    assert case_with(rows).windows[0].readings_w == {}


def test_a_case_with_no_times_passes_over_the_time_of_reading():
    rows = [{"trader": "roof", "injection_kw": 6, "timestamp": START}]
    assert case_with(rows, start=None).windows[0].readings_w == {"roof": 6_000}


@pytest.mark.parametrize(
    ("home", "roof", "words"),
    [
        (-6, -6, "'roof' bids to sell 6 kW, and is read as drawing 6 kW"),
        (-6000, 6, "6000 kW is far too much for 'home'"),
        (-0.006, 0.006, "under 1/200"),
        (-25, -0.1, None),
    ],
)
def test_a_case_warns_of_a_doubtful_size_or_sign(home, roof, words):
    warnings = case_with({"trader": ["home", "roof"], "injection_kw": [home, roof]}).warnings
    assert [words in warning for warning in warnings] == ([True] if words else [])


@pytest.mark.parametrize(
    ("name", "deviations", "words"),
    [
        ("absurd-reading", ["0", "749.925"], "row 3, column injection_kw: 60000 kW is far too"),
        ("blank-meter-cell", ["-0.2", "0"], "row 3, column injection_kw: the cell is empty"),
        ("kwh-column-advice", ["0", "0"], None),
        ("two-meters-one-household", ["0", "0"], "'home' has 2 rows, which are added"),
    ],
)
def test_a_slip_in_a_cases_readings_moves_no_money_in_silence(name, deviations, words):
    case = read_case(FAULTS / name / "case")
    assert [row["deviation_net"] for row in api.solve(case)["windows"][0]["traders"]] == deviations
    assert [words in warning for warning in of_the_market(case)] == ([True] if words else [])


def test_a_feed_in_price_near_zero_makes_no_other_price_look_like_cents():
    assert of_the_market(read_case(FAULTS / "false-unit-warnings" / "case")) == []


@pytest.mark.parametrize(
    ("retail", "feed_in", "bid", "tariff", "doubted"),
    [
        (0.21, 0.0004, 20, 0.01, ["bids"]),
        (0.21, 0.0004, 0.002, 0.01, []),
        (21, 0.0004, 0.2, 0.01, ["traders"]),
        (21, 8, 0.2, 0.01, ["traders"]),
        (0.21, 8, 0.2, 0.01, ["traders"]),
        (0.21, 0, 0.2, 1, ["tariff"]),
        (0.003, 0.001, 0.2, 0.01, []),
        (31, 0.5, 25, 2, []),
    ],
)
def test_only_the_price_that_is_out_of_line_is_doubted(retail, feed_in, bid, tariff, doubted):
    names = ["home", "a", "b"]
    traders = {"side": ["buy", "sell", "sell"], "utility_price": [retail, feed_in, feed_in]}
    bids = {"trader": names, "kw": [1] * 3, "price": [bid, 0.0001, 0.0001]}
    warnings = build_case(traders={"trader": names, **traders}, bids=bids, tariff=tariff).warnings
    found = {w.split(":")[0].split(",")[0] for w in warnings if "looks like" in w}
    assert sorted(found) == doubted
