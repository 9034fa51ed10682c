# pragma version 0.4.3
"""
@title Typed lists
@notice How EIP-712 hashes a bid's steps, and any list of structs.
"""

import sizes
import steps as stepping

STEP: constant(bytes32) = keccak256("Step(uint256 power_w,int256 price)")


@pure
def _steps(steps: DynArray[stepping.Step, sizes.MAX_STEPS]) -> bytes32:
    hashes: DynArray[bytes32, sizes.MAX_STEPS] = []
    for step: stepping.Step in steps:
        hashes.append(keccak256(abi_encode(STEP, step)))
    return self._list(hashes)


@pure
def _list(hashes: DynArray[bytes32, sizes.MAX_STEPS]) -> bytes32:
    return keccak256(slice(abi_encode(hashes), 64, len(hashes) << 5))
