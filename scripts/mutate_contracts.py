"""Remove each check of the contracts in turn; some test must fail each time.

    python -m scripts.mutate_contracts [TEXT]

The tests run every call on both forms, and fail at any difference. So a check's removal fails a
test exactly when it changes the outcome of some test's call. One run of the tests settles that for
every check: each call that is refused is tried again without each check that it passed through.

TEXT keeps the checks whose file or reason contains it.
"""

import argparse
import ast
import gc
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

import pytest
from eth.vm.forks.spurious_dragon import computation as size_limit

from contracts import abi
from contracts.emulated import contract
from scripts import build_contracts
from scripts.build_contracts import PACKAGE

VYPER = PACKAGE / "vyper"
TESTS = PACKAGE.parent / "tests/contracts"
# The first would notice any edit at all. The others are slow, and no check should rest on them.
LEFT_OUT = [
    f"--ignore-glob=*/test_{name}.py" for name in ("compiled", "gas", "costs", "machine", "optim*")
]

# A statement that is a check, or a call of a function that only checks.
_PYTHON_CHECK = re.compile(r"require|(self\.)?_?check_\w+")
_VYPER_CHECK = re.compile(
    r"^( +)(assert .*|checks\.(require|refuse)\(.*|\w+\._check\w*\(.*)$", re.MULTILINE
)
# A Vyper check is skipped while the balance of the address this far past its number is not zero.
_SWITCHES = 0x5317 << 144


class Check(NamedTuple):
    path: Path
    line: int
    last_line: int
    text: str

    def __str__(self) -> str:
        reason = re.search(r'(?<=reasons\.)\w+|(?<=")[\w ]+: [^"]+', self.text)
        where = f"{self.path.relative_to(PACKAGE.parent)}:{self.line}"
        return f"{where} {reason[0] if reason else self.text.partition('(')[0].strip()}"


def python_checks(path: Path) -> Iterator[Check]:
    source = path.read_text()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Expr(ast.Call(called)) if _PYTHON_CHECK.fullmatch(ast.unparse(called)):
                text = ast.get_source_segment(source, node) or ""
                yield Check(path, node.lineno, node.end_lineno or node.lineno, text)


def vyper_checks(path: Path) -> Iterator[Check]:
    lines = path.read_text().splitlines()
    for first in (at for at, line in enumerate(lines) if _VYPER_CHECK.fullmatch(line)):
        last = first
        while (text := "\n".join(lines[first : last + 1])).count("(") > text.count(")"):
            last += 1
        yield Check(path, first + 1, last + 1, text)


def all_checks() -> list[Check]:
    python = (path for path in sorted(PACKAGE.glob("emulated/**/*.py")) if path.name != "world.py")
    vyper = (path for path in sorted(VYPER.rglob("*.vy")) if path.name != "checks.vy")
    return [
        *(check for path in python for check in sorted(python_checks(path))),
        *(check for path in vyper for check in vyper_checks(path)),
    ]


def switchable_sources(checks: list[Check]) -> dict[str, str]:
    """The Vyper sources with a switch before each check, so that one build serves every mutant."""
    lines = {path: path.read_text().splitlines() for path in VYPER.rglob("*.vy")}
    for number, check in reversed(list(enumerate(checks))):
        if check.path in lines:
            indent = re.findall(r"^ *", check.text)[0]
            switch = f"{indent}if convert({_SWITCHES + number}, address).balance == 0:"
            guarded = [switch, *(f"    {line}" for line in check.text.splitlines())]
            lines[check.path][check.line - 1 : check.last_line] = guarded
    return {
        path.relative_to(VYPER).as_posix(): "\n".join(text).replace("@pure", "@view") + "\n"
        for path, text in lines.items()
    }


