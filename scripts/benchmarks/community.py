"""`peerwatt share` on a year of quarter hours, against `pandas.read_csv` on its meter file.

The community is synthetic, unless PEERWATT_BENCH_COMMUNITY names a folder with a `meters.csv`.
Each command runs in its own interpreter, and is measured in CPU time, start-up included.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandapower
import pandas as pd

from offchain.community import starter, synthetic
from offchain.community.writing import write_meters
from offchain.tables.writing import write_csv
from scripts.benchmarks.figure import Figure

MEMBERS = 93
YEAR_DAYS = 366
PRICES = "--retail-price", "0.30", "--feed-in-price", "0.08", "--tariff", "0.10"
_COMMAND = sys.executable, "-c", "from offchain.cli.main import main; main()", "share"


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    result: dict[str, Any]


def measure(quick: bool) -> Iterator[Figure]:
    days = 31 if quick else YEAR_DAYS
    with tempfile.TemporaryDirectory() as scratch:
        small = write_community(Path(scratch, "small"), MEMBERS, days)
        folder = Path(os.environ.get("PEERWATT_BENCH_COMMUNITY", small))
        environment = {"PYTHONPYCACHEPREFIX": f"{scratch}/bytecode", "PYTHONDONTWRITEBYTECODE": ""}
        share = partial(_share, os.environ | environment)
        share(write_community(Path(scratch, "tiny"), 2, 1))  # This fills the cache of bytecode.
        began = time.process_time()
        rows = len(pd.read_csv(folder / "meters.csv"))
        read_s, plain = time.process_time() - began, share(folder)
        work = f"`share`: {rows:,} readings, {plain.result['grid']['windows']:,} power flows"
        yield _ratio(work, plain.seconds, read_s, "`pandas.read_csv`", None if quick else 5)
        memory = f"{plain.gigabytes:.2f} GB"
        yield Figure("Its memory", memory, target="1.5 GB", met=plain.gigabytes < 1.5)
        market = share(folder, "--battery", "market")
        work = f"With {len(market.result['batteries'])} batteries under `market`"
        yield _ratio(work, market.seconds, plain.seconds, "with none", 3)
        large = share(write_community(Path(scratch, "large"), 10 * MEMBERS, days))
        one = plain if folder == small else share(small)
        work = f"{10 * MEMBERS} members, in {large.gigabytes:.1f} GB"
        yield _ratio(work, large.seconds, one.seconds, f"{MEMBERS} members", 12)


def _ratio(work: str, seconds: float, base_s: float, base: str, most: int | None) -> Figure:
    measured, ratio = (f"{seconds:.1f} s", f"{base_s:.1f} s, {base}"), seconds / base_s
    target = (f"{most} times", ratio <= most) if most else ("", None)
    return Figure(work, *measured, f"{ratio:.1f} times", *target)


def _share(environment: dict[str, str], folder: Path, *options: str) -> Run:
    command = [*_COMMAND, str(folder), *PRICES, *options, "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
    ) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(usage.ru_utime + usage.ru_stime, peak_bytes / 1e9, json.loads(output))


def write_community(folder: Path, members: int, days: int) -> Path:
    """Homes along cables of 12 buses. One in nine has solar, and eight of those a battery."""
    folder.mkdir()
    windows, places = replace(starter.JUNE, count=96 * days), np.arange(members)
    net = synthetic.net_kwh(windows, 0.2 + places % 7 / 20, 14.0 * (places % 9 == 0))
    write_meters(folder / "meters.csv", [f"m{at:02}" for at in places], windows, net)
    rows = ((f"m{at:02}", at + 1, 20 * (at % 9 == 0 and at < 72)) for at in range(members))
    write_csv(folder / "members.csv", ("member", "bus", "battery_kwh"), rows)
    grid = pandapower.create_empty_network()
    pandapower.create_buses(grid, members + 1, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pandapower.create_ext_grid(grid, 0)
    ends = np.where(places % 12, places, 0), places + 1
    pandapower.create_lines(grid, *ends, 0.03, "NAYY 4x150 SE", max_loading_percent=100)
    pandapower.to_json(grid, str(folder / "network.json"))
    return folder
