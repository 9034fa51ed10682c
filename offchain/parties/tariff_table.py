"""The table of tariffs that a utility derives for a case, by pair or by zone."""

from collections.abc import Iterator, Mapping
from typing import Any

from offchain.cases.case import Case, CaseWindow
from offchain.errors import InputError
from offchain.market.distances import find_zones
from offchain.market.tariffs import derive_zone_tariffs, operating_point
from offchain.market.zones import ZoneTariffs
from offchain.tables.findings import Warn
from offchain.tables.times import time_text
from offchain.units import decimal_text

MOST_ZONES = 500
_PARTS = ("tariff", "losses", "ancillary", "network_use")


def tariff_table(
    case: Case, keep_pairs: bool, zones: int | Mapping[str, str] | None, warn: Warn
) -> dict[str, Any]:
    """`zones` is how many to find, or each trader's. With none, the case's tariffs keep their form.

    Gives the table's `columns`, its rows as `tariffs`, and each trader's zone as `zones`.
    """
    if zones is not None and keep_pairs:
        raise InputError("Zones would replace the pairs that are to be kept. Ask for one of them.")
    if zones is None:
        zone_of = _own_zones(case)
    else:
        zone_of = dict(zones) if isinstance(zones, Mapping) else _found_zones(case, zones)
    columns = [*(("buyer_zone", "seller_zone") if zone_of else ("buyer", "seller")), *_PARTS]
    names = [*columns, "weight", "window"]
    if not zone_of and any(window.grid.pair_weights for window in case.windows):
        columns.append("weight")
    if len(case.windows) > 1:
        columns.append("window")
    rows = (row for w in case.windows for row in _rows(case, w, keep_pairs, zone_of, warn))
    return {
        "columns": columns,
        "tariffs": [{n: c for n, c in zip(names, r, strict=True) if n in columns} for r in rows],
        "zones": [{"trader": name, "zone": zone} for name, zone in sorted(zone_of.items())],
    }


def _found_zones(case: Case, count: object) -> dict[str, str]:
    if isinstance(count, bool) or not isinstance(count, int) or not 1 <= count <= MOST_ZONES:
        raise InputError(f"The number of zones must be a whole number from 1 to {MOST_ZONES}.")
    network = case.windows[0].grid.network_for("finding zones")
    buses = {n: place.bus for w in case.windows[::-1] for n, place in w.grid.connections.items()}
    names = sorted(buses, key=buses.__getitem__)
    numbers = find_zones(network, [buses[name] for name in names], count)
    return {name: f"zone-{number}" for name, number in zip(names, numbers, strict=True)}


def _own_zones(case: Case) -> dict[str, str]:
    """Empty unless the tariffs go by zone, and every trader stays in one."""
    places: set[tuple[str, str]] = set()
    for tariffs in (window.market.tariffs for window in case.windows):
        if not isinstance(tariffs, ZoneTariffs):
            return {}
        places.update(tariffs.buyers.items(), tariffs.sellers.items())
    zones = dict(places)
    # A general tariff with exceptions is held as zones named after their one trader.
    is_real = all(zones.values()) and any(name != zone for name, zone in places)
    return zones if is_real and len(zones) == len(places) else {}


def _rows(
    case: Case, window: CaseWindow, keep_pairs: bool, zone_of: Mapping[str, str], warn: Warn
) -> Iterator[tuple[object, ...]]:
    grid, market = window.grid, window.market
    start = "" if window.start is None else time_text(window.start)
    if (share := operating_point(grid, market.bids).share) < 1:
        problem = f"the network cannot carry the bids{start and ' at '}{start}"
        warn((f"{problem}, so losses are taken at 1/{1 / share:.0f} of the usual power",))
    buyers, sellers = (
        {o.trader: zone_of.get(o.trader, o.trader) for o in window.offers if o.side == side}
        for side in ("buy", "sell")
    )
    kept = market.tariffs
    if zone_of and isinstance(kept, ZoneTariffs):
        kept = kept.table
    derived = derive_zone_tariffs(
        grid, buyers, sellers, window.resources, case.rates, bids=market.bids
    )
    for pair, tariff in sorted(derived.items()):
        if not keep_pairs or pair in kept:
            parts = map(decimal_text, (tariff.total, *tariff))
            yield *pair, *parts, grid.pair_weights.get(pair), start
