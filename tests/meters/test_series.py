"""The plain form, overlapping downloads, clock changes and running totals."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from offchain.errors import InputError
from tests.meters.exports import BERLIN, PLAIN, begins, stamps, wh

NOON = "2026-06-01T12:00"
P1 = "time,Import T1 kWh"
HISTORY = "entity_id,state,last_changed"


def plain(values, first=NOON, minutes=15, member="a"):
    times = stamps(first, len(values), minutes)
    return [f"{t},{member},{v},0" for t, v in zip(times, values, strict=True) if v is not None]


def test_a_missing_reading_is_not_a_zero_or_a_longer_interval(desk):
    rows = plain([1, 2, 3]) + plain([1, None, 3], member="b") + plain([1, "", 3], member="c")
    a, b, c = desk.read(desk.write("m.csv", PLAIN, *rows))
    assert (wh(a), wh(b), wh(c)) == ([1000, 2000, 3000], *[[1000, None, 3000]] * 2)


def test_each_member_keeps_its_own_interval(desk):
    rows = plain([1] * 16) + plain([4] * 4, minutes=60, member="b")
    assert [series.minutes for series in desk.read(desk.write("m.csv", PLAIN, *rows))] == [15, 60]


def test_windows_join_finer_intervals_and_spread_coarser_ones(desk):
    series = desk.one(PLAIN, *plain([1, 2, 3, None, 5, 6, 7, 8, 9]))
    assert wh(series.on_windows(series.start - 1800, 30, 4)) == [None, 3000, None, 11000]
    thirds = series.on_windows(series.start, 5, 3)
    assert (sum(thirds.import_micro_kwh), thirds.estimated.all()) == (1_000_000, True)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("2026-06-01T12:15:00Z,a,-1,0", "negative"),
        ("2026-06-01T12:15:00Z,a,x,0", "row 4, column import_kwh: 'x' is not a number"),
        ("2026-06-01T12:15:00Z,a,1,5,0", "beyond the last column"),
        ("2026-06-01T12:15:00Z,,1,0", "names no meter"),
        ("2026-06-01T12:15:00Z,5.41449E+17,1,0", "rounded"),
        ("2026-06-01T12:00:00Z,a,9,0", "two readings"),
        ("2026-06-01T12:22:00Z,a,1,0", "overlaps|divide an hour"),
        ("2026-06-31T12:00:00Z,a,1,0", "not a date"),
        ("1996-06-01T12:00:00Z,a,1,0", "20 years"),
    ],
)
def test_a_bad_row_is_refused(desk, row, said):
    lines = plain([1] * 20)
    with pytest.raises(InputError, match=said):
        desk.one(PLAIN, *lines[:2], row, *lines[2:])


def test_a_bad_row_of_a_large_file_is_named(desk):
    rows = plain([1] * 6000)
    rows[5000] = rows[5000].replace(",1,", ",1O,")
    assert "row 5003, column import_kwh" in desk.refusal(PLAIN, "", *rows)


def test_overlapping_downloads_count_once_and_the_later_may_correct(desk):
    early = desk.write("z.csv", PLAIN, *plain([1, 2, 3, 4]))
    late = desk.write("a.csv", PLAIN, *plain([None, 2, 3, 9, 5]))
    (series,) = desk.read(early, late)
    assert wh(series) == [1000, 2000, 3000, 9000, 5000]
    assert "later download" in desk.warnings
    for rival in ([1, 2, 3, 9], [7, 7, 7, 7, 7]):
        with pytest.raises(InputError, match="differ from"):
            desk.read(early, desk.write("b.csv", PLAIN, *plain(rival)))


def test_a_measurement_replaces_an_estimate(desk):
    guessed = desk.write("b.csv", f"{PLAIN},estimated", *(f"{row},1" for row in plain([7, 7, 7])))
    (series,) = desk.read(desk.write("a.csv", PLAIN, *plain([1, 2])), guessed)
    assert (wh(series), series.estimated.tolist()) == ([1000, 2000, 7000], [False, False, True])


def test_files_that_name_no_meter_are_joined_by_their_names(desk):
    for name, first in (
        ("anna_2026-06", NOON),
        ("anna_2026-07", "2026-06-01T13:00"),
        ("bo/import", NOON),
    ):
        desk.write(f"{name}.csv", "start,import_wh", *(f"{t},1" for t in stamps(first, 4)))
    assert [(s.meter, len(s)) for s in desk.read(desk.folder)] == [("anna", 8), ("bo", 4)]


@pytest.mark.parametrize("stamp", ["start", "end", "end by the old time"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Australia/Adelaide"])
def test_a_year_of_local_times_is_read_in_order(desk, zone, minutes, stamp):
    zone, step = ZoneInfo(zone), timedelta(minutes=minutes)
    first = datetime(2026, 3, 20, tzinfo=zone).astimezone(UTC)
    count = 230 * 1440 // minutes
    starts = (first + n * step for n in range(count))
    if stamp == "end":
        times = ((start + step).astimezone(zone) for start in starts)
    else:
        times = (start.astimezone(zone) + step * (stamp != "start") for start in starts)
    rows = (f"{time:%d.%m.%Y %H:%M};{n % 7}" for n, time in enumerate(times))
    series = desk.one(f"{stamp[:5].split()[0]};import_wh", *rows, timezone=zone)
    assert (series.start, series.minutes) == (first.timestamp(), minutes)
    assert wh(series) == [n % 7 for n in range(count)]
    assert not series.estimated.any()


def test_a_clock_that_ignores_summer_time_is_refused_in_spring_and_marked_in_autumn(desk):
    def rows(first):
        return [f"{time},1" for time in stamps(first, 5, 60, "%Y-%m-%d %H:%M")]

    assert "clocks skip" in desk.refusal("start,import_wh", *rows("2026-03-29"), timezone=BERLIN)
    series = desk.one("start,import_wh", *rows("2026-10-25"), timezone=BERLIN)
    assert (wh(series), series.estimated.sum()) == ([1, 1, 1, None, 1, 1], 1)


@pytest.mark.parametrize("midnight", ["01.06.2026;24:00", "01.06.2026;00:00", "02.06.2026;00:00"])
def test_midnight_ends_a_day_however_it_is_written(desk, midnight):
    rows = "01.06.2026;23:15;1", "01.06.2026;23:30;2", "01.06.2026;23:45;3", f"{midnight};4"
    series = desk.one("Datum;bis;Bezug Wh", *rows, "02.06.2026;00:15;5", timezone=BERLIN)
    assert (begins(series), wh(series)) == (("2026-06-01T21:00:00Z", 15), [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("totals", "expected", "warning"),
    [
        ([50.1, 50.2, 0.1, 0.3], [100, None, 200], "reset"),
        ([50.1, 50.2, 0, 50.5, 50.6], [100, None, None, 100], "rose by 0.300"),
        ([50.1, 50.2, "", 50.5, 50.6], [100, None, None, 100], "rose by 0.300"),
        ([0.1, 0.2, 9000.0, 9000.1, 9000.3], [100, None, 100, 200], "jumps"),
    ],
)
def test_a_running_total_makes_no_energy_of_a_break(desk, totals, expected, warning):
    rows = map("{},{}".format, stamps(NOON, len(totals)), totals)
    assert wh(desk.one(P1, *rows)) == expected
    assert warning in desk.warnings


def history(name, values, minutes=15):
    return list(map(f"sensor.{name},{{}},{{}}".format, values, stamps(NOON, len(values), minutes)))


def test_a_home_logger_adds_rates_and_leaves_other_sensors_out(desk):
    rows = history("import_t1", [1, 2, 2]) + history("import_t2", [5, 5, 5.5])
    rows += history("gas_consumption", [1, 9, 20]) + history("import_power", [300, 200, 900])
    assert wh(desk.one(HISTORY, *rows)) == [1000, 500]
    assert "same energy" in desk.refusal(HISTORY, *rows, *history("import", [6, 7, 7.5]))


def test_a_daily_counter_loses_nothing_at_its_reset(desk):
    values = [8.0, 8.1, 8.2, 8.3, 0, 0.1, 0.2]
    assert wh(desk.one(HISTORY, *history("grid_import", values, 5))) == [100, 100, 100, 0, 100, 100]


@pytest.mark.parametrize(
    ("name", "values", "said"),
    [
        ("grid_import", [4200000, 4200100, 4200250], "unit"),
        ("grid_import", [5, 1, 6, 0, 4, 2, 3, 1, 2, 0.5, 1, 0.2, 0.1, 0.05], "no running total"),
        ("solar_production", [1, 2, 3], "import_registers"),
    ],
)
def test_a_doubtful_sensor_is_refused(desk, name, values, said):
    assert said in desk.refusal(HISTORY, *history(name, values))


def test_production_is_export_only_at_the_grids_meter(desk):
    drawn = history("energy_consumption_tarif_1", [1, 2, 3])
    series = desk.one(HISTORY, *drawn, *history("energy_production_tarif_1", [5, 5, 7]))
    assert wh(series, "export") == [0, 2000]
    assert "how much of" in desk.refusal(HISTORY, *drawn, *history("pv_yield", [5, 5, 7]))


def test_a_gap_in_one_of_two_registers_is_missing(desk):
    rows = map("{},{}".format, stamps(NOON, 4), [",1", "5,1", "6,2", "7,3"])
    series = desk.one(f"{P1},Import T2 kWh", *rows)
    assert (begins(series), wh(series)) == (("2026-06-01T12:15:00Z", 15), [2000, 2000])
    day = "300,202606{:02}," + "1," * 48 + "A"
    first, second = (f"200,N1,E1E2,1,{suffix},,M,Wh,30," for suffix in ("E1", "E2"))
    days = [day.format(n) for n in (1, 2, 3)]
    series = desk.one(first, days[0], days[2], second, *days)
    assert wh(series) == [2] * 48 + [None] * 48 + [2] * 48
