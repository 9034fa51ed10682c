"""Day-ahead prices as ENTSO-E, Nord Pool and aWATTar publish them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from offchain.errors import Fault, InputError
from offchain.meters.channels import Context, when
from offchain.meters.columns import marks_in
from offchain.meters.descriptions import layout_from
from offchain.meters.series import Ints, Mask
from offchain.meters.sources import Source, files_of, sources_of
from offchain.meters.stamps import DAY
from offchain.meters.table_files import tops_of
from offchain.meters.timing import Timing
from offchain.meters.vocabulary import fits
from offchain.tables.files import decode, roughly_decoded
from offchain.tables.findings import Report, cause, listed, quoted

_MAX_PRICES = 1_000_000
_MAX_PER_MWH = 1_000_000
_YEAR_2000 = 946_684_800
_ZONES = {"UTC": "UTC", "CET": "Europe/Brussels", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
_MARKS = {
    "price_entsoe_xml": r"<(\w+:)?Publication_MarketDocument",
    "price_entsoe": r"(?im)^\W*MTU \(.*Day-ahead",
    "price_nord_pool": r'"multi(Index|Area)Entries"',
    "price_awattar": r'"marketprice"',
}
_FAULTS = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


@dataclass(frozen=True, eq=False)
class DayAhead:
    """Periods in order, in Unix seconds, with prices in millionths of the currency per kWh."""

    starts: Ints
    ends: Ints
    price: Ints
    currency: str
    layout: str

    def on_windows(self, start: int, minutes: int, count: int) -> tuple[Ints, Mask]:
        """Each window's mean price, and whether all of the window has a price."""
        step = minutes * 60
        edges = start + np.arange(count + 1) * step
        period = np.maximum(np.searchsorted(self.starts, edges, "right") - 1, 0)
        seconds = self.ends - self.starts
        into = np.clip(edges - self.starts[period], 0, seconds[period])
        covered = np.diff((np.cumsum(seconds) - seconds)[period] + into)
        whole = seconds * self.price
        paid = np.diff((np.cumsum(whole) - whole)[period] + into * self.price[period])
        return np.where(covered == step, (2 * paid + step) // (2 * step), 0), covered == step


class _Price(NamedTuple):
    """Of two prices for one time, that of lower `rank` is the main auction's."""

    start: int
    end: int
    per_mwh: Decimal
    currency: str
    area: str = ""
    rank: tuple[int, int] = (0, 0)


def price_layout(source: Source) -> str | None:
    text = roughly_decoded(source.head()[:4096])
    return next((name for name, mark in _MARKS.items() if re.search(mark, text)), None)


def is_day_ahead(path: Path) -> bool:
    return path.is_file() and any(map(price_layout, sources_of(path, Report())))


def read_prices(
    path: Path, report: Report, timezone: tzinfo | None = None, area: str | None = None
) -> DayAhead:
    """A file, or a folder or archive of them. `area` picks among several bidding zones."""
    prices: list[_Price] = []
    layouts: dict[str, None] = {}
    for file in files_of([path], report):
        for source in sources_of(file, report):
            context = Context(source.file, report, timezone)
            if not (layout := price_layout(source)):
                remedy = "Give ENTSO-E's CSV or XML, or Nord Pool's or aWATTar's JSON."
                raise context.refusal("these are no day-ahead prices in a known layout", remedy)
            layouts[layout] = None
            try:
                for price in _prices(layout, source, context):
                    prices.append(_checked(price))
                    if len(prices) > _MAX_PRICES:
                        raise ValueError(f"it is past the limit of {_MAX_PRICES:,} prices")
            except _FAULTS as error:
                why = "one is no number" if isinstance(error, ArithmeticError) else cause(error)
                problem = f"the prices cannot be read ({why})"
                raise context.refusal(problem, "Download them again.") from error
    return _in_order(_of_area(prices, area, str(path)), ", ".join(layouts), str(path))


def _checked(price: _Price) -> _Price:
    if not (_YEAR_2000 <= price.start < price.end <= price.start + DAY < 2**32):
        raise ValueError("a period is out of range")
    if not abs(price.per_mwh) <= _MAX_PER_MWH:
        raise ValueError(f"the price {price.per_mwh} is out of range")
    return price


def _prices(layout: str, source: Source, context: Context) -> Iterator[_Price]:
    if layout == "price_entsoe_xml":
        return _entsoe_xml(source.xml())
    if layout == "price_entsoe":
        return _entsoe_csv(source, context)
    text = decode(source.whole(), source.file, context.report)
    document = json.loads(text, parse_float=Decimal)
    return _nord_pool(document) if layout == "price_nord_pool" else _awattar(document)


def _seconds(text: str) -> int:
    moment = datetime.fromisoformat(text.strip())
    return int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())


