"""The figures and words on a member's pages, against sums done here."""

import html
import io
import re
from datetime import date, timedelta

import pytest
from pypdf import PdfReader

from ledger_ui.portal import trading
from ledger_ui.portal.client import Refused
from tests.ledger_ui.portal.serving import joined, served_pilot


def text_of(member, path):
    answer = member.get(f"/portal/me{path}")
    assert answer.ok
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", answer.text)).split())


def test_the_month_shows_what_sharing_cost_and_saved(rig):
    ann, bo = joined(rig, "Ann"), joined(rig, "Bo")
    assert "No readings have come" in text_of(ann, "")
    rig.read("Ann", "2026-06", 1)
    rig.read("Bo", "2026-06", -0.5)
    # In 720 hours, 360 kWh are shared. Each side gains half of 30 - 8 - 10 cents on them.
    shown = text_of(ann, "?month=2026-06")
    assert "Your energy cost 194.40 EUR" in shown and "You saved 21.60 EUR" in shown
    assert "Drawn 720.0 kWh 360 shared" in shown
    assert "Your energy earned 50.40 EUR" in text_of(bo, "?month=2026-06")
    assert ann.get("/portal/me?month=1999-01").status_code == 404


def test_a_member_that_is_cut_reads_what_it_may_draw(tmp_path):
    with served_pilot(tmp_path, "congested", max_kw=5_000_000, play_money=10**9) as rig:
        member = joined(rig, "B18")
        member.act("order", side="buy", kw="4000", price="0.4")
        rig.trade_next()
        (trade,) = member.ask("/me/trades")["trades"]
        assert trade["verdict"] == "curtailed" and 0 < trade["scheduled_kw"] < 4000
        allowed = f"The grid is at its limit, so you may draw only {trade['scheduled_kw']:,} kW"
        assert allowed in text_of(member, "") and allowed in text_of(member, "/trades")
        assert "was cut to keep the grid in its limits" in text_of(member, "/trades")


def test_a_member_reads_which_windows_it_could_not_cover(rig, monkeypatch):
    monkeypatch.setattr(trading, "PAGE_TRADES", 1)
    ann, bo = joined(rig, "Ann"), joined(rig, "Bo")
    ann.act("order", side="buy", kw="4", price="0.35")
    ann.act("withdrawal", amount="99.5")
    # A window costs her 1 kWh at 30 ct. Nobody else bids, so the next two are never opened.
    starts = [rig.trade_next() for _ in range(3)]
    bo.act("order", side="sell", kw="1", price="0.05")
    starts.append(rig.trade_next())
    rig.pilot.absences._noted = 0  # As after a restart.
    rig.work()
    (absence,) = ann.ask("/me/trades")["sat_out"]
    assert (absence["start"], absence["windows"], absence["cause"]) == (starts[1], 3, "funds")
    shown = text_of(ann, "/trades")
    assert "sat out 3 windows. It needed 30 ct in your balance" in shown
    assert "you had 20 ct" in shown and shown.index("Sat out") < shown.index("Bought 1 kWh")
    assert bo.ask("/me/trades")["sat_out"] == []

    ann.act("deposit", amount="50")
    rig.trade_next()
    rig.market.act(ann.key, "set_cap", 100_000)
    rig.trade_next()
    assert "might have cost 30 ct, and your limit was 10 ct" in text_of(ann, "/trades")
    pages = [ann.ask(f"/me/trades?page={page}")["sat_out"] for page in (1, 2)]
    assert [[each["cause"] for each in page] for page in pages] == [["cap"], ["funds"]]


def test_a_bid_for_one_window_takes_the_orders_place_in_what_is_sat_out(rig):
    ann = joined(rig, "Ann")
    ann.act("order", side="buy", kw="4", price="0.35")
    ann.act("withdrawal", amount="all")
    ann.act("bid", side="none", start=rig.next_window()[0])
    rig.trade_next()
    assert ann.ask("/me/trades")["sat_out"] == []
    ann.act("bid", side="buy", kw="8", price="0.35", start=rig.next_window()[0])
    rig.trade_next()
    assert "sat out 1 window. It needed 60 ct" in text_of(ann, "/trades")


