"""What became of each bid in a window, from public facts alone."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from contracts.money import deviation_value
from offchain.market.payments import approved_totals_w, payments
from offchain.market.savings import savings
from offchain.market.types import Approval, Bid, Clearing, Market, Metering, Pair, Side, Step
from offchain.market.zones import best_offers


class Meters(NamedTuple):
    """A metered window's prices, and the readings that there are."""

    metering: Metering
    readings_w: Mapping[str, int]

    def worth(self, deviation_w: int, seconds: int) -> int:
        prices = self.metering.shortfall_price, self.metering.surplus_price
        return deviation_value(deviation_w, *prices, seconds)


@dataclass(frozen=True)
class Outcome:
    """One bid and what became of it. A field is `None` while it is sealed or undecided.

    `state` is the bid's on a ledger. `has_peers` says whether anyone that it may trade with took
    part, and `best_offer` is the best price, after the tariff, at which one of those traded.
    `savings` rests on its schedule until it is `metered`.
    """

    side: Side
    state: str
    full: bool
    utility_price: int
    min_w: int
    max_w: int
    steps: tuple[Step, ...] | None
    price: int | None = None
    cleared_w: int | None = None
    cleared_peer_w: int | None = None
    approved_w: int | None = None
    peer_w: int = 0
    backup_w: int = 0
    trades: int = 0
    savings: int = 0
    net: int | None = None
    has_peers: bool = True
    best_offer: int | None = None

    @classmethod
    def of(cls, bid: Bid) -> "Outcome":
        """An open bid that is not yet cleared."""
        return _OPEN.changed(
            side=bid.side,
            utility_price=bid.utility_price,
            min_w=bid.min_w,
            max_w=bid.max_w,
            steps=bid.steps,
        )

    def changed(self, **fields: object) -> "Outcome":
        """As `dataclasses.replace`, at a tenth of its time: a window makes four for each bid."""
        other = object.__new__(Outcome)
        object.__setattr__(other, "__dict__", self.__dict__ | fields)
        return other

    @property
    def scheduled_w(self) -> int:
        """What it is to feed in, backup included: negative for a buyer."""
        return ((self.approved_w or 0) + self.backup_w) * (1 if self.side == "sell" else -1)

    def metered(self, injected_w: int, earned: int, metering: Metering, seconds: int) -> "Outcome":
        """With the savings of a reading, whose deviation `earned` that much, paid or as a debt."""
        received = (self.net or 0) + earned
        saved = savings(self.side, self.utility_price, injected_w, received, seconds, metering)
        return self.changed(savings=saved)


_OPEN = Outcome("buy", "open", False, 0, 0, 0, None)


def settled(
    market: Market, clearing: Clearing, approval: Approval, meters: Meters | None = None
) -> dict[str, Outcome]:
    """The outcomes of a market whose bids are all known."""
    bids = {bid.trader: Outcome.of(bid) for bid in market.bids if bid.max_w}
    bids = after_clearing(bids, market.tariffs, clearing)
    bids = after_approval(bids, clearing, approval, market.seconds)
    if meters is None:
        return bids
    for trader, injected_w in meters.readings_w.items():
        if bid := bids.get(trader):
            earned = meters.worth(injected_w - bid.scheduled_w, market.seconds)
            bids[trader] = bid.metered(injected_w, earned, meters.metering, market.seconds)
    return bids


def after_clearing(
    bids: Mapping[str, Outcome], tariffs: Mapping[Pair, int], clearing: Clearing
) -> dict[str, Outcome]:
    buyers, sellers = (
        {p.trader: p.price for p in clearing.positions if p.side == side}
        for side in ("buy", "sell")
    )
    paired = best_offers(tariffs, buyers, sellers)
    trading = {p.trader for p in clearing.positions if p.cleared_w}
    bought, sold = ({n: side[n] for n in side if n in trading} for side in (buyers, sellers))
    offers = {
        "buy": best_offers(tariffs, buyers, sold),
        "sell": best_offers(tariffs, bought, sellers),
    }
    peer_w, _ = _between_peers(clearing, tuple(trade.cleared_w for trade in clearing.trades))
    return dict(bids) | {
        p.trader: bids[p.trader].changed(
            price=p.price,
            cleared_w=p.cleared_w,
            cleared_peer_w=peer_w[p.trader],
            has_peers=p.trader in paired,
            best_offer=offers[p.side].get(p.trader, (None,))[0],
        )
        for p in clearing.positions
    }


def after_approval(
    bids: Mapping[str, Outcome], clearing: Clearing, approval: Approval, seconds: int
) -> dict[str, Outcome]:
    found = dict(bids)
    totals_w = approved_totals_w(clearing, approval)
    peer_w, trades = _between_peers(clearing, approval.approved_w)
    for trader, net in payments(clearing, approval, seconds).nets.items():
        bid, backup_w = bids[trader], approval.backup_w.get(trader, 0)
        scheduled_w = (totals_w[trader] + backup_w) * (1 if bid.side == "sell" else -1)
        found[trader] = bid.changed(
            approved_w=totals_w[trader],
            peer_w=peer_w[trader],
            trades=trades[trader],
            backup_w=backup_w,
            net=net,
            savings=savings(bid.side, bid.utility_price, scheduled_w, net, seconds),
        )
    return found


def _between_peers(
    clearing: Clearing, powers_w: tuple[int, ...]
) -> tuple[defaultdict[str, int], defaultdict[str, int]]:
    """Each trader's watts with peers, and the number of those trades."""
    totals_w: defaultdict[str, int] = defaultdict(int)
    counts: defaultdict[str, int] = defaultdict(int)
    for trade, power_w in zip(clearing.trades, powers_w, strict=True):
        if power_w and trade.buyer is not None and trade.seller is not None:
            for trader in (trade.buyer, trade.seller):
                totals_w[trader] += power_w
                counts[trader] += 1
    return totals_w, counts
