"""Who trades with whom, once each trader's total is known.

Everyone trading a little with everyone would need a trade for each pair. So buyers are laid round
one wheel and sellers round another, each as wide as its watts, and those that face each other
trade. Equal traders swap seats in each window, and after each circle the wheels turn. So over a day
each meets each partner about in proportion to its size, and one that is cut is nobody's for good.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate

from offchain.market.clearing.slack import Slack
from offchain.market.clearing.ties import Flows, Ties
from offchain.market.seating import Seating

Wheel = list[tuple[int, int]]  # each one's number and watts

_DAY_SECONDS = 86_400
# Their running products are the usual numbers of windows in a day: 12, 24, 48, 96, 288, 1,440.
_RADICES = (2, 2, 3, 2, 2, 2, 3, 5)
_GOLDEN = 987, 1597


def _turn_fractions(turn: int) -> tuple[Fraction, Fraction]:
    """How far round the wheels stand, and a second such fraction that is unrelated to it.

    The first is the turn's number with its digits reversed: 0, 1/2, 1/4, 3/4, 1/12 and so on,
    which spreads any run of windows evenly. Each day skips one, so that noon is not always alike.
    """
    rest, above, below = turn, 0, 1
    for radix in _RADICES:
        rest, digit = divmod(rest, radix)
        above, below = above * radix + digit, below * radix
    return Fraction(above, below), Fraction(turn * _GOLDEN[0] % _GOLDEN[1], _GOLDEN[1])


def pair_off(ties: Ties, totals_w: list[int], seating: Seating, start: int) -> Flows:
    """Trades that add up to the totals and form no cycle, so there are fewer than traders."""
    day = start // _DAY_SECONDS
    turns = _turn_fractions(seating.circle + day)
    wheels = [_wheel(group, ties, totals_w, seating.seats) for group in ties.groups]
    supplies: dict[int, Wheel] = defaultdict(list)
    for (buyers, sellers), power_w in sorted(_between_groups(ties, totals_w, day).items()):
        supplies[buyers].append((sellers, power_w))
    customers: dict[int, Wheel] = defaultdict(list)
    turned: set[int] = set()
    for buyers, supply in supplies.items():
        for buyer, sellers, power_w in _facing(wheels[buyers], supply, turns[0]):
            customers[sellers].append((buyer, power_w))
        if len(supply) > 1 and len(wheels[buyers]) > 1:
            turned.update(sellers for sellers, _ in supply)
    # Buyers who came to these sellers by one turn would always meet the same one by that turn.
    return {
        (buyer, seller): power_w
        for sellers, wheel in customers.items()
        for buyer, seller, power_w in _facing(wheel, wheels[sellers], turns[sellers in turned])
    }


def _wheel(group: list[int], ties: Ties, totals_w: list[int], seats: list[int]) -> Wheel:
    """By seats. Among traders with one share, the watt that rounding left stays with the seat."""
    seated = sorted(group, key=seats.__getitem__)
    if seated == group:
        return [(n, totals_w[n]) for n in group if totals_w[n]]
    shares_w = defaultdict(list)
    for n in reversed(group):
        shares_w[ties.least_w[n], ties.tied_w[n]].append(totals_w[n])
    return [(n, w) for n in seated if (w := shares_w[ties.least_w[n], ties.tied_w[n]].pop())]


def _between_groups(ties: Ties, totals_w: list[int], day: int) -> Flows:
    """Each pair of groups trades the most that it can, from the buyers whose day it is."""
    sums_w = dict(enumerate(ties.sums(totals_w)))
    if len(ties.links) == 1:
        return {link: sums_w[0] for link in ties.links if sums_w[0]}
    buying = [group for group in sums_w if ties.buys(group)]
    slack = Slack(len(sums_w), ties.links)
    over_w = Counter({group: -w if ties.buys(group) else w for group, w in sums_w.items()})
    for (buyers, sellers), power_w in ties.links.items():
        over_w[buyers] += power_w
        over_w[sellers] -= power_w
    slack.send(dict(+over_w), dict(-over_w))
    first = buying[day % len(buying)]
    return slack.fill_in_order(sorted(ties.links, key=lambda link: (link[0] < first, link)))


def _facing(left: Wheel, right: Wheel, turn: Fraction) -> Iterator[tuple[int, int, int]]:
    """Who faces whom, and over how many watts. The two wheels hold the same total."""
    if len(left) > 1 and len(right) > 1:
        i, j = _nearest_notch(left, right, turn)
        left, right = left[i:] + left[:i], right[j:] + right[:j]
    others, other, room_w = iter(right), 0, 0
    for one, need_w in left:
        while need_w:
            if not room_w:
                other, room_w = next(others)
            power_w = min(need_w, room_w)
            yield one, other, power_w
            need_w, room_w = need_w - power_w, room_w - power_w


def _nearest_notch(left: Wheel, right: Wheel, turn: Fraction) -> tuple[int, int]:
    """The two whose starts meet nearest to the turn. If none met, trades would form a ring."""
    lefts, rights = ([0, *accumulate(w for _, w in wheel)] for wheel in (left, right))
    above, below = turn.as_integer_ratio()
    edges, whole = [edge * below for edge in lefts], lefts[-1] * below
    notches = []
    for j, start_w in enumerate(rights[:-1]):
        aim = (start_w * below + above * lefts[-1]) % whole
        after = bisect_left(edges, aim, 1)
        notches += [(abs(edges[i] - aim), i == after, j, i) for i in (after - 1, after)]
    *_, j, i = min(notches)
    return i % len(left), j
