"""Faults and warnings name their file, row, column, value and remedy."""

from pathlib import Path

import pytest

from offchain.cases import read_case
from offchain.errors import InputError
from scripts.fuzz_tables import SAMPLE
from tests.commands import copy_case, peerwatt

AT_NIGHT = "2026-06-21T23:15:00"

PHASED = 'Bäckerei,buy,7,0.3,L1\n"O\'Neill, Sons",sell,7,0\nhome,sell,7,0,,2026-06-21\nhome,buy,7,1'

# The file, its edit, the fault's row and column, and words of its message.
FAULTS = [
    ("buses", ("7,10,", "7,-10,"), 3, "kv", "'-10' is negative"),
    ("buses", ("0.94,1.06", "1.06,0.94"), 3, "v_min_pu", "1.06 is above v_max_pu"),
    ("buses", ("3.5,,\n", "3.5,,\n7.0,10\n"), 5, "bus", "'7' is a duplicate of row 3"),
    ("buses", (",40,", ",40 kW,"), 3, "load_kvar", "'40 kW' is not a number"),
    ("buses", ("load_kw,", "load_kw (W),"), 1, "", "Did you mean 'load_kw'?"),
    ("lines", ("station,7", "staton,7"), 2, "from_bus", "Did you mean 'station'?"),
    ("lines", ("station,Mühle Süd", "7,7"), 4, "to_bus", "joins bus '7' to itself"),
    ("lines", ("false", "flase"), 4, "closed", "Did you mean 'false'?"),
    ("lines", (",60,", ",60 kVA,"), 3, "limit_kw", "'60 kVA' is not a number"),
    ("lines", ("limit_kw,", "limt_kw,"), 1, "", "Did you mean 'limit_kw'?"),
    ("capacitors", ("C1,7", "#REF!,7"), 2, "capacitor", "spreadsheet's error"),
    ("capacitors", "capacitor,bus,kvar,\nC1,7,1,200,\n", 2, "", "'200' stands beyond"),
    ("traders", ("buy", "bye"), 2, "side", "Did you mean 'buy"),
    ("traders", ("0.95", "95"), 2, "power_factor", "'95' is too large"),
    ("traders", ("solar", "solr"), 4, "resource", "Did you mean 'solar'?"),
    ("traders", ("home,sell", "Bäckerei,buy,7,1\nhome,sell"), 4, "trader", "duplicate of row 2"),
    (
        "traders",
        "trader,side,bus,utility_price,phases,window\n" + PHASED,
        2,
        "phases",
        "is balanced",
    ),
    ("bids", ("20,0.4", "20,NaN"), 2, "price", "'NaN' is not a number"),
    ("bids", ("20,0.4", "-20,0.4"), 2, "kw", "'-20' is negative"),
    ("bids", ("20,0.4", "20,"), 2, "price", "the cell is empty"),
    ("bids", ("home,2,", '"home,2,'), 7, "", "a quote is never closed"),
    ("bids", ("price", "prise"), 1, "price", "Is it 'prise'?"),
    ("bids", ("price", "price (ct/kWh)"), 1, "price", "the column is missing"),
    ("bids", ("window", "kW"), 1, "kw", "there twice"),
    ("bids", ("window", "windw"), 1, "", "Did you mean 'window'?"),
    ("bids", (AT_NIGHT, "2026-06-21T12:10"), 5, "window", "overlaps the one at 2026-06-21T12:00"),
    ("bids", ("T12:00", "T13:00"), 6, "window", "'home' is not a trader in the window"),
    ("bids", "", None, "", "the file is empty"),
    ("bids", "Bäckerei,20,0.4\n", None, "", "no row names the columns"),
    ("bids", None, None, "", "Add bids.csv or bids.xlsx"),
    ("bids", b"\xd0\xcf\x11\xe0", None, "", ".xls workbook"),
    ("bids", b"PK\x03\x04 cut short", None, "", "the workbook cannot be read"),
    ("tariffs", ("0.015", "-0.015"), 4, "tariff", "'-0.015' is negative"),
    ("tariffs", (AT_NIGHT, ""), 3, "buyer", "is a duplicate of row 2"),
    ("tariffs", ("Bäckerei,home", "home,Bäckerei"), 4, "seller", "'Bäckerei' only ever buys"),
    ("meters", ("T12:00", "T13:00"), 3, "window", "no window starts at"),
    ("case", ("window_minutes", "window_minuts"), 3, "", "Did you mean 'window_minutes'?"),
    ("case", ("backup_penalty", "load_scale"), 11, "", "It belongs under [network]"),
    ("case", ("1.02", "1,02"), 7, "", "is not TOML"),
    ("case", ("1.02", "nan"), 7, "", "'nan' is not a number"),
    ("case", ('"station"', '"staton"'), 6, "", "Did you mean 'station'?"),
    ("case", ('"UTC"', '"Europe/Berln"'), 4, "", "Did you mean 'Europe/Berlin'?"),
    ("case", ("surplus_price = 0.02", ""), 12, "", "surplus_price is missing"),
    ("case", ("load_scale = 0.5", 'file = "grid.m"'), 9, "", "there is no file 'grid.m'"),
    ("case", 'name = "表示"'.encode("cp932"), 1, "", "code page is unclear"),
]


