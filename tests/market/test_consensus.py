from collections import Counter
from dataclasses import replace

import pytest

from offchain.cases.reading import bundled_cases, read_case
from offchain.errors import InputError
from offchain.market.clearing import clear, welfare
from offchain.market.clearing_methods import consensus
from offchain.market.types import Step
from scripts.make_market import synthetic_market
from tests.market.clearing.markets import (
    KINDS,
    buyer,
    crowded_market,
    market_of,
    random_market,
    seller,
    zoned_market,
)


def check(market):
    market = replace(market, seconds=3_600_000)  # so that no welfare is rounded
    cleared, bids = consensus(market), {bid.trader: bid for bid in market.bids}
    traded_w = Counter()
    for trade in cleared.clearing.trades:
        assert trade.cleared_w > 0
        traded_w.update({trade.buyer: trade.cleared_w, trade.seller: trade.cleared_w})
        if trade.buyer and trade.seller:
            assert trade.tariff == market.tariffs[trade.buyer, trade.seller]
        assert not trade.buyer or trade.buyer_price <= bids[trade.buyer].utility_price
        assert not trade.seller or trade.seller_price >= bids[trade.seller].utility_price
    assert all(bid.min_w <= traded_w[name] <= bid.max_w for name, bid in bids.items())
    assert sum(bool(t.buyer and t.seller) for t in cleared.clearing.trades) < max(len(bids), 1)
    best, alone = (welfare(market, clear(m)) for m in (market, replace(market, tariffs={})))
    missed = best - welfare(market, cleared.clearing)
    assert 0 <= 1_000 * missed <= best - alone
    assert cleared.extras["gap"] * (best - alone) == pytest.approx(missed)
    return cleared.extras["rounds"]


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_ends_feasible_and_within_a_thousandth_of_the_gain(name):
    assert max(check(window.market) for window in read_case(name).windows[::8]) < 300


@pytest.mark.parametrize("kind", KINDS)
def test_so_do_random_markets(kind):
    for seed in range(12):
        check(random_market(kind, seed, most=10))
        check(zoned_market(kind, seed))


def test_so_do_markets_where_many_trades_are_as_good_and_each_is_small():
    for seed in range(10):
        check(crowded_market(seed))
    homes = [buyer(f"b{n}", (3, 280_000)) for n in range(30)]
    check(market_of(*homes, *(seller(f"s{n}", (4, 220_000)) for n in range(20))))


@pytest.mark.parametrize(("power", "money"), [(1_000, 1), (1, 5_000)])
def test_the_step_size_follows_the_units(power, money):
    market = synthetic_market(40, 8)
    bids = tuple(
        replace(
            bid,
            utility_price=bid.utility_price * money,
            min_w=bid.min_w * power,
            steps=tuple(Step(w * power, price * money) for w, price in bid.steps),
        )
        for bid in market.bids
    )
    tariffs = {pair: tariff * money for pair, tariff in market.tariffs.items()}
    assert check(replace(market, bids=bids, tariffs=tariffs)) == pytest.approx(check(market), 0.2)


@pytest.mark.parametrize("margin", [0, 1, 30])
def test_a_gain_of_next_to_nothing_is_found_too(margin):
    homes = buyer("a", (7_000, 260_000 + margin)), buyer("b", (900, 259_999))
    assert check(market_of(*homes, seller("x", (4_000, 250_000)), seller("y", (50, 250_000)))) < 500


def test_with_nobody_to_talk_to_there_are_no_rounds():
    assert check(market_of(buyer("b", (5, 400_000)))) == check(market_of()) == 0


def test_too_many_pairs_are_refused_before_any_is_listed():
    with pytest.raises(InputError, match="501,000 pairs"):
        consensus(synthetic_market(1_002, 500, zones=2))
