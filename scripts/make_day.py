"""Write the bundled `day` case: 96 synthetic, metered windows on the 33-bus feeder."""

import argparse
import csv
import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import offchain.cases
from offchain.cases import read_network
from offchain.market.clearing import clear
from offchain.market.tariffs import Rates, derive_tariffs
from offchain.market.types import Bid, Connection, Grid, Market, Pair, Side, Step
from offchain.tables.writing import write_csv
from offchain.units import decimal_text, kilowatts

BUNDLED = Path(offchain.cases.__file__).parent / "bundled"
HOURS = [quarter / 4 for quarter in range(96)]
SETTINGS = """\
# Synthetic: made by scripts/make_day.py.
name = "day"
currency = "USD"
window_minutes = 15

[network]
substation = "1"
substation_pu = 1.02

[metering]
shortfall_price = 0.40
surplus_price = 0.02
"""
# From this hour on: what the utility charges, and what it pays.
UTILITY_PRICES = {
    0: (220_000, 100_000),
    6: (280_000, 130_000),
    10: (180_000, 40_000),
    15: (280_000, 130_000),
    17: (380_000, 200_000),
    21: (220_000, 100_000),
}
# The solar farm is alone at the end of this line, which is too small for its midday output.
FARM, FARM_LINE, FARM_LIMIT_KW = "solar-farm", ("21", "22"), 700
CLOUD_HOURS = (14.5, 14.75)  # not forecast, so solar sellers fall short
TARIFF_HOUR = 9.0


def _hump(hour: float, peak: float, width: float) -> float:
    return math.exp(-(((hour - peak) / width) ** 2))


def _sun(hour: float) -> float:
    return math.sin(math.pi * (hour - 5) / 15) ** 2 if 5 < hour < 20 else 0


def _home(hour: float) -> float:
    return 0.3 + 0.35 * _hump(hour, 7.5, 1.5) + 0.7 * _hump(hour, 19, 2.5)


def _work(hour: float) -> float:
    return 0.25 + 0.75 * _hump(hour, 12.5, 4.5)


def _storage(hour: float) -> float:
    return (17 <= hour < 21) - (10.5 <= hour < 15)


@dataclass(frozen=True)
class Trader:
    """`net_kw` is what it could feed in at an hour; `cost` is its cheapest offer."""

    bus: int
    net_kw: Callable[[float], float]
    resource: str = ""
    power_factor: float = 0.95
    cost: int = 10_000


TRADERS = {
    "battery": Trader(12, lambda h: 150 * _storage(h), "battery", 1, cost=190_000),
    "biogas": Trader(6, lambda h: 300, "generator", 1, cost=140_000),
    "cold-store": Trader(24, lambda h: -180 - 60 * _sun(h), power_factor=0.9),
    "dairy": Trader(33, lambda h: 320 * _sun(h) - 110 * _home(h), "solar"),
    "factory": Trader(30, lambda h: -380 * _work(h), power_factor=0.9),
    "flats": Trader(8, lambda h: -320 * _home(h)),
    "hill-homes": Trader(18, lambda h: 260 * _sun(h) - 160 * _home(h), "solar"),
    "offices": Trader(4, lambda h: -260 * _work(h)),
    "old-town": Trader(14, lambda h: -240 * _home(h)),
    "school": Trader(25, lambda h: 240 * _sun(h) - 130 * _work(h), "solar"),
    FARM: Trader(22, lambda h: 950 * _sun(h), "solar", 1, cost=0),
}
Day = Mapping[float, Sequence[Bid]]


def make_day(folder: Path) -> None:
    draw = random.Random(33)
    day = {hour: list(_bids(draw, hour)) for hour in HOURS}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_bytes(SETTINGS.encode())
    _write_feeder(folder)
    tariffs = _tariffs(folder, day)
    write_csv(
        folder / "tariffs.csv",
        ("buyer", "seller", "tariff"),
        ((*pair, decimal_text(tariff)) for pair, tariff in tariffs.items()),
    )
    write_csv(
        folder / "traders.csv",
        ("window", "trader", "side", "bus", "utility_price", "min_kw", "power_factor", "resource"),
        _trader_rows(day),
    )
    write_csv(
        folder / "bids.csv",
        ("window", "trader", "kw", "price"),
        (
            (_start(hour), bid.trader, kilowatts(step.power_w), decimal_text(step.price))
            for hour, bids in day.items()
            for bid in bids
            for step in bid.steps
        ),
    )
    meters = _meter_rows(draw, day, tariffs)
    write_csv(folder / "meters.csv", ("window", "trader", "injection_kw"), meters)


