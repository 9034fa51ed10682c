"""A month of a pilot: trades come first, what the meters show beyond them is shared, and the
utility takes the rest.

A member that bought 3 kWh ahead and drew 2 has 1 kWh to share, as if it had fed that in. What no
member takes of it is a miss, and goes to the utility.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from offchain.community.accounts import Statement, settle
from offchain.community.pool import Reals
from offchain.community.sharing import Shared, share
from offchain.community.types import Community, Reading
from offchain.pilot.schedules import Ahead
from offchain.pilot.types import Day, Month


@dataclass(frozen=True, eq=False)
class Reckoning:
    """`metered` covers one month. A miss with no price of its own costs the ordinary one."""

    metered: Community
    ahead: Ahead
    shortfall_price: int | None = None
    surplus_price: int | None = None

    @cached_property
    def places(self) -> dict[str, int]:
        return {member.name: place for place, member in enumerate(self.metered.members)}

    @cached_property
    def _is_read(self) -> Reals:
        return (self.metered.readings < Reading.MISSING).astype(float)

    @cached_property
    def _missed(self) -> tuple[Reals, Reals]:
        """What was sold ahead and not fed in, and what was bought ahead and not drawn."""
        net = (self.ahead.sold - self.ahead.bought) * self._is_read
        return np.maximum(net - self.metered.fed, 0), np.maximum(-net - self.metered.drawn, 0)

    @cached_property
    def beyond(self) -> Community:
        """The community as it shares. With no trades, these are the readings themselves."""
        net = (self.ahead.sold - self.ahead.bought) * self._is_read
        short, unused = self._missed
        drawn = np.maximum(self.metered.drawn - np.maximum(-net, 0), 0) + short
        fed = np.maximum(self.metered.fed - np.maximum(net, 0), 0) + unused
        return replace(self.metered, drawn=drawn, fed=fed)

    @cached_property
    def shared(self) -> Shared:
        return share(self.beyond.drawn, self.beyond.fed, self.beyond.terms())

    @cached_property
    def statements(self) -> dict[str, Statement]:
        return {statement.member: statement for statement in settle(self.beyond).statements}

    @cached_property
    def misses(self) -> tuple[Reals, Reals]:
        """Those that sharing, which covers them first, has left to the utility."""
        short, unused = self._missed
        return np.maximum(short - self.shared.bought, 0), np.maximum(unused - self.shared.sold, 0)

    @cached_property
    def retailer(self) -> tuple[Reals, Reals]:
        """What was drawn and fed in, and neither traded nor shared."""
        beyond, shared, (short, unused) = self.beyond, self.shared, self.misses
        return beyond.drawn - shared.bought - short, beyond.fed - shared.sold - unused

    @cached_property
    def miss_prices(self) -> tuple[Reals | int, Reals | int]:
        terms = self.metered.terms()
        return (
            terms.retail if self.shortfall_price is None else self.shortfall_price,
            terms.feed_in if self.surplus_price is None else self.surplus_price,
        )

    @cached_property
    def _billed(self) -> Reals:
        shared, (short, unused), (shortfall, surplus) = self.shared, self.misses, self.miss_prices
        return shared.paid + shared.tariff - shared.earned + short * shortfall - unused * surplus

    @cached_property
    def costs(self) -> tuple[Reals, Reals]:
        """What each window costs each member, and what it would with the utility alone."""
        terms, ahead = self.metered.terms(), self.ahead
        retailer = self.retailer[0] * terms.retail - self.retailer[1] * terms.feed_in
        drawn = np.where(self._is_read, self.metered.drawn, ahead.bought)
        fed = np.where(self._is_read, self.metered.fed, ahead.sold)
        return ahead.paid + self._billed + retailer, drawn * terms.retail - fed * terms.feed_in

    @cached_property
    def _days(self) -> dict[date, int]:
        """Each day with its first row."""
        windows = self.metered.windows
        first = windows.local(0).date()
        days = (first + timedelta(number) for number in range(windows.local(windows.count - 1).day))
        return {day: windows.before(day) for day in days}

    def month(self, name: str, now: int) -> Month:
        metered, windows, place = self.metered, self.metered.windows, self.places[name]
        cost, alone = (table[:, place] for table in self.costs)
        energies = metered.drawn, metered.fed, *self.ahead[:2], *self.shared[:2], *self._missed
        known, times = metered.readings[:, place], windows.times
        read = np.flatnonzero(known < Reading.MISSING)
        is_due = (times + windows.seconds <= now) & (known != Reading.ABSENT)
        is_due[read] = True
        daily = (
            _by_day(values, [*self._days.values()])
            for values in (
                metered.drawn[:, place] * 1000,
                metered.fed[:, place] * 1000,
                cost,
                alone,
            )
        )
        last = np.flatnonzero((known < Reading.MISSING) | (cost != 0)).max(initial=-1)
        days = tuple(
            Day(day, drawn_wh, fed_wh, spent, spent_alone - spent)
            for (day, row), drawn_wh, fed_wh, spent, spent_alone in zip(
                self._days.items(), *daily, strict=True
            )
            if row <= last
        )
        spent = sum(day.cost for day in days)
        wh = [round(table[:, place].sum() * 1000) for table in energies]
        return Month(
            month=f"{windows.local(0):%Y-%m}",
            cost=spent,
            cost_alone=spent + sum(day.savings for day in days),
            import_wh=wh[0],
            export_wh=wh[1],
            bought_ahead_wh=wh[2],
            sold_ahead_wh=wh[3],
            bought_wh=wh[4],
            sold_wh=wh[5],
            cost_ahead=round(self.ahead.paid[:, place].sum()),
            cost_shared=round(self._billed[:, place].sum()),
            undelivered_wh=wh[6],
            unused_wh=wh[7],
            windows=int(is_due.sum()),
            missing=int(is_due.sum()) - len(read),
            read_until=int(times[read[-1]]) + windows.seconds if len(read) else None,
            days=days,
        )

    def readings_csv(self, name: str) -> str:
        """The member's windows, up to the last with a reading or a trade."""
        if name not in self.places:
            return _HEADER + "\n"
        metered, place = self.metered, self.places[name]
        tables = metered.drawn, metered.fed, *self.shared[:2], *self.ahead[:2], *self.misses
        kwh, known = np.column_stack([t[:, place] for t in tables]), metered.readings[:, place]
        count = np.flatnonzero((known < Reading.MISSING) | kwh.any(axis=1)).max(initial=-1) + 1
        times = np.datetime_as_string(metered.windows.times[:count].astype("datetime64[s]"))
        lines = [_HEADER]
        for time, row, reading in zip(times, kwh.tolist(), known.tolist(), strict=False):
            cells = [f"{value:.6f}" for value in row]
            cells[:4] = cells[:4] if reading < Reading.MISSING else [""] * 4
            if reading != Reading.ABSENT or any(row):
                lines.append(",".join((f"{time}Z", *cells, Reading(reading).name.lower())))
        return "\n".join(lines) + "\n"


_HEADER = (
    "time,import_kwh,export_kwh,bought_kwh,sold_kwh,"
    "bought_ahead_kwh,sold_ahead_kwh,shortfall_kwh,surplus_kwh,reading"
)


def _by_day(values: Reals, first_rows: list[int]) -> list[int]:
    """The running total is rounded, so that the days add up to the month."""
    totals = np.rint(np.add.reduceat(values, first_rows).cumsum()).astype(np.int64)
    return list(np.diff(totals, prepend=0).tolist())