@pytest.mark.parametrize(("file", "edit", "row", "column", "words"), FAULTS)
def test_a_fault_names_its_place_and_remedy(faults, file, edit, row, column, words):
    (fault,) = faults(**{file: edit})
    assert (Path(fault.file).stem, fault.row, fault.column) == (file, row, column)
    assert words in str(fault)
    assert fault.remedy


def test_faults_of_all_files_are_reported_together(faults):
    found = faults(
        case=("currency", "curency"),
        lines=("0.4", "low"),
        traders=("0.95", "2"),
        bids=SAMPLE["bids.csv"] + "hom,-1,x,03/04\n",
        tariffs=("0.015", "NaN"),
    )
    assert [(Path(fault.file).name, fault.row, fault.column) for fault in found] == [
        ("case.toml", 2, ""),
        ("lines.csv", 2, "x_ohm"),
        ("traders.csv", 2, "power_factor"),
        *(("bids.csv", 8, column) for column in ("trader", "kw", "price", "window")),
        ("tariffs.csv", 4, "tariff"),
    ]


def test_a_row_is_numbered_as_a_spreadsheet_shows_it(faults):
    (fault,) = faults(capacitors='Banks\n\ncapacitor,bus,kvar\n"two\nlines",7,1\n\nC2,7,x\n')
    assert fault.row == 6


def test_a_flood_of_faults_is_cut_short(faults):
    found = faults(bids="trader,kw,price\n" + "home,x,1\n" * 500)
    assert len(found) == 101
    assert "no more than 100 faults" in found[-1].problem


def test_the_nearest_of_many_names_is_found(faults):
    buses = SAMPLE["buses.csv"] + "".join(f"node-{number},10\n" for number in range(2000))
    found = faults(buses=buses, capacitors="capacitor,bus,kvar\nA,mode-1234,1\nB,node-1234x,1\n")
    assert [fault.remedy for fault in found] == ["Did you mean 'node-1234'?"] * 2


def test_a_trader_spelt_two_ways_is_pointed_out(faults):
    (fault,) = faults(traders=("home,sell", "Home,sell"), tariffs="buyer,seller,tariff")
    assert "Is it 'Home'?" in fault.remedy


def test_readings_need_their_prices(faults):
    (fault,) = faults(case="[tariffs.ancillary]\nbiogas = 0")
    assert "Add [metering]" in fault.remedy


def test_a_table_in_both_formats_is_refused(write):
    folder = write()
    (folder / "bids.xlsx").touch()
    with pytest.raises(InputError, match="rivals for the same table"):
        read_case(folder)


def test_a_misspelt_bundled_case_is_pointed_out():
    with pytest.raises(InputError, match="Did you mean 'ieee33'"):
        read_case("iee33")


def test_a_value_cannot_drive_the_terminal(faults):
    (fault,) = faults(bids=("home,2", "\x1b[2Jhome,2"))
    assert "\\x1b[2J" in str(fault)


