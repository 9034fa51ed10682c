"""Sorting a table's rows by meter and register, and leaving out what is not electricity."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from offchain.meters import limits
from offchain.meters.channels import Context
from offchain.meters.descriptions import Layout
from offchain.meters.matching import Roles
from offchain.meters.series import Ints
from offchain.meters.vocabulary import (
    GENERATION,
    OTHER_ENERGY,
    UNITS,
    Direction,
    Unit,
    direction_in,
    fits,
    unit_in,
    word_set,
    words,
)
from offchain.tables.files import check_decoded
from offchain.tables.findings import BadValueError, listed, quoted
from offchain.tables.words import read_name

# A home's logger has sensors for much besides the meter.
_NOT_THE_METER = OTHER_ENERGY | word_set(
    "power current voltage cost price compensation battery charger demand forecast w kw"
)
_RATE = re.compile(
    r"\b(t|tarif+|rate) ?\d\b|\b(off ?)?peak\b|\b(low|high|normal|day|night|[hn]t)\b"
)
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")


@dataclass(frozen=True)
class Group:
    """The rows of one register of one meter. The direction and unit are `None` if not given."""

    rows: Ints
    meter: str
    register: str
    direction: Direction | None
    unit: Unit | None


def are_rates(labels: list[str]) -> bool:
    """Whether these are one reading's tariff periods, which add up. A total beside them is not."""
    spaced = [" ".join(words(label)) for label in labels]
    rest = {" ".join(_RATE.sub("", label).split()) for label in spaced}
    return len(labels) == 1 or (all(map(_RATE.search, spaced)) and len(rest) == 1)


def _register_direction(text: str, layout: Layout) -> Direction | None:
    """`None` for a register that is to be left out."""
    if not layout.cells.keys() & {"import_registers", "export_registers"}:
        said = words(text)
        if _NOT_THE_METER.intersection(said):
            return None
        # Only the grid's meter has tariff periods, so its "production" is export.
        returned = "production" in said and _RATE.search(" ".join(said))
        return "export" if returned else direction_in(text)
    if fits(text, layout.cells.get("other_registers", "")):
        return None
    if fits(text, layout.cells.get("export_registers", "")):
        return "export"
    if fits(text, layout.cells.get("import_registers", "")):
        return "import"
    remedy = "Describe the layout with it in import_registers, export_registers or other_registers."
    raise BadValueError(f"it is unclear whether {quoted(text)} is import or export", remedy)


def electric_rows(roles: Roles, layout: Layout, context: Context) -> Roles:
    """Without gas, reactive energy and whatever else the layout does not count."""
    tests = {
        "kind": lambda text: fits(text, layout.cells.get("electricity", "Electric*")),
        "unit_column": lambda text: not OTHER_ENERGY.intersection(words(text)),
        "register": lambda text: _register_direction(text, layout) is not None,
    }
    for role, test in tests.items():
        for column in roles.get(role, ()):
            wanted = column.read(test)
            others = [text for text, kept in zip(column.texts, wanted, strict=True) if not kept]
            if others and not any(wanted):
                if role == "register" and "other_registers" not in layout.cells:
                    problem = f"none of {listed(others)} is clearly a meter's import or export"
                    remedy = "Describe the layout with import_registers and export_registers."
                    raise context.refusal(problem, remedy)
                raise context.not_electricity(listed(others))
            if others and role == "register":
                _check_generation(column.texts, layout, context)
            if others:
                context.warn("left out", f"the rows of {listed(others)} are left out")
                keep = np.array(wanted)[column.codes]
                roles = {key: [c.taken(keep) for c in columns] for key, columns in roles.items()}
    return roles


def _check_generation(registers: list[str], layout: Layout, context: Context) -> None:
    ways = [_register_direction(text, layout) for text in registers]
    made = [text for text in registers if GENERATION.intersection(words(text))]
    if made and "export" not in ways and "import_registers" not in layout.cells:
        problem = f"it is unclear how much of {listed(made)} is fed into the grid"
        raise context.refusal(problem, "Add the meter's export, or describe the layout.")


def _meter_name(text: str) -> str:
    check_decoded(text)
    if not text:
        raise BadValueError("the row names no meter", "Fill it in or remove the row.")
    if _ROUNDED_ID.fullmatch(text):
        problem = f"a spreadsheet has rounded the meter's number to {quoted(text)}"
        raise BadValueError(problem, "Use the file as it was downloaded.")
    # Suppliers guard long numbers against just that, as ="123" or '123.
    guarded = re.fullmatch(r"=\"(\w+)\"|'(\d{6,})", text)
    return guarded[1] or guarded[2] if guarded else read_name(text)


def _unit(text: str) -> Unit | None:
    if (unit := unit_in(text)) or not text:
        return unit
    names = ", ".join(unit.name for unit in UNITS.values())
    raise BadValueError(f"the unit {quoted(text)} is not known", f"It must be one of {names}.")


def groups(roles: Roles, layout: Layout, context: Context, count: int) -> Iterator[Group]:
    readers: dict[str, Callable[[str], object]]
    readers = {"meter": _meter_name, "register": str, "unit_column": _unit}
    keys, size = np.zeros(count, np.int32), 1
    meanings = {}
    for role, reader in readers.items():
        for column in roles.get(role, ()):
            meanings[role] = column.read(reader)
            distinct = {meaning: n for n, meaning in enumerate(dict.fromkeys(meanings[role]))}
            size *= len(distinct)
            if size > 10 * limits.MAX_METERS or len(distinct) > limits.MAX_METERS:
                problem = f"it is past the limit of {limits.MAX_METERS:,} meters"
                raise context.refusal(problem, "Read fewer at a time.")
            keys *= len(distinct)
            keys += np.array([distinct[each] for each in meanings[role]], np.int32)[column.codes]
    if "register" in roles and "import_registers" not in layout.cells:
        _check_sums(roles["register"][0].texts, layout, context)
    # NumPy sorts 16-bit keys in linear time.
    order = np.argsort(keys.astype(np.uint16) if size < 1 << 16 else keys, kind="stable")
    sizes = np.bincount(keys)
    for rows in np.split(order, np.cumsum(sizes[sizes > 0])[:-1]):
        own = {role: each[roles[role][0].codes[rows[0]]] for role, each in meanings.items()}
        register, unit = str(own.get("register", "")), own.get("unit_column")
        yield Group(
            rows,
            str(own.get("meter") or context.meter),
            register,
            _register_direction(register, layout) if "register" in own else None,
            unit if isinstance(unit, Unit) else None,
        )


def _check_sums(registers: list[str], layout: Layout, context: Context) -> None:
    for direction in ("import", "export"):
        own = [text for text in registers if _register_direction(text, layout) == direction]
        if own and not are_rates(own) and f"{direction}_registers" not in layout.cells:
            problem = f"{listed(own)} all look like {direction}, and may count the same energy"
            remedy = "Download the meter's alone, or describe the layout with import_registers."
            raise context.refusal(problem, remedy)
        if own:
            context.note(f"{direction} from {listed(own)}")
