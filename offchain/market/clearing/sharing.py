"""The rule `ties = "shared"`: how much each trader trades with its peers.

Peers trade as much as they can. On each side every trader then gets the same fraction of its tied
watts, as far as the pairs that may trade allow: the lowest fraction is as high as it can be, then
the next. That is Fujishige's lexicographically optimal base, and there is only one. Once the total
is the largest, what one side gets puts no bound on the other, so each is shared by itself.
"""

from collections import Counter
from fractions import Fraction

from offchain.market.clearing.slack import Slack
from offchain.market.clearing.ties import Flows, Ties


def shared_totals(ties: Ties) -> list[int]:
    """Each trader's watts with its peers: its exact share, rounded down or up."""
    least_w, tied_w = ties.sums(ties.least_w), ties.sums(ties.tied_w)
    links = _most_trade(ties, least_w, tied_w)
    taken_w = _taken_w(links, least_w)
    totals_w = list(ties.least_w)
    for buying in (True, False):
        own = {g: taken_w[g] for g, w in enumerate(tied_w) if w and ties.buys(g) == buying}
        if sum(len(ties.groups[group]) for group in own) < 2:
            for group, power_w in own.items():
                totals_w[ties.groups[group][0]] += power_w
            continue
        # A path must lead from a group that gains to one that gives way, on either side.
        facing = {(s, b): power_w for (b, s), power_w in links.items()} if buying else links
        fractions = _fractions(Slack[int | Fraction](len(tied_w), facing), own, tied_w)
        for trader, share_w in _whole_watts(ties, facing, own, fractions).items():
            totals_w[trader] += share_w
    return totals_w


def _taken_w(links: Flows, least_w: list[int]) -> list[int]:
    """How much of its tied watts each group trades."""
    taken_w = [-power_w for power_w in least_w]
    for (buyer, seller), power_w in links.items():
        taken_w[buyer] += power_w
        taken_w[seller] += power_w
    return taken_w


def _most_trade(ties: Ties, least_w: list[int], tied_w: list[int]) -> Flows:
    left_w = [w - taken for w, taken in zip(tied_w, _taken_w(ties.links, least_w), strict=True)]
    if len({ties.buys(group) for group, w in enumerate(left_w) if w}) < 2:
        return ties.links
    slack = Slack(len(left_w), ties.links)
    slack.send(
        {group: w for group, w in enumerate(left_w) if not ties.buys(group)},
        {group: w for group, w in enumerate(left_w) if ties.buys(group)},
    )
    return {link: slack.carried_w(link) for link in ties.links}


def _fractions(
    slack: Slack[int | Fraction], taken_w: dict[int, int], tied_w: list[int]
) -> dict[int, Fraction]:
    """Try one fraction for all. Where that fails, part those that fall short from the rest."""
    now_w: dict[int, int | Fraction] = dict(taken_w)
    fractions: dict[int, Fraction] = {}
    parts = [list(now_w)]
    while parts:
        part = parts.pop()
        fraction = Fraction(sum(now_w[g] for g in part), sum(tied_w[g] for g in part))
        if len(part) == 1:
            fractions[part[0]] = fraction
            continue
        due_w = {group: fraction * tied_w[group] for group in part}
        short_w: dict[int, int | Fraction] = {}
        spare_w: dict[int, int | Fraction] = {}
        for group in part:
            gap_w = due_w[group] - now_w[group]
            short_w[group], spare_w[group] = (gap_w, 0) if gap_w > 0 else (0, -gap_w)
        if stuck := slack.send(short_w, spare_w):
            now_w |= {g: due_w[g] - short_w[g] + spare_w[g] for g in part}
            parts += [g for g in part if stuck >> g & 1], [g for g in part if not stuck >> g & 1]
        else:
            fractions |= dict.fromkeys(part, fraction)
    return fractions


def _whole_watts(
    ties: Ties, facing: Flows, taken_w: dict[int, int], fractions: dict[int, Fraction]
) -> dict[int, int]:
    """Round every share down. The watts left go to the largest remainders that they can reach."""
    shares_w: dict[int, int] = {}
    remainders, over_w = [], Counter(taken_w)
    for group, fraction in fractions.items():
        above, below = fraction.as_integer_ratio()
        for trader in ties.groups[group]:
            shares_w[trader], rest = divmod(above * ties.tied_w[trader], below)
            over_w[group] -= shares_w[trader]
            if rest:
                remainders.append((-(rest << 64) // below, trader, group))
    if not remainders:
        return shares_w
    slack, spare_w, stuck = Slack(len(ties.groups), facing), dict(+over_w), 0
    slack.send(dict(-over_w), spare_w)
    for _, trader, group in sorted(remainders):
        if spare_w.get(group):
            spare_w[group] -= 1
        elif not stuck >> group & 1:
            stuck |= slack.send({group: 1}, spare_w)
        shares_w[trader] += not stuck >> group & 1
    return shares_w
