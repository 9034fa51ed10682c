"""Tables as people and spreadsheets save them give the clean file's case."""

import csv
import io
import re
from dataclasses import replace
from datetime import datetime

import pytest
from openpyxl import Workbook

from offchain.cases import read_case
from offchain.tables.writing import write_csv
from scripts.fuzz_tables import SAMPLE, typed, workbook
from tests.commands import result_of, settled

TABLES = {
    name.removesuffix(".csv"): list(csv.reader(text.splitlines()))
    for name, text in SAMPLE.items()
    if name.endswith(".csv")
}


def text_of(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def cells(change):
    return lambda rows: [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


def headers(change):
    return lambda rows: [[change(cell) for cell in rows[0]], *rows[1:]]


def words(**spellings):
    return cells(lambda cell: spellings.get(cell, cell))


def unit_of(header):
    known = {
        "kw": "kW",
        "kv": "[kV]",
        "ohm": "\u03a9",
        "pu": "p.u.",
        "kvar": "(kvar)",
        "kva": "kVA",
    }
    known |= {"price": "EUR/kWh", "tariff": "€ / kWh", "window": "UTC", "trader": "name"}
    return known.get(header.rpartition("_")[2], "-")


decimal_commas = cells(lambda cell: cell.replace(".", ","))

LAYOUTS = {
    "as it is": lambda rows: rows,
    "a title": lambda rows: [["Pilot, June; draft"], ["bus"], [], *rows],
    "empty rows": lambda rows: [each for row in rows for each in (row, [], [""] * len(row))],
    "trailing commas": lambda rows: [[*row, "", ""] for row in rows],
    "trailing commas below the header": lambda rows: [rows[0], *([*r, ""] for r in rows[1:])],
    "an empty first column": lambda rows: [["", *row] for row in rows],
    "an index column": lambda rows: [[str(n or ""), *row] for n, row in enumerate(rows)],
    "extra columns": lambda rows: (
        [["note", *rows[0], "source"]] + [['a "b",\nc', *row, "1,200"] for row in rows[1:]]
    ),
    "columns reversed": lambda rows: [row[::-1] for row in rows],
    "a repeated header": lambda rows: [*rows[:2], rows[0], *rows[2:]],
    "capitals and spaces": headers(lambda cell: f" {cell.replace('_', ' ').upper()} "),
    "units in headers": headers(
        lambda cell: re.sub("_(kw|kvar|ohm)$", r" (\1)", cell).replace("price", "price [€/kWh]")
    ),
    "padded cells": cells(lambda cell: f" {cell}\xa0"),
    "decimal commas": decimal_commas,
    "a row of units": lambda rows: [rows[0], [*map(unit_of, rows[0])], *rows[1:]],
    "a row of dashes": lambda rows: [rows[0], ["-"] * len(rows[0]), *rows[1:]],
    "n/a": cells(lambda cell: cell or "n/a"),
    "dashes": cells(lambda cell: cell or "\u2013"),
    "NULL": cells(lambda cell: cell or "NULL"),
    "bus 7.0": words(**{"7": "7.0"}),
    "yes and Buyer": words(true="Yes", false="no", buy="Buyer", sell="SELLER", full="Full"),
    "1 and 0": words(true="1", false="0.0"),
    "TRUE and FALSE": words(true="TRUE", false="FALSE"),
    "offsets": cells(lambda cell: cell.replace("T12:00:00", "T14:00+02:00")),
}
SAVINGS = {
    "byte-order mark": lambda rows: text_of(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text_of(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: text_of(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: text_of(rows).encode("cp1252"),
    "semicolons": lambda rows: text_of(decimal_commas(rows), delimiter=";"),
    "a sep line": lambda rows: "sep=;\n" + text_of(rows, delimiter=";"),
    "all quoted": lambda rows: text_of(rows, quoting=csv.QUOTE_ALL),
    "old Mac line ends": lambda rows: text_of(rows, lineterminator="\r"),
    "no last line end": lambda rows: text_of(rows).rstrip(),
    "short rows": lambda rows: re.sub(",+\r", "\r", text_of(rows)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_clean_case_from_csv(read, clean, layout):
    assert read(**{n: text_of(LAYOUTS[layout](rows)) for n, rows in TABLES.items()}) == clean


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_clean_case_from_a_workbook(read, clean, layout):
    names = ("lines", "traders") if layout != "as it is" else TABLES
    enter = str if layout == "offsets" else typed
    sheets = {name: [[*map(enter, row)] for row in LAYOUTS[layout](TABLES[name])] for name in names}
    assert read(**{f"{name}_xlsx": workbook(rows) for name, rows in sheets.items()}) == clean


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("bids", "Total,1266.625,,"),
        ("bids", "SUMME:,1266.625,1.385,"),
        ("buses", "Total,,1185.25,43.5,,"),
        ("traders", "Grand total,,,,20"),
        ("tariffs", ",Total,0.075"),
        ("meters", "Total,-19.625,"),
    ],
)
def test_a_row_of_totals_is_passed_over(read, clean, name, total):
    case = read(**{name: SAMPLE[f"{name}.csv"] + total})
    assert replace(case, warnings=()) == clean
    assert ["the row of totals is passed over" in warning for warning in case.warnings] == [True]


def test_a_trader_may_be_called_total(read):
    case = read(**{name: text_of(words(home="Total")(rows)) for name, rows in TABLES.items()})
    assert (case.windows[0].readings_w["Total"], case.warnings) == (3_000, ())


@pytest.mark.parametrize(
    ("name", "edit", "words"),
    [
        ("bids", ("window\n", "window\n,W,EUR/kWh,\n"), "Convert its figures to kW"),
        ("bids", ("window\n", "window\n,kW,ct/kWh,\n"), "to the currency per kWh"),
        ("bids", ("kw,", "kWh,"), "That is energy"),
        ("bids", ("kw,", "kw (kWh),"), "That is energy"),
        ("bids", ("price", "price [EUR/MWh]"), "to the currency per kWh"),
        ("traders", ("min_kw", "min_kwh"), "That is energy"),
        ("lines", ("kva\n", "kva\n,,ohm,ohm,,MW,kVA\n"), "'limit_kw (MW)' is in another unit"),
        ("lines", ("kva\n", "kva\n,,ohm/km,ohm,,kW,kVA\n"), "is in another unit"),
        ("lines", (",60,", ",#N/A,"), "'#N/A' is not a number"),
        ("bids", ("20,0.4", "20,n/a"), "'n/a' is not a number"),
    ],
)
def test_a_figure_in_another_unit_or_a_lost_one_is_refused(faults, name, edit, words):
    (fault,) = faults(**{name: edit})
    assert words in str(fault)


def test_a_header_that_says_utc_outweighs_the_cases_zone(read, clean):
    tables = dict.fromkeys(("traders", "bids", "tariffs", "meters"), ("window", "window (UTC)"))
    assert read(case=('"UTC"', '"Asia/Tokyo"'), **tables).windows == clean.windows


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_way_of_saving_gives_the_clean_case(read, clean, saving):
    case = read(**{name: SAVINGS[saving](rows) for name, rows in TABLES.items()})
    assert replace(case, warnings=()) == clean
    assert bool(case.warnings) == (saving == "Windows-1252")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_on_windows_give_the_clean_case(read, clean, encoding):
    saved = SAMPLE["case.toml"].replace("\n", "\r\n").encode(encoding)
    assert replace(read(case=saved), warnings=()) == clean


def test_solve_gives_one_result_for_clean_and_mixed_files(write):
    expected = settled(result_of("solve", write()))
    mixed = write(
        buses=SAVINGS["UTF-16"](TABLES["buses"]),
        traders=SAVINGS["semicolons"](LAYOUTS["a title"](TABLES["traders"])),
        bids_xlsx=workbook([*map(typed, row)] for row in TABLES["bids"]),
    )
    (mixed / "lines.csv").rename(mixed / "Lines.CSV")
    assert settled(result_of("solve", mixed)) == expected


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("Bäckerei", "BÄCKEREI"),
        ("Bäckerei", "Ba\u0308ckerei"),
        ("O'Neill, Sons", "O\u2019Neill,  Sons"),
    ],
)
def test_a_name_may_be_spelt_loosely_where_it_is_referred_to(read, clean, name, spelling):
    assert read(bids=(name, spelling)) == clean


@pytest.mark.parametrize(("name", "page"), [("Пекарня", "cp1251"), ("面包店", "gbk")])
def test_another_code_page_is_refused_until_the_case_names_it(read, faults, name, page):
    bank = f"capacitor,bus,kvar\n{name},7,1\n".encode(page)
    (fault,) = faults(capacitors=bank)
    assert "code page is unclear" in fault.problem
    assert "encoding =" in fault.remedy
    case = read(capacitors=bank, case=("name", f'encoding = "{page}"\nname'))
    assert case.windows[0].grid.network.capacitors[0].name == name


def saved(book):
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def book_of(**sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([*map(typed, row)])
    return book


def test_the_sheet_named_after_the_table_is_read(read, clean):
    assert read(bids_xlsx=saved(book_of(old=TABLES["bids"][:2], Bids=TABLES["bids"]))) == clean


def test_rival_sheets_get_a_warning_unless_hidden(read, clean):
    book = book_of(june=TABLES["bids"], july=TABLES["bids"])
    (warning,) = read(bids_xlsx=saved(book)).warnings
    assert "only 'june' is read" in warning
    book["june"].sheet_state = "hidden"
    assert read(bids_xlsx=saved(book)) == clean


def test_cells_merged_down_hold_for_all_their_rows(read, clean):
    book = book_of(bids=TABLES["bids"])
    book["bids"].merge_cells("A2:A3")
    assert read(bids_xlsx=saved(book)) == clean


def test_a_spreadsheets_rounding_noise_is_not_a_warning(read, clean):
    book = book_of(bids=TABLES["bids"])
    book["bids"]["C2"] = 0.7 - 0.3
    book["bids"]["D6"] = datetime(2026, 6, 21, 11, 59, 59, 995_000)
    assert read(bids_xlsx=saved(book)) == clean


def test_a_formula_with_no_stored_result_is_not_an_empty_limit(faults):
    book = book_of(lines=TABLES["lines"])
    book["lines"]["F3"] = "=2*30"
    (fault,) = faults(lines_xlsx=saved(book))
    assert (fault.row, fault.column) == (3, "limit_kw")
    assert "'=2*30' has no stored result" in fault.problem


@pytest.mark.parametrize("name", ["=1+1", "'=1+1", "@home", "-x", 'a;"b"', "Süd"])
def test_a_written_name_is_no_formula_and_reads_back(write, name):
    path = write() / "capacitors.csv"
    write_csv(path, ["capacitor", "bus", "kvar"], [[name, 7, 1]])
    (row,) = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    assert row["capacitor"][0] not in "=+-@"
    assert read_case(path.parent).windows[0].grid.network.capacitors[0].name == name