def _awattar(document: Any) -> Iterator[_Price]:
    for entry in document["data"]:
        currency, _, unit = entry["unit"].upper().partition("/")
        if unit != "MWH":
            raise ValueError(f"the unit {quoted(entry['unit'])} is not per MWh")
        start, end = (int(entry[f"{side}_timestamp"]) // 1000 for side in ("start", "end"))
        if entry["marketprice"] is not None:
            yield _Price(start, end, Decimal(entry["marketprice"]), currency)


def _nord_pool(document: Any) -> Iterator[_Price]:
    for day in document if isinstance(document, list) else [document]:
        for entry in day.get("multiIndexEntries") or day.get("multiAreaEntries") or ():
            start, end = _seconds(entry["deliveryStart"]), _seconds(entry["deliveryEnd"])
            for area, price in entry["entryPerArea"].items():
                if price is not None:
                    yield _Price(start, end, Decimal(price), str(day["currency"]), area)


def _entsoe_xml(root: Element) -> Iterator[_Price]:
    if root.findtext("type", "A44").strip() != "A44":
        raise ValueError("the document is not of type A44, prices")
    for series in root.findall("TimeSeries"):
        said = {child.tag: (child.text or "").strip() for child in series}
        if said.get("contract_MarketAgreement.type", "A01") != "A01":
            continue
        if said["price_Measure_Unit.name"].upper() != "MWH":
            raise ValueError("the prices are not per MWh")
        sequence = int(said.get("classificationSequence_AttributeInstanceComponent.position", 1))
        currency, area = said["currency_Unit.name"], said.get("in_Domain.mRID", "")
        for period in series.findall("Period"):
            for start, end, price in _points(period, said.get("curveType") == "A03"):
                yield _Price(start, end, price, currency, area, (sequence, start - end))


def _points(period: Element, repeats: bool) -> Iterator[tuple[int, int, Decimal]]:
    """On a curve that `repeats`, a position that is left out has the price before it."""
    start, end = (_seconds(period.findtext(f"timeInterval/{s}", "")) for s in ("start", "end"))
    minutes = {"PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}
    step = 60 * minutes[period.findtext("resolution", "").strip()]
    points = {}
    for point in period.findall("Point"):
        said = {child.tag: (child.text or "").strip() for child in point}
        points[int(said["position"])] = Decimal(said["price.amount"])
    count = (end - start) // step
    if not all(1 <= position <= count <= _MAX_PRICES for position in points):
        raise ValueError("a position is outside its period")
    price = None
    for position in range(count if points else 0):
        price = points.get(position + 1, price if repeats else None)
        if price is not None:
            yield start + position * step, start + (position + 1) * step, price


def _entsoe_csv(source: Source, context: Context) -> Iterator[_Price]:
    top, header = next(
        (top, header)
        for top in sorted(tops_of(source), key=lambda top: -max(map(len, top.rows), default=0))
        for header in range(len(top.rows))
        if fits(top.rows[header][0], "MTU*")
    )
    periods, *others = top.columns(header, context.report)
    (column,) = (each for each in others if fits(each.name, "Day-ahead*MWh"))
    zone = _ZONES[re.findall(r"\((UTC|[CEW]ET)", periods.name.upper())[0]]
    described = {"start": "MTU", "end": "MTU", "value": "price", "day_first": True}
    layout = layout_from("price_entsoe", described | {"timezone": zone})
    # The order of the rows tells the two passes of a repeated hour apart as well as its labels.
    periods = replace(periods, texts=[re.sub(r" \([CEW]ES?T\)", "", t) for t in periods.texts])
    timing = Timing({"start": [periods], "end": [periods]}, layout, context)
    figures = column.figures(marks_in([column], top.sheet.marks))[column.codes]
    labels = {each.name: np.array(each.texts)[each.codes].tolist() for each in others}
    blank = [""] * len(figures)
    keys = list(zip(labels.get("Area", blank), labels.get("Sequence", blank), strict=True))
    named = "".join(re.findall(r"([A-Z]{3})/MWH", column.name.upper()))
    for area, sequence in dict.fromkeys(keys):
        timed = timing.of(np.flatnonzero([key == (area, sequence) for key in keys]))
        rank = int("".join(re.findall(r"\d$", sequence)) or 1)
        for n, row in enumerate(timed.rows.tolist()):
            if not np.isnan(figures[row]) and not timed.placed.skipped[n]:
                start, price = int(timed.placed.times[n]), Decimal(str(figures[row]))
                currency = named or labels["Currency"][row]
                yield _Price(start, start + int(timed.seconds[n]), price, currency, area, (rank, 0))


def _of_area(prices: list[_Price], area: str | None, file: str) -> list[_Price]:
    areas = sorted({price.area for price in prices} - {""})
    chosen = [name for name in areas if area and fits(name.removeprefix("BZN|"), area)] or areas
    if len(chosen) > 1 or (area and areas and not fits(chosen[0].removeprefix("BZN|"), area)):
        problem = f"it has prices for {listed(areas)}"
        raise InputError(Fault(problem, "Name one of these areas, or download it alone.", file))
    prices = [price for price in prices if price.area in ("", *chosen)]
    if len(currencies := sorted({price.currency for price in prices})) != 1:
        problem = f"it mixes {listed(currencies)}" if prices else "it has no prices"
        raise InputError(Fault(problem, "Download them again.", file))
    return prices


def _in_order(prices: list[_Price], layout: str, file: str) -> DayAhead:
    kept: list[_Price] = []
    for price in sorted(prices, key=lambda price: (price.start, price.rank)):
        if not kept or price.start >= kept[-1].end:
            kept.append(price)
        elif price.rank <= kept[-1].rank and price[:3] != kept[-1][:3]:
            problem = f"it has two prices for {when(price.start)}"
            raise InputError(Fault(problem, "Keep one auction's.", file))
    starts, ends, per_kwh = np.array(
        [(price.start, price.end, round(price.per_mwh * 1000)) for price in kept], np.int64
    ).T
    return DayAhead(starts, ends, per_kwh, kept[0].currency, layout)
