"""The units that headers name, so that figures in another unit are never taken for ours."""

import re
from functools import lru_cache

from offchain.tables.words import keyword

_OURS = ("", "kw", "kvar", "kva", "kv", "ohm", "pu", "w", "mw", "wh", "kwh", "mwh")
_WITH_UNIT = re.compile(r"([^(\[]+)[(\[]([^)\]]*)[)\]]")
_PER_KWH = re.compile(r"([$€£¥]|(?!CTS)[A-Z]{3}|per)? ?/? ?(?i:kwh)")
_PRICE = re.compile(r"price|tariff|rate")
_SYMBOL = r"[kmg]?(?:wh?|varh?|va|v|ohms?|\u03c9)"
_UNIT = re.compile(
    rf"(?i)(?:in )?(?:{_SYMBOL}(?:/k?m)?|p\.?u\.?|%|[$€£¥]|.{{0,12}}(?:/|per) ?[km]?wh)"
)
_POWER_OR_ENERGY = re.compile(r"(?i)(?<![a-z])([kmg]?wh?)(?![a-z])|([km]wh?)$")
_FOREIGN_PRICE = re.compile(r"(?i)mwh|(?<![a-z])(cts?|cents?|c|p|pence|rp)(?![a-z])|¢")


def bare(unit: str) -> str:
    text = unit.strip("()[] ").removeprefix("in ").replace("\u2126", "ohm").replace("\u03a9", "ohm")
    return re.sub(r"(?i)(?<=ohm)s$", "", text)


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(bare(cell[:40])))


def header_key(cell: str) -> str:
    """A header's keyword, less a unit in brackets that only repeats ours."""
    return _key_of(cell[:200])


@lru_cache(1024)
def _key_of(cell: str) -> str:
    if found := _WITH_UNIT.fullmatch(cell):
        name, unit = keyword(found[1]), bare(found[2])
        last = keyword(re.split(r"[_ ]", found[1].strip())[-1])
        repeats = keyword(unit) in _OURS and name.endswith(keyword(unit))
        # The last letter of "kw" does not make it watts.
        if repeats and (keyword(unit) not in ("w", "wh") or last == keyword(unit)):
            return name
        if _PRICE.search(name) and (_PER_KWH.fullmatch(unit) or unit in tuple("$€£¥")):
            return name
        return name + keyword(unit)
    return keyword(cell)


def conversion(header: str, name: str) -> str:
    """What must be done to the figures under `header` before it is renamed, if anything."""
    if _PRICE.search(name):
        foreign = _FOREIGN_PRICE.search(header[:200])
        return "Convert its figures to the currency per kWh." if foreign else ""
    units = [a or b for a, b in _POWER_OR_ENERGY.findall(header[:200])]
    if not units or not name.endswith("kw") or units[-1].lower() == "kw":
        return ""
    if units[-1].lower().endswith("h"):
        return "That is energy: convert it to mean kW, as kWh divided by the window's hours."
    return "Convert its figures to kW."
