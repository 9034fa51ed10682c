from pathlib import Path

import pytest

from offchain.market.outcomes import Outcome
from offchain.market.reasons import reason
from offchain.market.savings import savings
from offchain.market.types import Metering, Step
from tests.commands import copy_case, peerwatt, result_of

FAULTS = Path(__file__).parents[1] / "data" / "faults"
STEPS = (Step(10_000, 280_000), Step(20_000, 240_000))


def bid(side, price, cleared_kw, **more):
    cleared_w = cleared_kw * 1000
    fields = {"min_w": 0, "steps": STEPS, "full": False, "state": "open", "price": price}
    fields |= {"cleared_w": cleared_w, "cleared_peer_w": cleared_w, "approved_w": cleared_w}
    utility_price = 300_000 if side == "buy" else 100_000
    return Outcome(side, utility_price=utility_price, max_w=30_000, **fields | more)


@pytest.mark.parametrize(
    ("outcome", "sentence"),
    [
        (bid("buy", 230_000, 30), "All its 30 kW cleared at 0.23."),
        (
            bid("buy", 250_000, 10),
            "10 kW of its 30 kW cleared at 0.25: for the rest it bid 0.24 or less.",
        ),
        (
            bid("sell", 280_000, 25),
            "25 kW of its 30 kW cleared at 0.28: its own step at that price set it, and 5 kW of "
            "that step found no buyer.",
        ),
        (
            bid("sell", 220_000, 0, best_offer=200_000),
            "None of its 30 kW cleared: its ask of 0.24 did not beat the 0.20 at which peers "
            "bought, less the tariff, or the utility's 0.10.",
        ),
        (
            bid("buy", 290_000, 0, has_peers=False, steps=None),
            "None of its 30 kW cleared: its sealed bid did not beat the utility's 0.30, and no "
            "peer that it may trade with took part.",
        ),
        (
            bid("buy", 300_000, 15, min_w=15_000, cleared_peer_w=5000),
            "15 kW of its 30 kW cleared at 0.30 (10 kW with the utility, as no peer could supply "
            "it for less): it must trade its minimum of 15 kW, though it bid less than that for "
            "15 kW of it.",
        ),
        (
            bid("buy", 230_000, 30, min_w=10_000, approved_w=2000, backup_w=5000),
            "All its 30 kW cleared at 0.23; then 28 kW was cut to keep the grid in its limits; the "
            "utility supplied 5 kW towards its minimum of 10 kW; 3 kW of it went unserved.",
        ),
        (
            bid("buy", 250_000, 10, steps=None, approved_w=None),
            "10 kW of its 30 kW cleared at 0.25: the rest of its sealed bid did not beat that.",
        ),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_bid_is_told_why(outcome, sentence):
    assert reason(outcome) == sentence


def test_a_bid_far_from_the_market_is_told_the_markets_price_and_not_its_own(tmp_path):
    traders = "trader,side,bus,utility_price\nbakery,buy,village,0.3\n"
    traders += "solar-farm,sell,farm,0.2\nschool,sell,farm,0.2\n"
    bids = "trader,kw,price\nbakery,20,0.4\nsolar-farm,40,0.25\nschool,5,22\n"
    tariffs = "buyer,seller,tariff\nbakery,solar-farm,0.01\nbakery,school,0.004\n"
    case = copy_case("tiny", tmp_path / "case", traders=traders, bids=bids, tariffs=tariffs)
    school = result_of("solve", case)["windows"][0]["traders"][1]
    assert school["price"] == "11.128"
    assert "its ask of 22.00 did not beat the 0.256 at which peers bought" in school["reason"]
    assert "11.128" not in peerwatt("solve", case).out


def test_a_price_that_hangs_on_a_watt_is_explained():
    case = FAULTS / "residue-sets-price" / "case"
    *homes, roof = result_of("solve", case)["windows"][0]["traders"]
    assert {home["price"] for home in homes} == {"0.11"}
    assert "its own step at that price set it, and only 1 W of that step" in roof["reason"]
    assert "roof's step at 0.10 sets the price, though only 1 W" in peerwatt("solve", case).err
    assert "sets the price" not in peerwatt("solve", "tiny").err


@pytest.mark.parametrize(
    ("side", "injected_w", "received", "saved"),
    [
        ("buy", -4000, -1_000_000, 200_000),
        ("buy", -2000, -900_000, -300_000),  # It bought 4 kWh, used 2, and got 0.05 for the rest.
        ("buy", 1000, -750_000, -800_000),  # Alone, what it fed in would have earned 0.05.
        ("sell", -1000, -400_000, 0),
        ("sell", 0, 0, 0),
    ],
)
def test_savings_compare_the_metered_energy_with_the_utility_alone(
    side, injected_w, received, saved
):
    assert savings(side, 300_000, injected_w, received, 3600, Metering(400_000, 50_000)) == saved
