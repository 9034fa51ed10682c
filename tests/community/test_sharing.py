import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offchain.community.accounts import apportion
from offchain.community.sharing import Terms, Zone, share
from offchain.market.clearing import clear
from offchain.market.types import Bid, Market, Step

UNIT_W = 100_000


def row(*values):
    return np.array([values], float)


@st.composite
def windows(draw):
    count = draw(st.integers(2, 7))

    def each(values):
        return row(*draw(st.lists(values, min_size=count, max_size=count)))

    def prices(*usual):
        return each(st.sampled_from(usual)) if draw(st.booleans()) else row(usual[0])

    tariff = draw(st.sampled_from([100, 0, 220, 250, None]))
    places = each(st.integers(0, 3))[0]
    within = [draw(st.integers(0, 9)) * (tariff or 100) // 10 for _ in range(3)]
    zones = [Zone(np.flatnonzero(places == at), within[at]) for at in range(3) if at in places]
    zoned = tariff is None or (tariff > 0 and draw(st.booleans()))
    retail, feed_in = prices(300, 250, 420, 140, -20), prices(80, 40, 150, 210, -60)
    amounts = st.sampled_from([0, 0, 1, 2, 3, 7])
    return each(amounts), each(amounts), Terms(retail, feed_in, tariff, "market", zones * zoned)


def cleared(drawn, fed, terms):
    """The market's own clearing, in which a member is a buyer and a seller."""
    retail, feed_in = (np.broadcast_to(p, drawn.shape)[0] for p in (terms.retail, terms.feed_in))
    bids = [
        Bid(f"{side}{at}", side, int(price), 0, (Step(int(kwh) * UNIT_W, int(price)),))
        for side, amounts, prices in (("buy", drawn[0], retail), ("sell", fed[0], feed_in))
        for at, (kwh, price) in enumerate(zip(amounts, prices, strict=True))
        if kwh
    ]
    members = range(drawn.shape[1])
    pairs = {(b, s): terms.tariff for b in members for s in members}
    pairs |= {(b, s): z.tariff for z in terms.zones for b in z.members for s in z.members}
    tariffs = {(f"buy{b}", f"sell{s}"): t for (b, s), t in pairs.items() if t is not None}
    trades = clear(Market(tuple(bids), tariffs, 3600)).trades
    kwh, gains = np.zeros((2, len(members))), np.zeros((2, len(members)))
    for trade in (trade for trade in trades if trade.buyer and trade.seller):
        buyer, seller, amount = (
            int(trade.buyer[3:]),
            int(trade.seller[4:]),
            trade.cleared_w / UNIT_W,
        )
        kwh[0, buyer] += amount
        kwh[1, seller] += amount
        gains[0, buyer] += amount * (retail[buyer] - trade.buyer_price)
        gains[1, seller] += amount * (trade.seller_price - feed_in[seller])
    return kwh, gains


@settings(max_examples=300, deadline=None)
@given(windows())
def test_sharing_is_the_markets_own_clearing(window):
    terms = window[-1]
    shared, (kwh, gains) = share(*window), cleared(*window)
    assert np.vstack(shared.gains(terms)) == pytest.approx(gains, abs=0.01)
    assert shared.bought.sum() == pytest.approx(kwh[0].sum(), abs=1e-3)
    if not terms.zones:
        assert np.vstack((shared.bought, shared.sold)) == pytest.approx(kwh, abs=1e-3)


@settings(max_examples=200, deadline=None)
@given(windows(), st.sampled_from(["middle", "market", 100, 160]), st.booleans())
def test_energy_and_money_balance_and_nobody_loses(window, rule, fixed):
    drawn, fed, terms = window
    shares = np.full(drawn.shape[1], 1 / drawn.shape[1]) if fixed else None
    terms = Terms(terms.retail, terms.feed_in, terms.tariff, rule, terms.zones, shares)
    shared = share(drawn, fed, terms)
    assert shared.bought.sum() == pytest.approx(shared.sold.sum())
    assert shared.paid.sum() == pytest.approx(shared.earned.sum(), abs=1e-6)
    assert min(gain.min() for gain in shared.gains(terms)) > -1e-6
    assert (shared.bought <= drawn + 1e-9).all()
    assert (shared.sold <= fed + 1e-9).all()


def test_windows_do_not_touch_each_other():
    random = np.random.default_rng(0)
    drawn, fed, retail, feed_in = random.integers(0, 5, (4, 30, 6)) * 1.0
    zones = [Zone(np.array([0, 1, 2]), 10), Zone(np.array([3, 4]), 30)]

    def shared(rows):
        terms = Terms(retail[rows] * 90, feed_in[rows] * 40, 80, "market", zones)
        return np.array(share(drawn[rows], fed[rows], terms))

    one_by_one = np.hstack([shared([number]) for number in range(30)])
    assert shared(slice(None)) == pytest.approx(one_by_one)


def test_each_pair_halves_its_gain_at_the_middle_price():
    terms = Terms(row(300, 400, 300), row(80), 100)
    shared = share(row(1, 1, 0), row(0, 0, 5), terms)
    assert shared.paid.tolist() == [[140, 190, 0]]
    assert shared.earned.tolist() == [[0, 0, 330]]


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=20))
def test_apportioned_parts_add_up_and_stay_near(values):
    parts = apportion(np.array(values))
    assert sum(parts) == round(np.sum(values))
    assert all(abs(part - value) <= 1 for part, value in zip(parts, values, strict=True))
    assert all(part * value >= 0 for part, value in zip(parts, values, strict=True))
