"""`case.toml`, with every key checked."""

from contracts.limits import MAX_WAIT_SECONDS, MAX_WINDOW_SECONDS
from offchain.tables import numbers
from offchain.tables.numbers import real, whole_seconds
from offchain.tables.settings import COMMON_KEYS, Schema, Settings, read_toml
from offchain.tables.table import Folder, Kind
from offchain.tables.times import Clock
from offchain.tables.words import choice

__all__ = ["SCHEMA", "Settings", "read_settings"]


# Those in minutes are held in seconds.
_KEYS: dict[str, Kind] = {
    **COMMON_KEYS,
    "window_minutes": whole_seconds(MAX_WINDOW_SECONDS),
    "start": Clock(),
    "market.tariff": numbers.TARIFF,
    "market.ties": choice({"shared": "shared", "names": "names"}),
    "network.file": str,
    "network.substation": str,
    "network.substation_pu": real("0.5", "1.5"),
    "network.v_min_pu": numbers.LOWEST_VOLTAGE,
    "network.v_max_pu": numbers.HIGHEST_VOLTAGE,
    "network.substation_kw": numbers.power_limit("kw"),
    "network.substation_kvar": numbers.power_limit("kvar"),
    "network.load_scale": real("0", "1e6"),
    "network.unbalance_percent": real("0.001", "100", "%$"),
    "network.generation_scale": real("0", "1e6"),
    "approval.cuts": choice({"least": "least", "even": "even"}),
    "approval.backup_penalty": real("0", "1e9"),
    "approval.unserved_penalty": real("0", "1e9"),
    "approval.time_limit_seconds": real("0.001", "86400"),
    "metering.shortfall_price": numbers.PRICE,
    "metering.surplus_price": numbers.PRICE,
    "metering.deadline_minutes": whole_seconds(MAX_WAIT_SECONDS),
    "tariffs.wholesale_price": numbers.PRICE,
    "tariffs.distance_rate": numbers.TARIFF,
    "tariffs.reactive_rate": numbers.TARIFF,
}
SCHEMA = Schema(_KEYS, {"tariffs.ancillary": numbers.TARIFF, "approval.weights": numbers.WEIGHT})


def read_settings(folder: Folder) -> Settings:
    return read_toml(folder, "case.toml", SCHEMA)
