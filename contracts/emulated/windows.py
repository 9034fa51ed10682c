"""A window's terms and progress.

A step may not begin before `until`. Once `deadline` has passed without an approval, anyone may
cancel.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, NamedTuple

from contracts import limits
from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.register import Register
from contracts.emulated.storage import Bits, Numbers


class Phase(IntEnum):
    NONE = 0
    LISTING = 1
    BIDDING = 2
    ANSWERING = 3
    CLEARING = 4
    CLEARED = 5
    CHALLENGED = 6
    APPROVED = 7
    SETTLED = 8
    CANCELLED = 9


class Terms(NamedTuple):
    """What the utility fixes. `reading_seconds` is 0 where the window is not metered."""

    start: int
    seconds: int
    closes_at: int
    step_seconds: int
    challenge_seconds: int
    reading_seconds: int
    shortfall_price: int
    surplus_price: int
    buyers: int
    sellers: int
    oracle_approves: bool


@dataclass(slots=True)
class Window:
    # What changes comes first, and shares one slot.
    phase: Annotated[Phase, Bits(4)]
    until: Annotated[int, Bits(60)]
    deadline: Annotated[int, Bits(60)]
    cursor: Annotated[int, Bits(16)]  # the first seat of the next page
    rounds: Annotated[int, Bits(3)]  # clearings that were challenged
    has_sealed: Annotated[bool, Bits(1)]  # whether the clearing under way has met a sealed bid
    unsettled: Annotated[int, Bits(16)]
    pot: Annotated[int, Bits(96)]

    number: Annotated[int, Bits(40)]
    opened_block: Annotated[int, Bits(64)]
    utility: Annotated[int, Bits(160)]
    oracle: Annotated[int, Bits(160)]
    oracle_approves: Annotated[bool, Bits(1)]
    seconds: Annotated[int, Bits(17)]
    step_seconds: Annotated[int, Bits(23)]
    challenge_seconds: Annotated[int, Bits(23)]
    reading_seconds: Annotated[int, Bits(23)]
    shortfall_price: Annotated[int, Bits(40, signed=True)]
    surplus_price: Annotated[int, Bits(40, signed=True)]
    buyers: Annotated[int, Bits(16)]
    sellers: Annotated[int, Bits(16)]

    @property
    def approver(self) -> int:
        return self.oracle if self.oracle_approves else self.utility

    def schedule(self, until: int) -> None:
        """Let the next step begin at `until`, and give it its time."""
        self.until, self.deadline = until, until + self.step_seconds

    def turn_page(self, seats: int) -> bool:
        """Move past a page of so many seats, and say whether it was the last."""
        self.cursor += seats
        if self.cursor < self.buyers + self.sellers:
            return False
        self.cursor = 0
        return True


def check_price(price: int) -> None:
    require(abs(price) <= limits.MAX_PRICE, "price: out of range")


def _check_terms(terms: Terms, now: int) -> None:
    fits = terms.start <= limits.MAX_START and 0 < terms.seconds <= limits.MAX_WINDOW_SECONDS
    require(fits, "open: bad start or length")
    require(terms.closes_at > now, "open: closes in the past")
    periods = terms.closes_at - now, terms.step_seconds, terms.challenge_seconds
    longest = max(*periods, terms.reading_seconds)
    require(min(periods) > 0 and longest <= limits.MAX_WAIT_SECONDS, "open: bad period")
    seated = terms.buyers <= limits.MAX_BUYERS and terms.sellers <= limits.MAX_SELLERS
    require(seated, "open: too many seats")
    check_price(terms.shortfall_price)
    check_price(terms.surplus_price)


class Windows(Register):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._starts = Numbers(host, "starts")
        self._windows = self._table(Window)

    def open_window(self, given: Row, network_hash: bytes, reference: bytes) -> None:
        """Open the next window, fixing its parties and the oracle's key."""
        terms, utility, oracle = Terms(*given), self.utility(), self.oracle()
        require(self.host.caller == utility, "open: not the utility")
        key = self.encryption_keys(oracle)
        require(any(key), "open: oracle has no key")
        _check_terms(terms, self.host.timestamp)
        earlier = self._starts[terms.start]
        is_free = earlier == 0 or self._windows[earlier].phase == Phase.CANCELLED
        require(is_free, "open: start is taken")

        number = self.window_count() + 1
        self._numbers["windows"] = self._starts[terms.start] = number
        window = self._windows[number]
        window.number, window.opened_block = number, self.host.block_number
        window.utility, window.oracle = utility, oracle
        for name, value in terms._asdict().items():
            if name not in ("start", "closes_at"):
                setattr(window, name, value)
        self._emit(
            "Opened",
            window=number,
            terms=terms,
            utility=utility,
            oracle=oracle,
            oracle_key=key,
            network_hash=network_hash,
            reference=reference,
        )
        window.schedule(terms.closes_at)
        self._advance(window, Phase.LISTING)

    def cancel_window(self, number: int) -> None:
        """Cancel an overdue window; `settle` then returns its locks.

        The party whose turn it is may give up early, as it could by staying silent.
        """
        window = self._windows[number]
        require(Phase.LISTING <= window.phase < Phase.APPROVED, "cancel: wrong phase")
        require(self._is_overdue(window) or self._has_turn(window), "cancel: not overdue")
        self._advance(window, Phase.CANCELLED)

    def restart(self, number: int) -> None:
        """Drop the pages posted so far of an unfinished clearing or approval."""
        window = self._windows[number]
        begun = window.phase in (Phase.CLEARING, Phase.CLEARED) and window.cursor > 0
        require(begun, "restart: nothing begun")
        require(self._has_turn(window), "restart: not your turn")
        window.cursor, window.unsettled, window.has_sealed = 0, 0, False
        self._emit("Restarted", window=number)

    def status(self, number: int) -> tuple[int, ...]:
        window = self._windows[number]
        return window.phase, window.until, window.deadline, window.cursor, window.opened_block

    def window_count(self) -> int:
        return self._numbers["windows"]

    def window_at(self, start: int) -> int:
        return self._starts[start]

    def _waiting(self, window: Window) -> bool:
        return self.host.timestamp < window.until

    def _is_overdue(self, window: Window) -> bool:
        return self.host.timestamp > window.deadline

    def _has_turn(self, window: Window) -> bool:
        if window.phase == Phase.LISTING:
            return self.host.caller == window.utility
        party = window.approver if window.phase == Phase.CLEARED else window.oracle
        return self.host.caller == party and not self._waiting(window)

    def _advance(self, window: Window, phase: Phase) -> None:
        window.phase = phase
        times = {"until": window.until, "deadline": window.deadline}
        self._emit("Advanced", window=window.number, phase=phase, **times)
