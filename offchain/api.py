"""Peerwatt's Python API: the one module that programs may rely on.

Each function does what the command of its name does, and returns what that prints with `--json`.
A case is a folder, the name of a bundled case, or what `read_case` and `with_bid` return.
"""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from offchain import cases
from offchain.cases.case import Case
from offchain.cases.editing import with_bid
from offchain.errors import InputError, PeerwattError
from offchain.ledger.location import Location
from offchain.market.models import choose_model
from offchain.parties.solving import solve_case

__all__ = ["InputError", "PeerwattError", "audit", "flow", "read_case", "run", "solve", "with_bid"]

_log = logging.getLogger("peerwatt")


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        _log.warning("%s", message)


def read_case(case: str | Path | Case) -> Case:
    """Read and check a case once, to use it many times. Its fields are not part of the API."""
    if isinstance(case, Case):
        return case
    read = cases.read_case(case)
    _warn(read.warnings)
    return read


def solve(
    case: str | Path | Case,
    *,
    model: Literal["ac", "paper"] = "ac",
    time_limit_s: float | None = None,
) -> dict[str, Any]:
    """Clear and approve every window, with no chain."""
    case = read_case(case)
    return solve_case(case, choose_model(model, time_limit_s, case.time_limit_s), _warn)


def run(
    case: str | Path | Case,
    ledger: str | Path,
    *,
    contracts: Literal["python", "evm"] | None = None,
    rpc: str | None = None,
    sealed: bool = False,
    again: bool = False,
    model: Literal["ac", "paper"] = "ac",
    time_limit_s: float | None = None,
    allow_violation: bool = False,
) -> dict[str, Any]:
    """Play every party through every window on the ledger in that folder."""
    from offchain.parties.rehearsal.running import run_case
    from offchain.parties.rehearsal.window_steps import Script

    case = read_case(case)
    chosen = choose_model(model, time_limit_s, case.time_limit_s)
    script = Script(chosen, sealed, again, allow_violation, contracts)
    return run_case(case, Location(Path(ledger), rpc), script, _warn)


def flow(network: str | Path) -> dict[str, Any]:
    """The AC power flow of a network file, a folder or a bundled case."""
    from offchain.grid.own_flow import flow_json, own_flow

    return flow_json(own_flow(cases.read_network(network, _warn))[0])


def audit(ledger: str | Path, *, rpc: str | None = None) -> dict[str, Any]:
    """Recheck a whole ledger. `ok` says whether all is well, and `fault` what is not."""
    from offchain.ledger.audit import audit_ledger

    return audit_ledger(Location(Path(ledger), rpc)).to_json()
