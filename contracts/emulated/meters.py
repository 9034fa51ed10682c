"""Deviations from the schedule.

The utility is trusted for the readings, but one can move no more than the collateral locked for
that seat. The rest becomes a debt.
"""

from contracts.emulated.contract import Row, require
from contracts.emulated.seats import State
from contracts.emulated.settlement import Settlement
from contracts.emulated.windows import Phase, Window
from contracts.money import deviation_value


class Meters(Settlement):
    def post_readings(self, number: int, readings: list[Row]) -> None:
        """Settle each trader's deviation once, and free its collateral."""
        window = self._windows[number]
        require(window.phase == Phase.SETTLED and self._waiting(window), "meter: wrong phase")
        require(self.host.caller == window.utility, "meter: not the utility")
        for trader, injected_w in readings:
            self._meter(window, trader, injected_w)

    def free_collateral(self, number: int, traders: list[int]) -> None:
        """Return the collateral of seats whose reading never came. Anyone may."""
        window = self._windows[number]
        require(window.phase == Phase.SETTLED and not self._waiting(window), "free: wrong phase")
        count = 0
        for trader in traders:
            seat = self._bid_seat(window, trader)
            if seat.state == State.UNMETERED:
                self._close_seat(window, trader, seat)
                self._emit("CollateralFreed", window=number, trader=trader)
                count += 1
        require(count > 0, "free: nothing to free")

    def _meter(self, window: Window, trader: int, injected_w: int) -> None:
        seat = self._bid_seat(window, trader)
        require(seat.state == State.UNMETERED, "meter: no reading is due")
        amount = self._value_reading(window, trader, injected_w)
        collateral = seat.collateral(window)
        paid = max(-collateral.trader, min(amount, collateral.utility))
        self._close_seat(window, trader, seat)
        self._accounts[trader].free += paid
        self._accounts[window.utility].free -= paid
        owed = amount - paid
        if owed < 0:
            self._add_debt(trader, window.utility, -owed)
        elif owed > 0:
            self._add_debt(window.utility, trader, owed)
        reading = {"injected_w": injected_w, "paid": paid, "owed": owed}
        self._emit("Metered", window=window.number, trader=trader, **reading)

    def _value_reading(self, window: Window, trader: int, injected_w: int) -> int:
        scheduled_w = self._outcomes[window.number, trader].scheduled_w
        selling = self._bid_seat(window, trader).selling
        deviation_w = injected_w - (scheduled_w if selling else -scheduled_w)
        prices = window.shortfall_price, window.surplus_price
        return deviation_value(deviation_w, *prices, window.seconds)
