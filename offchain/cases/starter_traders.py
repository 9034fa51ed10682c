"""Placeholder traders with synthetic bids, sized by a network's loads."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from contracts.limits import MAX_BUYERS, MAX_SELLERS
from offchain.errors import Fault, InputError
from offchain.grid.network import Network
from offchain.market.types import Bid, Step
from offchain.tables.findings import listed

# As in the paper, a buyer takes from 25% to 150% of its load, in five steps.
_LEAST_SHARE, _MOST_SHARE = 0.25, 1.5
_STEPS = 5
_UTILITY_SELLS_AT, _UTILITY_BUYS_AT, _ESSENTIAL_PRICE = 300_000, 200_000, 400_000
_BUYERS_PER_SELLER, _MOST_ADDED_SELLERS = 4, 10
_LEAST_POWER_FACTOR = 0.1
_LEAST_LOAD_KW = 0.001
_INVENTED_LOADS, _INVENTED_LOAD_KW = 8, 5.0


@dataclass(frozen=True)
class Placeholder:
    bid: Bid
    bus: str
    power_factor: float = 1.0


def _steps(name: str, total_w: int, count: int, low: int, high: int) -> list[Step]:
    """Even steps at rising prices, drawn from the name so that every run gives the same."""
    chance = random.Random(name)
    prices = sorted(chance.randrange(low, high, 100) for _ in range(count))
    widths_w = (total_w * (n + 1) // count - total_w * n // count for n in range(count))
    return [Step(w, price) for w, price in zip(widths_w, prices, strict=True) if w]


def _buyer(bus: str, load_kva: complex) -> Placeholder:
    name = f"buyer-{bus}"
    min_w, max_w = (round(load_kva.real * 1000 * share) for share in (_LEAST_SHARE, _MOST_SHARE))
    essential = [Step(min_w, _ESSENTIAL_PRICE)] if min_w else []
    others = _steps(name, max_w - min_w, _STEPS - 1, 230_000, 295_000)
    bid = Bid(name, "buy", _UTILITY_SELLS_AT, min_w, (*essential, *reversed(others)))
    power_factor = math.cos(math.atan2(max(load_kva.imag, 0), load_kva.real))
    return Placeholder(bid, bus, max(round(power_factor, 4), _LEAST_POWER_FACTOR))


def _seller(name: str, bus: str, power_kw: float, low: int, high: int) -> Placeholder:
    steps = _steps(name, round(power_kw * 1000), _STEPS, low, high)
    return Placeholder(Bid(name, "sell", _UTILITY_BUYS_AT, 0, tuple(steps)), bus)


def _added_sellers(loads_kw: Mapping[str, float], sites: Sequence[str]) -> Iterator[Placeholder]:
    """One able to supply each run of neighbouring loads: at `sites`, or else at the largest."""
    buses = list(loads_kw)
    count = min(math.ceil(len(buses) / _BUYERS_PER_SELLER), _MOST_ADDED_SELLERS)
    for n in range(count):
        group = buses[len(buses) * n // count : len(buses) * (n + 1) // count]
        site = sites[n % len(sites)] if sites else max(group, key=loads_kw.__getitem__)
        yield _seller(f"plant-{n + 1}", site, sum(loads_kw[b] for b in group), 205_000, 270_000)


def _invented_loads(network: Network, taken: Sequence[str]) -> dict[str, complex]:
    free = [bus.name for bus in network.buses if bus.name not in taken]
    sources = {source.bus for source in network.sources}
    buses = [bus for bus in free if bus not in sources] or free
    spacing = math.ceil(len(buses) / _INVENTED_LOADS) or 1
    return dict.fromkeys(buses[::spacing], complex(_INVENTED_LOAD_KW))


def _check_count(side: str, count: int, most: int) -> None:
    if count > most:
        problem = f"the network's loads would make {count:,} {side}, and a market takes {most:,}"
        raise InputError(Fault(problem, "Merge some loads, or start from a part of the network."))


def placeholders(
    loaded: Network, unloaded: Network, needs_load: bool
) -> tuple[list[Placeholder], list[str]]:
    """Traders for the load that `unloaded` lacks, and warnings of where they depart from it.

    Sellers among the buyers would take the load off the lines, so on a network that `needs_load`
    to keep its limits they stand at the sources.
    """
    fixed_kva = {bus.name: complex(bus.load_kw, bus.load_kvar) for bus in unloaded.buses}
    loads_kva = {b.name: complex(b.load_kw, b.load_kvar) - fixed_kva[b.name] for b in loaded.buses}
    drawn = {bus: kva for bus, kva in loads_kva.items() if kva.real >= _LEAST_LOAD_KW}
    fed_kw = {bus: -kva.real for bus, kva in loads_kva.items() if kva.real <= -_LEAST_LOAD_KW}
    warnings = []
    unmatched = [
        bus
        for bus, kva in loads_kva.items()
        if abs(kva.imag) >= _LEAST_LOAD_KW
        and not (kva.imag > 0 and kva.real >= _LEAST_POWER_FACTOR * abs(kva))
    ]
    if unmatched:
        warnings.append(
            f"a buyer's power factor is from {_LEAST_POWER_FACTOR:g} to 1 and lagging, "
            f"so reactive load is left out at bus {listed(unmatched)}"
        )
    if not drawn:
        drawn = _invented_loads(loaded, list(fed_kw))
        warnings.append(f"the network has no loads, so {_INVENTED_LOAD_KW:g} kW ones are made up")
    sites = [source.bus for source in loaded.sources] if needs_load else []
    sellers = list(_added_sellers({bus: kva.real for bus, kva in drawn.items()}, sites))
    # Existing generation is cheap enough to run in full, as it does in the file.
    sellers += [
        _seller(f"seller-{b}", b, kw, 100_000, _UTILITY_BUYS_AT) for b, kw in fed_kw.items()
    ]
    _check_count("buyers", len(drawn), MAX_BUYERS)
    _check_count("sellers", len(sellers), MAX_SELLERS)
    return [*(_buyer(bus, kva) for bus, kva in drawn.items()), *sellers], warnings
