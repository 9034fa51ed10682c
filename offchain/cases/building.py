"""A case from tables in memory, with the checks and messages of one in a folder."""

import os
from collections.abc import Mapping
from pathlib import Path

from offchain.cases.case import Case
from offchain.cases.reading import assemble, case_folder, is_network_file
from offchain.cases.settings import SCHEMA, Settings, read_settings
from offchain.errors import Fault, InputError
from offchain.tables.findings import Report, nearest, quoted, suggestion
from offchain.tables.settings import read_keywords
from offchain.tables.table import Folder

_NETWORK_TABLES = "buses", "lines", "capacitors"
_TABLES = "traders", "bids", "tariffs", "meters", "batteries", *_NETWORK_TABLES


def build_case(*misplaced: object, network: object = None, **keywords: object) -> Case:
    """A case from its tables and the keys of `case.toml`, all by name.

    The tables are `traders`, `bids`, `tariffs`, `meters`, `batteries`, `buses`, `lines` and
    `capacitors`: each a frame, a list of dicts or a path. `network` is a pandapower net, a network
    file, or a case whose network is taken. `weights` and `ancillary` are dicts.
    """
    if misplaced:
        remedy = "Write traders=..., bids=... and so on."
        raise InputError(Fault("tables and settings are given by name", remedy))
    report = Report()
    tables = {name: table for name in _TABLES if (table := keywords.pop(name, None)) is not None}
    for name in [name for name in keywords if nearest(name, _TABLES, 0.8) and name != "tariff"]:
        del keywords[name]
        report.add(Fault(f"{quoted(name)} is no table or setting", suggestion(name, _TABLES, "")))
    settings = read_keywords(keywords, SCHEMA, report)
    if network is not None and ({"buses", "lines"} & set(tables) or "file" in keywords):
        raise InputError(Fault("there are two networks", "Give network, or buses and lines."))
    if isinstance(network, str | os.PathLike):
        tables = {**_network_at(os.fsdecode(network), settings), **tables}
    elif network is not None:
        tables["network"] = network
    folder = Folder(Path(), report, settings.values.get("encoding"), tables)
    return assemble(folder, settings, "case")


def _network_at(path: str, settings: Settings) -> Mapping[str, Path]:
    """Note the network's settings, under those that are stated, and give its tables."""
    if is_network_file(path):
        keys, tables = {"network.file": path}, {}
    elif Path(path).suffix and not os.path.exists(path):  # noqa: PTH110
        raise InputError(Fault(f"there is no file {quoted(path)}", "Check its path.", "network"))
    else:
        folder = Folder(case_folder(path), settings.report)
        own = read_settings(folder).values
        keys = {k: v for k, v in own.items() if k.startswith("network.") or k == "encoding"}
        if "network.file" in keys:
            keys["network.file"] = str(folder.path / keys["network.file"])
        tables = {name: found for name in _NETWORK_TABLES if (found := folder.find(name))}
    settings.values = keys | settings.values
    settings.stated.update(keys)
    return tables