def _start(hour: float) -> str:
    return f"2026-06-21T{int(hour):02}:{int(hour % 1 * 60):02}"


def _bids(draw: random.Random, hour: float) -> Iterator[Bid]:
    """Two steps each. A buyer needs its first, unless it is a battery, which can wait."""
    charges, pays = UTILITY_PRICES[max(start for start in UTILITY_PRICES if start <= hour)]
    for name, trader in TRADERS.items():
        net_kw = trader.net_kw(hour) * draw.uniform(0.96, 1.04)
        if abs(net_kw) < 5:
            continue
        first_w, second_w = (1000 * round(abs(net_kw) * share) for share in (0.7, 0.3))
        margin = 1_000 * draw.randint(5, 30)
        if net_kw > 0:
            steps = Step(first_w, trader.cost), Step(second_w, trader.cost + margin)
            yield Bid(name, "sell", pays, 0, steps)
        elif trader.resource == "battery":
            yield Bid(name, "buy", charges, 0, (Step(first_w, 150_000), Step(second_w, 90_000)))
        else:
            steps = Step(first_w, 500_000), Step(second_w, charges - margin)
            yield Bid(name, "buy", charges, first_w, steps)


def _write_feeder(folder: Path) -> None:
    source = BUNDLED / "ieee33"
    for table in ("buses.csv", "capacitors.csv"):
        (folder / table).write_bytes((source / table).read_bytes())
    header, *lines = csv.reader((source / "lines.csv").read_text().splitlines())
    limited = ((*line, FARM_LIMIT_KW if tuple(line[:2]) == FARM_LINE else None) for line in lines)
    write_csv(folder / "lines.csv", (*header, "limit_kw"), limited)


def _tariffs(folder: Path, day: Day) -> dict[Pair, int]:
    """One table for the day, derived at a morning's flows and kept to a tenth of a cent."""

    def ever(side: Side) -> list[str]:
        return sorted({bid.trader for bids in day.values() for bid in bids if bid.side == side})

    connections = {name: Connection(str(t.bus), t.power_factor) for name, t in TRADERS.items()}
    grid = Grid(read_network(folder), connections)
    resources = {name: trader.resource for name, trader in TRADERS.items()}
    derived = derive_tariffs(
        grid, ever("buy"), ever("sell"), resources, Rates(), bids=day[TARIFF_HOUR]
    )
    return {pair: round(tariff.total, -3) for pair, tariff in derived.items() if pair[0] != pair[1]}


def _trader_rows(day: Day) -> Iterator[Sequence[object]]:
    for hour, bids in day.items():
        for bid in bids:
            trader = TRADERS[bid.trader]
            terms = decimal_text(bid.utility_price), kilowatts(bid.min_w), trader.power_factor
            yield _start(hour), bid.trader, bid.side, trader.bus, *terms, trader.resource


def _meter_rows(
    draw: random.Random, day: Day, tariffs: Mapping[Pair, int]
) -> Iterator[Sequence[object]]:
    """Each trader strays a little from what it cleared, and the farm keeps to its line's limit."""
    for hour, bids in day.items():
        for position in clear(Market(tuple(bids), tariffs, 900, ties="names")).positions:
            power_kw = position.cleared_w / 1000 * draw.uniform(0.97, 1.03)
            if position.side == "buy":
                power_kw = -power_kw
            elif hour in CLOUD_HOURS and TRADERS[position.trader].resource == "solar":
                power_kw *= 0.6
            if position.trader == FARM:
                power_kw = min(power_kw, FARM_LIMIT_KW)
            yield _start(hour), position.trader, kilowatts(100 * round(10 * power_kw))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    make_day(BUNDLED / "day")


if __name__ == "__main__":
    main()
