"""Traders with synthetic bids that stand for a network's own loads and plants."""

import math
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from contracts.limits import MAX_BUYERS, MAX_NAME_BYTES, MAX_POWER_W, MAX_SELLERS
from offchain.errors import Fault, InputError
from offchain.grid.network import Network
from offchain.market.types import Bid, Step
from offchain.networks import Unit
from offchain.tables.findings import listed
from offchain.tables.words import loosely

# As in the paper, a buyer takes from 25% to 150% of its load, in five steps.
_LEAST_SHARE, _MOST_SHARE = 0.25, 1.5
_STEPS = 5
_UTILITY_SELLS_AT, _UTILITY_BUYS_AT, _ESSENTIAL_PRICE = 300_000, 200_000, 400_000
# A network's own plants are cheap enough to run in full, as they do in its file.
_OWN_PRICES, _ADDED_PRICES = (100_000, _UTILITY_BUYS_AT), (205_000, 270_000)
_BUYERS_PER_SELLER, _MOST_ADDED_SELLERS = 4, 10
_LEAST_POWER_FACTOR = 0.1
_LEAST_KW = 0.001
_INVENTED_LOADS, _INVENTED_LOAD_KW = 8, 5.0


@dataclass(frozen=True)
class Placeholder:
    bid: Bid
    unit: Unit

    @property
    def power_factor(self) -> float:
        exact = math.cos(math.atan2(max(self.unit.kvar, 0), self.unit.kw))
        return max(round(exact, 4), _LEAST_POWER_FACTOR)


