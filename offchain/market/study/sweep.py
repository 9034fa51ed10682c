"""The market as its tariffs rise: the paper's Figs. 5 and 6."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from contracts.limits import MAX_TARIFF
from offchain.market.approval import approve_all
from offchain.market.clearing import clear, welfare
from offchain.market.payments import payments
from offchain.market.types import Clearing, Market, Pair
from offchain.market.zones import repriced


@dataclass(frozen=True)
class Rise:
    """The clearing with every tariff raised by `percent`.

    `traded_price` is what buyers pay peers, weighted by power. `pair_price` is the paper's
    average, which counts each allowed pair once, whether or not it trades.
    """

    percent: int
    peer_w: int
    traded_price: int | None
    pair_price: int | None
    welfare: int
    tariff_income: int


def tariff_sweep(market: Market) -> tuple[Rise, ...]:
    return tuple(_rise(market, percent) for percent in range(0, 101, 10))


def pair_prices(market: Market, clearing: Clearing) -> Mapping[Pair, int]:
    """The paper's lambda for each allowed pair with both bids: the seller's price and tariff."""
    buyers = {p.trader for p in clearing.positions if p.side == "buy"}
    prices = {p.trader: p.price for p in clearing.positions if p.side == "sell"}
    return {
        (buyer, seller): prices[seller] + tariff
        for (buyer, seller), tariff in market.tariffs.items()
        if buyer in buyers and seller in prices
    }


def _rise(market: Market, percent: int) -> Rise:
    tariffs = repriced(market.tariffs, lambda t: min(t * (100 + percent) // 100, MAX_TARIFF))
    market = replace(market, tariffs=tariffs)
    clearing = clear(market)
    peers = [t for t in clearing.trades if t.buyer is not None and t.seller is not None]
    peer_w = sum(trade.cleared_w for trade in peers)
    lambdas = pair_prices(market, clearing).values()
    return Rise(
        percent=percent,
        peer_w=peer_w,
        traded_price=_mean(sum(trade.cleared_w * trade.buyer_price for trade in peers), peer_w),
        pair_price=_mean(sum(lambdas), len(lambdas)),
        welfare=welfare(market, clearing),
        tariff_income=payments(clearing, approve_all(clearing), market.seconds).tariff_income,
    )


def _mean(total: int, count: int) -> int | None:
    return (2 * total + count) // (2 * count) if count else None
