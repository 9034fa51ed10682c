# pragma version 0.4.3
# pragma evm-version cancun
# pragma optimize codesize
"""
@title Peerwatt market, version 2
@license MIT
@notice The market's one address, which holds all its storage and money. The rules
        are too long for one contract, so it runs each call in one of its parts.
        Its own code names the hash of each part's, so nothing can change them.
"""

import checks
import reasons
import sizes
from v2 import bounds
from v2 import layout
from v2 import routes

initializes: layout


event Deployed:
    token: address
    currency: String[32]


event Relayed:
    signer: indexed(address)
    nonce: uint256


ADMIT: constant(Bytes[4]) = method_id("admit(address,string,uint256)")
APPROVE: constant(Bytes[4]) = method_id(
    "approve(uint256,uint256,(address,int256,uint256,uint256)[],"
    "uint256[],uint256[],uint256[],uint256[],bytes,address[])"
)
LIVE_BIDS: constant(Bytes[4]) = method_id("live_bids(uint256,uint256,uint256[],uint256[],uint256)")

version: public(constant(uint256)) = 2
# Where a reader's search of the logs can begin.
deployed_block: public(uint256)
parts: address[routes.PARTS]


@deploy
def __init__(
    token: address,
    currency: String[32],
    rehearsal: bool,
    recovery_seconds: uint256,
    parts: DynArray[address, routes.PARTS],
):
    """
    @notice The caller becomes the operator.
    @param token An ERC-20 with at least six decimals, worth one unit of `currency`.
    @param rehearsal Whether windows may be played at any time, whatever their date.
    @param recovery_seconds How long a key has to refuse the recovery of its account.
    """
    layout.__init__(token)
    checks.require(
        recovery_seconds > 0 and recovery_seconds <= sizes.MAX_WAIT_SECONDS,
        reasons.DEPLOY_BAD_RECOVERY_PERIOD,
    )
    layout.delivery.rehearsal = rehearsal
    layout.keys.recovery_seconds = recovery_seconds
    for place: uint256 in range(routes.PARTS):
        self.parts[place] = parts[place]
        self._part(place)
    self.deployed_block = block.number
    log Deployed(token=token, currency=currency)


@external
def relay(
    call: Bytes[bounds.CALL_BYTES],
    signer: address,
    nonce: uint256,
    expiry: uint256,
    signature: Bytes[65],
):
    """
    @notice Make a member's call as if `signer` had sent it. The call itself
            checks the signature, since it alone knows its EIP-712 type.
    """
    selector: uint256 = convert(slice(call, 0, 4), uint256) if len(call) >= 4 else 0
    checks.require(routes.is_signable(selector), reasons.RELAY_NOT_A_MEMBERS_CALL)
    checks.require(
        signer != empty(address) and len(signature) == 65, reasons.RELAY_NO_SIGNER_OR_SIGNATURE
    )
    checks.require(block.timestamp <= expiry, reasons.RELAY_EXPIRED)
    checks.require(nonce == layout.keys.nonces[signer], reasons.RELAY_WRONG_NONCE)
    layout.keys.nonces[signer] = unsafe_add(nonce, 1)
    layout.keys.relayed = layout.keys.Relay(
        signer=signer,
        nonce=nonce,
        expiry=expiry,
        v=convert(slice(signature, 64, 1), uint256),
        r=extract32(signature, 0),
        s=extract32(signature, 32),
    )
    raw_call(self._part(routes.place(selector)), call, is_delegate_call=True)
    log Relayed(signer=signer, nonce=nonce)


@external
@raw_return
def __default__() -> Bytes[64 + 32 * bounds.BIDS_WORDS]:
    selector: Bytes[4] = slice(msg.data, 0, 4)
    part: address = self._part(routes.place(convert(selector, uint256)))
    # Memory for the answer costs gas, and only this one is long.
    if selector != LIVE_BIDS:
        answer: Bytes[160] = raw_call(part, msg.data, max_outsize=160, is_delegate_call=True)
        # But for these checks, the two calls are version 1's own code.
        if selector == ADMIT:
            trader: uint256 = convert(slice(msg.data, 4, 32), uint256)
            served: uint256 = layout.keys.words[convert(trader, address)] & layout.keys.SERVES
            checks.require(served in [0, trader], reasons.ADMIT_ANOTHER_ACCOUNTS_KEY)
        elif selector == APPROVE:
            window: uint256 = convert(slice(msg.data, 4, 32), uint256)
            checks.require(
                not layout.delivery._has_begun(window), reasons.APPROVE_DELIVERY_HAS_BEGUN
            )
        return answer
    return raw_call(part, msg.data, max_outsize=64 + 32 * bounds.BIDS_WORDS, is_delegate_call=True)


@view
def _part(place: uint256) -> address:
    part: address = self.parts[place]
    assert part.codehash == routes.CODE_HASHES[place], "part: not the market's code"
    return part
