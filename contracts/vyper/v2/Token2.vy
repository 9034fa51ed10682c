# pragma version 0.4.3
# pragma evm-version cancun
"""
@title Peerwatt test token, version 2
@license MIT
@notice With `permit` (EIP-2612), so that a holder needs no ether to let it be spent.
"""

import Token as token
from v2 import signed

initializes: token
exports: token.__interface__

PERMIT: constant(bytes32) = keccak256(
    "Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)"
)

nonces: public(HashMap[address, uint256])


@deploy
def __init__():
    token.__init__()


@external
def permit(
    owner: address,
    spender: address,
    amount: uint256,
    deadline: uint256,
    v: uint8,
    r: bytes32,
    s: bytes32,
):
    """
    @notice `approve`, by the owner's signature.
    """
    assert block.timestamp <= deadline, "permit: expired"
    content: bytes32 = keccak256(
        abi_encode(PERMIT, owner, spender, amount, self.nonces[owner], deadline)
    )
    is_signed: bool = signed._is_by(owner, self._domain(), content, convert(v, uint256), r, s)
    assert is_signed, "permit: wrong signature"
    self.nonces[owner] += 1
    token.allowance[owner][spender] = amount
    log token.Approval(owner=owner, spender=spender, amount=amount)


@external
@view
def DOMAIN_SEPARATOR() -> bytes32:
    return self._domain()


@view
def _domain() -> bytes32:
    return signed._domain(keccak256("Peerwatt test token"), keccak256("1"))
