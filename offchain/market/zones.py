"""Tariffs by zone, which read like a table of pairs and never hold one."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from offchain.market.types import Pair

ZonePair = tuple[str, str]  # the buyer's zone, the seller's zone


@dataclass(frozen=True, eq=False)
class ZoneTariffs(Mapping[Pair, int]):
    """`buyers` and `sellers` give each trader's zone. Only the zones in `table` may trade.

    A trader that changes side may stand in both. It is never paired with itself.
    """

    buyers: Mapping[str, str]
    sellers: Mapping[str, str]
    table: Mapping[ZonePair, int]

    @classmethod
    def flat(cls, buyers: Iterable[str], sellers: Iterable[str], tariff: int) -> "ZoneTariffs":
        """One tariff for every pair."""
        return cls(dict.fromkeys(buyers, ""), dict.fromkeys(sellers, ""), {("", ""): tariff})

    def __getitem__(self, pair: Pair) -> int:
        buyer, seller = pair
        if buyer == seller:
            raise KeyError(pair)
        return self.table[self.buyers[buyer], self.sellers[seller]]

    def __iter__(self) -> Iterator[Pair]:
        for buyer, zone in self.buyers.items():
            for seller, other in self.sellers.items():
                if (zone, other) in self.table and buyer != seller:
                    yield buyer, seller

    def __len__(self) -> int:
        buyers, sellers = Counter(self.buyers.values()), Counter(self.sellers.values())
        both = self.buyers.keys() & self.sellers.keys()
        selves = sum((self.buyers[name], self.sellers[name]) in self.table for name in both)
        return sum(buyers[zone] * sellers[other] for zone, other in self.table) - selves


def repriced(tariffs: Mapping[Pair, int], change: Callable[[int], int]) -> Mapping[Pair, int]:
    """The same pairs with each tariff changed. Zones stay zones."""
    if isinstance(tariffs, ZoneTariffs):
        return replace(tariffs, table={zones: change(t) for zones, t in tariffs.table.items()})
    return {pair: change(tariff) for pair, tariff in tariffs.items()}


def among(
    tariffs: Mapping[Pair, int], buyers: Iterable[str], sellers: Iterable[str]
) -> Mapping[Pair, int]:
    """The pairs of these buyers with these sellers. Zones stay zones."""
    buying, selling = set(buyers), set(sellers)
    if isinstance(tariffs, ZoneTariffs):
        return ZoneTariffs(
            {name: zone for name, zone in tariffs.buyers.items() if name in buying},
            {name: zone for name, zone in tariffs.sellers.items() if name in selling},
            tariffs.table,
        )
    return {pair: t for pair, t in tariffs.items() if pair[0] in buying and pair[1] in selling}


def best_offers(
    tariffs: Mapping[Pair, int], buyer_prices: Mapping[str, int], seller_prices: Mapping[str, int]
) -> dict[str, tuple[int, str]]:
    """What each trader's best allowed partner offers it after their tariff, and who that is.

    For a buyer it is the lowest seller's price plus tariff, and for a seller the highest buyer's
    price less tariff. Only traders with a price count, and one with no partner is left out.
    """
    if isinstance(tariffs, ZoneTariffs):
        return _best_by_zone(tariffs, buyer_prices, seller_prices)
    asks: dict[str, tuple[int, str]] = {}
    bids: dict[str, tuple[int, str]] = {}  # negated, so that the least is the best here too
    for (buyer, seller), tariff in tariffs.items():
        if buyer in buyer_prices and seller in seller_prices:
            ask, bid = (
                (seller_prices[seller] + tariff, seller),
                (tariff - buyer_prices[buyer], buyer),
            )
            asks[buyer] = min(ask, asks.get(buyer, ask))
            bids[seller] = min(bid, bids.get(seller, bid))
    return asks | {seller: (-price, buyer) for seller, (price, buyer) in bids.items()}


def _best_by_zone(
    tariffs: ZoneTariffs, buyer_prices: Mapping[str, int], seller_prices: Mapping[str, int]
) -> dict[str, tuple[int, str]]:
    """Each zone's highest buyer and lowest seller stand for it."""
    buyers = [name for name in buyer_prices if name in tariffs.buyers]
    sellers = [name for name in seller_prices if name in tariffs.sellers]
    buyers.sort(key=lambda name: (-buyer_prices[name], name), reverse=True)
    sellers.sort(key=lambda name: (seller_prices[name], name), reverse=True)
    highest = {tariffs.buyers[name]: name for name in buyers}
    lowest = {tariffs.sellers[name]: name for name in sellers}
    pairs = {
        (highest[zone], lowest[other]): tariff
        for (zone, other), tariff in tariffs.table.items()
        if zone in highest and other in lowest
    }
    offers = best_offers(pairs, buyer_prices, seller_prices)
    leaders = {name: highest[tariffs.buyers[name]] for name in buyers}
    leaders |= {name: lowest[tariffs.sellers[name]] for name in sellers}
    return {name: offers[leader] for name, leader in leaders.items() if leader in offers}
