"""What became of each bid in a window, from public facts alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from contracts.money import deviation_value
from offchain.market.payments import approved_totals_w, between_peers, payments
from offchain.market.savings import savings
from offchain.market.types import Approval, Clearing, Market, Metering, Pair, Position, Side, Step
from offchain.market.zones import best_offers


class Meters(NamedTuple):
    """A metered window's prices, and the readings that there are."""

    metering: Metering
    readings_w: Mapping[str, int]

    def worth(self, deviation_w: int, seconds: int) -> int:
        prices = self.metering.shortfall_price, self.metering.surplus_price
        return deviation_value(deviation_w, *prices, seconds)


@dataclass
class Outcome:
    """One bid and what became of it. A field is `None` while it is sealed or undecided.

    `state` is the bid's on a ledger. `has_peers` says whether anyone that it may trade with took
    part. Of a bid that cleared nothing, `best_offer` is the best price, after the tariff, at which
    one of those traded. `savings` rests on its schedule until it has a reading.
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

    @property
    def scheduled_w(self) -> int:
        """What it is to feed in, backup included: negative for a buyer."""
        return ((self.approved_w or 0) + self.backup_w) * (1 if self.side == "sell" else -1)

    def metered_savings(
        self, injected_w: int, earned: int, metering: Metering, seconds: int
    ) -> int:
        """With a reading whose deviation `earned` that much, paid or as a debt."""
        received = (self.net or 0) + earned
        return savings(self.side, self.utility_price, injected_w, received, seconds, metering)


def settled(
    market: Market,
    clearing: Clearing,
    approval: Approval,
    meters: Meters | None = None,
    nets: Mapping[str, int] | None = None,
) -> dict[str, Outcome]:
    """The outcomes of a market whose bids are all known."""
    bids = {
        bid.trader: Outcome(
            bid.side, "open", False, bid.utility_price, bid.min_w, bid.max_w, bid.steps
        )
        for bid in market.bids
        if bid.steps
    }
    note_clearing(bids, market.tariffs, clearing)
    note_approval(bids, clearing, approval, market.seconds, nets)
    if meters is None:
        return bids
    for trader, injected_w in meters.readings_w.items():
        if bid := bids.get(trader):
            earned = meters.worth(injected_w - bid.scheduled_w, market.seconds)
            bid.savings = bid.metered_savings(injected_w, earned, meters.metering, market.seconds)
    return bids


def note_clearing(
    bids: Mapping[str, Outcome], tariffs: Mapping[Pair, int], clearing: Clearing
) -> None:
    peer_w, _ = between_peers(clearing, (trade.cleared_w for trade in clearing.trades))
    for position in clearing.positions:
        bid = bids[position.trader]
        bid.price, bid.cleared_w = position.price, position.cleared_w
        bid.cleared_peer_w = peer_w[position.trader]
    for side in "buy", "sell":
        lone = {
            p.trader: p.price for p in clearing.positions if p.side == side and not peer_w[p.trader]
        }
        if lone:
            others = [p for p in clearing.positions if p.side != side]
            paired = _offers(tariffs, side, lone, others)
            idle = {trader: price for trader, price in lone.items() if not bids[trader].cleared_w}
            offers = _offers(tariffs, side, idle, [p for p in others if p.cleared_w])
            for trader in lone:
                bids[trader].has_peers = trader in paired
                bids[trader].best_offer = offers[trader][0] if trader in offers else None


def _offers(
    tariffs: Mapping[Pair, int], side: Side, own: Mapping[str, int], others: list[Position]
) -> dict[str, tuple[int, str]]:
    if not own:
        return {}
    prices = {position.trader: position.price for position in others}
    return best_offers(tariffs, *((own, prices) if side == "buy" else (prices, own)))


def note_approval(
    bids: Mapping[str, Outcome],
    clearing: Clearing,
    approval: Approval,
    seconds: int,
    nets: Mapping[str, int] | None = None,
) -> None:
    """`nets` are what each trader was paid, where that is already known."""
    totals_w = approved_totals_w(clearing, approval)
    peer_w, trades = between_peers(clearing, approval.approved_w)
    nets = nets or payments(clearing, approval, seconds).nets
    for trader, total_w in totals_w.items():
        bid, net = bids[trader], nets[trader]
        bid.approved_w, bid.backup_w = total_w, approval.backup_w.get(trader, 0)
        bid.peer_w, bid.trades, bid.net = peer_w[trader], trades[trader], net
        bid.savings = savings(bid.side, bid.utility_price, bid.scheduled_w, net, seconds)
