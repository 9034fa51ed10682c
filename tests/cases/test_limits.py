"""Input past a limit is refused before it costs time or memory."""

import io
import os
import tracemalloc
import zipfile
from datetime import timedelta
from pathlib import Path

import pytest

from contracts import limits
from offchain.cases import read_case
from offchain.errors import InputError
from offchain.tables import sizes, workbooks
from scripts.benchmarks.tables import long_workbook
from scripts.fuzz_tables import NOON, workbook

SHEET = "xl/worksheets/sheet1.xml"


def refusal(folder):
    """The message, and the most megabytes held on the way to it."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            read_case(folder)
        return str(caught.value), tracemalloc.get_traced_memory()[1] / sizes.MEGABYTE
    finally:
        tracemalloc.stop()


@pytest.fixture(autouse=True)
def _with_libraries_loaded(clean):
    workbook([])


def table(header, row, count):
    return "\n".join([header, *(row.format(n, NOON + timedelta(hours=n)) for n in range(count))])


@pytest.mark.parametrize("name", ["bids.csv", "case.toml"])
def test_a_file_past_its_size_is_not_opened(write, name):
    folder = write()
    os.truncate(folder / name, sizes.MAX_FILE_BYTES + 1)
    message, megabytes = refusal(folder)
    assert f"{name}: its 50,000,001 bytes are past the limit" in message
    assert megabytes < 2


@pytest.mark.parametrize(
    ("limit", "file", "header", "row", "words"),
    [
        ("MAX_BUSES", "buses", "bus,kv", "{0},10", "1,000 rows"),
        ("MAX_BRANCHES", "lines", "from_bus,to_bus,r_ohm,x_ohm", "station,7,1,{0}", "1,000 rows"),
        ("MAX_TRADERS", "traders", "trader,side,bus,utility_price", "{0},buy,7,1", "1,000 traders"),
        ("MAX_WINDOWS", "bids", "trader,kw,price,window", "home,1,1,{1}", "1,000 windows"),
        ("MAX_BID_ROWS", "bids", "trader,kw,price", "home,1,{0}", "32 steps"),
        ("MAX_ROWS", "tariffs", "buyer,seller,tariff", "{0},home,1", "1,000 rows"),
    ],
)
def test_a_long_table_is_refused_for_little_more_than_its_text(
    write, monkeypatch, limit, file, header, row, words
):
    monkeypatch.setattr(sizes, limit, 1_000)
    text = table(header, row, 30_000)
    message, megabytes = refusal(write(**{file: text}))
    assert f"{file}.csv" in message
    assert f"past the limit of {words}" in message
    assert megabytes < 1 + 3 * len(text) / sizes.MEGABYTE


@pytest.mark.parametrize("count", [5_000, 5_001])
def test_a_workbook_past_its_rows_is_refused_without_being_parsed(faults, monkeypatch, count):
    cells = []
    monkeypatch.setattr(sizes, "MAX_ROWS", 5_000)
    monkeypatch.setattr(workbooks, "_cell_text", lambda value: cells.append(value) or str(value))
    found = faults(tariffs_xlsx=long_workbook(["buyer", "seller", "tariff"], count))
    assert ("past the limit of 5,000 rows" in found[0].problem) == (count > 5_000)
    assert (len(cells) < 1_000) == (count > 5_000)


def test_a_bid_may_have_32_steps_and_no_more(read, faults):
    bids = read(bids=table("trader,kw,price", "home,1,0.{0}", 32)).windows[0].market.bids
    assert len(bids[0].steps) == 32
    (fault,) = faults(bids=table("trader,kw,price", "home,1,0.{0}", 33))
    assert (fault.row, fault.problem) == (
        34,
        "the bid of 'home' has 33 steps, past the limit of 32",
    )


def test_a_window_may_not_have_more_sellers_than_the_ledger_takes(faults):
    traders = table("trader,side,bus,utility_price", "{0},sell,7,1", limits.MAX_SELLERS + 1)
    empty = {"bids": "trader,kw,price", "tariffs": "buyer,seller,tariff", "meters": None}
    (fault,) = faults(traders=traders, **empty)
    assert fault.problem == "501 sellers are past the limit of 500"


def test_small_files_cannot_describe_a_huge_case(faults, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_ENTRIES", 100)
    (fault,) = faults(bids=table("trader,kw,price,window", "Bäckerei,20,1,{1}", 60))
    assert "rows without a time" in fault.problem


@pytest.mark.parametrize(
    ("text", "words"),
    [("trader,kw,price" + ",x" * 300, "256 columns"), ("x" * 200_000, "100,000 characters")],
    ids=["columns", "characters"],
)
def test_a_wide_table_is_refused(faults, text, words):
    (fault,) = faults(bids=text)
    assert f"past the limit of {words}" in fault.problem


def stuffed(piece, count, stated_bytes=None):
    """A workbook of bids whose sheet begins with `count` times that XML."""
    plain, packed = zipfile.ZipFile(io.BytesIO(workbook([["trader", "kw", "price"]]))), io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name in plain.namelist():
            with book.open(name, "w") as part:
                part.writelines([piece] * count if name == SHEET else [])
                part.write(plain.read(name))
        if stated_bytes:
            book.getinfo(SHEET).file_size = stated_bytes
    return packed.getvalue()


@pytest.mark.parametrize(
    ("piece", "count", "stated_bytes", "words"),
    [
        (b" " * sizes.MEGABYTE, 101, None, "unpacks past the limit"),
        (b" " * sizes.MEGABYTE, 30, 1_000, "cannot be read"),
        (b"<c/>" * 250_000, 20, None, "far more columns or styles"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]>', 1, None, "XML entities"),
    ],
    ids=["large", "understating its size", "one endless row", "entities"],
)
def test_a_zip_bomb_is_not_unpacked(write, piece, count, stated_bytes, words):
    message, megabytes = refusal(write(bids_xlsx=stuffed(piece, count, stated_bytes)))
    assert words in message
    assert megabytes < 5


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "cases.md").read_text(encoding="utf-8")
    for name, most in vars(sizes).items():
        if name.startswith("MAX_") and name != "MAX_MATPOWER_BYTES":
            assert f" {most:,} " in page or f" {most / sizes.MEGABYTE:g} MB" in page, name
