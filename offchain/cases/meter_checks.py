"""Readings whose size or sign is hard to believe of their traders."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from offchain.cases.meter_readings import Reading
from offchain.errors import Fault
from offchain.market.types import Side
from offchain.tables.findings import quoted
from offchain.units import kilowatts

# However little a house bids, it may draw this much.
_HOUSEHOLD_W = 30_000
_TIMES_THE_BID, _TIMES_THE_ADMITTED = 10, 3
# A figure in the wrong unit is out by a thousand, and an honest one seldom by a hundred.
_WRONG_UNIT = 100
_UNIT = "Check its unit: a column of watts is named injection_w, and one of energy injection_kwh."
_SIGN = "Power drawn is negative, and power fed in positive."


class Metered(NamedTuple):
    """A reading, with the largest bid that its trader is known to make."""

    trader: str
    side: Side
    bid_w: int
    reading: Reading
    admitted_w: int | None = None

    @property
    def own_way_w(self) -> int:
        """What a seller fed in, or a buyer drew."""
        return (self.reading.power_w or 0) * (1 if self.side == "sell" else -1)

    def doubt(self, problem: str, remedy: str, file: str) -> Fault:
        return Fault(problem, remedy, file, self.reading.row.number, self.reading.column)


def size_doubts(readings: Sequence[Metered], file: str) -> Iterator[Fault]:
    for each in readings:
        size_w, times = abs(each.own_way_w), _WRONG_UNIT if each.admitted_w else _TIMES_THE_BID
        if each.admitted_w and size_w > _TIMES_THE_ADMITTED * each.admitted_w:
            measure = f"is admitted for {kilowatts(each.admitted_w)}"
        elif size_w > max(times * each.bid_w, _HOUSEHOLD_W):
            measure = f"bids at most {kilowatts(each.bid_w)}"
        else:
            continue
        problem = f"{kilowatts(size_w)} kW is far too much for {quoted(each.trader)}"
        yield each.doubt(f"{problem}, which {measure} kW", _UNIT, file)
    moving = [each for each in readings if each.own_way_w]
    if len(moving) > 1 and all(abs(e.own_way_w) * 2 * _WRONG_UNIT < e.bid_w for e in moving):
        problem = f"every reading is under 1/{2 * _WRONG_UNIT} of its trader's bid"
        yield moving[0].doubt(problem, "Check the unit: a column of MW is injection_mw.", file)


def sign_doubts(readings: Sequence[Metered], file: str) -> Iterator[Fault]:
    """An idle plant draws a little, and the odd buyer has panels. Neither mirrors its bid."""
    sellers = {each.trader for each in readings if each.side == "sell"}
    buyers = [each for each in readings if each.trader not in sellers]
    feeding = [each for each in buyers if each.own_way_w < 0]
    most_feed = 2 * len(feeding) > len(buyers)
    if most_feed:
        problem = f"most buyers, like {quoted(feeding[0].trader)}, are read as feeding power in"
        yield feeding[0].doubt(problem, _SIGN, file)
    for each in readings:
        if -2 * each.own_way_w >= each.bid_w > 0 and not (most_feed and each.side == "buy"):
            problem = (
                f"{quoted(each.trader)} bids to {each.side} {kilowatts(each.bid_w)} kW, "
                f"and is read as {'feeding in' if each.side == 'buy' else 'drawing'} "
                f"{kilowatts(-each.own_way_w)} kW"
            )
            yield each.doubt(problem, _SIGN, file)
