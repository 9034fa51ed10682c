"""Whole-number units and their exact decimal spelling.

Power is in watts, a price in millionths of the currency per kWh, and money in millionths of
the currency.
"""

from functools import lru_cache

MILLION = 1_000_000


@lru_cache(maxsize=256)
def decimal_text(millionths: int) -> str:
    """Spell a price or an amount of money exactly, with no trailing zeros."""
    digits = str(millionths).zfill(8 if millionths < 0 else 7)
    return f"{digits[:-6]}.{digits[-6:]}".rstrip("0").rstrip(".")


def kilowatts(power_w: int) -> int | float:
    """Give watts as a JSON number of kW, whole where it is whole."""
    return power_w // 1000 if power_w % 1000 == 0 else power_w / 1000


@lru_cache(maxsize=256)
def price_text(millionths: int) -> str:
    """A price or an amount in a sentence: exact, and to the cent at least."""
    whole, fraction = divmod(abs(millionths), MILLION)
    decimals = f"{fraction:06d}".rstrip("0").ljust(2, "0")
    return f"{'-' if millionths < 0 else ''}{whole:,}.{decimals}"


@lru_cache(maxsize=256)
def power_text(power_w: int) -> str:
    """Power in a sentence, with its unit."""
    return f"{power_w} W" if 0 < abs(power_w) < 100 else f"{kilowatts(power_w):,} kW"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
