"""The figures and words on a member's pages, against sums done here."""

import html
import re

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


def test_the_balance_shown_can_be_withdrawn_even_when_suspended(rig):
    ann = joined(rig, "Ann")
    ann.act("withdrawal", amount="0.001")
    rig.pilot.agent.suspend("Ann")
    shown = text_of(ann, "/money")
    assert "Balance 99.99 EUR" in shown and "suspended your trading" in shown
    ann.act("withdrawal", amount="99.99")
    assert ann.ask("/me/money")["free"] == "0.009"
