"""Networks in other tools' formats: MATPOWER, pandapower and OpenDSS."""

import os
from dataclasses import replace
from pathlib import Path

from offchain.errors import Fault, InputError
from offchain.networks.draft import NetworkFile, Unit
from offchain.networks.matpower import read_matpower
from offchain.networks.opendss import Request, read_opendss
from offchain.networks.pandapower import is_net, net_as_json, read_pandapower
from offchain.tables.files import read_bytes, roughly_decoded
from offchain.tables.sizes import MAX_FILE_BYTES, MAX_MATPOWER_BYTES

__all__ = ["SUFFIXES", "NetworkFile", "Unit", "name_of", "read_network_file"]

_FORMATS = {".m": (read_matpower, MAX_MATPOWER_BYTES), ".json": (read_pandapower, MAX_FILE_BYTES)}
SUFFIXES = (*_FORMATS, ".dss")


def name_of(source: object) -> str:
    """What a fault calls a network's file, or a net in memory."""
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else "network"


def read_network_file(
    source: object,
    load_scale: float = 1.0,
    generation_scale: float = 1.0,
    set_point: tuple[float | None, str | None] = (None, None),
) -> NetworkFile:
    """Read a path or a pandapower net, with its loads and its plants and stores scaled.

    `set_point` is the voltage that a source is going to be given, and its bus or `None` for all.
    The controls of an OpenDSS model settle at it.
    """
    name = name_of(source)
    if is_net(source):
        return read_pandapower(net_as_json(source, name), name, load_scale, generation_scale)
    if not isinstance(source, str | os.PathLike):
        problem = f"a network cannot be read from a value of type {type(source).__name__}"
        raise InputError(Fault(problem, "Give a path or a pandapower net.", name))
    path = Path(name)
    if path.suffix.lower() == ".dss":
        return read_opendss(Request(name, load_scale, generation_scale, *set_point))
    if path.suffix.lower() not in _FORMATS:
        problem = "this is not a MATPOWER .m file, a pandapower .json file or an OpenDSS .dss file"
        remedy = "Write one with MATPOWER's savecase, pandapower's to_json or OpenDSS's Save."
        raise InputError(Fault(problem, remedy, name))
    read, limit = _FORMATS[path.suffix.lower()]
    text = roughly_decoded(read_bytes(path, limit))
    return replace(read(text, name, load_scale, generation_scale), files=(path,))
