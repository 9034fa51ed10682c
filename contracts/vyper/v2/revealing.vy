# pragma version 0.4.3
"""
@title Revealing
@notice Opening a sealed bid, as in `disputes.vy`, but sent or signed by the
        account's key. A commitment names the account, never the key.
"""

import checks
import disputes
import reasons
import seats
import sizes
import steps as stepping
import windows
from v2 import keys
from v2 import typed

uses: disputes
uses: keys
uses: seats
uses: windows

ANSWER: constant(bytes32) = keccak256(
    "Answer(uint256 window,uint256 min_w,Step[] steps,bytes32 salt,uint256 nonce,uint256 expiry)"
    "Step(uint256 power_w,int256 price)"
)
CHALLENGE: constant(bytes32) = keccak256(
    "Challenge(uint256 window,uint256 min_w,Step[] steps,bytes32 salt,uint256 nonce,uint256 expiry)"
    "Step(uint256 power_w,int256 price)"
)


@external
def answer(
    window: uint256,
    min_w: uint256,
    steps: DynArray[stepping.Step, sizes.MAX_STEPS],
    salt: bytes32,
):
    """
    @notice Open a bid that was marked unreadable, so that it takes part.
    """
    trader: address = keys._act(abi_encode(ANSWER, window, min_w, typed._steps(steps), salt))
    checks.require(
        windows.progress[window].phase == windows.ANSWERING and windows._waiting(window),
        reasons.ANSWER_WRONG_PHASE,
    )
    self._reveal(window, trader, min_w, steps, salt, False)


@external
def challenge(
    window: uint256,
    min_w: uint256,
    steps: DynArray[stepping.Step, sizes.MAX_STEPS],
    salt: bytes32,
):
    """
    @notice Open a bid to prove that its result is not its best answer to its
            price. The oracle must clear again; the last round cancels.
    """
    trader: address = keys._act(abi_encode(CHALLENGE, window, min_w, typed._steps(steps), salt))
    phase: uint256 = windows.progress[window].phase
    checks.require(
        (phase == windows.CLEARED or phase == windows.CHALLENGED) and windows._waiting(window),
        reasons.CHALLENGE_WRONG_PHASE,
    )
    self._reveal(window, trader, min_w, steps, salt, True)
    if phase == windows.CLEARED:
        rounds: uint256 = unsafe_add(windows.progress[window].rounds, 1)
        windows.progress[window].rounds = rounds
        windows._advance(
            window, windows.CHALLENGED if rounds < sizes.MAX_ROUNDS else windows.CANCELLED
        )


def _reveal(
    window: uint256,
    trader: address,
    min_w: uint256,
    steps: DynArray[stepping.Step, sizes.MAX_STEPS],
    salt: bytes32,
    challenging: bool,
):
    word: uint256 = seats.words[window][trader]
    checks.require(
        word >> seats.STATE_SHIFT == (seats.SEALED if challenging else seats.UNREADABLE),
        reasons.REVEAL_NO_SUCH_BID,
    )
    words: DynArray[int256, sizes.MAX_STEPS] = []
    total_w: uint256 = 0
    words, total_w = stepping._pack(steps)
    content: bytes32 = stepping._hash(words)
    selling: bool = word & seats.SELLING != 0
    commitment: bytes32 = keccak256(
        abi_encode(chain.id, self, window, trader, selling, salt, content)
    )
    checks.require(
        seats._digest(min_w, commitment) == word & seats.DIGEST_MASK,
        reasons.REVEAL_NOT_WHAT_WAS_SEALED,
    )
    checks.require(total_w == seats._max_w(word), reasons.REVEAL_NOT_ITS_PUBLIC_MAXIMUM)
    if challenging:
        result: uint256 = disputes.results[window][trader]
        right: bool = stepping._is_best_answer(
            words, selling, min_w, seats._price(result >> 32), result & (2**32 - 1)
        )
        checks.require(not right, reasons.CHALLENGE_RESULT_IS_RIGHT)

    seats._set_state(window, trader, word >> 160 << 160 | seats._digest(min_w, content), seats.OPEN)
    log disputes.Revealed(
        window=window, trader=trader, challenge=challenging, min_w=min_w, steps=words, salt=salt
    )
