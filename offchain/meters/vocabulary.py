"""The words in which exports name units and directions, and loose matching of headers."""

import re
import unicodedata
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Literal, NamedTuple

Direction = Literal["import", "export"]


class Unit(NamedTuple):
    name: str
    kilo: float
    is_power: bool


UNITS = {
    "wh": Unit("Wh", 1e-3, False),
    "kwh": Unit("kWh", 1, False),
    "mwh": Unit("MWh", 1e3, False),
    "w": Unit("W", 1e-3, True),
    "kw": Unit("kW", 1, True),
    "mw": Unit("MW", 1e3, True),
}


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


IMPORT = word_set(
    "import imported imports offtake drawn purchased bezug netzbezug afname prelevement soutirage "
    "soutiree prelevata prelievo prelievi importada"
)
EXPORT = word_set(
    "export exported exports feedin injection injected returned einspeisung netzeinspeisung "
    "injectie teruglevering injectee immessa immissione immissioni vertida excedentes exportada "
    "injecao"
)
# What a building uses is what it imports only if it generates nothing.
USE = word_set(
    "consumption consumed usage verbrauch stromverbrauch verbruik levering consommation consumo "
    "consumi forbrug forbruk forbrukning kulutus"
)
GENERATION = word_set(
    "production produced generation generated solar pv yield erzeugung produktion opwek productie "
    "produzione generada tuotanto"
)
OTHER_ENERGY = word_set(
    "gas gaz erdgas aardgas therm therms ccf m3 water wasser heat warme fernwarme reactive "
    "reactiva reattiva reactief blindenergie blindleistung varh kvarh kvar kva kvah"
)
_UNIT = re.compile(r"([kKM][wW][hH]?|[kK][vV][aA][rR]?[hH]?)(?![a-z])")
_UNCLEAR_UNIT = re.compile(r"\bmWh?\b|(?i:wh ?(/|per) ?(d|day|tag|a|year)\b)")
_SPLIT_UNIT = re.compile(r"\b([kmg]|kilo|mega) wh?\b|\b[km]?wh? (h|hr|hours?)\b")
_PHRASES = re.compile(r"\b(?:(fe?ed in|to grid)|(from grid))\b")


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text[:200])
    return "".join(c for c in letters if not unicodedata.combining(c))


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Letters and digits alone, without accents. A plus stays, as it tells A+ from A-."""
    return "".join(c for c in _unaccented(text).casefold() if c.isalnum() or c == "+")


def words(text: str) -> list[str]:
    """The words of a header or a name, also where only a capital parts them."""
    spaced = _UNIT.sub(lambda unit: f" {unit[0].lower()} ", _unaccented(text))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spaced).casefold()
    joined = " ".join(re.findall(r"[^\W_]+", spaced))
    return _PHRASES.sub(lambda m: "export" if m[1] else "import", joined).split()


@lru_cache(maxsize=1024)
def _choices(pattern: str) -> tuple[str, ...]:
    loose = ("*".join(map(folded, choice.split("*"))) for choice in pattern.split("|"))
    return (*loose, folded(pattern))


def fits(text: str, pattern: str) -> bool:
    """Whether a header or a cell is one of `a|b`, where `*` stands for any text."""
    key = folded(text)
    return bool(pattern) and any(
        fnmatchcase(key, choice) if "*" in choice else key == choice for choice in _choices(pattern)
    )


def unit_in(text: str) -> Unit | None:
    """The one unit that a text names. mWh, k Wh, kW/h and kWh/day are in doubt."""
    said = words(text)
    if _UNCLEAR_UNIT.search(text) or _SPLIT_UNIT.search(" ".join(said)):
        return None
    named = {UNITS[word] for word in said if word in UNITS}
    return named.pop() if len(named) == 1 else None


def direction_in(text: str) -> Direction | None:
    """The direction that a label names, if it names just one."""
    said = set(words(text))
    if said & EXPORT:
        return None if said & IMPORT else "export"
    return "import" if said & IMPORT or (said & USE and not said & GENERATION) else None
