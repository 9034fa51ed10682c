"""A window's tariffs, read back from the pages of its listing."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from offchain.ledger import packing
from offchain.market.types import Pair
from offchain.market.zones import ZoneTariffs


def listed_tariffs(
    pages: Mapping[int, Mapping[str, Any]],
    buyers: Sequence[str],
    sellers: Sequence[str],
    seller_zones: Sequence[int],
    seller_count: int,
) -> Mapping[Pair, int]:
    """Each buyer has a row: a tariff for each zone of sellers, or with no zones for each seller."""
    columns = max(seller_zones) + 1 if seller_zones else seller_count
    rows = {}
    for first, page in pages.items():
        listed = packing.tariffs_of(page["tariffs"])
        for buyer in buyers[first : first + len(page["offers"])]:
            rows[buyer] = tuple(islice(listed, columns))
    if seller_zones:
        return _by_zone(rows, dict(zip(sellers, seller_zones, strict=False)))
    return {
        (buyer, seller): tariff
        for buyer, row in rows.items()
        for seller, tariff in zip(sellers, row, strict=False)
        if tariff is not None
    }


def _by_zone(rows: Mapping[str, tuple[int | None, ...]], sellers: Mapping[str, int]) -> ZoneTariffs:
    """Buyers with the same tariffs to every zone of sellers are one zone."""
    zones = {row: str(number) for number, row in enumerate(dict.fromkeys(rows.values()))}
    return ZoneTariffs(
        {buyer: zones[row] for buyer, row in rows.items()},
        {seller: str(zone) for seller, zone in sellers.items()},
        {
            (zone, str(column)): tariff
            for row, zone in zones.items()
            for column, tariff in enumerate(row)
            if tariff is not None
        },
    )
