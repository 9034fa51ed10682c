"""Bills as CSV for the bookkeeper, and the readings behind one for its member."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np

from offchain.community.accounts import Accounts
from offchain.community.bills.bill import Bill, Item, money_text
from offchain.community.types import Community, Reading
from offchain.tables.writing import write_csv
from offchain.units import decimal_text

_FIRST_COLUMNS = "number", "date", "month", "member", "kind", "corrects", "bought_kwh", "sold_kwh"
_LAST_COLUMNS = "net", "vat_rate", "vat", "total", "currency", "file"
_MISSES = "shortfall", "surplus"
_READINGS = "time,import_kwh,export_kwh,bought_kwh,sold_kwh,reading\n"


def write_bookkeeping(path: Path, bills: Sequence[Bill], files: Sequence[str]) -> None:
    """A correction's row holds differences, so every column of figures can be summed."""
    has_misses = any(line.item in _MISSES for bill in bills for line in bill.lines)
    items = [item for item in get_args(Item) if has_misses or item not in _MISSES]
    rows = (_row(bill, file, items) for bill, file in zip(bills, files, strict=True))
    write_csv(path, (*_FIRST_COLUMNS, *items, *_LAST_COLUMNS), rows)


def _row(bill: Bill, file: str, items: Sequence[Item]) -> list[object]:
    lines = {item: [line for line in bill.lines if line.item == item] for item in items}
    energies = (sum(line.energy_wh for line in lines[item]) for item in ("bought", "sold"))
    return [
        *(bill.number, bill.issued, bill.month, bill.member.name, bill.kind, bill.corrects),
        *(decimal_text(1000 * energy_wh) for energy_wh in energies),
        *(money_text(sum(line.cents for line in lines[item])) for item in items),
        *(money_text(bill.net_cents), decimal_text(bill.vat_rate), money_text(bill.vat_cents)),
        *(money_text(bill.total_cents), bill.currency, file),
    ]


def readings_csv(community: Community, accounts: Accounts, place: int | None) -> str:
    """The windows of the member at `place`, or none for one that is no longer listed."""
    if place is None:
        return _READINGS
    rows = np.flatnonzero(community.readings[:, place] != Reading.ABSENT)
    times = np.datetime_as_string(community.windows.times[rows].astype("datetime64[s]")).tolist()
    tables = community.drawn, community.fed, accounts.bought, accounts.sold
    energies = np.column_stack([table[rows, place] for table in tables]).tolist()
    words = [reading.name.lower() for reading in Reading]
    lines = (
        f"{time}Z,,,,,missing\n"
        if reading == Reading.MISSING
        else f"{time}Z,{a:.6f},{b:.6f},{c:.6f},{d:.6f},{words[reading]}\n"
        for time, (a, b, c, d), reading in zip(
            times, energies, community.readings[rows, place].tolist(), strict=True
        )
    )
    return _READINGS + "".join(lines)
