"""Feed damaged tables, workbooks and settings to the case reader, looking for a crash or a hang.

python -m scripts.fuzz_tables [--seconds 60] [--seed 0]
"""

import csv
import io
import random
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from openpyxl import Workbook

from offchain.cases import read_case
from offchain.cases.party_input import read_bid, read_readings
from offchain.errors import InputError
from scripts import fuzzing

NOON = datetime(2026, 6, 21, 12, tzinfo=UTC)

# A synthetic case that uses every table and column.
SAMPLE = {
    "case.toml": """name = "Mühlental"
currency = "EUR"
window_minutes = 15
timezone = "UTC"
[network]
substation = "station"
substation_pu = 1.02
substation_kw = 2500.5
load_scale = 0.5
[approval]
backup_penalty = 12
[metering]
shortfall_price = 0.40
surplus_price = 0.02
[tariffs.ancillary]
biogas = 0.002
""",
    "buses.csv": """bus,kv,load_kw,load_kvar,v_min_pu,v_max_pu
station,10,,,,
7,10,1200.5,40,0.94,1.06
Mühle Süd,10,-15.25,3.5,,
""",
    "lines.csv": """from_bus,to_bus,r_ohm,x_ohm,closed,limit_kw,limit_kva
station,7,0.5,0.4,true,,2500
7,Mühle Süd,1.125,0.25,true,60,
station,Mühle Süd,0.8,0.5,false,,
""",
    "capacitors.csv": "capacitor,bus,kvar\nC1,7,37.5\n",
    "traders.csv": """trader,side,bus,utility_price,min_kw,power_factor,curtailment,weight,\
resource,window
Bäckerei,buy,7,0.3,20,0.95,,,,
"O'Neill, Sons",sell,Mühle Süd,-0.01,,,full,2.5,biogas,
home,sell,7,0.1,,,partial,,solar,2026-06-21T12:00:00
home,buy,7,0.32,,,,,,2026-06-21T23:15:00
""",
    "bids.csv": """trader,kw,price,window
Bäckerei,20,0.4,
Bäckerei,1200,0.28,
"O'Neill, Sons",40,-0.005,
"O'Neill, Sons",1.125,0.21,2026-06-21T23:15:00
home,3.5,0.15,2026-06-21T12:00:00
home,2,0.35,2026-06-21T23:15:00
""",
    "tariffs.csv": """buyer,seller,tariff,weight,window
Bäckerei,"O'Neill, Sons",0.01,,
Bäckerei,"O'Neill, Sons",0.03,,2026-06-21T23:15:00
Bäckerei,home,0.015,2,
home,"O'Neill, Sons",0.02,,
""",
    "meters.csv": """trader,injection_kw,window
Bäckerei,-21.5,
home,3,2026-06-21T12:00:00
home,-1.125,2026-06-21T23:15:00
""",
}
_OTHER_FORMS = {
    "case.toml": SAMPLE["case.toml"] + "[market]\ntariff = 0.04\n[approval.weights]\nsolar = 2\n",
    "traders.csv": SAMPLE["traders.csv"].replace("weight,", "zone,"),
    "tariffs.csv": "buyer_zone,seller_zone,tariff\n,,EUR/kWh\nnorth,2.5,0.01\nTotal,,0.01\n",
    "meters.csv": """time,member,meter,import_kwh,export_kwh,minutes
2026-06-21T12:00Z,Bäckerei,A,2.5,0,
2026-06-21T12:05Z,Bäckerei,A,1.5,0,
2026-06-21T12:10Z,Bäckerei,A,1,0,5
2026-06-21T12:00Z,Bäckerei,B,1,0,15
2026-06-21T12:00Z,home,,0,0.5,15
2026-06-21T12:00Z,home,,0,0.25,15
""",
}
_VALUES = (
    *("", "0", "-0", "-1", "1,200", "1.200", "1e-320", "1e-9", "1e9", "1e999", "Inf", "NaN", "(5)"),
    *("9" * 5000, "2147483.647", "0.0000001", "\u0663", "\xb2", "#N/A", "=1+1", "'", "true", "[]"),
    *("03/04", "03/04/2026", "0001-01-01T00:00+23:59", "9999-12-31", "2026-10-25 02:30", "12:00"),
    *("2026-06-21T12:05", "1 May 2026 1:00 PM", "46194.5", "home", "station", "sell", "window"),
    *("Total", "n/a", "kWh", "injection_kwh", "meter", "minutes", "zone", "phases", "time (UTC+1)"),
)
_PIECES = (*'",;|\t\r\n \0\x1a\x1b\ufeff\u2028=[]{}.<>&#\\', "\r\n", '""', *_VALUES)
_ENCODINGS = ("utf-8",) * 6 + ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp932")


