"""Taking the tables out of pandapower's JSON as plain values.

pandapower's own loader imports the modules that a file names and calls what it finds there, also
inside JSON that is nested in strings. So it never gets the file: only the numbers, booleans and
text that this module hands on.
"""

import json
import math
import re
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from offchain.errors import Fault, InputError
from offchain.tables.findings import cause, quoted

Cell: TypeAlias = bool | int | float | str | None

# The decoder needs tens of bytes for each value, so they are counted before it runs.
MAX_VALUES = 5_000_000
# The Ethereum libraries raise Python's recursion limit past what the decoder's stack can hold.
_MAX_DEPTH = 100
_NOT_A_BRACKET = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)++', re.DOTALL)
# What to_json writes for tables, figures, maps and controllers. None of it is imported.
_PACKAGES = {"pandapower", "pandas", "numpy", "geopandas", "shapely", "networkx", "geojson"}
_CONTAINERS = ("tuple", "set", "frozenset", "complex")
_RESAVE = "Save the network with pandapower.to_json, without encryption."


@dataclass(frozen=True)
class Table:
    columns: list[str]
    index: list[Cell]
    rows: list[list[Cell]]
    dtypes: dict[str, Cell]


@dataclass(frozen=True)
class Document:
    """`settings` are the network's single values, and `options` its `user_pf_options`."""

    tables: dict[str, Table]
    settings: dict[str, Cell]
    options: dict[str, Cell]


class _ForeignObjectError(Exception):
    pass


class _OldLayoutError(Exception):
    pass


def _decoded(text: str, room: int = _MAX_DEPTH) -> Any:
    """`room` is the depth of brackets still allowed, which JSON within strings shares."""
    brackets = np.frombuffer(_NOT_A_BRACKET.sub("", text).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    room -= int(steps.cumsum(dtype=np.int32).max(initial=0))
    if room < 0:
        raise ValueError(f"brackets are nested more than {_MAX_DEPTH} deep")
    return json.loads(text, object_hook=partial(_vetted, room=room))


def _vetted(item: dict[str, Any], room: int) -> Any:
    """Refuse an object of another package, and unwrap JSON held in a string."""
    if "_module" not in item:
        return item
    module, kind, content = item["_module"], item.get("_class"), item.get("_object")
    package = str(module).partition(".")[0]
    if package not in _PACKAGES and not (package == "builtins" and kind in _CONTAINERS):
        raise _ForeignObjectError(f"{module}.{kind}")
    if package == "numpy" and isinstance(content, str) and str(kind).startswith("bool"):
        return content.lower() == "true"
    if package == "numpy" and isinstance(content, int | float):
        return content
    if isinstance(content, str) and content.lstrip().startswith(("{", "[")):
        item["_object"] = _decoded(content, room)
    return item


def _cell(value: object) -> Cell:
    """Maps and controller objects take no part in a power flow, and become blanks."""
    if isinstance(value, int) and value.bit_length() > 63:
        return math.inf if value > 0 else -math.inf
    return value if isinstance(value, bool | int | float | str) else None


def _cells(mapping: Any) -> dict[str, Cell]:
    return {key: _cell(value) for key, value in mapping.items()}


def _table(frame: dict[str, Any]) -> Table:
    content = frame["_object"]
    if frame.get("orient") == "split":
        columns, index, rows = content["columns"], content["index"], content["data"]
    else:
        columns = list(content)
        keys = list(content[columns[0]]) if columns else []
        index = [int(key) if key.isdigit() else key for key in keys]
        rows = [[content[column][key] for column in columns] for key in keys]
    if len(rows) != len(index) or any(len(row) != len(columns) for row in rows):
        raise ValueError("a table's rows do not fit its columns and index")
    dtypes = frame.get("dtype")
    return Table(
        list(map(str, columns)),
        list(map(_cell, index)),
        [list(map(_cell, row)) for row in rows],
        _cells(dtypes) if isinstance(dtypes, dict) else {},
    )


def _document(net: Any) -> Document:
    if net.get("_class") == "pandapowerNet":
        net = net["_object"]
    tables = {
        name: _table(item)
        for name, item in net.items()
        if isinstance(item, dict) and item.get("_class") == "DataFrame"
    }
    if "bus" not in tables and "vn_kv" in str(net.get("bus")):
        raise _OldLayoutError
    return Document(tables, _cells(net), _cells(net.get("user_pf_options") or {}))


def read_document(text: str, file: str) -> Document:
    if sum(map(text.count, (",", "[", "]", "{", "}", "\\u"))) > MAX_VALUES:
        problem = f"the file is past the limit of {MAX_VALUES:,} values"
        raise InputError(Fault(problem, "Save it without results, maps and profiles.", file))
    try:
        document = _document(_decoded(text))
    except _ForeignObjectError as error:
        problem = f"the file asks for the Python object {quoted(error)}, and no code is run from it"
        raise InputError(Fault(problem, "Save the network without it.", file)) from error
    except _OldLayoutError as error:
        problem = "the file is in the layout of a pandapower older than 1.6"
        remedy = "Load it in a newer version of pandapower, and save it again with to_json."
        raise InputError(Fault(problem, remedy, file)) from error
    except ValueError as error:
        raise InputError(Fault(f"the JSON is not valid: {cause(error)}", _RESAVE, file)) from error
    except (AttributeError, LookupError, TypeError) as error:
        raise InputError(Fault("this is not a pandapower network", _RESAVE, file)) from error
    if "bus" not in document.tables:
        problem = "this is not a pandapower network: it has no table `bus` as to_json writes it"
        raise InputError(Fault(problem, _RESAVE, file))
    return document