WARNINGS = [
    ("bids", ("20,0.4", "0,0.4"), "row 2, column kw: a step of 0 kW is skipped"),
    ("bids", ("20,0.4", "20.0004,0.4"), "row 2, column kw: '20.0004' is rounded to 20"),
    ("bids", ("0.28", "0.2800006"), "row 3, column price: '0.2800006' is rounded to 0.280001"),
    ("bids", ("0.28", "28"), "row 3, column price: 28 looks like cents"),
    ("bids", ("0.28", "280"), "row 3, column price: 280 looks like a price per MWh"),
    ("tariffs", ("0.015", "1.5"), "row 4, column tariff: 1.5 looks like cents"),
    ("tariffs", "buyer,seller,tariff\n", "no pair is listed"),
    ("case", ("0.40", "4.0"), "row 13: metering.shortfall_price: 4 looks like cents"),
    ("case", ("name", "start = 2026-01-01T00:00:00Z\nname"), "no window starts at 2026-01-01"),
    ("buses", ("3.5,,\n", "3.5,,\nisland,10\n"), "row 5, column bus: left out"),
    ("buses", ("Süd,10", "Süd,0"), "row 4, column kv: 0 is read as the level"),
    ("buses", ("Süd,10", "Süd,6"), "read as a transformer from 10 to 6 kV"),
    ("buses", ("1200.5,40,0.94,1.06", "1200,5,0,,"), "row 3: the row has more commas"),
    ("lines", (",60,", ",0,"), "row 3, column limit_kw: 0 lets nothing pass"),
    ("lines", ("closed", "in service"), "Did you mean 'closed'?"),
    ("meters", ("-21.5", "21.5"), "Power drawn is negative"),
]


@pytest.mark.parametrize(("file", "edit", "words"), WARNINGS)
def test_doubtful_input_is_read_with_a_warning(read, file, edit, words):
    (warning,) = read(**{file: edit}).warnings
    assert words in warning


def test_a_name_in_another_letter_case_is_a_second_trader_with_no_pair(read):
    twin, unpaired = read(traders=("home,sell", "HOME,sell,7,0.1\nhome,sell")).warnings
    assert "are read as two traders" in twin
    assert "'HOME' is in no pair" in unpaired


def test_a_misnamed_optional_table_does_not_go_unread_in_silence(read):
    (warning,) = read(capacitors=None, capacitor=SAMPLE["capacitors.csv"]).warnings
    assert "capacitor.csv: the file is not read" in warning


def test_solve_warns_on_standard_error_and_goes_on(tmp_path):
    case = copy_case("tiny", tmp_path / "case", bids=("school,20,0.24", "school,0,0.24"))
    status, out, err = peerwatt("solve", case, "--json")
    assert (status, out[0]) == (0, "{")
    assert "bids.csv, row 6, column kw: a step of 0 kW is skipped" in err


BAD_INPUT = [
    ({"traders": ("village", "vilage")}, "traders.csv, row 2", "Did you mean 'village'?"),
    ({"bids": ("bakery", "bakry")}, "bids.csv, row 2", "Did you mean 'bakery'?"),
    ({"bids": ("30", "thirty")}, "bids.csv, row 3", "Write digits only"),
    ({"traders": ("village,20", "village,51")}, "traders.csv, row 2", "Lower it"),
    ({"lines": ("village,farm,0.8,0.5,60", "")}, "traders.csv, row 4", "Add or close a line"),
    (
        {"buses": "bus,kv,load_kw\nstation,11,0\nvillage,11,10\nfarm,11,900000\n"},
        "buses.csv, row 4",
        "scale the loads down",
    ),
]


@pytest.mark.parametrize(("edits", "place", "remedy"), BAD_INPUT)
def test_bad_input_ends_with_status_2_and_makes_no_ledger(tmp_path, edits, place, remedy):
    case, ledger = copy_case("tiny", tmp_path / "case", **edits), tmp_path / "ledger"
    for command in (["solve"], ["run", "--ledger", ledger]):
        status, out, err = peerwatt(*command, case)
        assert (status, out) == (2, "")
        assert place in err
        assert remedy in err
    assert not ledger.exists()
