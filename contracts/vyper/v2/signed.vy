# pragma version 0.4.3
"""
@title Signed messages
@notice The parts of EIP-712 that the market and its test token share.
"""

DOMAIN: constant(bytes32) = keccak256(
    "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
)


@view
def _domain(name_hash: bytes32, version_hash: bytes32) -> bytes32:
    return keccak256(abi_encode(DOMAIN, name_hash, version_hash, chain.id, self))


@view
def _is_by(
    signer: address, domain: bytes32, content: bytes32, v: uint256, r: bytes32, s: bytes32
) -> bool:
    """
    @notice Some wallets give `v` as 0 or 1. A signature's mirror image also
            passes, which is harmless: it is the nonce that works only once.
    """
    digest: bytes32 = keccak256(concat(b"\x19\x01", domain, content))
    found: address = ecrecover(digest, unsafe_add(v, 27) if v < 27 else v, r, s)
    return found == signer and found != empty(address)
