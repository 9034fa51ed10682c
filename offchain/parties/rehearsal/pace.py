"""How long a rehearsal leaves for each step of a window."""

import statistics
from itertools import pairwise

from offchain.chain.interface import Chain
from offchain.ledger.location import Location

SCRIPTED_SECONDS = 120
STEP_SECONDS = 3600
_LONGEST_BLOCK_SECONDS = 15
_BIDS_PER_SECOND = 20


def round_seconds(chain: Chain, location: Location, bids: int) -> int:
    """Time enough for every trader to send one transaction. A node's clock has to be waited for."""
    if location.rpc is None:
        return SCRIPTED_SECONDS
    head = chain.head()
    blocks = (chain.block(number) for number in range(max(head - 5, 0), head + 1))
    gaps = [b - a for a, b in pairwise(block.timestamp for block in blocks if block)]
    block_seconds = min(max(statistics.median_low(gaps or [1]), 1), _LONGEST_BLOCK_SECONDS)
    return block_seconds * (2 + (location.confirmations or 0)) + bids // _BIDS_PER_SECOND
