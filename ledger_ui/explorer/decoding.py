"""Arguments of calls and events in the market's own units, with packed words taken apart.

A value is `{"type": ..., "value": ...}`. A `record` holds values by name, and a `list` in order.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from contracts import scheduled
from contracts.codec import checksummed
from contracts.limits import MAX_START
from ledger_ui.explorer.site import ADDRESS, Site
from ledger_ui.values import LAST_SECOND, Data, exact, hexed, kw, moment, time_of_day
from offchain.ledger import packing
from offchain.ledger.terms import Phase, Seat
from offchain.ledger.tie_rule import TieRule

_TIES = {"shared": "shared in proportion", "names": "by name"}
_MONEY = ("amount", "net", "paid", "owed", "cap", "joining", "rate")
_TIMES = (
    *("start", "closes_at", "until", "deadline", "first_start", "end"),
    *("since", "expiry", "expires_at", "ready_at"),
)


def _typed(kind: str, value: object) -> Data:
    return {"type": kind, "value": value}


def _record(**fields: Data) -> Data:
    return _typed("record", fields)


def _power(power_w: int) -> Data:
    return _typed("kw", kw(power_w))


def _price(price: int | None) -> Data:
    return _typed("price", exact(price))


def _prices(prices: Iterable[int | None]) -> Data:
    return _typed("list", [*map(_price, prices)])


class Decoder:
    """One transaction's values. A refused call may hold anything, so none is taken to be in range.

    Give it the events first: the words of a `trade` call refer to the bids that it logged.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._given: Mapping[str, Any] = {}
        self._live: list[scheduled.LiveBid] = []
        self._zones: tuple[int, int] | None = None
        self._seats: dict[int, tuple[list[Seat], int]] = {}
        self._window = 0
        self._packed: dict[str, Callable[[Sequence[int]], list[Data]]] = {
            "steps": self._steps,
            "trades": self._trades,
            "grants": self._grants,
            "tariffs": self._tariffs,
            "members": self._members,
            "table": self._tables,
            "tables": self._tables,
            "bids": self._bids,
            "claims": self._results,
            "results": self._results,
        }

    def arguments(self, arguments: Mapping[str, Any], of_token: bool) -> Data:
        """A token counts in its own units, which need not be millionths."""
        self._given, self._window = arguments, arguments.get("window", 0)
        if schedule := arguments.get("schedule"):
            self._zones = schedule["buy_zones"], schedule["sell_zones"]
        elif "bids" in arguments:
            self._live = scheduled.read_bids(arguments["bids"])
            schedule = self._site.view.timetable(arguments["terms"]).schedule
            self._zones = schedule.buy_zones, schedule.sell_zones
        return {
            name: self._value("" if of_token else name, value) for name, value in arguments.items()
        }

    def _value(self, name: str, value: Any) -> Data:
        if isinstance(value, dict):
            return _record(**{field: self._value(field, each) for field, each in value.items()})
        if isinstance(value, list):
            if name in self._packed and all(isinstance(each, int) for each in value):
                return _typed("list", self._packed[name](value))
            return _typed("list", [self._value(name, each) for each in value])
        if isinstance(value, bytes):
            return _typed("bytes", hexed(value))
        if isinstance(value, str):
            if name not in ("name", "currency") and ADDRESS.fullmatch(value):
                return _typed("party", self._site.party(value))
            return _typed("text", value)
        return _typed("flag", value) if isinstance(value, bool) else self._number(name, value)

    def _number(self, name: str, value: int) -> Data:
        if name == "window" and self._is_window(value):
            return _typed("window", value)
        if name == "phase":
            return _typed("text", Phase(value).name.lower())
        if name == "ties":
            return _typed("text", _TIES[TieRule.read(value).ties])
        if name in ("from_minute", "minutes") and value < scheduled.DAY_MINUTES:
            return _typed("text", time_of_day(value))
        if name == "sellers_book":
            return _typed("bytes", hexed(value.to_bytes(32)))
        if name.endswith("_w"):
            return _power(value)
        if name.endswith("price"):
            return _price(value)
        if name in _MONEY:
            return _typed("money", exact(value))
        if name == "expires_at" and value == MAX_START:
            return _typed("text", "never")
        if name in _TIMES and value <= LAST_SECOND:
            return _typed("time", moment(value))
        return _typed("number", str(value))

    def _is_window(self, number: int) -> bool:
        return 0 < number <= self._site.view.window_count()

    def _steps(self, words: Sequence[int]) -> list[Data]:
        steps = packing.steps_of(words)
        return [_record(power_w=_power(step.power_w), price=_price(step.price)) for step in steps]

    def _grants(self, words: Sequence[int]) -> list[Data]:
        grants = map(packing.grant_of, words)
        return [_record(utility_w=_power(own), backup_w=_power(backup)) for own, backup in grants]

    def _tariffs(self, words: Sequence[int]) -> list[Data]:
        """Buyer by buyer, each one's tariff with every seller. Barred pairs are `None`."""
        tariffs = list(packing.tariffs_of(words))
        while tariffs and tariffs[-1] is None:
            tariffs.pop()
        return [_typed("price", exact(tariff)) for tariff in tariffs]

    def _account(self, member: scheduled.Member) -> Data:
        return _typed("party", self._site.party(checksummed(member.account)))

    def _members(self, words: Sequence[int]) -> list[Data]:
        return [
            _record(
                trader=self._account(member),
                buy_zone=_typed("number", str(member.buy_zone)),
                sell_zone=_typed("number", str(member.sell_zone)),
                full=_typed("flag", member.full),
            )
            for member in map(scheduled.Member.read, words)
        ]

    def _tables(self, words: Sequence[int]) -> list[Data]:
        """The utility's prices by zone, and each buy zone's tariff with every sell zone."""
        buy, sell = self._zones or (0, 0)
        size = buy + sell + -(-buy * sell // 8)
        if not size or len(words) % size:
            return [_typed("bytes", hexed(word.to_bytes(32))) for word in words]
        parts = (words[first : first + size] for first in range(0, len(words), size))
        return [
            _record(
                utility_charges=_prices(table.buy_prices),
                utility_pays=_prices(table.sell_prices),
                tariffs=_prices(tariff for row in table.tariffs for tariff in row),
            )
            for table in (scheduled.Table.read(part, buy, sell) for part in parts)
        ]

    def _bids(self, words: Sequence[int]) -> list[Data]:
        return [
            _record(
                trader=self._account(member),
                selling=_typed("flag", bid.selling),
                utility_price=_price(utility_price),
                min_w=_power(bid.min_w),
                steps=_typed(
                    "list", [_record(power_w=_power(w), price=_price(p)) for w, p in bid.steps]
                ),
            )
            for member, utility_price, bid in scheduled.read_bids(words)
        ]

    def _bidder(self, place: int) -> Data:
        if place < len(self._live):
            return self._account(self._live[place].member)
        return _typed("number", str(place))

    def _results(self, words: Sequence[int]) -> list[Data]:
        """The contract works out each net, so a claim has none."""
        return [
            _record(
                trader=self._bidder(place),
                price=_price(result.price),
                total_w=_power(result.total_w),
                utility_w=_power(result.utility_w),
                backup_w=_power(result.backup_w),
                **({"net": self._number("net", result.net)} if "results" in self._given else {}),
            )
            for place, result in enumerate(map(scheduled.Result.read, words))
        ]

    def _deals(self, words: Sequence[int]) -> list[Data]:
        return [
            _record(
                buyer=self._bidder(deal.buyer),
                seller=self._bidder(deal.seller),
                cleared_w=_power(deal.cleared_w),
                approved_w=_power(deal.approved_w),
            )
            for deal in map(scheduled.Deal.read, words)
        ]

    def _trades(self, words: Sequence[int]) -> list[Data]:
        if "period" in self._given:
            return self._deals(words)
        if self._window not in self._seats and self._is_window(self._window):
            record = self._site.view.record(self._window)
            self._seats[self._window] = record.seats, record.terms.buyers
        seats, buyers = self._seats.get(self._window, ([], 0))

        def seated(number: int) -> Data:
            if number < len(seats):
                return _typed("party", self._site.party(seats[number].address))
            return _typed("number", str(number))

        return [
            _record(buyer=seated(buyer), seller=seated(buyers + place), power_w=_power(power_w))
            for buyer, place, power_w in map(packing.trade_of, words)
        ]
