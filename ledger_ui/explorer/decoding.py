"""Arguments of calls and events in the market's own units, with packed words taken apart.

A value is `{"type": ..., "value": ...}`. A `record` holds values by name, and a `list` in order.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ledger_ui.explorer.site import ADDRESS, Site
from ledger_ui.values import Data, exact, hexed, kw, moment
from offchain.ledger import packing
from offchain.ledger.terms import Phase, Seat

MEANINGS = {
    "Market": {
        "admit": "The operator lets a trader bid, up to a limit.",
        "answer": "A trader opens a sealed bid that the oracle called unreadable.",
        "approve": "The approver posts what the network can carry of each trade, and may settle.",
        "bid": "A trader bids in the open, and locks funds for the worst outcome.",
        "bid_sealed": "A trader bids under seal. Only its side, minimum and maximum are public.",
        "cancel_bid": "A trader takes back its bid and its locked funds.",
        "cancel_window": "A window that cannot finish is cancelled.",
        "challenge": "A trader opens its sealed bid to prove that its result is wrong.",
        "clear": "The oracle posts prices and trades, which the contract checks for optimality.",
        "deposit": "Tokens move into the sender's funds in the market.",
        "free_collateral": "Collateral is returned where no meter reading came in time.",
        "list_seats": "The utility lists who may bid, its price for each, and the tariffs.",
        "mark_unreadable": "The oracle names the sealed bids that it cannot read.",
        "name_parties": "The operator names the parties of future windows.",
        "open_window": "The utility opens a window and fixes its terms.",
        "post_readings": "The utility posts meter readings, and deviations are paid.",
        "publish_key": "The sender publishes the key to which bids are sealed if it is the oracle.",
        "repay": "A debt left by a meter reading is paid.",
        "restart": "A clearing or an approval that was partly posted is begun again.",
        "settle": "Traders pay or are paid, and their locked funds are released.",
        "suspend": "The operator blocks a trader's new bids.",
        "withdraw": "Free funds leave the market as tokens.",
    },
    "Token": {
        "approve": "The sender lets the spender move its tokens. Amounts are in the token's units.",
        "mint": "Test tokens are created. Amounts are in the token's units.",
    },
}
_MONEY = ("amount", "net", "paid", "owed")
_TIMES = ("start", "closes_at", "until", "deadline")
_LAST_SECOND = 253_402_300_799  # of the year 9999


def _typed(kind: str, value: object) -> Data:
    return {"type": kind, "value": value}


def _record(**fields: Data) -> Data:
    return _typed("record", fields)


def _power(power_w: int) -> Data:
    return _typed("kw", kw(power_w))


def _price(price: int) -> Data:
    return _typed("price", exact(price))


class Decoder:
    """A refused call may hold anything, so no value is taken to be in range."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._seats: dict[int, tuple[list[Seat], int]] = {}
        self._window = 0
        self._packed: dict[str, Callable[[Sequence[int]], list[Data]]] = {
            "steps": self._steps,
            "trades": self._trades,
            "grants": self._grants,
            "tariffs": self._tariffs,
        }

    def arguments(self, arguments: Mapping[str, Any], of_token: bool) -> Data:
        """A token counts in its own units, which need not be millionths."""
        self._window = arguments.get("window", 0)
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
        if name == "sellers_book":
            return _typed("bytes", hexed(value.to_bytes(32)))
        if name.endswith("_w"):
            return _power(value)
        if name.endswith("price"):
            return _price(value)
        if name in _MONEY:
            return _typed("money", exact(value))
        if name in _TIMES and value <= _LAST_SECOND:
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

    def _trades(self, words: Sequence[int]) -> list[Data]:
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
