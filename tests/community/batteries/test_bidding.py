from decimal import Decimal

import pytest

import peerwatt as pw
from offchain.community.batteries.strategy import market_strategy

HOURS = [f"2026-06-{1 + hour // 24:02} {hour % 24:02}:00" for hour in range(0, 72, 4)]
STORE = {"trader": "store", "bus": "hill", "battery_kwh": 60, "battery_kw": 10}


def market(battery=STORE, hours=HOURS, limit_kw=100, **tariffs):
    """A town that always draws, and a farm that has more than it needs from 08:00 to 16:00."""
    bids = [{"window": hour, "trader": "town", "kw": 12, "price": 0.5} for hour in hours]
    sunny = [hour for hour in hours if hour[11:13] in ("08", "12")]
    bids += [{"window": hour, "trader": "farm", "kw": 30, "price": 0} for hour in sunny]
    return pw.case(
        traders=[
            {"trader": "town", "side": "buy", "bus": "station", "utility_price": 0.3},
            {"trader": "farm", "side": "sell", "bus": "station", "utility_price": 0.08},
        ],
        bids=bids,
        buses=[{"bus": "station", "kv": 11}, {"bus": "hill", "kv": 11}],
        lines=[
            {
                "from_bus": "station",
                "to_bus": "hill",
                "r_ohm": 0.01,
                "x_ohm": 0.01,
                "limit_kw": limit_kw,
            }
        ],
        batteries=[battery],
        window_minutes=240,
        **(tariffs or {"tariff": 0.02}),
    )


def course(result, key):
    return [window["batteries"][0][key] for window in result["windows"]]


@pytest.mark.parametrize(
    "tariffs",
    [{"tariff": 0.02}, {"tariffs": [{"buyer": "town", "seller": "farm", "tariff": 0.02}]}],
)
def test_a_battery_buys_the_surplus_and_sells_it_at_night(tariffs):
    result = pw.solve(market(**tariffs))
    for hour, kw in zip(HOURS, course(result, "kw"), strict=True):
        assert kw <= 0 or hour[11:13] in ("08", "12")
    (totals,) = result["batteries"]
    assert totals["cycles"] > 2.5
    kept_kwh = totals["taken_kwh"] * 0.95 - totals["given_kwh"] / 0.95
    assert kept_kwh == pytest.approx(totals["stored_kwh"], abs=1e-5)
    own = result.traders[result.traders.trader == "store"]
    assert float(totals["net"]) == pytest.approx(own.net.sum())
    assert float(totals["net"]) > 20


def test_it_carries_on_from_what_was_approved_and_not_from_what_it_bid():
    states = []

    def greedy(state):
        states.append(state)
        return "buy", [(1000, 1.0)]

    result = pw.solve(market(hours=HOURS[:6], limit_kw=4), strategy=greedy)
    own = result.traders[result.traders.trader == "store"]
    assert own.cleared_kw.tolist()[:2] == [10, 10]
    assert course(result, "kw")[:3] == pytest.approx([4] * 3, abs=0.02)
    assert [state.stored_kwh for state in states[1:]] == pytest.approx(
        course(result, "stored_kwh")[:-1]
    )
    assert course(result, "stored_kwh")[-1] == pytest.approx(60, abs=0.01)
    assert own.approved_kw.sum() * 4 * 0.95 <= 60
    assert [window.kw for window in states[-1].history] == course(result, "kw")[:-1]


def test_later_windows_never_change_earlier_bids():
    assert course(pw.solve(market(hours=HOURS[:9])), "kw") == course(pw.solve(market()), "kw")[:9]


def test_strategies_stand_side_by_side():
    def timid(state):
        side, steps = market_strategy(state) or ("buy", [])
        return side, [(kw / 4, price) for kw, price in steps]

    table = pw.compare_strategies(market(), timid=timid, idle=lambda state: None).set_index(
        "strategy"
    )
    assert table.net["market"] > table.net["timid"] > table.net["idle"] == 0
    assert table.others_gain["idle"] == 0
    assert table.net["market"] == float(pw.solve(market())["batteries"][0]["net"])


def test_a_run_gives_what_solve_does_and_can_be_taken_up_again(tmp_path):
    case = market(hours=HOURS[2:6])
    solved, played = pw.solve(case), pw.run(case, tmp_path, sealed=True)
    assert played["batteries"] == solved["batteries"]
    assert Decimal(played["batteries"][0]["net"]) > 0
    assert pw.run(case, tmp_path, sealed=True)["batteries"] == solved["batteries"]
    assert pw.audit(tmp_path)["ok"]


@pytest.mark.parametrize(
    "answer", ["buy", ("hold", []), ("buy", [(-1, 0.1)]), ("buy", [(1, float("nan"))]), ("sell", 5)]
)
def test_an_answer_that_is_no_bid_is_refused(answer):
    with pytest.raises(pw.InputError, match="the strategy of 'store' gave"):
        pw.solve(market(hours=HOURS[:1]), strategy=lambda state: answer)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trader": "town"}, "among the traders too"),
        ({"bus": "hil"}, "Did you mean 'hill'"),
        ({"stored_kwh": 61}, "too small for what it stores"),
        ({"battery_efficiency": 95}, "too large"),
        ({"zone": "north"}, "no tariff names this zone"),
    ],
)
def test_a_bad_battery_is_refused(change, message):
    with pytest.raises(pw.InputError, match=message):
        market(STORE | change)
