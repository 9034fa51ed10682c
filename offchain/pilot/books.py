"""The pilot's books: what each member drew, traded, shared and was billed."""

import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from math import lcm
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, TypeVar

import numpy as np

from offchain.community.bills.bill import CENT, Bill
from offchain.community.bills.record import Record, read_month
from offchain.community.readings import lay_out
from offchain.community.types import Community, Member, Reading, Windows, midnight, next_month
from offchain.errors import InputError
from offchain.ledger.bills import Receipt
from offchain.ledger.client import MarketClient
from offchain.meters.series import Series
from offchain.parties.community_bills import month_period
from offchain.parties.file_names import file_stem
from offchain.pilot import readings, schedules
from offchain.pilot.folder import PilotFolder, Settings
from offchain.pilot.reckoning import Reckoning
from offchain.pilot.setup import Setup, read_setup
from offchain.pilot.types import IssuedBill, Month, Prices
from offchain.tables.findings import Report
from offchain.tables.words import loosely

Kept = TypeVar("Kept")
_KEPT_MONTHS = 3
_LOOK_SECONDS = 1
_GROWING = readings.FOLDER, "issued", "receipts"


class Meter(NamedTuple):
    """The span of a meter's readings."""

    name: str
    start: int
    end: int
    minutes: int


class Books:
    """What is worked out is kept until the files or the windows behind it change."""

    def __init__(self, folder: PilotFolder, settings: Settings, market: MarketClient) -> None:
        self.path, self.settings, self.market = folder.community, settings, market
        self.readings = readings.Readings(self.path / readings.FOLDER)
        self.schedules = schedules.Schedules(market, folder.ledger / schedules.FILE)
        self.record = Record(self.path)
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}
        self._looked_at = 0.0
        self._shown: dict[str, Reckoning] = {}
        self._refreshing = threading.Lock()
        self._locks: dict[Hashable, threading.Lock] = {}

    def _keep(self, key: Hashable, stamp: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._locks.setdefault(key, threading.Lock()):
            kept = self._kept.get(key)
            if kept is None or kept[0] != stamp:
                kept = self._kept[key] = stamp, make()
            value: Kept = kept[1]
            return value

    def setup(self) -> Setup:
        """As the files stood a moment ago. While an edit has them at fault, as they last stood."""
        if "setup" not in self._kept:
            return self.checked_setup()
        if monotonic() > self._looked_at + _LOOK_SECONDS:
            with suppress(InputError):
                self.checked_setup()
        last: Setup = self._kept["setup"][1]
        return last

    def checked_setup(self) -> Setup:
        """As the files stand now, or else their faults: for setting prices, billing and editing."""
        self._looked_at = monotonic()
        tops = [p for p in self.path.iterdir() if p.name not in _GROWING and p.name[0] != "."]
        files = [file for top in tops for file in (top.rglob("*") if top.is_dir() else [top])]
        return self._keep("setup", _stamp(files), lambda: read_setup(self.path))

    def joined(self) -> tuple[str, ...]:
        return self._keep("joined", self.market.chain.head(), lambda: (*self.market.addresses(),))

    def meters(self) -> dict[str, Meter]:
        def spans() -> dict[str, Meter]:
            series = map(readings.load, self.readings.files())
            return {s.meter: Meter(s.meter, s.start, s.end, s.minutes) for s in series}

        return self._keep("meters", _stamp([self.readings.folder]), spans)

    def members(self, also: Sequence[str] = ()) -> list[Member]:
        """Those who are listed or have joined.

        One that lists no meter gets an unclaimed meter of its own name, if the pilot has readings
        of one or it is in `also`.
        """
        members = self.setup().with_names(self.joined())
        named = {meter for member in members for meter in member.meters}
        free = [meter for meter in dict.fromkeys((*self.meters(), *also)) if meter not in named]
        others = {loosely(m): m for m in set(free) - {member.name for member in members}}
        found = {
            m.name: m.name if m.name in free else others.pop(loosely(m.name), "")
            for m in members
            if not m.meters
        }
        return [replace(m, meters=(found[m.name],)) if found.get(m.name) else m for m in members]

    def this_month(self) -> str:
        return self._month_of(self.market.chain.now())

    def _month_of(self, moment: int) -> str:
        return f"{datetime.fromtimestamp(moment, self.setup().timezone):%Y-%m}"

    def span(self, month: str) -> tuple[int, int]:
        """The month's start and end, at local midnight."""
        first, zone = date.fromisoformat(f"{month}-01"), self.setup().timezone
        return midnight(first, zone), midnight(next_month(first), zone)

    def months(self) -> list[str]:
        """This month and those with readings or trades, newest first."""
        now = self.market.chain.now()
        spans = {(meter.start, meter.end - 1) for meter in self.meters().values()}
        found = set()
        for first, last in (*spans, (min(self.schedules.first_start() or now, now), now)):
            month, end = self._month_of(first), self._month_of(last)
            while month <= end:
                found.add(month)
                month = f"{next_month(date.fromisoformat(f'{month}-01')):%Y-%m}"
        return sorted(found, reverse=True)

    def bills_since(self) -> int:
        """From when a member who joins now should agree to bills: the first month with readings."""
        return month_period(self.months()[-1])[0]

    def reckoning(self, month: str) -> Reckoning:
        month = read_month(month)
        prices = self.settings.shortfall_price, self.settings.surplus_price
        for old in [key for key in list(self._kept) if isinstance(key, tuple)][: -2 * _KEPT_MONTHS]:
            self._kept.pop(old, None)
        stamp = self.setup(), self.joined(), _stamp([self.readings.folder])
        metered = self._keep(("metered", month), stamp, lambda: self._metered(month))

        def reckon() -> Reckoning:
            names = [member.name for member in metered.members]
            return Reckoning(metered, self.schedules.on_windows(names, metered.windows), *prices)

        return self._keep(("reckoning", month), (metered, self.schedules.catch_up()), reckon)

    def _metered(self, month: str) -> Community:
        setup, members, meters = self.setup(), self.members(), self.meters()
        first, (start, end) = date.fromisoformat(f"{month}-01"), self.span(month)
        own = [meters[name] for member in members for name in member.meters if name in meters]
        steps = {meter.minutes for meter in own if meter.start < end and meter.end > start}
        seconds = 60 * (setup.settings.values.get("window_minutes") or lcm(*steps or [15]))
        windows = Windows(start, seconds, -((start - end) // seconds), setup.timezone)
        shape = windows.count, len(members)
        drawn, fed = np.zeros(shape), np.zeros(shape)
        known = np.full(shape, Reading.MISSING, np.uint8)
        for place, member in enumerate(members if steps else ()):
            series = [self.readings.get(name) for name in member.meters]
            if series and all(series):
                laid = _laid(replace(member, battery=None), [s for s in series if s], windows)
                drawn[:, place], fed[:, place], known[:, place] = laid
        for place, member in enumerate(members):
            known[: windows.before(member.joined or first), place] = Reading.ABSENT
            if member.left:
                known[windows.before(member.left + timedelta(1)) :, place] = Reading.ABSENT
        return replace(setup.community(members, windows, known), drawn=drawn, fed=fed)

    def month(self, name: str, month: str) -> Month:
        """While another thread brings the month up to date, this gives it as it just stood."""
        last = self._shown.get(month)
        is_known = last is not None and name in last.places
        if self._refreshing.acquire(blocking=not is_known):
            try:
                last = self.reckoning(month)
                _ = last.costs
                self._shown = dict(list(self._shown.items())[-_KEPT_MONTHS:]) | {month: last}
            finally:
                self._refreshing.release()
        assert last is not None
        return last.month(name, self.market.chain.now())

    def readings_csv(self, name: str, month: str) -> str:
        return self.reckoning(month).readings_csv(name)

    def usual_load_w(self, name: str) -> list[int] | None:
        """The mean power drawn in each local hour, over the last four weeks that were read."""
        member, meters = next(m for m in self.members() if m.name == name), self.meters()
        series = [
            s for meter in member.meters if meter in meters and (s := self.readings.get(meter))
        ]
        if not series:
            return None
        end = max(each.end for each in series) // 900 * 900
        windows = Windows(end - 28 * 86_400, 900, 28 * 96, self.setup().timezone)
        drawn, fed, known = _laid(Member(name), series, windows)
        read = np.flatnonzero(known < Reading.MISSING)
        hours = np.array([windows.local(row).hour for row in read.tolist()], np.intp)
        sums_w = np.bincount(hours, (drawn - fed)[read] * 4000, 24)
        return list(
            np.rint(sums_w / np.maximum(np.bincount(hours, None, 24), 1)).astype(int).tolist()
        )

    def prices(self, name: str, start: int) -> Prices:
        """For the window at `start`. The tariff is the highest that this member can meet."""
        setup = self.setup()
        shortfall, surplus = self.settings.shortfall_price, self.settings.surplus_price
        member = setup.members.get(name) or Member(name)
        common = setup.likely_prices(start)
        retail = common[0] if member.retail_price is None else member.retail_price
        feed_in = common[1] if member.feed_in_price is None else member.feed_in_price
        return Prices(
            retail,
            feed_in,
            setup.highest_tariffs.get(name, setup.highest_tariffs[""]),
            retail if shortfall is None else shortfall,
            feed_in if surplus is None else surplus,
        )

    def bills(self, name: str) -> list[IssuedBill]:
        """Newest first."""
        found: list[IssuedBill] = []
        for month in reversed(self.record.months()):
            own = [bill for bill in reversed(self.issued(month)) if bill.member.name == name]
            found += (IssuedBill(b, self._receipt(b) if b is own[0] else None) for b in own)
        return found

    def not_on_ledger(self, month: str) -> dict[str, Bill]:
        """Each member's last bill of the month, where it is due there and has no receipt."""
        last = {bill.member.name: bill for bill in self.issued(month)}
        return {
            name: bill for name, bill in last.items() if bill.on_ledger and not self._receipt(bill)
        }

    def _receipt(self, bill: Bill) -> Receipt | None:
        path = self.path / "receipts" / f"{bill.month}-{file_stem(bill.member.name)}.receipt.json"
        try:
            receipt = Receipt.read(path)
        except InputError:  # Posting the month again writes it anew.
            return None
        return receipt if receipt.amount == bill.month_total_cents * CENT else None

    def issued(self, month: str) -> list[Bill]:
        stamp = _stamp([self.path / "issued" / month / "bills.json"])
        return self._keep(f"bills {month}", stamp, lambda: self.record.bills(month))


def _laid(member: Member, series: Sequence[Series], windows: Windows) -> tuple[Any, Any, Any]:
    """The kWh drawn and fed in, and what is known of each window."""
    try:
        drawn, fed, known = lay_out([(member, series)], windows, Report())
    except InputError:  # It has no reading in these windows.
        return (
            np.zeros(windows.count),
            np.zeros(windows.count),
            np.full(windows.count, Reading.MISSING),
        )
    return drawn[:, 0], fed[:, 0], known[:, 0]


def _stamp(paths: Sequence[Path]) -> Hashable:
    """A folder's changes when a file in it is replaced."""
    return frozenset((p, s.st_mtime_ns, s.st_size) for p in paths if p.exists() for s in [p.stat()])
