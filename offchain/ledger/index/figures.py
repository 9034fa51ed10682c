"""What an approved window comes to, for the market and for each trader."""

from dataclasses import dataclass, replace
from typing import Self

from contracts import money
from offchain.ledger.record import Reading, WindowRecord
from offchain.ledger.terms import Terms
from offchain.market.outcomes import Outcome, note_approval, note_clearing
from offchain.market.types import Metering

__all__ = ["Figures", "Outcome", "market_figures", "outcomes", "own_figures", "with_reading"]


@dataclass(frozen=True)
class Figures:
    """Sums over trades, which add up across windows. Energy is in watt-seconds.

    `bought` and `sold` are with the utility, backup included, and seen from whoever the figures
    are about. `buyers_paid` and `sellers_got` are of trades between peers.
    """

    windows: int = 0
    trades: int = 0
    peer_ws: int = 0
    bought_ws: int = 0
    sold_ws: int = 0
    backup_ws: int = 0
    curtailed_ws: int = 0
    price_times_ws: int = 0
    buyers_paid: int = 0
    sellers_got: int = 0
    savings: int = 0
    net: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(sum, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def average_price(self) -> int | None:
        """The mean price of trades between peers, weighted by energy."""
        return (2 * self.price_times_ws // self.peer_ws + 1) // 2 if self.peer_ws else None

    @property
    def tariff_income(self) -> int:
        return self.buyers_paid - self.sellers_got


def own_figures(bid: Outcome, seconds: int) -> Figures:
    """One trader's figures, at its own price."""
    approved_w = bid.approved_w or 0
    utility_ws = (approved_w - bid.peer_w + bid.backup_w) * seconds
    return Figures(
        windows=1,
        trades=bid.trades,
        peer_ws=bid.peer_w * seconds,
        bought_ws=utility_ws if bid.side == "buy" else 0,
        sold_ws=utility_ws if bid.side == "sell" else 0,
        backup_ws=bid.backup_w * seconds,
        curtailed_ws=((bid.cleared_w or 0) - approved_w) * seconds,
        price_times_ws=(bid.price or 0) * bid.peer_w * seconds,
        savings=bid.savings,
        net=bid.net or 0,
    )


def outcomes(record: WindowRecord) -> dict[str, Outcome]:
    """Every bid's outcome so far, by its trader's address, or name where the record has names."""
    found = {
        record.name(address): Outcome(
            b.seat.side, b.state, b.seat.full, b.seat.utility_price, b.min_w, b.max_w, b.steps
        )
        for address, b in record.bids.items()
    }
    if (clearing := record.clearing()) is not None:
        note_clearing(found, record.tariffs(), clearing)
        if (approval := record.approval()) is not None:
            note_approval(found, clearing, approval, record.terms.seconds)
    return found


def with_reading(bid: Outcome, reading: Reading | None, terms: Terms) -> Outcome:
    """The outcome with the savings that its meter shows."""
    if reading is None:
        return bid
    metering = Metering(terms.shortfall_price, terms.surplus_price)
    earned = reading.paid + reading.owed
    saved = bid.metered_savings(reading.injected_w, earned, metering, terms.seconds)
    return replace(bid, savings=saved)


def market_figures(record: WindowRecord, bids: dict[str, Outcome]) -> Figures:
    """An approved window with the utility's purchases, sales and net, at the buyers' prices."""
    clearing, approval = record.clearing(), record.approval()
    assert clearing is not None and approval is not None
    seconds = record.terms.seconds
    buyers, sellers = (
        sum((own_figures(bid, seconds) for bid in bids.values() if bid.side == side), Figures())
        for side in ("buy", "sell")
    )
    splits = [
        money.split(power_w, trade.buyer_price, trade.seller_price, seconds)
        for trade, power_w in zip(clearing.trades, approval.approved_w, strict=True)
        if trade.buyer and trade.seller
    ]
    cut_w = sum(trade.cleared_w for trade in clearing.trades) - sum(approval.approved_w)
    return replace(
        buyers + sellers,
        windows=1,
        trades=buyers.trades,
        peer_ws=buyers.peer_ws,
        bought_ws=sellers.sold_ws,
        sold_ws=buyers.bought_ws,
        curtailed_ws=cut_w * seconds,
        price_times_ws=buyers.price_times_ws,
        buyers_paid=sum(split.buyer_pays for split in splits),
        sellers_got=sum(split.seller_gets for split in splits),
        net=-buyers.net - sellers.net,
    )
