"""Refusing a table past the row limit, as a workbook and as CSV, and reading a market in zones."""

import io
import re
import tempfile
import zipfile
from functools import partial
from pathlib import Path

from offchain.cases import build_case
from offchain.errors import InputError
from offchain.tables.sizes import MAX_ROWS
from scripts.benchmarks.figure import Figure, median_seconds
from scripts.fuzz_tables import workbook

_SHEET = "xl/worksheets/sheet1.xml"


def measure(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        text, book = Path(folder, "tariffs.csv"), Path(folder, "tariffs.xlsx")
        text.write_text(
            "buyer,seller,tariff\n" + "".join(f"{n},1,0\n" for n in range(MAX_ROWS + 1))
        )
        book.write_bytes(long_workbook(["buyer", "seller", "tariff"], MAX_ROWS + 1))
        text_s, book_s = (
            median_seconds(partial(_refuse, p), 1 if quick else 3) for p in (text, book)
        )
    small_s, large_s = (median_seconds(partial(_read_zones, n), 3) for n in (1_000, 10_000))
    return [
        Figure(
            f"Refusing a workbook of {MAX_ROWS + 1:,} rows",
            f"{book_s:.2f} s",
            f"{text_s:.2f} s, the same rows as CSV",
            f"{book_s / text_s:.1f} times as long",
            "no longer",
            book_s <= text_s,
        ),
        Figure(
            "Reading 10,000 buyers and 500 sellers in 10 zones",
            f"{large_s:.2f} s",
            f"{small_s:.3f} s, a tenth of each",
            f"{large_s / small_s:.1f} times as long",
        ),
    ]


def long_workbook(header: list[str], count: int) -> bytes:
    """Rows of three numbers. Like a program that streams its rows, it does not state its size."""
    plain, packed = zipfile.ZipFile(io.BytesIO(workbook([header]))), io.BytesIO()
    row = '<row r="{0}"><c><v>{0}</v></c><c><v>1</v></c><c><v>0</v></c></row>'
    rows = "".join(map(row.format, range(2, count + 2))).encode()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name in plain.namelist():
            part = plain.read(name)
            if name == _SHEET:
                part = re.sub(rb"<dimension [^>]*>", b"", part)
                part = part.replace(b"</sheetData>", rows + b"</sheetData>")
            book.writestr(name, part)
    return packed.getvalue()


def _refuse(tariffs: Path) -> None:
    try:
        build_case(traders=[_trader(0, "buy")], bids=[], tariffs=tariffs)
    except InputError as error:
        if f"past the limit of {MAX_ROWS:,} rows" in str(error):
            return
    raise RuntimeError(f"{tariffs.name} is not refused for its rows")


def _trader(number: int, side: str) -> dict[str, object]:
    return {"trader": f"{side}-{number}", "side": side, "utility_price": 0.2, "zone": number % 10}


def _read_zones(buyers: int) -> None:
    counts = {"buy": buyers, "sell": buyers // 20}
    traders = [_trader(number, side) for side, count in counts.items() for number in range(count)]
    bids = [{"trader": row["trader"], "kw": 5, "price": 0.2} for row in traders]
    zones = [{"buyer_zone": n // 10, "seller_zone": n % 10, "tariff": 0.01} for n in range(100)]
    build_case(traders=traders, bids=bids, tariffs=zones)
