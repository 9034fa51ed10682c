# pragma version 0.4.3
"""
@title Delivery
@notice Windows are tied to their delivery: all is agreed before it, and no two
        overlap. A rehearsal is exempt, so that it can play any date.
"""

import checks
import reasons
import register
import windows

uses: register
uses: windows

# A span is: block (64) | terms (40) | earlier window (40) | end (40) | start (40)
# `block` is that of a window that took one call; `terms` are those of a scheduled
# window that has pages. Spans form a list from the one that ends last, so a search
# stops at the first past one.
FIELD: constant(uint256) = 2**40 - 1
TERMS_SHIFT: constant(uint256) = 120
BLOCK_SHIFT: constant(uint256) = 160

rehearsal: public(bool)
spans: HashMap[uint256, uint256]
last_span: uint256


@external
def open_window(terms: windows.Terms, network_hash: bytes32, reference: bytes32):
    """
    @notice Open the next window, fixing its parties and the oracle's key.
    """
    self._open(msg.sender, terms, network_hash, reference)


@external
def cancel_window(window: uint256):
    """
    @notice Cancel a window that is overdue, or whose delivery has begun without
            an approval. The party whose turn it is may give up early.
    """
    phase: uint256 = windows.progress[window].phase
    checks.require(
        phase >= windows.LISTING and phase < windows.APPROVED, reasons.CANCEL_WRONG_PHASE
    )
    overdue: bool = block.timestamp > windows.progress[window].deadline or self._has_begun(window)
    checks.require(overdue or windows._has_turn(window), reasons.CANCEL_NOT_OVERDUE)
    windows._advance(window, windows.CANCELLED)


@external
@view
def status(window: uint256) -> (uint256, uint256, uint256, uint256, uint256):
    """
    @return The phase, `until`, the deadline, the next page's first seat, and
            the block in which the window opened.
    """
    traded_block: uint256 = self.spans[window] >> BLOCK_SHIFT
    if traded_block != 0:
        return windows.SETTLED, 0, 0, 0, traded_block
    return (
        windows.progress[window].phase,
        windows.progress[window].until,
        windows.progress[window].deadline,
        windows.progress[window].cursor,
        windows.progress[window].opened_block,
    )


def _open(
    utility: address, terms: windows.Terms, network_hash: bytes32, reference: bytes32
) -> uint256:
    checks.require(utility == register.utility, reasons.OPEN_NOT_THE_UTILITY)
    oracle: address = register.oracle
    key: bytes32 = register.encryption_keys[oracle]
    checks.require(key != empty(bytes32), reasons.OPEN_ORACLE_HAS_NO_KEY)
    windows._check_terms(terms)
    earlier: uint256 = windows.window_at[terms.start]
    checks.require(
        earlier == 0 or windows.progress[earlier].phase == windows.CANCELLED,
        reasons.OPEN_START_IS_TAKEN,
    )
    checks.require(terms.closes_at < terms.start or self.rehearsal, reasons.OPEN_CLOSES_TOO_LATE)

    window: uint256 = self._take_span(terms.start, convert(terms.seconds, uint256), 0)
    windows.terms[window] = terms
    windows.progress[window].opened_block = block.number
    windows.progress[window].utility = utility
    windows.progress[window].oracle = oracle
    windows.progress[window].rates = windows._rates(terms)
    log windows.Opened(
        window=window,
        reference=reference,
        terms=terms,
        utility=utility,
        oracle=oracle,
        oracle_key=key,
        network_hash=network_hash,
    )
    windows._schedule(window, terms.closes_at)
    windows._advance(window, windows.LISTING)
    return window


def _take_span(start: uint256, seconds: uint256, traded_block: uint256) -> uint256:
    """
    @return The number of the new window.
    """
    window: uint256 = unsafe_add(windows.window_count, 1)
    windows.window_count = window
    windows.window_at[start] = window
    end: uint256 = unsafe_add(start, seconds)
    earlier: uint256 = 0
    if not self.rehearsal:
        earlier = self._link(window, start, end)
    self.spans[window] = (traded_block << BLOCK_SHIFT) | (earlier << 80) | (end << 40) | start
    return window


def _link(window: uint256, start: uint256, end: uint256) -> uint256:
    """
    @return The window that comes next in the list.
    """
    later: uint256 = 0
    other: uint256 = self.last_span
    earlier: uint256 = other
    for _: uint256 in range(FIELD):
        found: uint256 = self.spans[other]
        if (found >> 40) & FIELD <= start:
            break
        checks.require(
            found & FIELD >= end or windows.progress[other].phase == windows.CANCELLED,
            reasons.OPEN_OVERLAPS_A_WINDOW,
        )
        if (found >> 40) & FIELD > end:
            later = other
            earlier = (found >> 80) & FIELD
        other = (found >> 80) & FIELD
    if later == 0:
        self.last_span = window
    else:
        self.spans[later] = self.spans[later] & ~(FIELD << 80) | (window << 80)
    return earlier


@view
def _has_begun(window: uint256) -> bool:
    return block.timestamp >= self.spans[window] & FIELD and not self.rehearsal


@view
def _terms(window: uint256) -> uint256:
    return (self.spans[window] >> TERMS_SHIFT) & FIELD
