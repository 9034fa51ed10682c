"""Windows are tied to their delivery: all is agreed before it, and no two overlap.

A rehearsal is exempt, so that it can play any date.
"""

from dataclasses import dataclass
from typing import Annotated

from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.storage import Bits
from contracts.emulated.v2.funds import Funds
from contracts.emulated.windows import Phase, Terms, Window


@dataclass(slots=True)
class Span:
    """Spans form a list from the one that ends last, so a search stops at the first past one."""

    start: Annotated[int, Bits(40)]
    end: Annotated[int, Bits(40)]
    earlier: Annotated[int, Bits(40)]
    terms: Annotated[int, Bits(40)]  # of a scheduled window that has pages
    traded_block: Annotated[int, Bits(64)]  # of a window that took one call


class Delivery(Funds):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._spans = self._table(Span)

    def open_window(self, given: Row, network_hash: bytes, reference: bytes) -> None:
        super().open_window(given, network_hash, reference)
        terms = Terms(*given)
        require(self.rehearsal() or terms.closes_at < terms.start, "open: closes too late")
        self._take_span(self.window_count(), terms.start, terms.seconds)

    def approve(self, number: int, *page: Row) -> None:  # type: ignore[override]
        super().approve(number, *page)  # type: ignore[arg-type]
        require(not self._has_begun(number), "approve: delivery has begun")

    def status(self, number: int) -> tuple[int, ...]:
        block = self._spans[number].traded_block
        return (Phase.SETTLED, 0, 0, 0, block) if block else super().status(number)

    def rehearsal(self) -> bool:
        return bool(self._numbers["rehearsal"])

    def _begin_clearing(self, number: int) -> Window:
        window = super()._begin_clearing(number)
        require(not self._has_begun(number), "clear: delivery has begun")
        return window

    def _is_overdue(self, window: Window) -> bool:
        return super()._is_overdue(window) or self._has_begun(window.number)

    def _has_begun(self, number: int) -> bool:
        return not self.rehearsal() and self.host.timestamp >= self._spans[number].start

    def _take_span(self, number: int, start: int, seconds: int) -> Span:
        span = self._spans[number]
        span.start, span.end = start, start + seconds
        if self.rehearsal():
            return span
        later, other = None, self._numbers["last span"]
        span.earlier = other
        while (found := self._spans[other]).end > start:
            is_apart = found.start >= span.end or self._windows[other].phase == Phase.CANCELLED
            require(is_apart, "open: overlaps a window")
            if found.end > span.end:
                later, span.earlier = found, found.earlier
            other = found.earlier
        if later:
            later.earlier = number
        else:
            self._numbers["last span"] = number
        return span
