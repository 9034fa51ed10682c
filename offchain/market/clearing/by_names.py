"""The rule `ties = "names"`.

First each trader in name order trades as much with its peers as it can, then each pair, by buyer
and then seller. Only one optimum does that.
"""

from collections import Counter
from itertools import product

from offchain.market.clearing.slack import Slack
from offchain.market.clearing.ties import Flows, Ties


def by_names(ties: Ties, optimum: Flows) -> Flows:
    """Move from any optimal trades to the chosen ones."""
    root, groups = len(ties.is_buyer), ties.groups
    pairs = sorted(pair for b, s in ties.links for pair in product(groups[b], groups[s]))
    slack = Slack(root + 1, {pair: optimum.get(pair, 0) for pair in pairs})
    peer_w: Counter[int] = Counter()
    for (buyer, seller), power_w in optimum.items():
        peer_w.update({buyer: power_w, seller: power_w})
    arcs = [(n, root) if is_buyer else (root, n) for n, is_buyer in enumerate(ties.is_buyer)]
    for trader, (tail, head) in enumerate(arcs):
        taken_w = peer_w[trader] - ties.least_w[trader]
        slack.widen(tail, head, ties.tied_w[trader] - taken_w)
        slack.widen(head, tail, taken_w)
    for tail, head in arcs:
        slack.fill(tail, head)
    return slack.fill_in_order(pairs)