def _steps(name: str, total_w: int, count: int, low: int, high: int) -> list[Step]:
    """Even steps at rising prices, drawn from the name so that every run gives the same."""
    chance = random.Random(name)
    prices = sorted(chance.randrange(low, high, 100) for _ in range(count))
    widths_w = (total_w * (n + 1) // count - total_w * n // count for n in range(count))
    return [Step(w, price) for w, price in zip(widths_w, prices, strict=True) if w]


def _buyer(load: Unit, essential_share: float) -> Placeholder:
    shares = _LEAST_SHARE, essential_share, _MOST_SHARE
    min_w, essential_w, max_w = (round(load.kw * 1000 * share) for share in shares)
    essential = [Step(essential_w, _ESSENTIAL_PRICE)] if essential_w else []
    others = _steps(load.name, max_w - essential_w, _STEPS - 1, 230_000, 295_000)
    steps = *essential, *reversed(others)
    return Placeholder(Bid(load.name, "buy", _UTILITY_SELLS_AT, min_w, steps), load)


def _seller(plant: Unit, prices: tuple[int, int]) -> Placeholder:
    steps = _steps(plant.name, round(plant.kw * 1000), _STEPS, *prices)
    return Placeholder(Bid(plant.name, "sell", _UTILITY_BUYS_AT, 0, tuple(steps)), plant)


def _as_it_runs(unit: Unit) -> Unit:
    """A load or a plant of positive power. A plant that is idle offers what it is rated for."""
    draws = (unit.kind == "load") == (unit.kw >= 0)
    if unit.kind == "plant" and abs(unit.kw) < _LEAST_KW and unit.rated_kw * 1000 <= MAX_POWER_W:
        return replace(unit, kw=unit.rated_kw)
    kvar = -unit.kvar if unit.kw < 0 else unit.kvar
    return replace(unit, kind="load" if draws else "plant", kw=abs(unit.kw), kvar=kvar)


def _side(units: Sequence[Unit], kind: str, most: int) -> list[Unit]:
    """The loads or the plants. Where they are too many, those at one place become one."""
    own = [unit for unit in map(_as_it_runs, units) if unit.kind == kind and unit.kw >= _LEAST_KW]
    if len(own) <= most:
        return own
    merged: dict[tuple[str, str | None], Unit] = {}
    for unit in own:
        other = merged.get((unit.bus, unit.phases))
        both = other and replace(unit, name="", kw=unit.kw + other.kw, kvar=unit.kvar + other.kvar)
        merged[unit.bus, unit.phases] = both or unit
    return list(merged.values())


def plants_fit(units: Sequence[Unit]) -> bool:
    return len(_side(units, "plant", MAX_SELLERS)) <= MAX_SELLERS


def _is_usable(name: str) -> bool:
    """A bare number says nothing, and there must be room to add one."""
    is_word = name[:1].isalnum() and any(map(str.isalpha, name)) and name.isprintable()
    return is_word and len(name.encode()) < MAX_NAME_BYTES - 8


def _named(units: Sequence[Unit]) -> Iterator[Unit]:
    """Each keeps its name, unless it has none that tells it from the others."""
    counts = Counter(loosely(unit.name) for unit in units)
    taken: set[str] = set()
    for unit in units:
        name = " ".join(unit.name.split())
        if not _is_usable(name) or counts[loosely(name)] > 1:
            name = f"{'buyer' if unit.kind == 'load' else 'seller'}-{unit.bus}"
        stem, number = name, 1
        while loosely(name) in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(loosely(name))
        yield replace(unit, name=name)


def _added_plants(loads: Sequence[Unit], sites: Sequence[str]) -> Iterator[Unit]:
    """One able to supply each run of neighbouring loads: at `sites`, or else at the largest."""
    count = min(math.ceil(len(loads) / _BUYERS_PER_SELLER), _MOST_ADDED_SELLERS)
    for n in range(count):
        group = loads[len(loads) * n // count : len(loads) * (n + 1) // count]
        site = sites[n % len(sites)] if sites else max(group, key=lambda load: load.kw).bus
        yield Unit("plant", f"plant-{n + 1}", site, sum(load.kw for load in group), 0.0)


def _invented_loads(network: Network, plants: Sequence[Unit]) -> list[Unit]:
    taken = {plant.bus for plant in plants} | {source.bus for source in network.sources}
    buses = [bus.name for bus in network.buses if bus.name not in taken] or [network.buses[-1].name]
    spacing = math.ceil(len(buses) / _INVENTED_LOADS)
    return [Unit("load", "", bus, _INVENTED_LOAD_KW, 0.0) for bus in buses[::spacing]]


def _check_count(side: str, count: int, most: int) -> None:
    if count > most:
        problem = f"the network's loads would make {count:,} {side}, and a market takes {most:,}"
        raise InputError(Fault(problem, "Merge some loads, or start from a part of the network."))


def _departures(units: Sequence[Unit]) -> list[str]:
    unmatched = dict.fromkeys(
        unit.bus
        for unit in map(_as_it_runs, units)
        if abs(unit.kvar) >= _LEAST_KW
        and not (unit.kvar > 0 and unit.kw >= _LEAST_POWER_FACTOR * math.hypot(unit.kw, unit.kvar))
    )
    problem = f"a trader's power factor is from {_LEAST_POWER_FACTOR:g} to 1 and lagging"
    return [f"{problem}, so reactive load is left out at bus {listed(unmatched)}"] * bool(unmatched)


def placeholders(
    network: Network, units: Sequence[Unit], needs_load: bool, holds_taps: bool
) -> tuple[list[Placeholder], list[str]]:
    """Traders for these units, and warnings of where they depart from them.

    Plants are added only where there are none. Among the buyers they would take the load off the
    lines, so on a network that `needs_load` to keep its limits they stand at the sources.
    Taps that are held suit the whole load, so then each buyer bids high for all of its own.
    """
    loads, plants = _side(units, "load", MAX_BUYERS), _side(units, "plant", MAX_SELLERS)
    warnings, prices = _departures(units), _OWN_PRICES
    if not loads:
        loads = _invented_loads(network, plants)
        warnings.append(f"the network has no loads, so {_INVENTED_LOAD_KW:g} kW ones are made up")
    if not plants:
        sites = [source.bus for source in network.sources] if needs_load else []
        plants, prices = list(_added_plants(loads, sites)), _ADDED_PRICES
    _check_count("buyers", len(loads), MAX_BUYERS)
    _check_count("sellers", len(plants), MAX_SELLERS)
    named = _named([*loads, *plants])
    share = 1 if holds_taps else _LEAST_SHARE
    return [_buyer(u, share) if u.kind == "load" else _seller(u, prices) for u in named], warnings
