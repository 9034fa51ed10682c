import subprocess
import sys
from decimal import Decimal
from itertools import pairwise

import pandas as pd
import pytest

import peerwatt as pw
from offchain.cases.reading import BUNDLED
from tests.commands import result_of, settled

TRADERS = pd.DataFrame(
    {"trader": ["007", "roof"], "side": ["buy", "sell"], "utility_price": [0.30, 0.08]}
)
BIDS = pd.DataFrame({"trader": ["007", "roof"], "kw": [6, 10], "price": [0.29, 0.10]})


def smallest(**more):
    return pw.case(**{"traders": TRADERS, "bids": BIDS, "tariff": 0.01} | more)


def test_importing_loads_no_heavy_library():
    code = "import sys, peerwatt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "peerwatt" in loaded
    assert {"numpy", "pandas", "web3", "matplotlib", "highspy"} & set(loaded) == set()


def test_two_frames_make_a_market_whose_money_adds_up():
    result = pw.solve(smallest(window_minutes=60))
    assert result.trades.to_dict("records") == [
        {"window": 1, "buyer": "007", "seller": "roof", "cleared_kw": 6, "approved_kw": 6}
        | {"buyer_price": 0.11, "seller_price": 0.10, "tariff": 0.01}
    ]
    assert result.traders["savings"].tolist() == [1.14, 0.12]
    assert result.traders["net"].sum() == pytest.approx(-result.windows["tariff_income"].sum())
    assert (result.windows["status"].tolist(), len(result.voltages)) == (["unchecked"], 0)


def test_the_exact_result_is_the_commands():
    result = pw.solve("tiny")
    assert settled(result.to_dict()) == settled(result_of("solve", "tiny"))
    result.to_dict()["windows"].clear()
    assert len(result["windows"]) == 1
    assert result.voltages.set_index("bus")["voltage_pu"]["station"] == 1


def test_a_market_with_no_trade_has_empty_frames_with_their_columns():
    result = pw.solve(smallest(bids=BIDS.assign(price=[0.01, 0.5])))
    assert (len(result.trades), result.trades["approved_kw"].sum()) == (0, 0)
    assert "0 trades" in result._repr_html_()
    assert len(result.plot().axes) == 2


def test_starts_are_in_the_cases_zone():
    result = pw.solve(smallest(start="2026-06-21 12:00", timezone="Europe/Berlin"))
    assert result["windows"][0]["start"] == "2026-06-21T10:00:00Z"
    assert str(result.windows["start"][0]) == "2026-06-21 12:00:00+02:00"


def test_a_run_settles_what_solve_gives_and_audits(tmp_path):
    result = pw.run(smallest(), tmp_path, sealed=True)
    pd.testing.assert_frame_equal(result.traders, pw.solve(smallest()).traders)
    audit = pw.audit(tmp_path)
    assert audit and audit.fault is None and audit.to_dict()["proved"] == audit.proved
    assert "The audit passed" in audit._repr_html_()


def test_a_flow_and_a_study_are_numbers_too(tmp_path):
    flow = pw.flow("ieee33")
    assert flow.to_dict() == result_of("flow", "ieee33") and len(flow.voltages) == 33
    study = pw.study("tiny", tmp_path)
    assert study.path.is_file() and study._repr_html_().startswith("<iframe")
    assert study.tables["savings"]["Savings (USD)"].tolist() == [0.375, 0.16875, 0.75]
    assert pw.study(smallest()).path is None


def test_names_stay_text_in_a_notebook_and_a_plot():
    names = {"trader": ["<b>", r"$\oops$"]}
    result = pw.solve(smallest(traders=TRADERS.assign(**names), bids=BIDS.assign(**names)))
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_plot_shows_only_prices_that_were_traded_at():
    idle = {"trader": "idle", "side": "sell", "utility_price": 0.08}
    case = smallest(
        traders=[*TRADERS.to_dict("records"), idle],
        bids=[*BIDS.to_dict("records"), {"trader": "idle", "kw": 1, "price": 22}],
    )
    (axes,) = pw.solve(case).plot("prices").axes
    drawn = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert (drawn["Buyers"], drawn["Sellers"]) == ([0.11], [0.10])


def test_a_day_is_plotted_over_time_and_its_savings_are_the_meters():
    result = pw.solve("day")
    prices, trades, _ = result.plot().axes
    assert len(prices.lines[0].get_xdata()) == 96
    assert prices.get_xlim() == trades.get_xlim()
    assert sum(bar.get_height() for bar in trades.patches) == pytest.approx(
        result.trades["cleared_kw"].sum()
    )
    # Done another way: what the metered energy would have cost at the utility's prices.
    case, hill = pw.case("day"), Decimal(0)
    for window, played in zip(case.windows, result["windows"], strict=True):
        for row in (row for row in played["traders"] if row["trader"] == "hill-homes"):
            (price,) = (b.utility_price for b in window.market.bids if b.trader == "hill-homes")
            alone = Decimal(window.readings_w["hill-homes"] * price) / (4 * 10**9)
            hill += Decimal(row["net"]) + Decimal(row["deviation_net"]) - alone
    shown = result.traders.groupby("trader")["savings"].sum()["hill-homes"]
    assert shown == pytest.approx(float(hill), abs=1e-4) and shown < -4


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pw.solve(TRADERS), "case: a DataFrame cannot be used"),
        (lambda: pw.solve("tiny", time_limit_s="1"), "time_limit_s: '1' cannot be used"),
        (lambda: pw.solve("tiny", clearing="auction"), "no clearing 'auction'"),
        (lambda: pw.solve("tiny", model=3), "no model 3"),
        (lambda: pw.run("tiny", 5), "ledger: 5 cannot be used"),
        (lambda: pw.run("tiny", "unused", clearing=len), "only what it can prove"),
        (lambda: pw.run("tiny", "unused", sealed="no"), "sealed: 'no' cannot be used"),
        (lambda: pw.audit(None), "ledger: None cannot be used"),
        (lambda: pw.flow(TRADERS), "DataFrame"),
        (lambda: pw.case("tiny", tariff=1), "not a case and tariff"),
        (lambda: smallest(bids=7), "bids"),
        (lambda: smallest(bids=BIDS.drop(columns="price")), "price"),
        (lambda: pw.solve(smallest()).plot("voltages"), "no network"),
        (lambda: pw.solve("tiny").plot("money"), "prices, trades or voltages"),
        (lambda: pw.solve("tiny").plot(window=2), "from 1 to 1"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(pw.InputError, match=cause):
        call()


def test_derived_tariffs_go_straight_into_a_case():
    tables = {name: BUNDLED / "tiny" / f"{name}.csv" for name in ("traders", "bids")}
    derived = pw.tariffs("tiny")
    result = pw.solve(pw.case(**tables, tariffs=derived, network="tiny"))
    assert result.trades["tariff"].tolist() == derived["tariff"].tolist()
    zoned = pw.tariffs("ieee33", zones=3)
    assert set(zoned["buyer_zone"]) <= set(zoned.attrs["zones"].values())


def test_a_case_shows_as_one_line():
    assert repr(pw.case("ieee33")).endswith("traders, a network of 33 buses>")
    assert repr(smallest()) == "<Case: case, 1 window, 2 traders, no network>"


def test_the_names_of_buses_do_not_run_into_each_other():
    figure = pw.solve("ieee33").plot("voltages")
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 2
