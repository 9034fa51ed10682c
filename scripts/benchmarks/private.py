"""A live window of private bids over slow lines, against the delays of its rounds alone."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

from offchain.cases import read_case
from offchain.cli.oracle import PATIENCE_SECONDS
from offchain.ledger.audit import audit_ledger
from offchain.ledger.location import Location
from scripts.benchmarks.figure import Figure
from scripts.private_window import Fault, play

DELAY_S = 0.1
TARGET = 2
# The wait for a trader that never answers is the oracle's own choice.
SHORT_PATIENCE_S = 2


def measure(quick: bool) -> list[Figure]:
    if quick:
        return [_window("tiny", "3 traders", {}, PATIENCE_SECONDS, None)]
    faults: dict[str, Fault] = {"B2": "killed", "B3": "silent", "B4": "inconsistent"}
    failing = f"40 traders, of whom 3 fail (--patience {SHORT_PATIENCE_S})"
    return [
        _window("ieee33", "40 traders", {}, PATIENCE_SECONDS, TARGET),
        _window("ieee33", failing, faults, SHORT_PATIENCE_S, TARGET),
    ]


def _window(
    case: str, who: str, faults: Mapping[str, Fault], patience_s: float, target: int | None
) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        played = play(Path(folder), read_case(case), faults, DELAY_S, patience_s)
        if fault := audit_ledger(Location(Path(folder))).fault:
            raise RuntimeError(fault)
    record, delays_s = played.record, 2 * DELAY_S * played.rounds
    marked = {record.name(a) for a, bid in record.bids.items() if bid.state != "sealed"}
    ratio = played.seconds / delays_s
    lost = f", and {len(marked - set(faults))} sat out for being slow" * (marked != set(faults))
    return Figure(
        f"Private clearing of {who}, each a process, at {DELAY_S * 1000:.0f} ms a message",
        f"{played.seconds:.1f} s{lost}",
        f"{delays_s:.1f} s, the delays of its {played.rounds} rounds",
        f"{ratio:.2f} times as long",
        "" if target is None else f"at most {target} times as long",
        None if target is None else ratio <= target and not lost,
    )
