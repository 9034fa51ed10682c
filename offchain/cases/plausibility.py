"""Warnings about input that can be used but is probably not what was meant."""

from collections import Counter
from collections.abc import Iterable
from datetime import timedelta
from statistics import median_low

from offchain.cases.entries import Entries
from offchain.cases.settings import Settings
from offchain.cases.tariff_table import TariffRows
from offchain.errors import Fault
from offchain.tables.findings import quoted
from offchain.tables.table import Row, Table
from offchain.tables.times import time_text
from offchain.tables.words import loosely
from offchain.units import decimal_text

# Cents are a hundred times too large, and an honest bid is seldom twenty times the utility's.
_SUSPICIOUS_RATIO = 20
# What sellers get is well below the price that it is judged by, and so is its hundredfold.
_SELLERS_RATIO = 10
# A tariff is a small part of a price, so one in cents stands out much sooner.
_SUSPICIOUS_TARIFF_RATIO = 2
# A price below 1 is not in cents, however little the utility pays.
_LEAST_IN_CENTS = 1_000_000
_PER_KWH = "Give prices in the currency per kWh."


def warn_of_doubts(entries: Entries, settings: Settings) -> None:
    _price_units(entries, settings)
    _twins(entries.tables["traders"])
    _pairs(entries.tables["traders"], entries.tariffs)
    _swapped_prices(entries.tables["traders"])
    if "bids" in entries.tables:
        _repeated_hour(entries.tables["bids"])


def _twins(traders: Table) -> None:
    first: dict[str, Row] = {}
    for name, row in {row["trader"]: row for row in traders.rows}.items():
        if (twin := first.setdefault(loosely(name), row)) is not row:
            problem = f"{quoted(name)} and {quoted(twin['trader'])} are read as two traders"
            traders.warn("twin", row, "trader", problem, "If they are one, spell them alike.")


def _pairs(traders: Table, tariffs: TariffRows) -> None:
    table = tariffs.table
    if table is None or tariffs.general is not None:
        return
    if not table.rows:
        problem = "no pair is listed, so all trade is with the utility"
        table.report.warn(
            "empty", Fault(problem, "`peerwatt tariffs` lists every pair.", table.file)
        )
        return
    key, suffix = ("zone", "_zone") if tariffs.by_zone else ("trader", "")
    buying, selling = ({row[end + suffix] for row in table.rows} for end in ("buyer", "seller"))
    paired = {
        r["trader"] for r in traders.rows if r[key] in (buying if r["side"] == "buy" else selling)
    }
    for name, row in {row["trader"]: row for row in reversed(traders.rows)}.items():
        if name not in paired:
            problem = f"{quoted(name)} is in no pair, so it can trade with the utility alone"
            remedy = "List its pairs in the tariff table, or derive them with `peerwatt tariffs`."
            if tariffs.by_zone:
                remedy = "Give it a zone that the tariff table lists."
            traders.warn("unpaired", row, key, problem, remedy)


def _swapped_prices(traders: Table) -> None:
    buyers, sellers = ([r for r in traders.rows if r["side"] == side] for side in ("buy", "sell"))
    charged = max((row["utility_price"] for row in buyers), default=None)
    if sellers and charged is not None and all(row["utility_price"] > charged for row in sellers):
        problem = "the utility pays every seller more than it charges any buyer, so no peers trade"
        traders.warn(
            "swap", sellers[0], "utility_price", problem, "Check that they are not swapped."
        )


def _typical(rows: Iterable[Row], column: str) -> int:
    prices: list[int] = [abs(row[column]) for row in rows if row[column]]
    return median_low(prices or [0])


def _usual_price(traders: Table, bid: int) -> int:
    """The price to judge units by. What sellers get or ask may be next to nothing.

    So it is the utility's price to buyers, unless that alone stands far above the others.
    """
    retail, feed_in = (
        _typical((row for row in traders.rows if row["side"] == side), "utility_price")
        for side in ("buy", "sell")
    )
    if not retail or (feed_in and bid and price_doubt(retail, max(feed_in, bid))):
        return max(feed_in, bid)
    return retail


def _buyers_bid(traders: Table, bids: Table | None) -> int:
    buyers = {row["trader"] for row in traders.rows if row["side"] == "buy"}
    return _typical((row for row in bids.rows if row["trader"] in buyers), "price") if bids else 0


def _looks_like(price: int, other: int, whose: str) -> str:
    unit = "a price per MWh" if abs(price) >= 300 * other else "cents"
    return f"{decimal_text(price)} looks like {unit} beside {whose} {decimal_text(other)}"


def price_doubt(price: int, utility_price: int, ratio: int = _SUSPICIOUS_RATIO) -> Fault | None:
    if 0 < ratio * utility_price <= abs(price) and abs(price) >= _LEAST_IN_CENTS:
        return Fault(_looks_like(price, utility_price, "the utility's"), _PER_KWH)
    return None


def _price_units(entries: Entries, settings: Settings) -> None:
    traders = entries.tables["traders"]
    bid = _buyers_bid(traders, entries.tables.get("bids"))
    usual = _usual_price(traders, bid)
    if not usual:
        return

    buyers = {row["trader"] for row in traders.rows if row["side"] == "buy"}
    buying, selling = (max(r * usual, _LEAST_IN_CENTS) for r in (_SUSPICIOUS_RATIO, _SELLERS_RATIO))
    least = max(_SUSPICIOUS_TARIFF_RATIO * usual, _LEAST_IN_CENTS // 10)

    def above(name: str, column: str, floor: int) -> list[Row]:
        table = entries.tables.get(name)
        return [row for row in table.rows if abs(row[column]) >= floor] if table else []

    def warn(name: str, row: Row, column: str) -> None:
        problem = _looks_like(row[column], usual, "the utility's usual")
        entries.tables[name].warn("unit", row, column, problem, _PER_KWH)

    for name, column in ("traders", "utility_price"), ("bids", "price"):
        for row in above(name, column, selling):
            if row["trader"] not in buyers or abs(row[column]) >= buying:
                warn(name, row, column)
    for row in above("tariffs", "tariff", least):
        warn("tariffs", row, "tariff")
    if (general := entries.tariffs.general or 0) >= least:
        problem = _looks_like(general, usual, "the utility's usual")
        settings.report.warn("unit", settings.at("market.tariff", problem, _PER_KWH))
    for key, price in settings.values.items():
        if key.endswith("_price") and (doubt := price_doubt(price, usual, _SELLERS_RATIO)):
            settings.report.warn("unit", settings.at(key, doubt.problem, doubt.remedy))
    if price_doubt(usual, bid):
        row = next(row for row in traders.rows if abs(row["utility_price"]) == usual)
        problem = _looks_like(row["utility_price"], bid, "the bids' usual")
        traders.warn("unit", row, "utility_price", problem, _PER_KWH)


def _repeated_hour(bids: Table) -> None:
    """Local times with no offset merge the bids of the hour that autumn has twice."""
    counts = Counter(row["window"] for row in bids.rows if row["window"])
    for start, count in sorted(counts.items()):
        if start.weekday() == 6 and start.month in (4, 10, 11) and 1 <= start.hour <= 3:
            around = [counts[start + timedelta(hours=hours)] for hours in (-1, 1)]
            if 0 < 2 * max(around) <= count:
                row = next(row for row in bids.rows if row["window"] == start)
                problem = f"{time_text(start)} has twice the steps of the hours around it"
                remedy = "If the clocks went back, give each time its offset."
                bids.warn("clocks", row, "window", problem, remedy)
