"""What an unknown table says beside its headers, where that belies them.

Suppliers use one set of headers for everything, and say "Feed-in", "Wh" or "UTC" in a row above
them or in a column of its own.
"""

from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from pathlib import PurePath

from offchain.meters.channels import Context
from offchain.meters.columns import Column
from offchain.meters.unknown.draft import Draft
from offchain.meters.unknown.readings import HARMLESS
from offchain.meters.unknown.times import DATE, ZONE_HINT, has_offset
from offchain.meters.vocabulary import EXPORT, GENERATION, USE, direction_in, fits, unit_in, words
from offchain.tables.findings import BadValueError, listed, quoted
from offchain.tables.times import read_zone

UNIT_LABELS = "unit|units|uom|einheit|eenheid|unité|unidad"
_ZONE_LABELS = "time zone|tz|zeitzone|tijdzone|fuseau horaire|zona horaria"
_FEW_TEXTS = 10

# A row's first cell or a column's header, and the texts that go with it.
Remark = tuple[str, list[str]]


def heed_remarks(
    above: list[list[str]],
    columns: list[Column],
    stamps: list[Column],
    draft: Draft,
    context: Context,
) -> None:
    # A row with a date tells of the download, which is also called an export.
    rows = ([cell for cell in row if cell] for row in above if not any(map(DATE.search, row)))
    remarks = [(row[0], row[1:] or row) for row in rows]
    remarks += [(c.name, list(filter(None, c.texts))) for c in columns if len(c.texts) < _FEW_TEXTS]
    _heed_direction(remarks, draft, context)
    _heed_unit(remarks, draft)
    if "timezone" not in draft.keys and not any(map(has_offset, stamps)):
        _heed_zone(remarks, draft, context.timezone)


def _under(labels: str, remarks: list[Remark]) -> list[str]:
    return [text for label, texts in remarks if fits(label, labels) for text in texts]


def _heed_direction(remarks: list[Remark], draft: Draft, context: Context) -> None:
    named = direction_in(PurePath(context.file).stem) == "export"
    if named or context.told(context.meter) or draft.keys.keys() & {"export", "register"}:
        return
    for text in (text for _, texts in remarks for text in texts):
        said = set(words(text)) - HARMLESS - USE
        if said and said <= EXPORT | GENERATION:
            problem = f"whether its readings are import, though it says {quoted(text)}"
            draft.doubt(problem, "export", "the column, if it is export; remove the other line")
            return


def _heed_unit(remarks: list[Remark], draft: Draft) -> None:
    names = (name for role in ("import", "export") for name in draft.keys.get(role, ()))
    headed = set(map(unit_in, names)) - {None}
    stated = [text for text in _under(UNIT_LABELS, remarks) if unit_in(text) not in {*headed, None}]
    if headed and stated:
        draft.keys.pop("unit_column", None)
        draft.doubt(f"the unit, as it also says {listed(stated)}", "unit", "kWh, Wh, kW or W")


def _heed_zone(remarks: list[Remark], draft: Draft, given: tzinfo | None) -> None:
    stated = _under(_ZONE_LABELS, remarks)
    seasons = (datetime(2026, month, 1, tzinfo=given or UTC) for month in (1, 7))
    if not stated or (given and set(stated) <= {each.tzname() for each in seasons}):
        return
    # An abbreviation such as EST is used both with summer time and without.
    if len(stated) == 1 and ("/" in stated[0] or stated[0].startswith("UTC")):
        with suppress(BadValueError):
            draft.keys["timezone"] = str(read_zone(stated[0]))
            return
    draft.doubt(f"the time zone, which it gives as {listed(stated)}", "timezone", ZONE_HINT)
