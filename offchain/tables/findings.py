"""Gathering every fault and warning of one reading, so that the user sees them together."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from offchain.errors import Fault, InputError

MAX_FAULTS_PER_FILE = 100
_WARNINGS_OF_A_KIND = 3
_QUOTED_LENGTH = 60

# Called once, with all the warnings of a reading.
Warn = Callable[[tuple[str, ...]], object]


class BadValueError(ValueError):
    """A value that cannot be used. Whoever catches it knows where it stood."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.problem = problem
        self.remedy = remedy

    def at(self, file: str = "", row: int | None = None, column: str = "") -> Fault:
        return Fault(self.problem, self.remedy, file, row, column)


def quoted(value: object) -> str:
    """Show a user's value briefly, with nothing in it that could drive a terminal."""
    text = str(value)
    return repr(text if len(text) <= _QUOTED_LENGTH else f"{text[:_QUOTED_LENGTH]}...")


def cause(error: Exception) -> str:
    """What a library had to say about a file."""
    text = " ".join(str(error).split())[:200]
    return ascii(text)[1:-1] or type(error).__name__


def listed(names: Iterable[str], most: int = 8) -> str:
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more


def nearest(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    by_fold = {other[:_QUOTED_LENGTH].casefold(): other for other in known}
    near = get_close_matches(name[:_QUOTED_LENGTH].casefold(), by_fold, 1, likeness)
    return by_fold[near[0]] if near else None


def suggestion(name: str, known: Iterable[str], otherwise: str) -> str:
    """A remedy that offers the nearest known name, if any is near."""
    near = nearest(name, known)
    return f"Did you mean {quoted(near)}?" if near else otherwise


class Report:
    """Faults and warnings so far. Floods of either are counted instead of kept."""

    def __init__(self) -> None:
        self._faults: dict[Fault, None] = {}
        self._faults_in: Counter[str] = Counter()
        self._warnings: dict[tuple[str, str], list[Fault]] = {}
        self._warned: Counter[tuple[str, str]] = Counter()

    def add(self, *faults: Fault) -> None:
        for fault in faults:
            if fault not in self._faults:
                if not self.is_full(fault.file):
                    self._faults[fault] = None
                self._faults_in[fault.file] += 1

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note the faults that end a part of the reading, and go on to the next part."""
        try:
            yield
        except InputError as error:
            self.add(*error.faults)

    @property
    def count(self) -> int:
        return self._faults_in.total()

    def is_full(self, file: str) -> bool:
        return self._faults_in[file] >= MAX_FAULTS_PER_FILE

    def warn(self, kind: str, warning: Fault) -> None:
        kept = self._warnings.setdefault((warning.file, kind), [])
        self._warned[warning.file, kind] += 1
        if len(kept) < _WARNINGS_OF_A_KIND:
            kept.append(warning)

    @property
    def warnings(self) -> tuple[str, ...]:
        lines: list[str] = []
        for key, kept in self._warnings.items():
            lines += map(str, kept)
            if more := self._warned[key] - len(kept):
                lines.append(str(Fault(f"{more} more like that", file=key[0])))
        return tuple(lines)

    def finish(self, warn: Warn | None) -> None:
        self.raise_faults()
        if warn:
            warn(self.warnings)

    def raise_faults(self) -> None:
        """Raise what was found, if anything, by file and row."""
        if not self._faults:
            return
        files = list(self._faults_in)
        faults = list(self._faults)
        for file, count in self._faults_in.items():
            if count >= MAX_FAULTS_PER_FILE:
                faults.append(
                    Fault(
                        f"no more than {MAX_FAULTS_PER_FILE} faults are shown",
                        "Mend these first.",
                        file,
                    )
                )
        last = max(fault.row or 0 for fault in faults) + 1
        raise InputError(
            *sorted(faults, key=lambda f: (files.index(f.file), last if f.row is None else f.row))
        )
