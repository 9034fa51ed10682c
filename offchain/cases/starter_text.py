"""The files of a new case that are written as text, with their comments."""

import json
from collections.abc import Iterable, Mapping

_SETTINGS = """\
# A Peerwatt case. Its bids and prices are synthetic placeholders: replace them with yours.
#
#   traders.csv  who buys or sells at which bus, and the utility's price to each
#   bids.csv     each trader's steps: kw is a step's width, and price is per kWh
#   tariffs.csv  the pairs that may trade, and what the utility charges per kWh
#
# Any table may be .xlsx instead. Try the case with `peerwatt solve FOLDER`. After changing
# traders or the network, derive the tariffs afresh with
# `peerwatt tariffs FOLDER --out FOLDER/tariffs.csv --force`.

currency = "USD"
window_minutes = 15
# timezone = "Europe/Berlin"  # of times that have no offset
{general}
[market]
# tariff = 0.01  # for every pair that tariffs.csv does not list

[network]
{network}
[approval]
backup_penalty = 10      # the cost of 1 kW of backup supply, where 1 kW curtailed costs 1
unserved_penalty = 1000  # and of 1 kW missing from a trader's minimum
# cuts = "even"          # cut all who load a limit alike, instead of the least in all
"""

# Each key's comment, and an example to show where the key is not set.
_NETWORK_KEYS: Mapping[str, tuple[str, object]] = {
    "file": ("MATPOWER, pandapower or OpenDSS, in place of buses.csv and lines.csv", "feeder.m"),
    "load_scale": ("multiplies the network's own loads; 0 where buyers stand for them", 1),
    "generation_scale": ("and a network file's plants; 0 where sellers stand for them", 1),
    "substation": ("the bus that the next three keys apply to", "1"),
    "substation_pu": ("its voltage", 1.0),
    "substation_kw": ("its limit, in either direction", 10_000),
    "substation_kvar": ("and its reactive limit", 10_000),
    "v_min_pu": ("the lowest voltage allowed", 0.95),
    "v_max_pu": ("and the highest", 1.05),
    "unbalance_percent": ("on three phases, the most voltage unbalance allowed", 2),
}


def assignment(key: str, value: object) -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value}"


def settings_text(network: Mapping[str, object], encoding: str | None = None) -> str:
    lines = (
        f"{'' if key in network else '# '}{assignment(key, network.get(key, example))}".ljust(25)
        + f"  # {comment}\n"
        for key, (comment, example) in _NETWORK_KEYS.items()
    )
    general = f"{assignment('encoding', encoding)}\n" if encoding else ""
    return _SETTINGS.format(general=general, network="".join(lines))


def held_controls_text(master: str, commands: Iterable[str]) -> str:
    note = "! Taps and capacitors as their controls set them. Edit them as you wish."
    return "\n".join((f'Redirect "{master}"', note, *commands, ""))


EXAMPLE = {
    "case.toml": settings_text({"substation": "station", "v_min_pu": 0.95, "v_max_pu": 1.05}),
    "buses.csv": """\
bus,kv,load_kw,load_kvar
station,11,0,0
town,11,120,40
harbour,11,30,10
hill,11,0,0
""",
    "lines.csv": """\
from_bus,to_bus,r_ohm,x_ohm,limit_kw
station,town,0.6,0.5,
town,harbour,0.4,0.3,
town,hill,1.1,0.7,70
""",
    "traders.csv": """\
trader,side,bus,utility_price,min_kw,power_factor,curtailment
dairy,buy,town,0.30,15,0.95,partial
cold-store,buy,harbour,0.30,25,0.9,partial
turbine,sell,hill,0.20,0,1,partial
rooftops,sell,town,0.20,0,1,partial
""",
    "bids.csv": """\
trader,kw,price
dairy,15,0.40
dairy,30,0.27
cold-store,25,0.40
cold-store,40,0.28
cold-store,20,0.22
turbine,50,0.21
turbine,40,0.23
rooftops,20,0.22
rooftops,15,0.29
""",
    "tariffs.csv": """\
buyer,seller,tariff
dairy,turbine,0.012
dairy,rooftops,0.004
cold-store,turbine,0.015
cold-store,rooftops,0.008
""",
}