def test_a_bill_for_a_month_before_the_members_consent_says_how_to_pay_it(rig):
    ann, _ = joined(rig, "Ann"), joined(rig, "Bo")
    month = f"{date.fromisoformat(f'{rig.pilot.books.this_month()}-01') - timedelta(1):%Y-%m}"
    rig.read("Ann", month, 0.1)
    rig.read("Bo", month, -0.1)
    rig.bill(month)
    assert "set your limit again" in text_of(ann, "/bills")
    ann.act("consent")
    rig.work()
    assert "set your limit again" not in text_of(ann, "/bills")
    assert ann.ask("/me/bills")["bills"][0]["has_receipt"]


def test_the_balance_shown_can_be_withdrawn_even_when_suspended(rig):
    ann = joined(rig, "Ann")
    ann.act("withdrawal", amount="0.001")
    rig.pilot.agent.suspend("Ann")
    shown = text_of(ann, "/money")
    assert "Balance 99.99 EUR" in shown and "suspended your trading" in shown
    ann.act("withdrawal", amount="99.99")
    assert ann.ask("/me/money")["free"] == "0.009"


def test_home_splits_the_cost_and_matches_the_bill(rig):
    settings = rig.path / "community/community.toml"
    text = settings.read_text().replace("vat = 0", "vat = 0.2")
    settings.write_text(text.replace("fee_per_month = 0", "fee_per_month = 1"))
    rig.read("Ann", "2026-06", 1)
    rig.read("Bo", "2026-06", -0.5)
    ann, _ = joined(rig, "Ann"), joined(rig, "Bo")
    rig.bill("2026-06")
    shown = text_of(ann, "?month=2026-06")  # 360 kWh at 24 ct, and 360 at 30 ct.
    assert "on your bill here 86.40 EUR The rest, on your retailer's bill 108.00 EUR" in shown
    assert "Energy 86.40 EUR Fee 1.00 EUR VAT 17.48 EUR Total 104.88 EUR" in shown
    assert "a correction may follow" not in shown
    rig.read("Bo", "2026-06", -0.25)
    assert "a correction may follow" in text_of(ann, "?month=2026-06")


def test_a_correction_that_the_balance_does_not_cover_is_shown_as_a_debt(rig):
    rig.read("Ann", "2026-06", 0.5)
    rig.read("Bo", "2026-06", -1)
    ann, _ = joined(rig, "Ann"), joined(rig, "Bo")
    rig.bill("2026-06")
    assert " owe " not in text_of(ann, "/bills")
    rig.read("Ann", "2026-06", 0.75)  # 540 kWh at 24 ct, where 360 were billed, from 100 EUR.
    left = [(b["member"], b["unpaid"]) for b in rig.bill("2026-06")["bills"] if b["unpaid"] != "0"]
    assert left == [("Ann", "29.6")]
    shown = text_of(ann, "/bills")
    assert "You pay 43.20 EUR more" in shown and "the month comes to 129.60 EUR" in shown
    assert shown.count("You still owe 29.60 EUR") == 1 and "It still stands" in shown
    assert "You owe 29.60 EUR" in text_of(ann, "")
    pdf = ann.get("/portal/api/me/bills/2026-06-0003.pdf").content
    said = " ".join(PdfReader(io.BytesIO(pdf)).pages[0].extract_text().split())
    assert "stays there as a debt" in said and "No other payment" not in said

    with pytest.raises(Refused, match=r"EUR short\. Ask your organiser to top up"):
        ann.act("repayment")
    rig.pilot.agent.top_up("Ann", 30 * 10**6)
    ann.act("repayment")
    assert " owe " not in text_of(ann, "/bills")
