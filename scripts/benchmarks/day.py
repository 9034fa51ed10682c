"""`solve day`, start-up aside, against the first release, which git gives from the history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scripts.benchmarks.figure import Figure

RELEASE = "3c9a401"
TARGET = 3
_ROOT = Path(__file__).parents[2]
_TIMING = """
import time
from offchain import api

def least_seconds(work):
    times = []
    for _ in range({repeats}):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)

case = api.read_case("day")
print(least_seconds(lambda: api.solve("day")), least_seconds(lambda: api.solve(case)))
"""


def measure(quick: bool) -> Iterator[Figure]:
    rounds, repeats = (1, 3) if quick else (4, 4)
    works = "`solve day`: 96 windows read, cleared and approved", "The same, once the case is read"
    with tempfile.TemporaryDirectory() as folder:
        if not _unpack(Path(folder)):
            alone = f"{_seconds(_ROOT, repeats)[0]:.2f} s"
            yield Figure(works[0], alone, f"git has no commit {RELEASE} here")
            return
        # They take turns, so that a slow spell of the machine falls on both.
        turns = [[_seconds(tree, repeats) for tree in (_ROOT, Path(folder))] for _ in range(rounds)]
    now, before = np.min(turns, axis=0).tolist()
    for work, now_s, before_s in zip(works, now, before, strict=True):
        ratio = before_s / now_s
        baseline, faster = f"{RELEASE}: {before_s:.2f} s", f"{ratio:.1f} times faster"
        yield Figure(work, f"{now_s:.2f} s", baseline, faster, f"{TARGET} times", ratio >= TARGET)


def _unpack(folder: Path) -> bool:
    command = "git", "archive", RELEASE, "offchain", "contracts"
    try:
        archive = subprocess.run(command, cwd=_ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True


def _seconds(tree: Path, repeats: int) -> list[float]:
    """Processor time in a process that imports Peerwatt from this tree."""
    command = sys.executable, "-c", _TIMING.format(repeats=repeats)
    environment = os.environ | {"PYTHONPATH": str(tree)}
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, check=True)
    return [float(figure) for figure in done.stdout.split()]
