"""Public readings come after delivery, within bounds, and can be corrected until their deadline."""

from dataclasses import dataclass
from typing import Annotated

from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.storage import Bits
from contracts.emulated.v2.paged import Paged
from contracts.emulated.windows import Window
from contracts.limits import READING_LIMITS


@dataclass(slots=True)
class Valued:
    is_read: Annotated[bool, Bits(1)]
    amount: Annotated[int, Bits(128, signed=True)]


class Readings(Paged):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._valued = self._table(Valued)

    def correct_readings(self, number: int, readings: list[Row]) -> None:
        """Replace readings. A refund is paid at once, but a further charge is only a debt."""
        window = self._windows[number]
        require(self._waiting(window), "correct: too late")
        require(self.host.caller == window.utility, "correct: not the utility")
        for trader, injected_w in readings:
            valued = self._valued[number, trader]
            require(valued.is_read, "correct: no such reading")
            before = valued.amount
            change = self._value_reading(window, trader, injected_w) - before
            paid = self._settle_up(trader, window.utility, change, most_taken=0)
            reading = {"injected_w": injected_w, "paid": paid, "owed": change - paid}
            self._emit("Corrected", window=number, trader=trader, **reading)

    def _value_reading(self, window: Window, trader: int, injected_w: int) -> int:
        has_ended = self.host.timestamp >= self._spans[window.number].end
        require(has_ended or self.rehearsal(), "meter: delivery has not ended")
        bound_w = READING_LIMITS * self._accounts[trader].limit_w
        require(abs(injected_w) <= bound_w, "meter: reading out of bounds")
        amount = super()._value_reading(window, trader, injected_w)
        if room := self._rooms[window.number, trader]:
            amount = max(amount, 1 - room)
        valued = self._valued[window.number, trader]
        valued.is_read, valued.amount = True, amount
        return amount
