"""Members' names, and writing `members.csv`."""

import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

from offchain.community.bills.record import write_whole
from offchain.community.types import Member
from offchain.errors import InputError
from offchain.meters.vocabulary import Direction
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.words import read_name
from offchain.tables.writing import csv_text
from offchain.units import decimal_text


def member_name(text: str, known: Iterable[str]) -> str:
    """The name as the tables spell it. One that could pass for another's is refused."""
    try:
        name, others = read_name(text.strip()), list(known)
    except BadValueError as error:
        raise InputError(f"{error.problem}. {error.remedy}") from None
    if name in others:
        return name
    if not (name and name.isprintable()):
        raise InputError("A name is one line of plain text.")
    if alike := [other for other in others if _folded(other) == _folded(name)]:
        raise InputError(f"{quoted(name)} is too like {quoted(alike[0])}. Use that, or another.")
    return name


def _folded(name: str) -> list[str]:
    return unicodedata.normalize("NFKC", name).casefold().split()


def write_roll(folder: Path, members: Iterable[Member], ways: Mapping[str, Direction]) -> None:
    """`ways` names the meters whose files do not say which way the energy went."""
    rows = [_row(member, ways) for member in members]
    stated = (key for row in rows for key, cell in row.items() if cell not in (None, ""))
    used = {"member", "meters", *stated}
    header = [key for key in _row(Member(""), {}) if key in used]
    text = csv_text(header, ([row[key] for key in header] for row in rows))
    write_whole(folder / "members.csv", text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _row(member: Member, ways: Mapping[str, Direction]) -> dict[str, object]:
    def meters(way: Direction | None) -> str:
        return ";".join(meter for meter in member.meters if ways.get(meter) == way)

    exact = {key: getattr(member, key) for key in ("retail_price", "feed_in_price", "vat")}
    return {
        "member": member.name,
        "meters": meters(None),
        "import_meters": meters("import"),
        "export_meters": meters("export"),
        **{key: getattr(member, key) for key in ("bus", "phases", "zone", "share")},
        **{key: None if value is None else decimal_text(value) for key, value in exact.items()},
        **{key: getattr(member, key) for key in ("joined", "left", "address")},
    }
