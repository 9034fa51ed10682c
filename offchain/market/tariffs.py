"""A trading tariff for each pair or zone from the network: losses, ancillary service and use."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from contracts.limits import MAX_TARIFF
from offchain.errors import Fault, InputError
from offchain.grid.flow import NoPowerFlow, power_flow
from offchain.grid.sensitivity import marginal_losses
from offchain.market.conditions import sign
from offchain.market.distances import distances_ohm as distances_ohm
from offchain.market.distances import mean_distances_ohm
from offchain.market.types import Bid, Grid, Pair
from offchain.market.zones import ZonePair
from offchain.units import decimal_text

DEFAULT_RESOURCE = "other"
ANCILLARY_RATES: Mapping[str, int] = {
    "battery": 1_000,
    "generator": 1_000,
    "hydro": 2_000,
    "solar": 4_000,
    "wind": 5_000,
    DEFAULT_RESOURCE: 3_000,
}
_PURPOSE = "deriving tariffs"
_MOST_HALVINGS = 30


@dataclass(frozen=True)
class Rates:
    """In millionths: per kWh, but `distance_rate` per kWh and ohm and `reactive_rate` per kvarh."""

    wholesale_price: int = 200_000
    distance_rate: int = 1_000
    reactive_rate: int = 10_000
    ancillary: Mapping[str, int] = field(default_factory=lambda: dict(ANCILLARY_RATES))


class Tariff(NamedTuple):
    """One pair's three parts, in millionths per kWh. Only `losses` may be negative."""

    losses: int
    ancillary: int
    network_use: int

    @property
    def total(self) -> int:
        return max(0, sum(self))


class OperatingPoint(NamedTuple):
    """What traders inject at each bus: `share` of the middle of their ranges of power."""

    injections_kva: Mapping[str, complex]
    share: float


def derive_tariffs(
    grid: Grid,
    buyers: Sequence[str],
    sellers: Sequence[str],
    resources: Mapping[str, str],
    rates: Rates,
    *,
    bids: Iterable[Bid],
) -> dict[Pair, Tariff]:
    """The tariff of every buyer with every seller. Of the bids, no price is read."""
    alone = ({name: name for name in side} for side in (buyers, sellers))
    return derive_zone_tariffs(grid, next(alone), next(alone), resources, rates, bids=bids)


def derive_zone_tariffs(
    grid: Grid,
    buyers: Mapping[str, str],
    sellers: Mapping[str, str],
    resources: Mapping[str, str],
    rates: Rates,
    *,
    bids: Iterable[Bid],
) -> dict[ZonePair, Tariff]:
    """`buyers` and `sellers` give each trader's zone. Each part is the mean of the zones' pairs."""
    network, places = grid.network_for(_PURPOSE), grid.connections
    slopes = marginal_losses(network, operating_point(grid, bids).injections_kva)

    def loss_per_kw(name: str) -> float:
        slope = slopes[places[name].bus]
        return slope.real + slope.imag * places[name].kvar_per_kw

    def ancillary_rate(name: str) -> int:
        reactive = round(rates.reactive_rate * places[name].kvar_per_kw)
        return rates.ancillary[resources.get(name) or DEFAULT_RESOURCE] + reactive

    buying, selling = _members(buyers), _members(sellers)
    drawn, fed = ({z: fmean(map(loss_per_kw, own[z])) for z in own} for own in (buying, selling))
    ancillary = {zone: round(fmean(map(ancillary_rate, own))) for zone, own in selling.items()}
    buses = ({z: [places[n].bus for n in own[z]] for z in own} for own in (buying, selling))
    ohms = mean_distances_ohm(network, *buses)
    tariffs = {
        (zone, other): Tariff(
            round(rates.wholesale_price * (fed[other] - drawn[zone])),
            ancillary[other],
            round(rates.distance_rate * ohms[zone, other]),
        )
        for zone in buying
        for other in selling
    }
    _check_size(tariffs)
    return tariffs


def _members(zones: Mapping[str, str]) -> dict[str, list[str]]:
    members = defaultdict(list)
    for name, zone in zones.items():
        members[zone].append(name)
    return members


def operating_point(grid: Grid, bids: Iterable[Bid]) -> OperatingPoint:
    """Each trader halfway between its minimum and maximum, all halved until the network copes."""
    middle_kva: dict[str, complex] = defaultdict(complex)
    for bid in sorted(bids, key=lambda bid: bid.trader):
        place = grid.connections[bid.trader]
        middle_kw = (bid.min_w + bid.max_w) / 2000
        middle_kva[place.bus] -= sign(bid) * middle_kw * complex(1, place.kvar_per_kw)
    for halvings in range(_MOST_HALVINGS):
        share = 0.5**halvings
        injections_kva = {bus: share * power_kva for bus, power_kva in middle_kva.items()}
        with suppress(NoPowerFlow):
            power_flow(grid.network_for(_PURPOSE), injections_kva)
            return OperatingPoint(injections_kva, share)
    raise NoPowerFlow


def _check_size(tariffs: Mapping[Pair, Tariff]) -> None:
    for (buyer, seller), tariff in tariffs.items():
        if tariff.total > MAX_TARIFF:
            problem = (
                f"the tariff of {buyer!r} with {seller!r} comes to {decimal_text(tariff.total)}, "
                f"above the largest possible, {decimal_text(MAX_TARIFF)}"
            )
            raise InputError(Fault(problem, "Lower the rates under [tariffs].", "case.toml"))
