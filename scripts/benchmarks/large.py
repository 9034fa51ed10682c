"""10,000 buyers and 500 sellers in zones on the embedded ledger, against a tenth of them.

Each market is admitted, funded, bid, cleared, approved on its own feeder, settled and audited.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from offchain import api
from scripts.benchmarks.figure import Figure
from scripts.make_market import make_market
from scripts.processes import in_fresh_process, peak_mb

ZONES = 10
RATIO_TARGET = 12
MEMORY_TARGET_MB = 2000


class Trial(NamedTuple):
    run_s: float
    audit_s: float
    peak_mb: float


def measure(quick: bool) -> Iterator[Figure]:
    buyers, sellers = (1000, 50) if quick else (10_000, 500)
    small = in_fresh_process(_try, buyers // 10, sellers // 10)
    large = in_fresh_process(_try, buyers, sellers)
    ratio = (large.run_s + large.audit_s) / (small.run_s + small.audit_s)
    yield Figure(
        f"{buyers:,} x {sellers} in {ZONES} zones, from admission to audit",
        f"{large.run_s:.0f} s of CPU to settle and {large.audit_s:.0f} s to audit, "
        f"in {large.peak_mb:,.0f} MB",
        f"{small.run_s:.1f} s and {small.audit_s:.1f} s, {buyers // 10:,} x {sellers // 10}",
        f"{ratio:.1f} times",
        f"{RATIO_TARGET} times, 2 GB",
        ratio <= RATIO_TARGET and large.peak_mb < MEMORY_TARGET_MB,
    )


def _try(buyers: int, sellers: int) -> Trial:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        case = api.read_case(make_market(scratch / "case", buyers, sellers, zones=ZONES))
        api.run("tiny", scratch / "warm-up")  # Imports would flatter the ratio.
        began = time.process_time()
        api.run(case, scratch / "ledger")
        settled = time.process_time()
        findings = api.audit(scratch / "ledger")
        if not findings["ok"]:
            raise RuntimeError(f"The audit failed: {findings['fault']}")
        return Trial(settled - began, time.process_time() - settled, peak_mb())
