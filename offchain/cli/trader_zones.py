"""The `zone` column of a case's traders: reading it, and their table with a new one."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from offchain.cases.reading import case_folder
from offchain.cases.settings import read_settings
from offchain.tables import sizes
from offchain.tables.files import decode, read_bytes
from offchain.tables.findings import Report, Warn
from offchain.tables.headers import Header, column_places, find_header
from offchain.tables.sheets import text_sheets
from offchain.tables.table import Column, Folder, Row, optional, read_table
from offchain.tables.words import read_name
from offchain.tables.workbooks import worksheets

_COLUMNS = Column("trader", read_name), Column("side", str), optional("zone", read_name, "")


@dataclass(frozen=True)
class TraderTable:
    """The table of a case that has been read without fault."""

    header: Header
    rows: list[Row]
    zone_place: int | None

    @classmethod
    def of(cls, case: str) -> "TraderTable":
        folder = Folder(case_folder(case), Report())
        code_page, report = read_settings(folder).values.get("encoding"), folder.report
        path = folder.find("traders") or Path("traders")
        data, file = read_bytes(path, sizes.MAX_FILE_BYTES), str(path)
        if data.startswith(b"PK\x03\x04"):
            sheets = worksheets(data, file)
        else:
            sheets = text_sheets(decode(data, file, report, code_page), file)
        header = find_header(path, sheets, [_COLUMNS], report)
        places = column_places(header, _COLUMNS, file, report)
        return cls(header, read_table(path, _COLUMNS, report, code_page).rows, places.get("zone"))

    def zones(self, warn: Warn) -> dict[str, str] | None:
        """Each trader's zone, if each has just one."""
        zones = {row["trader"]: row["zone"] for row in self.rows if row["zone"]}
        if odd := [row for row in self.rows if row["zone"] != zones.get(row["trader"])]:
            if zones:
                warn((f"the tariffs go by pair, as {odd[0]['trader']!r} has no one zone",))
            return None
        return zones

    def with_zones(self, zones: Mapping[str, str]) -> bytes:
        """As CSV, with every other cell and the separator as they were."""
        sheet, text = self.header.sheet, io.StringIO()
        lines = list(sheet.rows())
        place = max(len(c) for _, c in lines) if self.zone_place is None else self.zone_place
        new = {row.number: zones.get(row["trader"], "") for row in self.rows}
        writer = csv.writer(text, delimiter=sheet.separator or ",", lineterminator="\n")
        for number, cells in lines:
            wide = [*cells, *[""] * (place + 1 - len(cells))]
            if cells == self.header.cells:
                wide[place] = "zone"
            elif number in new:
                wide[place] = new[number]
            writer.writerow(wide)
        return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
