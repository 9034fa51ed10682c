# pragma version 0.4.3
"""
@title Readings
@notice Public readings come after delivery, within bounds, and can be corrected
        until their deadline.
"""

import accounts
import checks
import meters
import reasons
import seats
import sizes
import windows
from v2 import bounds
from v2 import delivery
from v2 import funds
from v2 import placing

uses: accounts
uses: delivery
uses: funds
uses: meters
uses: placing
uses: seats
uses: windows


event Corrected:
    window: indexed(uint256)
    trader: indexed(address)
    injected_w: int256
    paid: int256  # to the trader, by this correction; negative where it paid
    owed: int256  # likewise, the change in debts


AMOUNT_BIAS: constant(int256) = 2**127

# A seat once read, with the reading's value, biased, in place of its net money.
valued: HashMap[uint256, HashMap[address, uint256]]


@external
def post_readings(window: uint256, readings: DynArray[meters.Reading, sizes.BATCH_TRADERS]):
    """
    @notice Settle each trader's deviation, and free its collateral.
    """
    checks.require(
        windows.progress[window].phase == windows.SETTLED and windows._waiting(window),
        reasons.METER_WRONG_PHASE,
    )
    utility: address = windows.progress[window].utility
    checks.require(msg.sender == utility, reasons.METER_NOT_THE_UTILITY)
    for reading: meters.Reading in readings:
        seat: uint256 = seats.words[window][reading.trader]
        checks.require(
            seat >> seats.STATE_SHIFT == seats.UNMETERED, reasons.METER_NO_READING_IS_DUE
        )
        injected_w: int256 = convert(reading.injected_w, int256)
        amount: int256 = self._value(window, reading.trader, seat, injected_w)
        paid: int256 = meters._release(window, reading.trader, seat, amount)
        owed: int256 = unsafe_sub(amount, paid)
        if owed < 0:
            accounts._add_debt(reading.trader, utility, convert(unsafe_sub(0, owed), uint256))
        elif owed > 0:
            accounts._add_debt(utility, reading.trader, convert(owed, uint256))
        log meters.Metered(
            window=window, trader=reading.trader, injected_w=injected_w, paid=paid, owed=owed
        )


@external
def correct_readings(window: uint256, readings: DynArray[meters.Reading, sizes.BATCH_TRADERS]):
    """
    @notice Replace readings. A refund is paid at once, but a further charge is only a debt.
    """
    checks.require(windows._waiting(window), reasons.CORRECT_TOO_LATE)
    checks.require(msg.sender == windows.progress[window].utility, reasons.CORRECT_NOT_THE_UTILITY)
    for reading: meters.Reading in readings:
        seat: uint256 = self.valued[window][reading.trader]
        checks.require(seat != 0, reasons.CORRECT_NO_SUCH_READING)
        before: int256 = unsafe_sub(convert((seat >> 32) & (2**128 - 1), int256), AMOUNT_BIAS)
        injected_w: int256 = convert(reading.injected_w, int256)
        change: int256 = self._value(window, reading.trader, seat, injected_w) - before
        paid: int256 = funds._settle_up(reading.trader, msg.sender, change, 0)
        log Corrected(
            window=window,
            trader=reading.trader,
            injected_w=injected_w,
            paid=paid,
            owed=change - paid,
        )


def _value(window: uint256, trader: address, seat: uint256, injected_w: int256) -> int256:
    checks.require(
        block.timestamp >= (delivery.spans[window] >> 40) & delivery.FIELD or delivery.rehearsal,
        reasons.METER_DELIVERY_HAS_NOT_ENDED,
    )
    limit_w: uint256 = (accounts.words[trader] >> 192) & (2**32 - 1)
    checks.require(
        convert(abs(injected_w), uint256) <= unsafe_mul(bounds.READING_LIMITS, limit_w),
        reasons.METER_READING_OUT_OF_BOUNDS,
    )
    amount: int256 = meters._deviation_value(window, seat, injected_w)
    room: int256 = placing.rooms[window][trader]
    if room != 0:
        amount = max(amount, unsafe_sub(1, room))
    kept: uint256 = seat & ~(2**160 - 2**32)
    self.valued[window][trader] = kept | convert(unsafe_add(amount, AMOUNT_BIAS), uint256) << 32
    return amount
