"""Equal traders swap seats from window to window, so that what cannot be shared evens out.

Pairing and approval go by seats where they would go by names, and make the same choices until the
seats have come full circle. Over like windows, each equal trader then has each outcome in turn.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from hashlib import sha256
from math import gcd, lcm
from typing import NamedTuple, TypeVar

T = TypeVar("T")

SAME_SIZE_W = 2
# A day of quarter-hours. Each begins a new circle, one seat further on than the last.
_DAY_TURNS = 96


class Look(NamedTuple):
    """What is public of a cleared trader, and tells it from one that is not its equal."""

    buys: bool
    price: int
    min_w: int
    peer_w: int


class Seating(NamedTuple):
    """`seats` has each trader's place in the order, and `circle` counts the full circles."""

    seats: list[int]
    circle: int


def seating(looks: Sequence[Look], turn: int, secrets: Sequence[Hashable] = ()) -> Seating:
    """`looks` are in order of name. A trader with no equal keeps its own place.

    The utility knows more than the clearing does. Only traders alike in its `secrets` swap for it.
    """
    seats, rings = list(range(len(looks))), _rings(looks)
    if not rings:
        return Seating(seats, turn)
    buyers, sellers = (lcm(*(len(r) for r in rings if looks[r[0]].buys == b)) for b in (1, 0))
    day, window = divmod(turn, _DAY_TURNS)
    # Sellers go the other way and now and then wait, so that each meets each buyer's seat.
    waits = window // lcm(buyers, sellers) % gcd(buyers, sellers)
    splits = [grouped(ring, secrets.__getitem__) if secrets else [ring] for ring in rings]
    length = lcm(buyers * sellers, *(len(part) for parts in splits for part in parts))
    for part, is_split in ((part, len(parts) > 1) for parts in splits for part in parts):
        step = day + window if looks[part[0]].buys else waits - day - window
        order = _shuffled(part, window // (length if is_split else buyers * sellers))
        for at, seat in enumerate(part):
            # In this zigzag, each trader has every other beside it during one round.
            seats[order[(step + (at + 1) // 2 * (-1) ** at) % len(part)]] = seat
    return Seating(seats, day * -(-_DAY_TURNS // length) + window // length)


def like_sizes(sizes_w: Iterable[int]) -> dict[int, int]:
    """The smallest of each size's like. A clearing's remainders leave equals a watt apart."""
    smallest_w, first_w = {}, -SAME_SIZE_W - 1
    for size_w in sorted(set(map(int, sizes_w))):
        first_w = smallest_w[size_w] = first_w if size_w - first_w <= SAME_SIZE_W else size_w
    return smallest_w


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _rings(looks: Sequence[Look]) -> list[list[int]]:
    """Each set of two or more equals that trade with peers."""
    rings = []
    for like in grouped((n for n, x in enumerate(looks) if x.peer_w), lambda n: looks[n][:3]):
        if len(like) > 1:
            sizes_w = like_sizes(looks[n].peer_w for n in like)
            rings += grouped(like, {n: sizes_w[looks[n].peer_w] for n in like}.__getitem__)
    return [ring for ring in rings if len(ring) > 1]


def _shuffled(ring: list[int], circle: int) -> list[int]:
    """By a hash, so that every machine and every audit finds the same order."""
    if len(ring) == 2:
        return ring
    return sorted(ring, key=lambda n: sha256(f"{circle} {n}".encode()).digest())
