"""A window on the embedded ledger, against the same calls on stock eth-tester.

The ledger is timed over all of `run`: opening the file, bids, clearing, approval, settlement and
reading the result back. The baseline is timed over the window's transactions alone.
"""

import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

from eth_tester import EthereumTester
from web3 import EthereumTesterProvider, Web3

from offchain import api
from offchain.chain.embedded import EmbeddedChain
from offchain.chain.keys import load_key
from offchain.ledger.location import Location
from offchain.ledger.opening import CHAIN_FILE
from offchain.market.models import Model
from offchain.parties.rehearsal.running import run_case
from offchain.parties.rehearsal.window_steps import Script
from scripts.benchmarks.figure import Figure, median_seconds

SPEED_TARGET = 5
REPEATS = 5
DISK_TARGET_KB = 30
STANDING_WINDOWS = 24


def measure(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        return [*_speed(Path(name)), _standing_disk(Path(name, "standing"))]


def _speed(scratch: Path) -> list[Figure]:
    baseline_s, count = _stock_seconds(scratch / "recorded")
    baseline = f"{baseline_s:.2f} s, its {count} transactions to Vyper on stock eth-tester"
    python_s, python_bytes = _window_cost(scratch / "python", "python")
    evm_s, evm_bytes = _window_cost(scratch / "evm", "evm")
    return [
        Figure(
            "One `ieee33` window on the embedded ledger",
            f"{python_s:.2f} s",
            baseline,
            f"{baseline_s / python_s:.1f} times faster",
            f"{SPEED_TARGET} times faster",
            baseline_s / python_s >= SPEED_TARGET,
        ),
        Figure(
            "The same with `--contracts evm`",
            f"{evm_s:.2f} s",
            "the same",
            f"{baseline_s / evm_s:.1f} times faster",
        ),
        Figure(
            "Disk for one `ieee33` window",
            f"{python_bytes / 1000:.0f} kB; {evm_bytes / 1000:.0f} kB with `--contracts evm`",
        ),
    ]


def _window_cost(folder: Path, form: Literal["python", "evm"]) -> tuple[float, float]:
    """Seconds and bytes for a window, once the traders are admitted and funded."""
    case = api.read_case("ieee33")
    api.run(case, folder, contracts=form)
    before = _bytes_in(folder)
    seconds = median_seconds(lambda: api.run(case, folder, again=True), REPEATS)
    return seconds, (_bytes_in(folder) - before) / REPEATS


def _standing_disk(folder: Path) -> Figure:
    case, script = api.read_case("ieee33"), Script(Model(), again=True, standing=True)
    sizes = []
    for _ in range(1 + STANDING_WINDOWS):
        run_case(case, Location(folder), script, lambda _: None)
        sizes.append(_bytes_in(folder))
    size_kb = (sizes[-1] - sizes[0]) / STANDING_WINDOWS / 1000
    return Figure(
        "The same on standing orders",
        f"{size_kb:.0f} kB",
        target=f"{DISK_TARGET_KB} kB",
        met=size_kb <= DISK_TARGET_KB,
    )


def _bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _stock_seconds(folder: Path) -> tuple[float, int]:
    """Play two windows, and time the second's transactions as web3 sends them by default."""
    with closing(EmbeddedChain(folder / CHAIN_FILE, create=True, scripted=True)) as chain:
        # eth-tester spends a second on every transaction, and cannot go back. So it starts behind.
        chain.wait_until(chain.now() + 1800)
        start = chain.head()
        api.run("ieee33", folder, contracts="evm")
        middle = chain.head()
        api.run("ieee33", folder, again=True)
        tester = EthereumTester()
        web3 = Web3(EthereumTesterProvider(tester))
        for path in (folder / "keys").rglob("*.json"):
            address = tester.add_account(load_key(path).key.hex())
            grant: Any = {"from": web3.eth.accounts[0], "to": address, "value": 10**20}
            web3.eth.send_transaction(grant)
        _repeat(chain, range(start + 1, middle + 1), tester, web3, estimate=False)
        began = time.perf_counter()
        count = _repeat(chain, range(middle + 1, chain.head() + 1), tester, web3, estimate=True)
        return time.perf_counter() - began, count


def _repeat(chain: EmbeddedChain, blocks: range, tester: Any, web3: Web3, *, estimate: bool) -> int:
    count = 0
    for block in filter(None, map(chain.block, blocks)):
        jumps = not block.transactions
        if jumps and block.timestamp > tester.get_block_by_number("pending")["timestamp"]:
            tester.time_travel(block.timestamp + 1)
        for mined in filter(None, map(chain.transaction, block.transactions)):
            if mined.value:
                continue  # From the ledger's faucet.
            fields: Any = {"from": mined.sender, "data": mined.data}
            fields |= {"to": mined.to} if mined.to else {}
            fields |= {} if estimate else {"gas": 2 * mined.gas_used}
            receipt = web3.eth.wait_for_transaction_receipt(web3.eth.send_transaction(fields))
            if not receipt["status"] or len(receipt["logs"]) != len(mined.logs):
                raise RuntimeError(f"eth-tester ran block {block.number} differently")
            count += 1
    return count
