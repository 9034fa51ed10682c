"""Writing a row for each member in each window. Millions are too many for `write_csv`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from offchain.community.pool import Reals
from offchain.community.types import Windows
from offchain.tables.writing import csv_text

_ROWS_AT_ONCE = 250_000


def write_long(
    path: Path,
    members: Sequence[str],
    windows: Windows,
    columns: Mapping[str, Reals],
    wanted: NDArray[np.bool_],
) -> None:
    """`time`, `member` and `columns` to six decimals, for the cells that are `wanted`."""
    fields = [csv_text([name], [])[:-1] for name in members]
    names, times = pa.array(fields), windows.times.astype("datetime64[s]")
    encoding = "ascii" if "".join(fields).isascii() else "utf-8-sig"
    size = max(_ROWS_AT_ONCE // len(fields), 1)
    with path.open("wb") as file:
        file.write(csv_text(["time", "member", *columns], []).encode(encoding))
        for rows in (slice(start, start + size) for start in range(0, len(times), size)):
            window, member = np.nonzero(wanted[rows])
            if len(window):
                stamps = pa.array(np.datetime_as_string(times[rows], timezone="UTC")).take(window)
                values = (
                    pa.array(kwh[rows][window, member].round(6) + 0.0) for kwh in columns.values()
                )
                cells = stamps, names.take(member), *(each.cast(pa.string()) for each in values)
                lines = pc.binary_join_element_wise(
                    pc.binary_join_element_wise(*cells, ","), "", "\n"
                )
                file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def write_meters(path: Path, members: Sequence[str], windows: Windows, net_kwh: Reals) -> None:
    """The plain form, from what each member draws less what it feeds in."""
    columns = {"import_kwh": np.maximum(net_kwh, 0), "export_kwh": np.maximum(-net_kwh, 0)}
    write_long(path, members, windows, columns, ~np.isnan(net_kwh))
