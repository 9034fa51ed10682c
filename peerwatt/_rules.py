"""A researcher's own clearing rule: the book that it is given, and the trades that it gives."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from decimal import ROUND_FLOOR, Decimal, InvalidOperation
from functools import cached_property
from typing import TYPE_CHECKING, Any

from offchain.errors import Fault, InputError
from offchain.units import MILLION
from peerwatt._arguments import refuse
from peerwatt._frames import frame

if TYPE_CHECKING:
    from pandas import DataFrame

    from offchain.market.clearing_methods import Method
    from offchain.market.types import Bid, Market, Trade

COLUMNS = ("buyer", "seller", "kw", "buyer_price", "seller_price")
_SOURCE = "the rule's trades"


class Book:
    """One window's bids. Power is in kW and prices are per kWh."""

    def __init__(self, market: "Market") -> None:
        self._market = market
        self._bids = [bid for bid in market.bids if bid.max_w]
        self.minutes = market.seconds / 60
        self.start = datetime.fromtimestamp(market.start, UTC) if market.start else None

    @cached_property
    def traders(self) -> "DataFrame":
        """`trader`, `side`, `utility_price`, `min_kw` and `max_kw`, for all that bid."""
        rows = (
            {
                "trader": bid.trader,
                "side": bid.side,
                "utility_price": bid.utility_price / MILLION,
                "min_kw": bid.min_w / 1000,
                "max_kw": bid.max_w / 1000,
            }
            for bid in self._bids
        )
        return frame(rows, "trader side", "utility_price min_kw max_kw")

    @cached_property
    def bids(self) -> "DataFrame":
        """`trader`, `kw` and `price`: a row for each step, as in `bids.csv`."""
        rows = (
            {"trader": bid.trader, "kw": step.power_w / 1000, "price": step.price / MILLION}
            for bid in self._bids
            for step in bid.steps
        )
        return frame(rows, "trader", "kw price")

    @cached_property
    def tariffs(self) -> "DataFrame":
        """`buyer`, `seller` and `tariff`: a row for each pair that may trade."""
        from offchain.market.zones import among

        sides = ([bid.trader for bid in self._bids if bid.side == s] for s in ("buy", "sell"))
        rows = (
            {"buyer": buyer, "seller": seller, "tariff": tariff / MILLION}
            for (buyer, seller), tariff in among(self._market.tariffs, *sides).items()
        )
        return frame(rows, "buyer seller", "tariff")

    def __repr__(self) -> str:
        return f"<Book of {len(self._bids)} bids, with the frames traders, bids and tariffs>"


Rule = Callable[[Book], Any]


def method_of(rule: Rule) -> "Method":
    from offchain.market.clearing_methods import by_own_rule

    return lambda market: by_own_rule(market, _trades(rule(Book(market)), market))


def _trades(given: object, market: "Market") -> list["Trade"]:
    from offchain.tables.findings import BadValueError, Report

    bids, report, trades = {bid.trader: bid for bid in market.bids if bid.max_w}, Report(), []
    for number, row in enumerate(_rows(given), 1):
        try:
            trades.append(_trade(row, bids))
        except BadValueError as error:
            report.add(error.at(_SOURCE, number))
    report.raise_faults()
    return trades


def _rows(given: object) -> Iterator[Mapping[str, Any]]:
    import pandas as pd

    wanted = f"a frame, dicts or tuples of {', '.join(COLUMNS)}"
    if isinstance(given, pd.DataFrame):
        is_unnamed = list(given.columns) == list(range(len(COLUMNS)))
        given = (given.set_axis(COLUMNS, axis=1) if is_unnamed else given).to_dict("records")
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping):
        refuse(_SOURCE, given, wanted)
    for row in given:
        if isinstance(row, pd.Series):
            row = row.to_dict()
        elif isinstance(row, tuple) and set(COLUMNS) <= set(getattr(row, "_fields", ())):
            row = {column: getattr(row, column) for column in COLUMNS}
        elif isinstance(row, tuple | list) and len(row) == len(COLUMNS):
            row = dict(zip(COLUMNS, row, strict=True))
        if not isinstance(row, Mapping):
            refuse(f"a row of {_SOURCE}", row, wanted)
        if missing := [column for column in COLUMNS if column not in row]:
            raise InputError(Fault(f"there is no column {missing[0]}", f"Give {wanted}.", _SOURCE))
        yield {c: None if pd.isna(row[c]) is True else row[c] for c in COLUMNS}


def _trade(row: Mapping[str, Any], bids: Mapping[str, "Bid"]) -> "Trade":
    from contracts.limits import MAX_POWER_W, MAX_PRICE
    from offchain.market.types import Trade
    from offchain.tables.findings import BadValueError

    buyer, seller = _trader(row["buyer"], "buy", bids), _trader(row["seller"], "sell", bids)
    if buyer is None and seller is None:
        raise BadValueError("the utility trades with itself", "Name a buyer or a seller.")
    # Down, so that shares of a bid never add up to more than the bid.
    watts = _number(row, "kw", 1000, 0, MAX_POWER_W)
    prices = [
        round(_number(row, column, MILLION, -MAX_PRICE, MAX_PRICE))
        for column, trader in (("buyer_price", buyer), ("seller_price", seller))
        if trader is not None
    ]
    return Trade(buyer, seller, int(watts.to_integral_value(ROUND_FLOOR)), prices[0], prices[-1])


def _trader(name: object, side: str, bids: Mapping[str, "Bid"]) -> str | None:
    from offchain.tables.findings import BadValueError, quoted, suggestion

    if name is None:
        return None
    known = str(name)
    if known not in bids or bids[known].side != side:
        own_side = (trader for trader, bid in bids.items() if bid.side == side)
        remedy = suggestion(known, own_side, "For the utility, give None.")
        raise BadValueError(f"{quoted(name)} has no bid to {side} in this window", remedy)
    return known


def _number(row: Mapping[str, Any], column: str, scale: int, least: int, most: int) -> Decimal:
    """In whole units' worth, with the noise of floating point rounded away."""
    from offchain.tables.findings import BadValueError, quoted

    try:
        value = round(Decimal(str(row[column])) * scale, 4)
        if least <= value <= most:
            return value
    except InvalidOperation:
        pass
    remedy = f"Give a number from {least // scale:,} to {most // scale:,}."
    raise BadValueError(f"{column} is {quoted(row[column])}", remedy)
