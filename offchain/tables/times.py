"""The start of a window, in the spellings that leave no doubt."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from contracts.limits import MAX_START
from offchain.tables.findings import BadValueError, quoted, suggestion

_FIRST = datetime(1970, 1, 1, tzinfo=UTC)
_END = _FIRST + timedelta(seconds=MAX_START + 1)
_REMEDY = "Write it as 2026-06-01 12:00, or with an offset as 2026-06-01 12:00+02:00."
_COMPACT = re.compile(r"(\d{8}|\d{4}-?W\d\d-?\d|\d{4}-\d\d-\d\d(?=[T ]))([T ]\d\d[-+:.,\dZ]*)?")
_SPELLING = re.compile(
    r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?(?P<day>.+?)"
    r"(?:(?:,? |T| AT )(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?P<zone>[A-Z]+)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?)?",
    re.ASCII,
)
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)(?:\2(\d{4}|\d\d))?(?!\d)")
_OFFSET = r"([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?"
_IN_UTC = re.compile(rf"(?i)[ _(\[]+(?:UTC|GMT) ?(?:{_OFFSET})?[)\]]?$")
_TIME_LIKE = re.compile(
    r"(?i)\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?![\d.])|\d\d?:[0-5]\d(?!\d)"
    r"|20\d\d[01]\d[0-3]\d(T?\d{4}(\d\d)?Z?)?$|1[6-9]\d{8}(000)?$|4[5-9]\d{3}[.,]\d+$"
    r"|\d\d?[-. ]+[a-z]{3,9}[-., ]+20\d\d|[a-z]{3,9},? \d\d?(st|nd|rd|th)?,? (\w+ )?20\d\d"
)
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"


@dataclass(frozen=True)
class Clock:
    """How to read times: the zone of those with no offset, and what comes first in 03/04/2026.

    `is_guess` says that nobody named the zone. Rows outside a `span` are not read.
    """

    zone: tzinfo = UTC
    day_first: bool | None = None
    span: tuple[datetime, datetime] | None = None
    is_guess: bool = False

    def fitted(self, cells: Iterable[str], header: str = "") -> "Clock":
        """Take the order of day and month from the dates that show it, if they agree.

        A header such as "time (UTC)" gives the zone.
        """
        dates = [(int(m[1]), int(m[3])) for cell in cells if (m := _YEAR_LAST.match(cell))]
        orders = {first > 12 for first, second in dates if max(first, second) > 12}
        clock = replace(self, day_first=orders.pop()) if len(orders) == 1 else self
        if found := _IN_UTC.search(header[:200]):
            return replace(clock, zone=_fixed_zone(found), is_guess=False)
        return clock

    def lacks_offset(self, cell: str) -> bool:
        with suppress(ValueError, OverflowError):
            return not self._written(cell).tzinfo
        return False

    def may_be_in_span(self, cell: str) -> bool:
        with suppress(ValueError, OverflowError):
            moment = self._written(cell)
            moment = moment if moment.tzinfo else moment.replace(tzinfo=self.zone)
            return not self.span or self.span[0] <= moment <= self.span[1]
        return True

    def read(self, cell: str) -> datetime:
        """The time in UTC."""
        try:
            moment = self._written(cell)
            moment = (moment if moment.tzinfo else self._local(moment, cell)).astimezone(UTC)
        except BadValueError:
            raise
        except (ValueError, OverflowError) as error:
            raise BadValueError(f"{quoted(cell)} is not a date and time", _REMEDY) from error
        if not _FIRST <= moment < _END:
            problem = f"{quoted(cell)} is outside the years {_FIRST.year} to {_END.year}"
            raise BadValueError(problem, _REMEDY)
        if moment.microsecond:
            raise BadValueError(f"{quoted(cell)} has a fraction of a second", _REMEDY)
        return moment

    def _written(self, cell: str) -> datetime:
        text = unicodedata.normalize("NFKC", cell[:80]).replace("\u2212", "-")
        text = " ".join(text.upper().split())
        if _SERIAL.fullmatch(text):
            problem = f"{quoted(cell)} is a count of days, whose first day depends on the program"
            raise BadValueError(problem, "Format the column as date and time, and save it again.")
        moment = None
        if _COMPACT.fullmatch(text):
            with suppress(ValueError):
                moment = datetime.fromisoformat(text)
        return moment or self._spelt(text, cell)

    def _spelt(self, text: str, cell: str) -> datetime:
        found = _SPELLING.fullmatch(text)
        if not found:
            raise ValueError(text)
        if found["zone"] not in (None, "Z", "UTC", "GMT"):
            problem = f"{quoted(cell)} is ambiguous: {quoted(found['zone'])} is not an offset"
            raise BadValueError(problem, _REMEDY)
        hour = int(found["hour"] or 0)
        if found["half"] and hour <= 12:
            hour = hour % 12 + (12 if found["half"] == "PM" else 0)
        offset = f"{found['sign'] or '+'}{found['hours'] or '':0>2}:{found['minutes'] or '00'}"
        spelt = f"{self._day(found['day'], cell)}T{hour:02}{found['rest'] or ':00'}"
        return datetime.fromisoformat(spelt + (offset if found["zone"] or found["sign"] else ""))

    def _day(self, text: str, cell: str) -> date:
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*map(int, found.groups()))
        found = _YEAR_LAST.fullmatch(text)
        if not found:
            return _day_with_named_month(text)
        first, second, year = int(found[1]), int(found[3]), found[4] or ""
        # Nobody who writes a date with dots puts the month first.
        day_first = True if found[2] == "." else self.day_first
        if max(first, second) > 12 or first == second:
            day_first = first > 12
        if day_first is None:
            problem = f"{quoted(cell)} is ambiguous: the day or the month may come first"
            raise BadValueError(problem, _REMEDY)
        if len(year) < 4:
            raise BadValueError(f"{quoted(cell)} is ambiguous without a four-digit year", _REMEDY)
        return date(int(year), second, first) if day_first else date(int(year), first, second)

    def _local(self, moment: datetime, cell: str) -> datetime:
        if isinstance(self.zone, timezone):
            return moment.replace(tzinfo=self.zone)
        early, late = (moment.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1))
        gap = late.timestamp() - early.timestamp()
        if gap < 0:
            problem = f"{quoted(cell)} does not exist in {self.zone}, as the clocks go forward"
            raise BadValueError(problem, "Remove that hour, or give the time an offset.")
        if gap > 0:
            problem = f"{quoted(cell)} is ambiguous: it comes twice as the clocks go back"
            raise BadValueError(problem, f"Write {early.isoformat()} or {late.isoformat()}.")
        return early


def _day_with_named_month(text: str) -> date:
    words = [re.sub(r"(?<=\d)(ST|ND|RD|TH)$", "", word) for word in re.split(r"[-,./ ]+", text)]
    (name,) = (word for word in words if not word.isdigit())
    day, year = sorted((word for word in words if word != name), key=len)
    (month,) = (n for n, full in enumerate(_MONTHS.split(), 1) if full.startswith(name))
    if len(year) != 4 or len(name) < 3:
        raise ValueError(text)
    return date(int(year), month, int(day))


def without_utc(header: str) -> str:
    return _IN_UTC.sub("", header[:200])


def looks_like_time(cell: str) -> bool:
    return bool(_TIME_LIKE.match(cell[:80]))


def read_zone(name: str) -> tzinfo:
    """A zone of the database, or a fixed offset such as UTC+10."""
    if fixed := re.fullmatch(f"(?:UTC)?{_OFFSET}", name):
        return _fixed_zone(fixed)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        remedy = suggestion(name, available_timezones(), 'Name one such as "Europe/Berlin".')
        raise BadValueError(f"{quoted(name)} is not a time zone", remedy) from error


def _fixed_zone(found: re.Match[str]) -> tzinfo:
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def time_text(moment: datetime) -> str:
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def local_text(time: str, zone: tzinfo) -> str:
    """A `time_text` for a reader. It names the zone, as an hour repeats when the clocks go back."""
    moment = datetime.fromisoformat(time).astimezone(zone)
    return f"{moment:%Y-%m-%d %H:%M:%S %Z}".replace(":00 ", " ")


def in_window(start: datetime | None) -> str:
    """The end of a sentence about one window, or nothing in a case with no times."""
    return f" in the window at {time_text(start)}" if start else ""
