"""The words of scheduled windows: terms, standing orders and the call that trades them.

Fields run from the high bits to the low. Both the Python market and its clients use these.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Self

DAY_SECONDS = 86_400
DAY_MINUTES = 1_440
PRICE_BIAS = 2**39
_NET_BIAS = 2**79
_FIELD_BITS = 72

StepPair = tuple[int, int]  # watts and price


class Schedule(NamedTuple):
    """Windows start at `first_start` and follow on. Bidding closes `lead_seconds` before each."""

    first_start: int
    seconds: int
    lead_seconds: int
    bidding_seconds: int
    step_seconds: int
    challenge_seconds: int
    buy_zones: int
    sell_zones: int
    ties: int
    oracle_approves: bool

    @property
    def table_words(self) -> int:
        return self.buy_zones + self.sell_zones + -(-self.buy_zones * self.sell_zones // 8)


class Rule(NamedTuple):
    """A standing order's bid from a local minute of the day until the next rule's."""

    from_minute: int
    selling: bool
    min_w: int
    steps: Sequence[StepPair]


class Member(NamedTuple):
    """full (1) | sell zone (8) | buy zone (8) | account (160)"""

    account: int
    buy_zone: int
    sell_zone: int
    full: bool = False

    def word(self) -> int:
        return self.full << 176 | self.sell_zone << 168 | self.buy_zone << 160 | self.account

    @classmethod
    def read(cls, word: int) -> Self:
        return cls(word % 2**160, word >> 160 & 255, word >> 168 & 255, bool(word >> 176 & 1))


def pack_tariffs(tariffs: Iterable[int | None]) -> list[int]:
    """Eight to a word, lowest first: the tariff plus one, or zero for a barred pair."""
    return pack([0 if tariff is None else tariff + 1 for tariff in tariffs], 32)


def pack(fields: Sequence[int], bits: int) -> list[int]:
    """As many to a word as fit, lowest first."""
    each = 256 // bits
    return [
        sum(field << bits * place for place, field in enumerate(fields[first : first + each]))
        for first in range(0, len(fields), each)
    ]


def unpack(words: Iterable[int], bits: int) -> Iterator[int]:
    mask, shifts = 2**bits - 1, range(0, 257 - bits, bits)
    return (word >> shift & mask for word in words for shift in shifts)


class Table(NamedTuple):
    """The utility's price in each zone, and `tariffs[buy zone][sell zone]`.

    `None` closes a zone or bars a pair. A price's word is the price + 2**39, or 0.
    """

    buy_prices: Sequence[int | None]
    sell_prices: Sequence[int | None]
    tariffs: Sequence[Sequence[int | None]]

    def words(self) -> list[int]:
        prices = [0 if p is None else p + PRICE_BIAS for p in (*self.buy_prices, *self.sell_prices)]
        return prices + pack_tariffs(tariff for row in self.tariffs for tariff in row)

    @classmethod
    def read(cls, words: Sequence[int], buy_zones: int, sell_zones: int) -> Self:
        prices = [word - PRICE_BIAS if word else None for word in words[: buy_zones + sell_zones]]
        listed = (each - 1 if each else None for each in unpack(words[len(prices) :], 32))
        rows = [list(islice(listed, sell_zones)) for _ in range(buy_zones)]
        return cls(prices[:buy_zones], prices[buy_zones:], rows)

    def utility_price(self, member: Member, selling: bool) -> int | None:
        return self.sell_prices[member.sell_zone] if selling else self.buy_prices[member.buy_zone]


def local_minute(start: int, clock: Iterable[tuple[int, int]]) -> int:
    """The minute of the day at `start`. `clock` says from when each offset from UTC holds."""
    offsets = [0, *(offset for since, offset in clock if since <= start)]
    return (start + offsets[-1]) % DAY_SECONDS // 60


def in_force(minutes: Sequence[int], minute: int) -> int:
    """Which of the tables or rules that begin at `minutes` holds. The last runs past midnight."""
    return (bisect_right(minutes, minute) - 1) % len(minutes)


class Bid(NamedTuple):
    """Fields of 72 bits, three to a word, lowest first.

    The first is selling (4) | number of steps (4) | min_w (32) | max_w (32), and each of the
    others a step: price + 2**39 (40) | watts (32).
    """

    selling: bool
    min_w: int
    steps: Sequence[StepPair]

    @property
    def max_w(self) -> int:
        return sum(power_w for power_w, _ in self.steps)

    def words(self) -> list[int]:
        head = self.selling << 68 | len(self.steps) << 64 | self.min_w << 32 | self.max_w
        return pack([head, *(p + PRICE_BIAS << 32 | w for w, p in self.steps)], _FIELD_BITS)

    @classmethod
    def read(cls, words: Iterable[int]) -> Self:
        """Takes from `words` no more than the bid's own."""
        fields = unpack(words, _FIELD_BITS)
        head = next(fields)
        steps = [(f % 2**32, (f >> 32) - PRICE_BIAS) for f in islice(fields, head >> 64 & 15)]
        return cls(bool(head >> 68), head >> 32 & 2**32 - 1, steps)


class LiveBid(NamedTuple):
    """One word, utility price + 2**39 (40) | member (184), and then the bid's."""

    member: Member
    utility_price: int
    bid: Bid

    def words(self) -> list[int]:
        return [self.utility_price + PRICE_BIAS << 184 | self.member.word(), *self.bid.words()]


def read_bids(words: Iterable[int]) -> list[LiveBid]:
    """What `live_bids` returns, and `Traded` logs as `bids`."""
    rest = iter(words)
    return [LiveBid(Member.read(w), (w >> 184) - PRICE_BIAS, Bid.read(rest)) for w in rest]


class Result(NamedTuple):
    """A live bid's claim. `utility_w` is what is approved of its trade with the utility.

    net + 2**79 (80) | price + 2**39 (40) | total_w (32) | backup_w (32) | utility_w (32)

    The market works out `net`, and ignores that of a claim.
    """

    price: int
    total_w: int
    utility_w: int
    backup_w: int = 0
    net: int = 0

    def word(self) -> int:
        head = self.net + _NET_BIAS << 136 | self.price + PRICE_BIAS << 96
        return head | self.total_w << 64 | self.backup_w << 32 | self.utility_w

    @classmethod
    def read(cls, word: int) -> Self:
        utility_w, backup_w, total_w = islice(unpack([word], 32), 3)
        price = (word >> 96) % 2**40 - PRICE_BIAS
        return cls(price, total_w, utility_w, backup_w, (word >> 136) - _NET_BIAS)


class Deal(NamedTuple):
    """A peer trade: buyer (16) | seller (16) | cleared_w (32) | approved_w (32)

    Buyer and seller are places among the live bids. Deals are sent in ascending order.
    """

    buyer: int
    seller: int
    cleared_w: int
    approved_w: int

    def word(self) -> int:
        return self.buyer << 80 | self.seller << 64 | self.cleared_w << 32 | self.approved_w

    @classmethod
    def read(cls, word: int) -> Self:
        return cls(word >> 80, (word >> 64) % 2**16, (word >> 32) % 2**32, word % 2**32)
