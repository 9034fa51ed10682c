"""The explorer's page time on a long ledger, against that on a short one."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path

from offchain.cases import read_case
from offchain.ledger.location import Location
from offchain.market.models import Model
from offchain.parties.rehearsal.running import run_case
from offchain.parties.rehearsal.window_steps import Script
from scripts.benchmarks.figure import Figure

SHORT_WINDOWS = 10
REPEATS = 31


def measure(quick: bool) -> Iterator[Figure]:
    long_windows = 120 if quick else 1000
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sites, starts_s = [], []
        for windows in (SHORT_WINDOWS, long_windows):
            _play(root / str(windows), windows)
            began = time.perf_counter()
            host = stack.enter_context(_served(root / str(windows)))
            starts_s.append(time.perf_counter() - began)
            sites.append((host, _paths(host, windows // 2)))
        for page in sites[0][1]:
            yield _compare(page, sites, long_windows)
    yield Figure(
        f"Explorer's first start at {long_windows:,} windows, indexing included",
        f"{starts_s[1]:.1f} s",
        f"{starts_s[0]:.1f} s at {SHORT_WINDOWS}",
    )


def _play(folder: Path, windows: int) -> None:
    case = read_case("tiny")
    starts = (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(windows))
    repeated = tuple(replace(case.windows[0], start=start) for start in starts)
    run_case(
        replace(case, windows=repeated), Location(folder), Script(Model()), lambda warnings: None
    )


@contextmanager
def _served(folder: Path) -> Iterator[str]:
    """`peerwatt serve`, and its host and port once it answers."""
    program = Path(sys.executable).with_name("peerwatt")
    command = [str(program), "serve", "--ledger", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            yield server.stdout.readline().split("/")[2]
        finally:
            server.terminate()


def _paths(host: str, window: int) -> dict[str, str]:
    """One path of each kind, about that window."""
    trade = json.loads(_fetch(host, f"/windows/{window}.json"))["trades"][0]
    trader, transaction = trade["buyer"]["address"], f"/transactions/{trade['transaction']}"
    return {
        "overview": "/",
        "windows": "/windows",
        "window": f"/windows/{window}",
        "grid": f"/windows/{window}/grid",
        "traders": "/traders",
        "trader": f"/accounts/{trader}",
        "statement": f"/accounts/{trader}/statement",
        "month's statement": f"/accounts/{trader}/statement?period=2026-01",
        "utility": "/utility",
        "blocks": "/blocks",
        "block": f"/blocks/{json.loads(_fetch(host, f'{transaction}.json'))['block']}",
        "transactions": "/transactions",
        "transaction": transaction,
        "contract": "/contracts/market",
        "search": f"/search?q={window}",
    }


def _compare(page: str, sites: list[tuple[str, dict[str, str]]], long_windows: int) -> Figure:
    # The two take turns, so that a busy moment slows both.
    rounds = [[_fetch_ms(host, paths[page]) for host, paths in sites] for _ in range(REPEATS)]
    short_ms, long_ms = map(statistics.median, zip(*rounds, strict=True))
    return Figure(
        f"Explorer's {page} page at {long_windows:,} windows",
        f"{long_ms:.1f} ms",
        f"{short_ms:.1f} ms at {SHORT_WINDOWS}",
        f"{long_ms / short_ms:.2f}",
        "at most 2",
        long_ms <= 2 * short_ms,
    )


def _fetch_ms(host: str, path: str) -> float:
    began = time.perf_counter()
    _fetch(host, path)
    return 1000 * (time.perf_counter() - began)


def _fetch(host: str, path: str) -> bytes:
    with closing(HTTPConnection(host)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        body = response.read()
    if response.status != 200:
        raise RuntimeError(f"{path} answered {response.status}")
    return body
