"""Figures as a household reads them: cents, and local time."""

from datetime import datetime, tzinfo
from decimal import ROUND_DOWN, Decimal

from contracts.scheduled import Bid
from ledger_ui.values import grouped, time_of_day
from offchain.units import decimal_text, power_text


def local(timestamp: int, timezone: tzinfo) -> str:
    return datetime.fromtimestamp(timestamp, timezone).isoformat()


def cents(price: str) -> str:
    """A price or a small amount, as the API spells it, in hundredths."""
    return f"{grouped(str(Decimal(price) * 100), 0, 4)}\N{NO-BREAK SPACE}ct"


def cents_text(millionths: int) -> str:
    return cents(decimal_text(millionths))


def amount(value: str, currency: str) -> str:
    """Money to the cent. Less than one of the currency is given in cents, so none reads as 0."""
    if 0 < abs(Decimal(value)) < 1:
        return f"{grouped(str(Decimal(value) * 100), 0, 2)}\N{NO-BREAK SPACE}ct"
    return f"{grouped(value, 2, 2)}\N{NO-BREAK SPACE}{currency}".strip()


def whole_cents(value: str) -> str:
    """A balance rounds down, so that what is shown can be withdrawn."""
    return str(Decimal(value).quantize(Decimal("0.01"), ROUND_DOWN))


def hour(iso: str) -> str:
    return iso[11:19].removesuffix(":00")


def day(iso: str) -> str:
    moment = datetime.fromisoformat(iso)
    return f"{moment.day} {moment:%b %Y}"


def when(iso: str) -> str:
    moment = datetime.fromisoformat(iso)
    return f"{moment:%a} {moment.day} {moment:%b}, {hour(iso)}"


def bid_words(bid: Bid) -> str:
    verb, bound = ("Sell", "at least") if bid.selling else ("Buy", "at most")
    steps = [f"{power_text(w)} for {bound} {cents_text(price)}" for w, price in bid.steps]
    least = f", and {power_text(bid.min_w)} at any price" if bid.min_w else ""
    return f"{verb} up to {', and '.join(steps)} a kWh{least}"


def hours_words(first: int, end: int) -> str:
    return "all day" if first == end else f"from {time_of_day(first)} to {time_of_day(end)}"


FILTERS = (amount, cents, day, hour, when, whole_cents)
