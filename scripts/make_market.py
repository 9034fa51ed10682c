"""Write a seeded synthetic case of any size, on a radial feeder whose limits bind.

Every buyer may trade with every seller. The feeder is sized after the market is cleared, so that
the cleared trades break its voltage band and some of its line limits at any size.
"""

import argparse
import math
import random
from collections.abc import Mapping, Sequence
from pathlib import Path

from contracts.limits import MAX_BUYERS, MAX_SELLERS
from offchain.market.clearing import clear
from offchain.market.types import Bid, Market, Step
from offchain.market.zones import ZoneTariffs
from offchain.tables.writing import write_csv
from offchain.units import decimal_text, kilowatts

KV = 12.66
POWER_FACTORS = {"buy": 0.95, "sell": 1.0}
X_OVER_R = 0.7
CLEARED_SWING_PU = 0.06  # against a band of 0.05
SETTINGS = """\
# Synthetic: scripts/make_market.py --buyers {buyers} --sellers {sellers} --seed {seed}{zones}
name = "synthetic-{buyers}x{sellers}"
currency = "USD"
window_minutes = 15
"""


def synthetic_market(
    buyers: int = 850, sellers: int = 100, seed: int = 0, zones: int = 0
) -> Market:
    """The bids and tariffs of the case that `make_market` writes: by pair, unless in zones."""
    draw = random.Random(seed)
    supply_w = 9_000 * buyers / sellers
    demand = [_buyer(draw, f"B{number}") for number in range(1, buyers + 1)]
    supply = [_seller(draw, f"S{number}", supply_w) for number in range(1, sellers + 1)]
    if not zones:
        pairs = {(b.trader, s.trader): draw.randint(5_000, 30_000) for b in demand for s in supply}
        return Market((*demand, *supply), pairs, 900)
    names = [f"Z{number}" for number in range(1, zones + 1)]
    table = {(zone, other): draw.randint(5_000, 30_000) for zone in names for other in names}
    places = [{bid.trader: draw.choice(names) for bid in side} for side in (demand, supply)]
    return Market((*demand, *supply), ZoneTariffs(places[0], places[1], table), 900)


def make_market(
    folder: Path, buyers: int = 850, sellers: int = 100, seed: int = 0, zones: int = 0
) -> Path:
    """Write the case, with one bus for each buyer besides the substation, and give its folder."""
    market = synthetic_market(buyers, sellers, seed, zones)
    draw = random.Random(f"feeder {seed}")
    buses = [*range(1, buyers + 1), *(draw.randint(1, buyers) for _ in range(sellers))]
    bus_of = {bid.trader: bus for bid, bus in zip(market.bids, buses, strict=True)}
    folder.mkdir(parents=True, exist_ok=True)
    option = f" --zones {zones}" if zones else ""
    settings = SETTINGS.format(buyers=buyers, sellers=sellers, seed=seed, zones=option)
    (folder / "case.toml").write_text(settings)
    _write_market(folder, market, bus_of)
    _write_feeder(folder, draw, _cleared_draw_kva(market, bus_of, buyers + 1))
    return folder


def _steps(draw: random.Random, total_w: float, low: int, high: int, count: int) -> list[Step]:
    widths_w = (math.ceil(total_w / count * draw.uniform(0.5, 1.5)) for _ in range(count))
    return [Step(width_w, draw.randint(low, high)) for width_w in widths_w]


def _buyer(draw: random.Random, name: str) -> Bid:
    need = Step(draw.randint(1_000, 3_000), 400_000)
    steps = (need, *_steps(draw, 8_000, 220_000, 300_000, 4))
    return Bid(name, "buy", 300_000, need.power_w, steps)


def _seller(draw: random.Random, name: str, mean_w: float) -> Bid:
    steps = _steps(draw, mean_w * draw.uniform(0.4, 1.6), 190_000, 270_000, 5)
    return Bid(name, "sell", 200_000, 0, tuple(steps))


