"""A battery, as a market or a community knows it."""

from dataclasses import dataclass

# A battery with no stated power fills in this many hours, as most in homes do.
HOURS = 2


@dataclass(frozen=True)
class Battery:
    """`efficiency` holds each way. `wear` is the cost of each kWh that it gives, in millionths.

    `stored_kwh` is what it holds at the start.
    """

    energy_kwh: float
    power_kw: float
    efficiency: float = 0.95
    wear: int = 0
    stored_kwh: float = 0.0
