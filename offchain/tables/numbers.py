"""Numbers as people spell them, read exactly."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import NamedTuple

from contracts.limits import MAX_POWER_W, MAX_PRICE, MAX_TARIFF
from offchain.tables.findings import BadValueError, quoted

_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
# Nearly every cell is spelt so, and needs no tidying.
_SIMPLE = re.compile(r"-?\d{1,12}(?:\.(\d{1,9}))?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<gap>[., '\u2019])\d{3}((?P=gap)\d{3})*((?!(?P=gap))[.,]\d+)?", re.ASCII
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_RAISED = re.compile("[\xb2\xb3\xb9\u2070-\u2089\u2460-\u24ff]")
_MAX_LENGTH = 80
_EXACT = Context(prec=2 * _MAX_LENGTH)
_FLOAT_NOISE = Decimal("1e-12")
_INFINITE = {"inf", "+inf", "infinity", "∞"}
_CURRENCY = r"[$€£¥] ?|/ ?kwh$"


class Typed(str):
    """A number that its file stored as a number, so that its point is beyond doubt."""


class Marks(NamedTuple):
    """How a file marks decimals and thousands. Either is empty where the file leaves it open."""

    decimal: str = ""
    thousands: str = ""


POINT = Marks(".")


def _tidy(cell: str, unit: str) -> str:
    # NFKC would turn a footnote's mark or an exponent into one more digit.
    text = _RAISED.sub("^", cell[: _MAX_LENGTH + 1])
    text = unicodedata.normalize("NFKC", text).lstrip("'")
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    text = (re.sub(unit, "", text, flags=re.IGNORECASE) if unit else text).strip()
    # Accountants write -5 as (5) or 5-.
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1].strip()}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def marks_of(cells: Iterable[str], default: Marks) -> Marks:
    """The marks that a file's unambiguous numbers agree on."""
    decimal: set[str] = set()
    thousands: set[str] = set()
    for cell in cells:
        if simple := _SIMPLE.fullmatch(cell):
            if simple[1] and not isinstance(cell, Typed) and not _EITHER_WAY.fullmatch(cell):
                decimal.add(".")
            continue
        text = _tidy(cell, _CURRENCY)
        if isinstance(cell, Typed) or _EITHER_WAY.fullmatch(text):
            continue
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                continue
            thousands.update({grouped["gap"]} & {".", ","})
            text = text.replace(grouped["gap"], "")
        decimal.update(mark for mark in ".," if mark in text)
    if len(decimal) > 1 or len(thousands) > 1 or decimal & thousands:
        return Marks()
    return Marks("".join(decimal), "".join(thousands)) if decimal or thousands else default


def _decimal(cell: str, marks: Marks, unit: str) -> Decimal:
    if marks.decimal == "." and _SIMPLE.fullmatch(cell):
        return Decimal(cell)
    text = _tidy(cell, unit)
    doubt = None if isinstance(cell, Typed) else _EITHER_WAY.fullmatch(text)
    if doubt and doubt[1] == marks.thousands:
        text = text.replace(doubt[1], "")
    elif doubt and doubt[1] != marks.decimal:
        raise BadValueError(
            f"{quoted(cell)} is ambiguous: {quoted(doubt[1])} may mark decimals or thousands",
            f"Write {text.replace(doubt[1], '')} for thousands, or {text}0 for decimals.",
        )
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped["gap"], "")
    if len(cell) > _MAX_LENGTH or not _PLAIN.fullmatch(text):
        raise BadValueError(f"{quoted(cell)} is not a number", "Write digits only, such as 12.5.")
    return Decimal(text.replace(",", "."))


@dataclass(frozen=True)
class Quantity:
    """A kind of number: its range and, if it is kept whole, its decimal places.

    `unit` matches what may be typed beside it. An `unbounded` one may also be Inf.
    """

    low: Decimal
    high: Decimal
    places: int | None = None
    unit: str = ""
    unbounded: bool = False

    def read(self, cell: str, marks: Marks = POINT) -> tuple[int | float, str]:
        """The value, and a warning if it had to be rounded."""
        if self.unbounded and cell.lower() in _INFINITE:
            return math.inf, ""
        exact = _decimal(cell, marks, self.unit)
        if not self.low <= exact <= self.high and not self._is_noise(exact):
            size = "too large" if exact > self.high else "too small"
            problem = f"{quoted(cell)} is {'negative' if exact < 0 <= self.low else size}"
            remedy = f"Give a number from {self.low:f} to {self.high:f}"
            raise BadValueError(problem, remedy + (", or Inf." if self.unbounded else "."))
        if self.places is None:
            return float(min(max(exact, self.low), self.high)) + 0.0, ""
        scaled = exact.scaleb(self.places, _EXACT)
        whole = round(scaled)
        if whole == scaled:
            return whole, ""
        kept = _EXACT.divide(whole, 10**self.places)
        same = abs(kept - exact) < _FLOAT_NOISE
        return whole, "" if same else f"{quoted(cell)} is rounded to {kept:f}"

    def _is_noise(self, exact: Decimal) -> bool:
        """Whether it passes a bound by no more than the arithmetic of floats does."""
        return any(abs(exact - bound) < _FLOAT_NOISE for bound in (self.low, self.high))


def real(low: str, high: str, unit: str = "", unbounded: bool = False) -> Quantity:
    return Quantity(Decimal(low), Decimal(high), None, unit, unbounded)


def _whole(low: int, high: int, places: int, unit: str) -> Quantity:
    return Quantity(_EXACT.divide(low, 10**places), _EXACT.divide(high, 10**places), places, unit)


POWER = _whole(0, MAX_POWER_W, 3, "kw$")
NET_POWER = _whole(-MAX_POWER_W, MAX_POWER_W, 3, "kw$")
PRICE = _whole(-MAX_PRICE, MAX_PRICE, 6, _CURRENCY)
TARIFF = _whole(0, MAX_TARIFF, 6, _CURRENCY)
AMOUNT = _whole(0, 10**28, 6, _CURRENCY)
BASE_VOLTAGE = _whole(0, 1_200 * 10**9, 9, "kv$")
WEIGHT = real("0.000001", "1e6")
LOWEST_VOLTAGE = real("0", "1.5")
HIGHEST_VOLTAGE = real("0.5", "2", unbounded=True)


def whole_seconds(most: int) -> Callable[[str], int]:
    """A reader of minutes, which gives seconds."""
    minutes = real("0.01", str(most // 60))

    def read(text: str) -> int:
        seconds = minutes.read(text)[0] * 60
        if abs(seconds - round(seconds)) > 1e-6:
            problem = f"{quoted(text)} minutes are not a whole number of seconds"
            raise BadValueError(problem, "Give minutes such as 15 or 0.5.")
        return round(seconds)

    return read


def power_limit(unit: str) -> Quantity:
    return real("0", "1e12", f"{unit}$", unbounded=True)