def workbook(rows: Iterable[Sequence[object]]) -> bytes:
    book, saved = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def typed(cell: str) -> object:
    """What a spreadsheet makes of a cell that is typed in."""
    for kind in (float, datetime.fromisoformat):
        with suppress(ValueError):
            return kind(cell)
    return {"true": True, "false": False}.get(cell, cell or None)


@cache
def _parts(name: str) -> dict[str, str]:
    rows = ([*map(typed, row)] for row in csv.reader(SAMPLE[name].splitlines()))
    with zipfile.ZipFile(io.BytesIO(workbook(rows))) as book:
        # The one part that holds the time of saving would spoil a seed.
        names = [part for part in book.namelist() if part != "docProps/core.xml"]
        return {part: book.read(part).decode() for part in names}


def _mutated(text: str, chance: random.Random) -> str:
    return fuzzing.garbled(re.findall(r"[-\w.:]+|.", text, re.DOTALL), chance, _PIECES, _VALUES)


def _damaged_workbook(name: str, chance: random.Random) -> bytes:
    parts, saved = _parts(name), io.BytesIO()
    victim = chance.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as book:
        for part, text in parts.items():
            book.writestr(part, _mutated(text, chance) if part == victim else text)
    return saved.getvalue()


def damaged_case(chance: random.Random) -> dict[str, bytes]:
    """The sample's files, with one or two of them damaged."""
    sample = SAMPLE | (_OTHER_FORMS if chance.random() < 0.3 else {})
    files = {name: text.encode() for name, text in sample.items()}
    for name in chance.sample(list(SAMPLE), chance.choice((1, 1, 2))):
        del files[name]
        if name.endswith(".csv") and chance.random() < 0.15:
            data, name = _damaged_workbook(name, chance), name.replace(".csv", ".xlsx")
        else:
            data = _mutated(sample[name], chance).encode(chance.choice(_ENCODINGS), "replace")
        if chance.random() < 0.1:
            at = chance.randrange(len(data) + 1)
            data = data[:at] + chance.randbytes(2) + data[at + chance.choice((0, 2, len(data))) :]
        if chance.random() < 0.98:
            files[name] = data
    return files


def try_reading(files: dict[str, bytes], folder: Path) -> str:
    """How it ended. Any other exception, and any warning from a library, is a finding."""
    for old in folder.iterdir():
        old.unlink()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    with warnings.catch_warnings(action="error"):
        for path in folder.glob("bids.*"):
            with suppress(InputError):
                read_bid(path, "home", NOON)
        for path in folder.glob("meters.*"):
            with suppress(InputError):
                read_readings(path, ["Bäckerei", "home"], NOON, 900, timezone="UTC")
        try:
            read_case(folder)
        except InputError as error:
            if not error.faults or not all(fault.file and fault.remedy for fault in error.faults):
                raise AssertionError("a fault lacks its file or its remedy") from error
            return "refused"
    return "read"


def main() -> None:
    options = fuzzing.parser(__doc__).parse_args()
    folder = Path(tempfile.mkdtemp(prefix="fuzz-tables-"))
    print(f"A case that crashes or hangs is left in {folder}", flush=True)
    fuzzing.fuzz(lambda chance: try_reading(damaged_case(chance), folder), options)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
