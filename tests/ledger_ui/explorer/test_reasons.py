import pytest

from ledger_ui.explorer.reasons import explain, explain_reading
from offchain.ledger.index.figures import Outcome
from offchain.ledger.record import Reading
from offchain.ledger.terms import Phase
from offchain.market.types import Step

STEPS = (Step(10_000, 280_000), Step(20_000, 240_000))


def bid(side, price, cleared_kw, **more):
    cleared_w = cleared_kw * 1000
    fields = {"min_w": 0, "steps": STEPS, "full": False, "state": "open", "price": price}
    fields |= {"cleared_w": cleared_w, "cleared_peer_w": cleared_w, "approved_w": cleared_w}
    return Outcome(side, utility_price=300_000, max_w=30_000, **fields | more)


@pytest.mark.parametrize(
    ("outcome", "verdict", "sentence"),
    [
        (
            bid("buy", 230_000, 30),
            "filled",
            "All its 30 kW cleared at 0.23: every step bid that price or more.",
        ),
        (
            bid("sell", 290_000, 30),
            "filled",
            "All its 30 kW cleared at 0.29: every step asked that price or less.",
        ),
        (
            bid("buy", 250_000, 10),
            "partly filled",
            "10 kW of its 30 kW cleared at 0.25: its next step bid only 0.24.",
        ),
        (
            bid("sell", 280_000, 25),
            "partly filled",
            "25 kW of its 30 kW cleared at 0.28: 5 kW more was offered at exactly that price, "
            "where trading it would have gained nobody anything.",
        ),
        (
            bid("sell", 200_000, 0),
            "left out",
            "None of its 30 kW cleared at its price of 0.20: its best step asked 0.24.",
        ),
        (
            bid("buy", 280_000, 0),
            "left out",
            "None of its 30 kW cleared at its price of 0.28: 10 kW was bid at exactly that price, "
            "where trading it would have gained nobody anything.",
        ),
        (
            bid("buy", 300_000, 15, min_w=15_000, cleared_peer_w=5000),
            "partly filled",
            "15 kW of its 30 kW cleared at 0.30: it must trade its minimum of 15 kW, though it bid "
            "less than that for 15 kW of it. 10 kW was to come from the utility, as no peer could "
            "deliver for less.",
        ),
        (
            bid("buy", 230_000, 30, min_w=10_000, approved_w=2000, backup_w=5000),
            "curtailed",
            "All its 30 kW cleared at 0.23: every step bid that price or more. The approver then "
            "cut 28 kW of it for the network's sake. The utility supplied 5 kW as backup, towards "
            "its minimum of 10 kW. 3 kW of its minimum went unserved.",
        ),
        (
            bid("sell", 250_000, 20, approved_w=0, full=True),
            "curtailed",
            "20 kW of its 30 kW cleared at 0.25: its next step asked 0.28. The approver then cut "
            "all of it for the network's sake, in whole trades as this seller requires.",
        ),
        (
            bid("buy", 250_000, 10, steps=None, state="sealed", approved_w=None),
            "waiting",
            "10 kW of its 30 kW cleared at 0.25. Its steps are sealed, so only the trader and the "
            "oracle know why. The approval is still to come.",
        ),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_bid_is_told_why(outcome, verdict, sentence):
    phase = Phase.CLEARED if outcome.approved_w is None else Phase.SETTLED
    assert explain(outcome, phase) == (verdict, sentence)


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
