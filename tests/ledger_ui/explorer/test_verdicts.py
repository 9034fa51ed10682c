import pytest

from ledger_ui.explorer.verdicts import explain, explain_reading
from offchain.ledger.record import Reading
from offchain.ledger.terms import Phase
from tests.market.test_reasons import bid


@pytest.mark.parametrize(
    ("outcome", "verdict"),
    [
        (bid("buy", 230_000, 30), "filled"),
        (bid("buy", 250_000, 10), "partly filled"),
        (bid("sell", 200_000, 0), "left out"),
        (bid("sell", 250_000, 20, approved_w=0), "curtailed"),
        (bid("buy", 250_000, 10, approved_w=None), "waiting"),
    ],
)
def test_a_bid_gets_a_word_for_where_it_stands(outcome, verdict):
    assert explain(outcome, Phase.CLEARED).verdict == verdict


def test_an_unreadable_bid_waits_for_its_answer_and_then_sits_out():
    unreadable = bid("buy", None, 0, state="unreadable", steps=None)
    verdicts = [explain(unreadable, phase).verdict for phase in (Phase.ANSWERING, Phase.SETTLED)]
    assert verdicts == ["waiting", "sat out"]


def test_a_reading_is_told_against_the_schedule():
    assert explain_reading(-5000, Reading(-5000, 0, 0)) == (
        "Its meter showed 5 kW drawn, as scheduled."
    )
    assert explain_reading(0, Reading(4000, 100_000, 20_000)) == (
        "Its meter showed 4 kW fed in against nothing on the schedule, so it received 0.10 and "
        "was left owed 0.02, which the collateral did not cover."
    )
