"""Trades come first, the rest is shared, and the bill says so. Prices are 0.30, 0.08 and 0.10."""

import io
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from eth_account import Account
from hypothesis import given, settings
from hypothesis import strategies as st
from pypdf import PdfReader

from offchain.community.bills.issuing import bill_month
from offchain.community.bills.pdf import bill_pdf
from offchain.community.settings import Options
from offchain.community.starter import new_community
from offchain.community.types import Member, Windows
from offchain.errors import InputError
from offchain.ledger.bills import check_receipt
from offchain.meters.series import Series
from offchain.pilot.billing import issue_bills
from offchain.pilot.reckoning import Reckoning
from offchain.pilot.schedules import Ahead
from offchain.pilot.setup import read_setup
from tests.pilot.making import make_pilot, order


def read_window(rig, start, **net_kwh):
    for name, kwh in net_kwh.items():
        energies = (np.array([round(max(each, 0) * 10**6)]) for each in (kwh, -kwh))
        rig.pilot.books.readings.add([Series(name, start, 15, *energies, np.zeros(1, np.uint8))])


def traded(rig):
    """Ann buys 10 kWh of Bo at 0.24, of which Bo gets 0.14. Cy does nothing."""
    keys = {name: rig.join(name) for name in ("ann", "bo", "cy")}
    order(rig, keys["ann"], 40, 0.28)
    order(rig, keys["bo"], -40, 0.10)
    start = rig.trade_next()
    return keys, start, f"{np.datetime64(start, 's'):}"[:7]


def lines(rig, name):
    bill = rig.pilot.books.bills(name)[0].bill
    return {line.item: (line.energy_wh, line.cents) for line in bill.standing}


def test_what_was_bought_ahead_and_not_used_is_shared_and_then_goes_to_the_utility(rig):
    keys, start, month = traded(rig)
    read_window(rig, start, ann=4, bo=-10, cy=2)
    rig.bill(month)

    assert lines(rig, "ann") == {"sold": (2000, -28), "surplus": (4000, -32)}
    assert lines(rig, "bo") == {}
    assert lines(rig, "cy") == {"bought": (2000, 28), "tariff": (2000, 20)}
    for name, cost, alone in (("ann", 1.80, 1.20), ("bo", -1.40, -0.80), ("cy", 0.48, 0.60)):
        seen = rig.pilot.books.month(name, month)
        assert (seen.cost, seen.cost_alone) == (round(cost * 10**6), round(alone * 10**6))
        # Nothing is left for a retailer, so the ledger has moved the whole cost.
        assert rig.market.account(keys[name].address).free == 100 * 10**6 - seen.cost
        check_receipt(rig.market, rig.pilot.books.bills(name)[0].receipt)
    pdf = PdfReader(io.BytesIO(bill_pdf(rig.pilot.books.bills("ann")[0].bill)))
    assert "Bought ahead and not used" in pdf.pages[0].extract_text()
    assert "cost you 0.60 EUR" in pdf.pages[0].extract_text()


def test_a_miss_may_have_its_own_price_and_new_readings_correct_the_bill(tmp_path):
    with closing(make_pilot(tmp_path, shortfall_price=400_000)) as rig:
        keys, start, month = traded(rig)
        read_window(rig, start, ann=13, bo=-7)
        first = rig.bill(month)
        assert lines(rig, "bo") == {"shortfall": (3000, 120)}
        assert rig.pilot.books.bills("ann")[0].bill.usage.retailer_wh == (3000, 0)

        head = rig.market.chain.head()
        assert (rig.bill(month), rig.market.chain.head()) == (first, head)

        read_window(rig, start, bo=-10)
        rig.bill(month)
        correction, bill = rig.pilot.books.bills("bo")
        assert (correction.bill.total_cents, bill.receipt) == (-120, None)
        assert rig.market.account(keys["bo"].address).free == 101_400_000


def test_a_trade_with_no_reading_counts_as_delivered(rig):
    _, _, month = traded(rig)
    seen = rig.pilot.books.month("ann", month)
    assert (seen.bought_ahead_wh, seen.cost, seen.savings) == (10_000, 2_400_000, 600_000)
    assert (seen.missing, seen.read_until) == (seen.windows, None)
    with pytest.raises(InputError, match="once it is over"):
        issue_bills(rig.pilot, month)


def test_with_no_bids_a_pilot_bills_what_plain_sharing_does(tmp_path):
    new_community(tmp_path / "village")
    with closing(make_pilot(tmp_path, tmp_path / "village")) as rig:
        rig.join("bakery")
        key = Account.create()
        rig.pilot.accept(rig.pilot.invite("flats").rpartition("/")[2], key.address)
        bills = rig.bill("2026-06")["bills"]
        plain = bill_month(tmp_path / "village", "2026-06", tmp_path / "out", Options())["bills"]
        assert [(b["member"], b["total"]) for b in bills] == [
            (b["member"], b["total"]) for b in plain
        ]
        assert [b["member"] for b in bills if not b["not_posted"]] == ["bakery"]

        # One that agrees afterwards has its bill posted. One that joins afterwards was told to pay.
        late = rig.join("house-2")
        rig.work()
        assert rig.pilot.books.bills("flats")[0].receipt is None
        rig.market.act(key, "agree_bills", 10**9, rig.pilot.books.bills_since())
        rig.advance(60)
        rig.work()
        check_receipt(rig.market, rig.pilot.books.bills("flats")[0].receipt)
        assert rig.market.account(late.address).free == 100 * 10**6


def test_a_member_that_does_not_bid_never_loses_and_all_money_has_a_source(rig):
    setup, three = read_setup(rig.path / "community"), st.tuples(*[st.integers(-9, 9)] * 3)
    blank = setup.community([Member(name) for name in "abc"], Windows(0, 900, 1, setup.timezone))

    @settings(max_examples=200, deadline=None)
    @given(three, three, st.integers(-9, 9))
    def check(drawn, fed, traded_kwh):
        metered = replace(blank, drawn=np.abs([drawn]) * 1.0, fed=np.maximum([fed], 0) * 1.0)
        net = np.array([[traded_kwh, -traded_kwh, 0.0]])
        bought, sold = np.maximum(net, 0), np.maximum(-net, 0)
        reckoning = Reckoning(metered, Ahead(bought, sold, bought * 240_000 - sold * 140_000))
        cost, alone = reckoning.costs
        assert cost[0, 2] <= alone[0, 2] + 1e-3
        # The utility supplies the community's net, and has the tariff on all that went between.
        supplied, taken = (
            (rest + missed).sum()
            for rest, missed in zip(reckoning.retailer, reckoning.misses, strict=True)
        )
        assert supplied - taken == pytest.approx((metered.drawn - metered.fed).sum())
        tariff = (bought.sum() + reckoning.shared.bought.sum()) * 100_000
        assert cost.sum() == pytest.approx(supplied * 300_000 - taken * 80_000 + tariff, abs=1e-3)
        assert min(each.min() for each in reckoning.retailer) > -1e-9

    check()
