"""Standing terms from a case: its members in zones, and a table for each time of day."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import cache
from typing import NamedTuple

from contracts import limits
from contracts.scheduled import DAY_SECONDS, Member, Table, local_minute
from offchain.cases.case import CaseWindow
from offchain.errors import InputError
from offchain.market.types import Connection, Grid, Side
from offchain.market.zones import ZoneTariffs

_CLOCK_YEARS = 7


class DoesNotFit(InputError):
    """The windows cannot go by one set of standing terms."""


@dataclass(frozen=True)
class Draft:
    """`tables` holds each table's words, from its minute of the local day."""

    grid: Grid
    members: list[Member]
    buy_zones: int
    sell_zones: int
    tables: dict[int, list[int]]


class _Zoning(NamedTuple):
    """Each trader's zone on one side, and a trader of each zone."""

    zones: dict[str, int]
    samples: list[str]


@cache
def clock_of(timezone: tzinfo, year: int) -> list[tuple[int, int]]:
    """From when each offset from UTC holds, for some years from this one."""

    def offset(moment: int) -> int:
        shift = datetime.fromtimestamp(moment, timezone).utcoffset()
        return int(shift.total_seconds()) if shift else 0

    first = int(datetime(year, 1, 1, tzinfo=UTC).timestamp())
    clock = [(0, offset(first))]
    for day in range(first, first + _CLOCK_YEARS * 365 * DAY_SECONDS, DAY_SECONDS):
        if offset(day + DAY_SECONDS) != clock[-1][1]:
            moments = range(day, day + DAY_SECONDS + 1, 900)
            since = next(moment for moment in moments if offset(moment) != clock[-1][1])
            clock.append((since, offset(since)))
    return clock[: limits.MAX_SHIFTS]


def day_from(start: int, seconds: int, clock: Sequence[tuple[int, int]]) -> dict[int, int]:
    """The starts of a day's windows by their local minute, until one would come again."""
    starts: dict[int, int] = {}
    for each in range(start, start + DAY_SECONDS, seconds):
        if starts.setdefault(local_minute(each, clock), each) != each:
            break
    return starts


def draft(
    windows: Mapping[int, CaseWindow | None], addresses: Mapping[str, str], sample: CaseWindow
) -> Draft:
    """`windows` goes by local minute, and has `None` where nothing may be traded.

    `sample` gives the network where that is so all day.
    """
    offered = list({id(window): window for window in windows.values() if window}.values())
    names = sorted({offer.trader for window in offered for offer in window.offers} & set(addresses))
    if len(names) > limits.MAX_MEMBERS:
        raise DoesNotFit(f"Standing terms hold {limits.MAX_MEMBERS} members, not {len(names)}.")
    grid = _one_grid(offered or [sample])
    buying, selling = _zoning(offered, names, "buy"), _zoning(offered, names, "sell")
    members = [
        Member(int(addresses[n], 16), buying.zones[n], selling.zones[n], grid.connections[n].full)
        for n in names
    ]
    words = {id(w): _table(w, buying, selling).words() for w in (*offered, None)}
    minutes = sorted(windows)
    tables = {
        minute: words[id(windows[minute])]
        for minute, before in zip(minutes, [minutes[-1], *minutes], strict=False)
        if words[id(windows[minute])] != words[id(windows[before])]
    } or {0: words[id(windows[minutes[0]])]}
    if len(tables) > limits.MAX_TABLES or sum(map(len, tables.values())) > limits.TABLES_WORDS:
        raise DoesNotFit("The day has more prices and tariffs than one set of terms can hold.")
    zones = max(len(buying.samples), 1), max(len(selling.samples), 1)
    return Draft(grid, sorted(members), *zones, tables)


def _one_grid(windows: Sequence[CaseWindow]) -> Grid:
    """Terms have one network, on which each member has one connection."""
    first = replace(windows[0].grid, connections={}, pair_weights={})
    connections: dict[str, Connection] = {}
    weights: dict[tuple[str, str], float] = {}
    for grid in (window.grid for window in windows):
        connections |= grid.connections
        weights |= grid.pair_weights
    for grid in (window.grid for window in windows):
        own = {p: w for p, w in weights.items() if grid.connections.keys() >= set(p)}
        is_same = replace(grid, connections={}, pair_weights={}) == first
        if not (is_same and grid.connections.items() <= connections.items()) or own != {
            pair: w for pair, w in grid.pair_weights.items() if pair in own
        }:
            raise DoesNotFit("The network, or a trader's connection, changes during the day.")
    return replace(first, connections=connections, pair_weights=weights)


def _prices(window: CaseWindow | None, side: Side) -> dict[str, int]:
    return {o.trader: o.utility_price for o in (window.offers if window else ()) if o.side == side}


def _zoning(windows: Sequence[CaseWindow], names: Sequence[str], side: Side) -> _Zoning:
    """Traders share a zone if the utility offers them the same all day."""
    offers: dict[str, list[Hashable]] = {name: [] for name in names}
    for window in windows:
        prices, tariffs = _prices(window, side), window.market.tariffs
        peers = [p for p in _prices(window, "sell" if side == "buy" else "buy") if p in offers]
        for name, found in offers.items():
            if name not in prices:
                found.append(None)
            elif isinstance(tariffs, ZoneTariffs):
                zones = tariffs.buyers if side == "buy" else tariffs.sellers
                found.append((prices[name], zones.get(name)))
            else:
                pairs = ((name, peer) if side == "buy" else (peer, name) for peer in peers)
                found.append((prices[name], *map(tariffs.get, pairs)))
    samples = {tuple(found): name for name, found in offers.items()}
    if len(samples) > limits.MAX_ZONES:
        raise DoesNotFit(
            f"Standing terms hold {limits.MAX_ZONES} zones on each side, and those who {side} have "
            f"{len(samples)} different sets of prices and tariffs."
        )
    numbers = {key: number for number, key in enumerate(samples)}
    return _Zoning({n: numbers[tuple(found)] for n, found in offers.items()}, [*samples.values()])


def _table(window: CaseWindow | None, buying: _Zoning, selling: _Zoning) -> Table:
    buys, sells = _prices(window, "buy"), _prices(window, "sell")
    buyers, sellers = buying.samples or [""], selling.samples or [""]

    def tariff(buyer: str, seller: str) -> int | None:
        if window is None or buyer not in buys or seller not in sells:
            return None
        tariffs = window.market.tariffs
        if not isinstance(tariffs, ZoneTariffs):
            return tariffs.get((buyer, seller))
        if buyer in tariffs.buyers and seller in tariffs.sellers:
            return tariffs.table.get((tariffs.buyers[buyer], tariffs.sellers[seller]))
        return None

    rows = [[tariff(buyer, seller) for seller in sellers] for buyer in buyers]
    return Table([buys.get(name) for name in buyers], [sells.get(name) for name in sellers], rows)
