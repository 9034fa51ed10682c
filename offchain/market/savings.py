"""What the market saved a trader: the one definition, for every result, page and report."""

from contracts import money
from offchain.market.types import Metering, Side


def savings(
    side: Side,
    utility_price: int,
    injected_w: int,
    received: int,
    seconds: int,
    metering: Metering | None = None,
) -> int:
    """`received`, less what the same energy would have brought with the utility alone.

    Power is fed in and money received, so a buyer's are both negative. With a reading,
    `injected_w` is the metered power and `received` includes the deviation, debt and all.

    A utility price holds for one direction. Where a buyer's meter ran backwards, or a seller's
    forwards, the utility alone would have settled at its price for a surplus or a shortfall.
    """
    if metering and (injected_w > 0) != (side == "sell"):
        prices = metering.shortfall_price, metering.surplus_price
        return received - money.deviation_value(injected_w, *prices, seconds)
    return received - money.value(injected_w, utility_price, seconds)