def _write_market(folder: Path, market: Market, bus_of: Mapping[str, int]) -> None:
    all_or_nothing = [bid.trader for bid in market.bids if bid.side == "sell"][9::10]
    zoned = market.tariffs if isinstance(market.tariffs, ZoneTariffs) else None
    zone_of = {} if zoned is None else {**zoned.buyers, **zoned.sellers}
    columns = ["trader", "side", "bus", "utility_price", "min_kw", "power_factor", "curtailment"]
    write_csv(
        folder / "traders.csv",
        [*columns, "zone"] if zone_of else columns,
        (
            (
                *(bid.trader, bid.side, bus_of[bid.trader], decimal_text(bid.utility_price)),
                *(kilowatts(bid.min_w), POWER_FACTORS[bid.side]),
                "full" if bid.trader in all_or_nothing else "partial",
                *([zone_of[bid.trader]] if zone_of else []),
            )
            for bid in market.bids
        ),
    )
    write_csv(
        folder / "bids.csv",
        ("trader", "kw", "price"),
        (
            (bid.trader, kilowatts(step.power_w), decimal_text(step.price))
            for bid in market.bids
            for step in bid.steps
        ),
    )
    ends = ("buyer", "seller") if zoned is None else ("buyer_zone", "seller_zone")
    tariffs = market.tariffs if zoned is None else zoned.table
    write_csv(
        folder / "tariffs.csv",
        (*ends, "tariff"),
        ((*pair, decimal_text(tariff)) for pair, tariff in tariffs.items()),
    )


def _cleared_draw_kva(market: Market, bus_of: Mapping[str, int], buses: int) -> list[complex]:
    draw_kva = [0j] * buses
    for position in clear(market).positions:
        kw = position.cleared_w / (1000 if position.side == "buy" else -1000)
        kvar = kw * math.tan(math.acos(POWER_FACTORS[position.side]))
        draw_kva[bus_of[position.trader]] += complex(kw, kvar)
    return draw_kva


def _write_feeder(folder: Path, draw: random.Random, draw_kva: Sequence[complex]) -> None:
    """Line n feeds bus n. Most lines carry on from the last bus; the others start a lateral."""
    fed = range(1, len(draw_kva))
    parent = {bus: bus - 1 if draw.random() < 0.8 else draw.randrange(bus) for bus in fed}
    length = {bus: draw.uniform(0.5, 1.5) for bus in fed}
    flow_kva = list(draw_kva)
    # Other lines are rated for all that is beyond them: the net flow leaves no room for losses.
    gross_kw = [abs(power_kva.real) for power_kva in draw_kva]
    for bus in reversed(fed):
        flow_kva[parent[bus]] += flow_kva[bus]
        gross_kw[parent[bus]] += gross_kw[bus]

    drop_pu = {0: 0.0}  # by the lossless approximation, at one ohm for a unit of length
    for bus in fed:
        fall = (flow_kva[bus].real + X_OVER_R * flow_kva[bus].imag) / (1000 * KV**2)
        drop_pu[bus] = drop_pu[parent[bus]] + length[bus] * fall
    ohm = CLEARED_SWING_PU / max(abs(drop) for drop in drop_pu.values())

    busy = sorted(fed, key=lambda bus: -abs(flow_kva[bus].real))[: len(fed) // 2 + 1]
    tight = set(draw.sample(busy, len(fed) // 40 + 1))
    lines = []
    for bus in fed:
        flow_kw, r_ohm = abs(flow_kva[bus].real), ohm * length[bus]
        limit_kw = flow_kw * draw.uniform(0.7, 0.9) if bus in tight else 1.2 * gross_kw[bus] + 50
        lines.append(
            (parent[bus], bus, f"{r_ohm:.6f}", f"{X_OVER_R * r_ohm:.6f}", f"{limit_kw:.3f}")
        )
    write_csv(folder / "buses.csv", ("bus", "kv"), ((bus, KV) for bus in range(len(draw_kva))))
    write_csv(folder / "lines.csv", ("from_bus", "to_bus", "r_ohm", "x_ohm", "limit_kw"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new or empty folder")
    parser.add_argument("--buyers", type=int, default=850, help="default: %(default)s")
    parser.add_argument("--sellers", type=int, default=100, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--zones", type=int, default=0, help="default: a tariff for each pair")
    options = parser.parse_args()
    if options.zones < 0:
        parser.error("--zones cannot be negative")
    if not (0 < options.buyers <= MAX_BUYERS and 0 < options.sellers <= MAX_SELLERS):
        parser.error(f"a market has 1 to {MAX_BUYERS} buyers and 1 to {MAX_SELLERS} sellers")
    folder: Path = options.folder
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        parser.error(f"{folder} is not an empty folder")
    print(make_market(folder, options.buyers, options.sellers, options.seed, options.zones))


if __name__ == "__main__":
    main()