def load_switchable(checks: list[Check]) -> None:
    """Put the switchable build in the place of the shipped one, in this process alone."""
    edits = switchable_sources(checks)
    places = range(len(build_contracts.PARTS))
    parts = [build_contracts.compile_part(VYPER, place, edits) for place in places]
    for interface, compiled in [
        (abi.MARKET, build_contracts.compile_contract(VYPER / "Market.vy", edits)),
        (abi.TOKEN, build_contracts.compile_contract(VYPER / "Token.vy", edits)),
        (abi.MARKET_2, build_contracts.join_parts(VYPER, parts, edits)),
        (abi.TOKEN_2, build_contracts.compile_contract(VYPER / "v2/Token2.vy", edits)),
    ]:
        vars(interface).update(vars(abi.Interface(interface.name, compiled)))
    vars(size_limit)["EIP170_CODE_SIZE_LIMIT"] *= 2


class Mutants:
    """Stands between the tests and each form, and notes which checks some call depends on."""

    def __init__(self, checks: list[Check]) -> None:
        self.checks, self.alive = checks, set(checks)
        self._by_line = {
            (str(check.path), line): check
            for check in checks
            for line in range(check.line, check.last_line + 1)
        }
        self._removed: Check | None = None
        self._passed: set[Check] = set()
        self._moment = self._failed_at = None  # of the call under way, and of the last failed check

    def _is_removed(self, check: Check) -> bool:
        self._passed.add(check)
        return check == self._removed

    def excuses(self) -> bool:
        """Whether the Python check that has just failed is removed, or a call that led to it."""
        self._failed_at = self._moment
        frame: FrameType | None = sys._getframe()
        while frame := frame and frame.f_back:
            check = self._by_line.get((frame.f_code.co_filename, frame.f_lineno))
            if check and self._is_removed(check):
                return True
        return False

    def attach(self, twins: Any) -> None:
        def require(holds: bool, reason: str) -> None:
            if not holds and not contract.mutants.excuses():  # type: ignore[attr-defined]
                raise contract.Revert(reason)  # type: ignore[attr-defined]

        def balance(state: Any, address: bytes) -> int:
            number = int.from_bytes(address) - _SWITCHES
            if 0 <= number < len(self.checks):
                return int(self._is_removed(self.checks[number]))
            return int(get_balance(state, address))

        get_balance, run = twins._State.get_balance, twins.Machine.run
        vars(contract).update(contract=contract, mutants=self)
        contract.require.__code__ = require.__code__
        twins._State.get_balance = balance
        twins.Machine.run = lambda *call, **options: self._try(run, *call, **options)

    def _try(self, run: Any, machine: Any, *call: Any, **options: Any) -> Any:
        self._passed, self._moment = set(), call[0]
        before = machine.state.snapshot()
        receipt = run(machine, *call, **options)
        # A token that calls back may swallow the refusal. The Python form, run first, sees that.
        is_refused = not receipt.succeeded or self._failed_at is self._moment
        if not (is_refused and (suspects := self._passed & self.alive)):
            machine.state.commit(before)
            return receipt
        machine.state.revert(before)
        for check in suspects:
            self._removed, before = check, machine.state.snapshot()
            try:
                is_same = run(machine, *call, **options) == receipt
            except Exception:  # which would fail the test too
                is_same = False
            machine.state.revert(before)
            if not is_same:
                self.alive.discard(check)
        self._removed = None
        return run(machine, *call, **options)


def main() -> int:
    parser = argparse.ArgumentParser(description="Remove each check of the contracts in turn.")
    parser.add_argument("text", nargs="?", default="", help="part of a file's name or a reason")
    text = parser.parse_args().text
    checks = [check for check in all_checks() if text in str(check)]
    if not checks:
        parser.error(f"no check's file or reason contains {text!r}")
    gc.set_threshold(1_000_000)
    if any(check.path.suffix == ".vy" for check in checks):
        load_switchable(checks)
    from tests.contracts import twins

    mutants = Mutants(checks)
    mutants.attach(twins)
    if pytest.main([str(TESTS), "-q", "--tb=short", *LEFT_OUT]) != pytest.ExitCode.OK:
        parser.error("the tests fail with no check removed")
    for check in sorted(mutants.alive):
        print("SURVIVED", check)
    print(f"{len(checks)} checks removed; {len(mutants.alive)} survived.")
    return 1 if mutants.alive else 0


if __name__ == "__main__":
    sys.exit(main())
