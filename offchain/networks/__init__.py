"""Networks in other tools' formats: MATPOWER case files and pandapower JSON."""

from pathlib import Path

from offchain.errors import Fault, InputError
from offchain.networks.draft import NetworkFile
from offchain.networks.matpower import read_matpower
from offchain.networks.pandapower import read_pandapower
from offchain.tables.files import read_bytes, unicode_encoding
from offchain.tables.sizes import MAX_FILE_BYTES, MAX_MATPOWER_BYTES

__all__ = ["SUFFIXES", "NetworkFile", "read_network_file"]

_FORMATS = {".m": (read_matpower, MAX_MATPOWER_BYTES), ".json": (read_pandapower, MAX_FILE_BYTES)}
SUFFIXES = tuple(_FORMATS)


def read_network_file(path: Path, load_scale: float = 1.0) -> NetworkFile:
    """Read a network, with its loads, but not its fixed generation, times `load_scale`."""
    if path.suffix.lower() not in _FORMATS:
        problem = "this is not a MATPOWER .m file or a pandapower .json file"
        remedy = "Write one with MATPOWER's savecase or pandapower's to_json."
        raise InputError(Fault(problem, remedy, str(path)))
    read, limit = _FORMATS[path.suffix.lower()]
    data = read_bytes(path, limit)
    # Only comments and labels go beyond ASCII, so an unknown code page cannot change a figure.
    return read(data.decode(unicode_encoding(data), "replace"), str(path), load_scale)
