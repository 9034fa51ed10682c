"""Child processes for the benchmarks and the tests: a fresh interpreter, and an anvil node."""

import multiprocessing
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

TOOLS = Path(__file__).parents[1] / ".tools" / "bin"
START_TIMEOUT_S = 60


def in_fresh_process(work: Callable[..., Result], *arguments: object) -> Result:
    """Call `work` in a process that starts with no peak of memory to its name."""
    # A spawned process would inherit this one's peak, and a forked one its memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def peak_mb() -> float:
    """The most memory that this process has held so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def start_anvil(
    program: str, folder: Path, port: int, *arguments: str
) -> tuple["subprocess.Popen[bytes]", int]:
    """Start a node on loopback, under Prague's rules and EIP-7825's cap on a transaction's gas.

    Gives the process and its port, which anvil chooses if `port` is 0.
    """
    command = [program, "--host", "127.0.0.1", "--port", str(port), "--cache-path", str(folder)]
    command += [] if "--hardfork" in arguments else ["--hardfork", "prague"]
    command += ["--enable-tx-gas-limit", *arguments]
    output = folder / "output.txt"
    with output.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT)
    deadline = time.monotonic() + START_TIMEOUT_S
    while not (ready := re.search(r"Listening on 127\.0\.0\.1:(\d+)\s", output.read_text())):
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            raise RuntimeError(f"anvil did not start:\n{output.read_text()[-2000:]}")
        time.sleep(0.01)
    return process, int(ready[1])
