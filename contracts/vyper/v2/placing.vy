# pragma version 0.4.3
"""
@title Placing
@notice Bids in paged windows, as in `bidding.vy`, but sent or signed by an
        account's key, and held to the account's cap.
"""

import accounts
import bidding
import checks
import reasons
import seats
import sizes
import steps as stepping
import windows
from v2 import bounds
from v2 import funds
from v2 import keys
from v2 import orders
from v2 import typed

uses: accounts
uses: bidding
uses: funds
uses: keys
uses: orders
uses: seats
uses: windows

BID: constant(bytes32) = keccak256(
    "Bid(uint256 window,bool selling,uint256 min_w,Step[] steps,uint256 nonce,uint256 expiry)"
    "Step(uint256 power_w,int256 price)"
)
BID_SEALED: constant(bytes32) = keccak256(
    "BidSealed(uint256 window,bool selling,uint256 min_w,uint256 max_w,bytes32 commitment,"
    "bytes envelope,uint256 nonce,uint256 expiry)"
)
CANCEL_BID: constant(bytes32) = keccak256("CancelBid(uint256 window,uint256 nonce,uint256 expiry)")

# One more than the most that a reading may charge; 0 for a bid with no cap.
rooms: HashMap[uint256, HashMap[address, int256]]


@external
def bid(
    window: uint256,
    selling: bool,
    min_w: uint256,
    steps: DynArray[stepping.Step, sizes.MAX_STEPS],
):
    """
    @notice Bid in the open: watts, and millionths of the currency per kWh.
    """
    steps_hash: bytes32 = empty(bytes32)
    if keys.relayed.signer != empty(address):
        steps_hash = typed._steps(steps)
    trader: address = keys._act(abi_encode(BID, window, selling, min_w, steps_hash))
    words: DynArray[int256, sizes.MAX_STEPS] = []
    max_w: uint256 = 0
    words, max_w = stepping._pack(steps)
    self._bid(window, trader, selling, min_w, max_w, seats.OPEN, stepping._hash(words))
    log bidding.OpenBid(window=window, trader=trader, selling=selling, min_w=min_w, steps=words)


@external
def bid_sealed(
    window: uint256,
    selling: bool,
    min_w: uint256,
    max_w: uint256,
    commitment: bytes32,
    envelope: Bytes[sizes.ENVELOPE_BYTES],
):
    """
    @notice Bid under seal. Only the bounds are public.
    """
    trader: address = keys._act(
        abi_encode(BID_SEALED, window, selling, min_w, max_w, commitment, keccak256(envelope))
    )
    checks.require(len(envelope) == sizes.ENVELOPE_BYTES, reasons.BID_WRONG_ENVELOPE_SIZE)
    self._bid(window, trader, selling, min_w, max_w, seats.SEALED, commitment)
    log bidding.SealedBid(
        window=window,
        trader=trader,
        selling=selling,
        min_w=min_w,
        max_w=max_w,
        commitment=commitment,
        envelope=envelope,
    )


@external
def cancel_bid(window: uint256):
    """
    @notice Take back a bid, and its locks, while bidding is open.
    """
    trader: address = keys._act(abi_encode(CANCEL_BID, window))
    self._check_open(window)
    checks.require(self._vacate(window, trader), reasons.BID_NONE_TO_CANCEL)
    log bidding.BidCancelled(window=window, trader=trader)


def _bid(
    window: uint256,
    trader: address,
    selling: bool,
    min_w: uint256,
    max_w: uint256,
    state: uint256,
    content: bytes32,
):
    self._check_open(window)
    account: uint256 = accounts.words[trader]
    if (account >> 224) & (2**24 - 1) != 0:
        funds._repay_from_free(trader, windows.progress[window].utility)
        account = accounts.words[trader]
    checks.require(account >> 248 == accounts.ACTIVE, reasons.BID_NOT_AN_ACTIVE_TRADER)
    checks.require((account >> 224) & (2**24 - 1) == 0, reasons.BID_DEBT_UNPAID)
    checks.require(
        max_w > 0 and max_w <= (account >> 192) & (2**32 - 1), reasons.BID_ZERO_OR_OVER_THE_LIMIT
    )
    checks.require(min_w <= max_w, reasons.BID_MINIMUM_ABOVE_MAXIMUM)
    self._vacate(window, trader)
    word: uint256 = self._seat_on(window, trader, selling)
    checks.require(word != 0, reasons.BID_NO_SEAT_ON_THAT_SIDE)

    word |= max_w << 160 | seats._digest(min_w, content)
    seats._set_state(window, trader, word, state)
    own: int256 = 0
    utilitys: int256 = 0
    own, utilitys = bidding._stakes(window, word)
    checks.require(convert(own, uint256) <= accounts._free(trader), reasons.BID_TOO_LITTLE_MONEY)
    accounts._move(trader, 0, unsafe_sub(0, own))
    if utilitys > 0:
        utility: address = windows.progress[window].utility
        checks.require(
            convert(utilitys, uint256) <= accounts._free(utility), reasons.BID_UTILITY_LACKS_MONEY
        )
        accounts._move(utility, 0, unsafe_sub(0, utilitys))
    # An account whose time was never noted has no cap, and is spared the read.
    if keys._acted_at(trader) == 0:
        return
    cap: int256 = convert(orders.heads[trader] & bounds.MAX_CAP, int256)
    if cap != 0:
        checks.require(own <= cap, reasons.BID_ABOVE_THE_CAP)
        if windows.terms[window].reading_seconds != 0:
            own, utilitys = seats._locks(word, windows.terms[window].seconds)
            self.rooms[window][trader] = cap - own + 1


def _seat_on(window: uint256, trader: address, selling: bool) -> uint256:
    """
    @notice Take the seat on this side out of the spare one's place, if that is where it is.
    """
    word: uint256 = seats.words[window][trader]
    if (word & seats.SELLING != 0) == selling:
        return word
    other: uint256 = seats.spare[window][trader]
    seats.spare[window][trader] = word
    return other


def _vacate(window: uint256, trader: address) -> bool:
    """
    @return Whether there was a bid to take back.
    """
    word: uint256 = seats.words[window][trader]
    if word >> seats.STATE_SHIFT <= seats.EMPTY:
        return False
    own: int256 = 0
    utilitys: int256 = 0
    own, utilitys = bidding._stakes(window, word)
    accounts._move(trader, 0, own)
    accounts._move(windows.progress[window].utility, 0, utilitys)
    seats._set_state(window, trader, word & seats.OFFER_MASK, seats.EMPTY)
    return True


@view
def _check_open(window: uint256):
    checks.require(
        windows.progress[window].phase == windows.BIDDING and windows._waiting(window),
        reasons.BID_BIDDING_IS_NOT_OPEN,
    )
