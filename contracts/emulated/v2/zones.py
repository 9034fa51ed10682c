"""Paged windows whose tariffs go by the seller's zone, and that name their rule for ties.

Condition 1 holds for a whole zone if it holds for the zone's cheapest seller. In a window without
zones, each seller is a zone of its own.
"""

from collections import deque
from collections.abc import Hashable
from functools import partial
from itertools import islice

from contracts.emulated.book import ABSENT, Entry, Trade
from contracts.emulated.clearing import Buying, check_gap, check_trade
from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.seats import Seat
from contracts.emulated.storage import Numbers
from contracts.emulated.v2.delivery import Delivery
from contracts.emulated.windows import Window
from contracts.limits import MAX_SELLERS
from contracts.scheduled import pack, unpack


def _buy(
    book: list[Entry],
    zones: list[int],
    lowest: list[int],
    seat: Seat,
    price: int,
    tariffs: list[int | None],
    trades: deque[Trade],
) -> int:
    """Check condition 1 for one buyer. Moves its trades into the book, and gives their watts."""
    for low, tariff in zip(lowest, tariffs, strict=True):
        check_gap(price - low, tariff)
    bought_w = first = 0
    while trades and trades[0].buyer == seat.number and first <= trades[0].seller < len(book):
        _, seller, power_w = trades.popleft()
        gap, tariff = price - book[seller].price, tariffs[zones[seller]]
        check_trade(power_w, gap, tariff)
        book[seller].sold_w += power_w
        bought_w += power_w
        first = seller + 1
    return bought_w


class Zones(Delivery):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._zone_counts = Numbers(host, "zone counts")
        self._zone_words = Numbers(host, "zone words")

    def open_ruled(
        self, given: Row, network_hash: bytes, reference: bytes, ties: int, zones: list[int]
    ) -> None:
        """Open a window, naming its rule for ties and, if it has zones, each seller's."""
        self.open_window(given, network_hash, reference)
        number = self.window_count()
        require(len(zones) in (0, self._windows[number].sellers), "open: not a zone a seller")
        require(all(zone < MAX_SELLERS for zone in zones), "open: no such zone")
        self._keep_zones(number, zones)
        self._emit("Ruled", window=number, ties=ties, seller_zones=zones)

    def _keep_zones(self, key: Hashable, zones: list[int]) -> None:
        self._zone_counts[key] = max(zones, default=-1) + 1
        for place, word in enumerate(pack(zones, 16)):
            self._zone_words[key, place] = word

    def _zones(self, key: Hashable, sellers: int) -> list[int]:
        if not self._zone_counts[key]:
            return list(range(sellers))
        words = (self._zone_words[key, place] for place in range(sellers))
        return list(islice(unpack(words, 16), sellers))

    def _columns(self, window: Window) -> int:
        return self._zone_counts[window.number] or window.sellers

    def _buying(self, window: Window, book: list[Entry]) -> Buying:
        zones, lowest = self._zones(window.number, len(book)), [ABSENT] * self._columns(window)
        for zone, entry in zip(zones, book, strict=True):
            lowest[zone] = min(lowest[zone], entry.price)
        return partial(_buy, book, zones, lowest)
