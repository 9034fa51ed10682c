"""How values are spelled: first as a page's data, which is its JSON, and then for the eye."""

from calendar import month_name
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

from markupsafe import Markup

from contracts.money import WATT_SECONDS_PER_KWH
from offchain.ledger.index.figures import Figures
from offchain.units import counted, decimal_text, kilowatts

Data = dict[str, Any]

LAST_SECOND = 253_402_300_799  # of the year 9999
_ROUNDING = Context(prec=100, rounding=ROUND_HALF_UP)  # digits enough for any 256-bit word


def exact(millionths: int | None) -> str | None:
    """Money or a price."""
    return None if millionths is None else decimal_text(millionths)


def kw(power_w: int | None) -> int | float | None:
    return None if power_w is None else kilowatts(power_w)


def kwh(energy_ws: int) -> float:
    """To the watt-hour."""
    return round(energy_ws / WATT_SECONDS_PER_KWH, 3)


def moment(timestamp: int) -> str:
    return datetime.fromtimestamp(timestamp, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def time_of_day(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def hexed(data: bytes) -> str:
    return f"0x{data.hex()}"


def market_figures(figures: Figures) -> Data:
    return {
        "trades": figures.trades,
        "peer_kwh": kwh(figures.peer_ws),
        "average_price": exact(figures.average_price),
        "curtailed_kwh": kwh(figures.curtailed_ws),
        "backup_kwh": kwh(figures.backup_ws),
        "utility_sold_kwh": kwh(figures.sold_ws),
        "utility_bought_kwh": kwh(figures.bought_ws),
        "buyers_paid": exact(figures.buyers_paid),
        "sellers_got": exact(figures.sellers_got),
        "tariff_income": exact(figures.tariff_income),
        "utility_energy_net": exact(figures.net - figures.tariff_income),
        "savings": exact(figures.savings),
    }


def grouped(number: str | float, least: int = 0, most: int = 6) -> str:
    """A number with its thousands marked, and between `least` and `most` decimals."""
    rounded = _ROUNDING.quantize(Decimal(str(number)), Decimal(f"1e-{most}"))
    text = f"{rounded:z,f}".replace("-", "\N{MINUS SIGN}")
    whole, _, fraction = text.partition(".")
    fraction = fraction.rstrip("0").ljust(least, "0")
    return f"{whole}.{fraction}" if fraction else whole


def aligned(number: str | float | None, least: int, most: int) -> Markup:
    """In a table, the styles pad it with faint zeros to `most`, so that decimal points line up."""
    if number is None:
        return Markup('<span class="faint">\N{EN DASH}</span>')
    text = grouped(number, least, most)  # Only digits and signs, which need no escaping.
    _, point, fraction = text.partition(".")
    style = f"num pad-{most - len(fraction)}{'' if point else ' whole'}"
    return Markup(f'<span class="{style}">{text}</span>')


def clock(iso: str) -> str:
    """A moment, with its seconds only where it has any."""
    return f"{iso[:10]} {iso[11:19].removesuffix(':00')}"


def period_name(period: str) -> str:
    """A year, a month or a day, given as in 2026-06-21."""
    year, *rest = period.split("-")
    return " ".join(
        [*(day.lstrip("0") for day in rest[1:]), *(month_name[int(m)] for m in rest[:1]), year]
    )


def duration(seconds: int) -> str:
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds and seconds % length == 0:
            return counted(seconds // length, unit)
    return counted(seconds, "second")


def label(argument: str) -> str:
    """An argument's name, less the unit of watts: its value is shown in kW."""
    return argument.removesuffix("_w").replace("_", " ")


def visible(text: str) -> str:
    """Spell out control characters, so that one name cannot pass for another."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


FILTERS = (aligned, clock, counted, duration, grouped, label, period_name, visible)
