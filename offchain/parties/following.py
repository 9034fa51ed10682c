"""Following a market's unfinished windows, for the parties that run as services.

A watcher keeps nothing that it cannot read from the chain again, so it may be killed at any time.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from offchain.chain.interface import Block, Reverted
from offchain.errors import PeerwattError
from offchain.ledger.client import MarketClient, Status
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase

Duty = Callable[[WindowRecord, int], str | None]
Chore = Callable[[int], str | None]

# Old windows are looked at a few at a time, so that a long history cannot delay a new one.
BACKLOG_PER_LOOK = 25
# What has failed rests for as long as the try took, within these bounds, while others go on.
RETRY_SECONDS = 2, 60

log = logging.getLogger("peerwatt")


@dataclass
class Health:
    """`problems` holds what went wrong in the last try, by window, chain or chore."""

    looked_at: float = field(default_factory=time.monotonic)
    is_in_step: bool = False
    block: int | None = None
    windows: tuple[int, ...] = ()
    last_step: str | None = None
    problems: dict[int | str, str] = field(default_factory=dict)


@dataclass
class _Followed:
    """An unfinished window. It is served again when `state` changes, or at `retry_at`.

    `state` is its status, and which of its times have passed: its wait, its deadline, its start.
    """

    status: Status | None = None
    start: float = math.inf
    state: tuple[Status, bool, bool, bool] | None = None
    retry_at: float = math.inf


class Watcher:
    """Offers each window to its `duties` in turn, and runs each of `chores` in every look.

    All are given the chain's time, and say what they did, if anything.
    """

    def __init__(self, market: MarketClient, duties: Sequence[Duty], *chores: Chore) -> None:
        self.market = market
        self.duties = duties
        self.chores = chores
        self.health = Health()
        self._tip: Block | None = None
        self._chores_retry_at = [0.0] * len(chores)
        self._count = 0
        self._backlog: list[int] = []
        self._followed: dict[int, _Followed] = {}

    def look(self) -> bool:
        """Do what is due in every unfinished window. Gives whether to look again at once."""
        try:
            tip, now = self._catch_up(), self.market.chain.now()
        except Exception as error:
            self._note("chain", error)
            return False
        self._note("chain", None)
        self.health.looked_at = time.monotonic()
        acted = [self._try(number, tip, now) for number in sorted(self._followed, reverse=True)]
        acted += [self._try_chore(number, now) for number in range(len(self.chores))]
        self.health.windows = tuple(sorted(self._followed))
        return any(acted) or bool(self._backlog)

    def _catch_up(self) -> int:
        chain = self.market.chain
        head = chain.head()
        # The new tip is read first, so that no reorganisation can fall between the two reads.
        tip = chain.block(head)
        if self._tip is not None and chain.block(self._tip.number) != self._tip:
            log.warning("the chain has been reorganised; reading every window again")
            self._count, self._backlog, self._followed = 0, [], {}
            self.health.problems.clear()
            self.market.forget()
        if tip != self._tip:
            count = window_count(self.market, head)
            self._backlog += range(self._count + 1, count + 1)
            self._count = count
            for followed in self._followed.values():
                followed.status = None
        self._tip, self.health.block = tip or self._tip, head
        self._followed |= {number: _Followed() for number in self._backlog[-BACKLOG_PER_LOOK:]}
        del self._backlog[-BACKLOG_PER_LOOK:]
        return head

    def _try(self, number: int, tip: int, now: int) -> bool:
        """No fault in one window, foreseen or not, may reach the others."""
        followed, began = self._followed[number], time.monotonic()
        try:
            status = followed.status = followed.status or self.market.status(number, block=tip)
            state = status, now < status.until, now > status.deadline, now >= followed.start
            if state == followed.state and began < followed.retry_at:
                return False
            followed.state, followed.retry_at = state, math.inf
            with self._in_step():
                step = self._serve(number, status, tip, now)
        except Exception as error:
            followed.retry_at = _retry_time(began)
            self._note(number, error)
            return False
        self._note(number, None)
        if step:
            followed.state = None
            self._report(f"window {number}: {step}")
        return bool(step)

    def _serve(self, number: int, status: Status, tip: int, now: int) -> str | None:
        if status.phase == Phase.SETTLED and not status.until:
            del self._followed[number]  # It took one call, and holds nothing.
            return None
        if now >= status.until and status.phase < Phase.APPROVED:
            self.market.chain.wait_until(status.until)  # Until the last bid or challenge counts.
        record = self.market.window(number)
        self._followed[number].start = record.terms.start
        if not _agree(record, status):
            self._followed[number].state = None  # It has moved on, as the next look will see.
            return None
        step = self._first_step(record, now)
        has_ended = record.phase in (Phase.SETTLED, Phase.CANCELLED)
        is_past = has_ended and now >= record.until and now > record.deadline
        if not step and (record.is_finished or is_past):
            if record.events[-1].block <= tip:  # Only then would its undoing be noticed.
                del self._followed[number]
            else:
                self._followed[number].state = None
        return step

    def _first_step(self, record: WindowRecord, now: int) -> str | None:
        """A duty that fails does not hold up the next, which may be to cancel the window."""
        failures = []
        for duty in self.duties:
            try:
                if step := duty(record, now):
                    return step
            except Exception as error:
                if not _agree(record, self.market.status(record.number)):
                    if isinstance(error, Reverted):
                        return None  # Another process took the step first.
                    raise
                failures.append(error)
        if failures:
            raise failures[0]
        return None

    def _try_chore(self, number: int, now: int) -> bool:
        began = time.monotonic()
        if began < self._chores_retry_at[number]:
            return False
        try:
            with self._in_step():
                step = self.chores[number](now)
        except Exception as error:
            self._chores_retry_at[number] = _retry_time(began)
            self._note(f"chore {number}", error)
            return False
        self._note(f"chore {number}", None)
        if step:
            self._report(step)
        return bool(step)

    @contextmanager
    def _in_step(self) -> Iterator[None]:
        self.health.is_in_step = True
        try:
            yield
        finally:
            self.health.looked_at, self.health.is_in_step = time.monotonic(), False

    def _report(self, step: str) -> None:
        self.health.last_step = step
        log.info("%s", step)

    def _note(self, subject: int | str, error: Exception | None) -> None:
        """Keep a problem until it passes, and log it once."""
        if error is None:
            self.health.problems.pop(subject, None)
            return
        problem = str(error) if isinstance(error, PeerwattError | OSError) else repr(error)
        if isinstance(subject, int):
            problem = f"window {subject}: {problem}"
        if self.health.problems.get(subject) != problem:
            self.health.problems[subject] = problem
            log.warning("%s", problem)


def window_count(market: MarketClient, block: int) -> int:
    """The windows opened by the end of `block`, which may be older than the market."""
    return market.view("window_count", block=block) if block >= market.deployed_block else 0


def _agree(record: WindowRecord, status: Status) -> bool:
    return (record.phase, record.until) == (status.phase, status.until)


def _retry_time(began: float) -> float:
    shortest_s, longest_s = RETRY_SECONDS
    now = time.monotonic()
    return now + min(max(now - began, shortest_s), longest_s)
