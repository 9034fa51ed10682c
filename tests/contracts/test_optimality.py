"""The contract's proof against the market's own statement of the conditions, on random markets."""

from collections import Counter
from itertools import combinations, product
from random import Random

from offchain.market.conditions import faults
from tests.contracts import players
from tests.contracts.town import UTILITY, proposal
from tests.contracts.twins import Refused


def neighbours(clearing):
    """The clearing with some prices a millionth off, or a watt more or less on some trade."""
    prices = {p.trader: p.price for p in clearing.positions}
    totals_w = {p.trader: p.cleared_w for p in clearing.positions}
    trades_w = {(t.buyer, t.seller): t.cleared_w for t in clearing.trades if t.buyer and t.seller}
    groups = [group for size in range(1, 5) for group in combinations(prices, size)]
    for group, by in product(groups, (-1, 1)):
        yield proposal(
            clearing.positions, prices | {t: prices[t] + by for t in group}, totals_w, trades_w
        )
    sides = [[p.trader for p in clearing.positions if p.side == side] for side in ("buy", "sell")]
    for pair, by in product(product(*([*side, None] for side in sides)), (-1, 1)):
        moved_w = totals_w | {t: max(0, totals_w[t] + by) for t in pair if t}
        changed_w = trades_w | {pair: trades_w.get(pair, 0) + by}
        peers_w = {pair: w for pair, w in changed_w.items() if all(pair) and w > 0}
        if moved_w != totals_w:
            yield proposal(clearing.positions, prices, moved_w, peers_w)


def passes(window, clearing):
    with window.town.undone():
        try:
            window.clear(clearing)
        except Refused:
            return False
    return True


def test_a_clearing_of_open_bids_passes_exactly_when_it_meets_the_four_conditions(town):
    tried = Counter()
    for dice in map(Random, range(20)):
        window = players.open_window(town, dice)
        window.post(UTILITY, "list_seats", window.listing)
        players.bid(window, dice, sealing=0)
        record = window.record
        # With the fewest faults first, since those are the hardest to tell from an optimum.
        near = [(len(faults(record.market(), c)), c) for c in neighbours(window.optimum())]
        dice.shuffle(near)
        for count, clearing in sorted(near, key=lambda each: each[0])[:8]:
            assert passes(window, clearing) == (count == 0)
            tried[count == 0] += 1
        window.abandon()
    assert min(tried[True], tried[False]) >= 10
