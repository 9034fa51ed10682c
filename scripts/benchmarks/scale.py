"""A market of 850 buyers and 100 sellers, settled and audited on each kind of chain."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from offchain import api
from offchain.chain.interface import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS
from offchain.ledger.client import Form
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from scripts.benchmarks.figure import Figure
from scripts.make_market import make_market
from scripts.processes import TOOLS, in_fresh_process, peak_mb, start_anvil

MEMORY_TARGET_MB = 2000
TARGET = f"{MAX_TRANSACTION_GAS:,} gas, 128 KiB, 2 GB"


class Trial(NamedTuple):
    window: dict[str, Any]
    run_s: float
    audit_s: float
    peak_mb: float
    most_gas: int
    most_bytes: int


def measure(quick: bool) -> Iterator[Figure]:
    buyers, sellers = (85, 10) if quick else (850, 100)
    market = f"The {buyers} x {sellers} market"
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        case = make_market(scratch / "case", buyers, sellers)
        python = in_fresh_process(_try, case, scratch / "python", "python", None)
        yield _figure(f"{market}, embedded, Python contracts", python, python)
        evm = in_fresh_process(_try, case, scratch / "evm", "evm", None)
        yield _figure(f"{market}, embedded, Vyper contracts", evm, python)
        gas = evm.window["gas"]
        stages = {stage: gas[stage] for stage in ("listing", "bids", "clearing", "settlement")}
        yield Figure(
            f"Gas for its window of {len(evm.window['trades']):,} trades",
            f"{sum(stages.values()):,}: " + ", ".join(f"{s} {g:,}" for s, g in stages.items()),
        )
        program = shutil.which("anvil") or shutil.which("anvil", path=TOOLS)
        if program is None:
            yield Figure(f"{market} on anvil", "anvil is not installed", target=TARGET, met=False)
            return
        with _anvil(program, scratch) as url:
            node = in_fresh_process(_try, case, scratch / "node", "evm", url)
        yield _figure(f"{market} on anvil", node, python)


@contextmanager
def _anvil(program: str, folder: Path) -> Iterator[str]:
    process, port = start_anvil(program, folder, 0)
    with process:
        try:
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def _try(case: Path, folder: Path, form: Form, rpc: str | None) -> Trial:
    began = time.perf_counter()
    (window,) = api.run(case, folder, contracts=form, rpc=rpc)["windows"]
    settled = time.perf_counter()
    findings = api.audit(folder)
    if not findings["ok"]:
        raise RuntimeError(f"The audit failed: {findings['fault']}")
    times = settled - began, time.perf_counter() - settled
    return Trial(window, *times, peak_mb(), *_largest(folder))


def _largest(folder: Path) -> tuple[int, int]:
    """The most gas and the most bytes of any transaction on the chain."""
    with open_ledger(Location(folder), read_only=True) as ledger:
        chain = ledger.market.chain
        blocks = filter(None, map(chain.block, range(chain.head() + 1)))
        hashes = (each for block in blocks for each in block.transactions)
        sizes = [(m.gas_used, m.size) for m in filter(None, map(chain.transaction, hashes))]
    return max(gas for gas, _ in sizes), max(size for _, size in sizes)


def _figure(work: str, trial: Trial, first: Trial) -> Figure:
    agrees = all(trial.window[key] == first.window[key] for key in ("trades", "traders", "utility"))
    return Figure(
        work,
        f"settled in {trial.run_s:.0f} s and audited in {trial.audit_s:.0f} s; at most "
        f"{trial.most_gas:,} gas, {trial.most_bytes / 1024:.0f} KiB and {trial.peak_mb:.0f} MB"
        + ("" if agrees else "; its trades or payments differ from the first run's"),
        target=TARGET,
        met=agrees
        and trial.most_gas <= MAX_TRANSACTION_GAS
        and trial.most_bytes <= MAX_TRANSACTION_BYTES
        and trial.peak_mb < MEMORY_TARGET_MB,
    )
