"""Spellings of numbers and times: what is read, and what is refused as ambiguous."""

from datetime import UTC, datetime

import pytest

from offchain.cases.party_input import parse_amount, parse_kw, parse_price, parse_time
from offchain.errors import InputError
from scripts.fuzz_tables import NOON


@pytest.mark.parametrize(
    ("text", "watts"),
    [
        *((text, 1_200_500) for text in ("1,200.5", "1.200,5", "1 200,5", "1'200.5", "1.2005e3")),
        *((text, 1_200) for text in ("1.200", "1,2", "+1.2 kW", "'1.2", "\uff11.\uff12")),
        *((text, -5_000) for text in ("-5", "\u22125", "(5)", "5-")),
        ("0,125", 125),
        ("1,200,000", 1_200_000_000),
    ],
)
def test_a_spelling_of_power_is_read_exactly(text, watts):
    assert parse_kw(text, "--kw", signed=True) == watts


@pytest.mark.parametrize(
    "text",
    ["NaN", "inf", "ten", "5 MW", "5 kWh", "50%", "1_000", "0x10", "1,20,0", "20²", "1½", ""],
)
def test_what_is_no_number_of_kilowatts_is_refused(text):
    with pytest.raises(InputError, match=r"^--kw: .* is not a number"):
        parse_kw(text, "--kw")


def test_a_price_may_carry_its_currency_but_not_cents():
    assert parse_price("€0,25/kWh", "--price") == parse_price("$ .25", "--price") == 250_000
    with pytest.raises(InputError, match="not a number"):
        parse_price("25 ct", "--price")


def test_an_amount_keeps_more_digits_than_a_float():
    assert parse_amount("12345678901234567.000001", "AMOUNT") == 12345678901234567_000001


@pytest.mark.parametrize(
    "text",
    [
        *("2026-06-21T12:00:00.000Z", "2026-06-21 12:00", "20260621T120000Z", "2026/6/21 12:00"),
        *("2026-06-21T17:30+05:30", "2026-06-21 07:00 -0500", "2026-06-21 14:00 UTC+2"),
        *("21.06.2026 12:00", "21/06/2026 12:00", "6/21/2026 12:00:00 PM", "21-Jun-2026 12:00"),
        *("June 21st, 2026 at 12:00 pm", "Sun, 21 Jun 2026 12:00:00 GMT"),
    ],
)
def test_a_spelling_of_a_time_is_read_in_utc(text):
    assert parse_time(text, "--start") == NOON


def test_twelve_am_is_midnight():
    assert parse_time("6/21/2026 12:15 AM", "--start") == NOON.replace(hour=0, minute=15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04", "the day or the month may come first"),
        ("03/04/2026 12:00", "the day or the month may come first"),
        ("21/06/26 12:00", "four-digit year"),
        ("2026-06-21 12:00 CST", "'CST' is not an offset"),
        ("46194.5", "count of days"),
        ("2026-06-21 12:00:00.5", "fraction of a second"),
        ("1969-12-31 12:00", "outside the years"),
        ("2026-02-30 12:00", "not a date and time"),
        ("12:00", "not a date and time"),
    ],
)
def test_a_doubtful_time_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text, "--start")


@pytest.mark.parametrize(
    ("other", "month", "day"), [("13/04/2026", 4, 3), ("04/13/2026", 3, 4), ("5.4.2026", 4, 3)]
)
def test_other_dates_of_the_table_show_whether_the_day_comes_first(read, other, month, day):
    doubtful = "3.4.2026" if "." in other else "03/04/2026"
    bids = f"trader,kw,price,window\nBäckerei,20,0.4,{doubtful}\nBäckerei,20,0.4,{other}\n"
    assert read(bids=bids).windows[0].start == datetime(2026, month, day, tzinfo=UTC)


def banks(separator, *outputs):
    rows = [
        ("capacitor", "bus", "kvar"),
        *((f"C{n}", "7", f'"{q}"') for n, q in enumerate(outputs)),
    ]
    return "\n".join(map(separator.join, rows))


@pytest.mark.parametrize(
    ("separator", "doubtful", "other", "kvar"),
    [
        (",", "1.200", "5", 1.2),
        (";", "1,200", "0,5", 1.2),
        (";", "1.200", "0.5", 1.2),
        (";", "1.200", "2.400,5", 1200),
        (",", "1,200", "2,400.5", 1200),
    ],
)
def test_other_numbers_of_the_table_show_what_a_mark_means(read, separator, doubtful, other, kvar):
    case = read(capacitors=banks(separator, doubtful, other))
    assert case.windows[0].grid.network.capacitors[0].kvar == kvar


@pytest.mark.parametrize(
    ("separator", "doubtful", "other"),
    [(",", "1,200", "5"), (",", "1,200", "0.5"), (";", "1,200", "5"), (";", "1.200", "0,5")],
)
def test_a_mark_that_the_table_leaves_open_is_refused(faults, separator, doubtful, other):
    (fault,) = faults(capacitors=banks(separator, doubtful, other))
    assert (fault.row, fault.column) == (2, "kvar")
    assert fault.problem.startswith(f"'{doubtful}' is ambiguous")
    assert fault.remedy == f"Write 1200 for thousands, or {doubtful}0 for decimals."
