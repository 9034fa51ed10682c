"""Which columns of an unknown table hold import and export, and whether they are totals."""

import re
from collections import defaultdict

import numpy as np

from offchain.errors import InputError
from offchain.meters.channels import Context
from offchain.meters.columns import Column, marks_in
from offchain.meters.registers import are_rates
from offchain.meters.table_files import Top
from offchain.meters.unknown.draft import Draft
from offchain.meters.vocabulary import (
    EXPORT,
    GENERATION,
    IMPORT,
    OTHER_ENERGY,
    UNITS,
    USE,
    direction_in,
    unit_in,
    word_set,
    words,
)
from offchain.tables.findings import listed

_TOTALS = word_set("cumulative register counter index zahlerstand meterstand stand reading total")
_ASIDE = OTHER_ENERGY | word_set("price cost eur gbp usd p ct co2 max maximum min")
# These head prices, but also energy: "Feed-in tariff (kWh)".
_RATES = word_set("rate tariff per")
_NO_QUANTITY = word_set("id number no nr account serial code")
_PEAKS = word_set("peak high low")
_MAYBE_ENERGY = word_set("surplus excess sold bought received delivered controlled")
HARMLESS = _TOTALS | word_set(
    "energy power active grid electricity electric meter interval mean average avg value amount "
    "quantity volume in en of the net energie energia leistung wirkenergie strom netz wert activa "
    "attiva t1 t2 t3 t4 ht nt peak off offpeak day night low high normal"
)


def _kind(column: Column) -> str:
    """`use` is a building's consumption, and `other` what might be import or export."""
    name, unit = column.name, unit_in(column.name)
    said = set(words(name))
    is_energy = unit and not unit.is_power and not re.search(r"(?i)(/|per) ?[km]?wh", name)
    has_figures = any(re.match(r"[-+]?[.,]?\d", text) for text in column.texts[:50])
    if said & _ASIDE or (said & _RATES and not is_energy) or not has_figures:
        return "aside"
    # Peak energy is a tariff period's, and peak power is no mean.
    harmless = HARMLESS - _PEAKS if unit and unit.is_power else HARMLESS
    rest = said - IMPORT - EXPORT - USE - UNITS.keys() - harmless
    if (way := direction_in(name)) and not rest and "net" not in said:
        return "use" if way == "import" and not said & IMPORT else way
    telling = said & (IMPORT | EXPORT | USE | GENERATION | HARMLESS | _MAYBE_ENERGY)
    if unit or telling or re.search(r"\bA[+-]", name):
        return "other"
    return "aside" if said & _NO_QUANTITY else "unknown"


def _is_a_part(column: Column, direction: str) -> bool:
    """Whether a column that is not understood may hold more of this direction's energy."""
    said, unit = set(words(column.name)), unit_in(column.name)
    marks = IMPORT | {"controlled"} if direction == "import" else EXPORT
    return bool(said & marks) and "net" not in said and not (unit and unit.is_power)


def choose_readings(columns: list[Column], draft: Draft, context: Context) -> list[Column]:
    """Those that are surely import and export. Anything else that might be either is a doubt."""
    kinds: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        kinds[_kind(column)].append(column)
    if not kinds["import"] and not kinds["other"]:
        kinds["import"] = kinds.pop("use", [])
    chosen = []
    for direction in ("import", "export"):
        energies = [c for c in kinds[direction] if (u := unit_in(c.name)) and not u.is_power]
        if names := [column.name for column in energies or kinds[direction]]:
            chosen += energies or kinds[direction]
            draft.keys[direction] = names
            more = [c.name for c in kinds["other"] if _is_a_part(c, direction)]
            if more or not are_rates(names):
                names = names + more
                draft.doubt(f"whether {listed(names)} add up", direction, "those that do", names)
    others = kinds["other"] + kinds["use"]
    if "register" in draft.keys and len(chosen + others) == 1:
        chosen += others
        draft.keys = {k: v for k, v in draft.keys.items() if k not in ("import", "export")}
        draft.keys["value"] = chosen[0].name
    elif not chosen or (others and not (kinds["import"] and kinds["export"])):
        unclear = listed(column.name for column in others or columns) or "any column"
        draft.doubt(f"whether {unclear} is import from the grid or export to it", "import", "")
        draft.keys["import"] = [column.name for column in kinds["import"]] or "?"
        draft.keys.setdefault("export", "?")
        draft.hints |= {"import": "drawn from the grid", "export": "fed into it; remove if none"}
        chosen = chosen or others
    if "unit_column" not in draft.keys and not (chosen and all(unit_in(c.name) for c in chosen)):
        draft.doubt("the unit", "unit", "kWh or Wh in each interval, or mean kW or W")
    unread = [c.name for c in others + kinds["unknown"] if not any(c is each for each in chosen)]
    if unread and not draft.doubts:
        problem = f"the figures under {listed(unread)} are not read"
        context.warn("left out", problem, "If they bear on import or export, describe the layout.")
    return chosen


def are_totals(readings: list[Column], labels: list[Column], top: Top, draft: Draft) -> bool:
    """Running totals need both a header that says so and readings that only rise."""
    rising, named = False, False
    for column in readings:
        try:
            values = column.figures(marks_in(readings, top.sheet.marks))[column.codes]
        except InputError:
            continue
        values = values[np.lexsort([label.codes for label in labels])] if labels else values
        values = values[~np.isnan(values)]
        unit = unit_in(column.name) or UNITS["kwh"]
        named |= bool(_TOTALS.intersection(words(column.name)))
        steps = np.diff(values)
        steps = steps[steps != 0]
        if len(steps) > 1 and not unit.is_power:
            against = min((steps < 0).mean(), (steps > 0).mean())
            high = np.median(values) > max(20 * np.median(np.abs(steps)), 10 / unit.kilo)
            many = len(steps) >= 150 and against <= 0.02
            # A counter that starts afresh each day stays low, and rises by uneven steps.
            uneven = len(steps) >= 20 and np.mean(np.isclose(steps, np.median(steps))) < 0.5
            steady = against <= 0.1 and (high or uneven)
            rising |= bool(many or steady or (named and against == 0))
    if rising and not named:
        hint = "true for a meter's running totals; else remove, and change time to start or end"
        draft.doubt("whether its readings, which keep rising, are running totals", "totals", hint)
    elif rising:
        draft.keys["totals"] = True
    return rising
