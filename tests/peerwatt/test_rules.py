import pandas as pd
import pytest

import peerwatt as pw

COLUMNS = ["buyer", "seller", "kw", "buyer_price", "seller_price"]
BEST = [("bakery", "solar-farm", 50, 0.26, 0.25), ("school", "solar-farm", 30, 0.27, 0.25)]


def solved(rows, case="tiny"):
    return pw.solve(case, clearing=lambda book: rows)


def test_the_book_holds_one_windows_tables():
    books = []
    pw.solve("tiny", clearing=lambda book: books.append(book) or [])
    (book,) = books
    assert book.traders["max_kw"].tolist() == [50, 50, 100]
    assert book.bids.groupby("trader")["kw"].sum().tolist() == [50, 50, 100]
    assert book.tariffs.to_numpy().tolist() == [
        ["bakery", "solar-farm", 0.01],
        ["school", "solar-farm", 0.02],
    ]


@pytest.mark.parametrize("case", ["tiny", "congested", "ieee123"])
def test_our_own_trades_break_nothing_and_are_approved_and_paid_alike(case):
    ours = pw.solve(case)
    again = solved(ours.trades.rename(columns={"cleared_kw": "kw"}), case)
    assert again.windows[["conditions_broken", "welfare_missed"]].to_numpy().tolist() == [[[], 0]]
    pd.testing.assert_frame_equal(again.trades, ours.trades)
    assert again.traders["net"].tolist() == ours.traders["net"].tolist()


@pytest.mark.parametrize(
    "rows",
    [
        iter(BEST),
        pd.DataFrame(BEST),
        pd.DataFrame(BEST, columns=COLUMNS).itertuples(),
        [dict(zip(COLUMNS, row, strict=True)) for row in BEST],
        [("bakery", "solar-farm", 49.99999999999, 0.25 + 0.01, 0.25), BEST[1]],
    ],
)
def test_rows_may_come_in_any_usual_form(rows):
    assert "meets the four conditions" in repr(solved(rows))


@pytest.mark.parametrize(
    ("rows", "broken", "missed"),
    [
        # Pay as bid: the same quantities, so no welfare is lost, at prices too far apart.
        (
            [
                ("bakery", "solar-farm", 20, 0.30, 0.21),
                ("bakery", "solar-farm", 30, 0.28, 0.25),
                ("school", "solar-farm", 30, 0.275, 0.25),
            ],
            [1, 4],
            0,
        ),
        # 10 kW less to the school, which gained 0.275 - 0.25 - 0.02 on it for a quarter hour.
        ([BEST[0], ("school", "solar-farm", 20, 0.27, 0.25)], [4], 0.0125),
        # The school's minimum comes from the utility, at a price that is not the utility's.
        ([BEST[0], ("school", None, 10, 0.27, None)], [2, 4], 0.1),
        ([BEST[0]], [1, 3], 0.35),
    ],
)
def test_the_result_says_what_a_rule_breaks_and_misses(rows, broken, missed):
    result = solved(rows)
    (window,) = result.windows.to_dict("records")
    assert (window["conditions_broken"], window["welfare_missed"]) == (broken, missed)
    assert sorted(set(result.breaches["condition"])) == broken
    takings = window["tariff_income"] + window["energy_net"]
    assert result.traders["net"].sum() + takings == pytest.approx(0)


def test_a_rules_trades_are_cut_to_what_the_grid_carries():
    result = solved(
        [("bakery", "solar-farm", 50, 0.3, 0.2), ("school", "solar-farm", 50, 0.3, 0.2)]
    )
    assert result.trades["approved_kw"].sum() == pytest.approx(60, abs=0.1)
    assert result.windows["status"].tolist() == ["secure"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (None, "None cannot be used"),
        ([("bakery", "solar-farm", 1)], "a tuple of 3 cannot be used"),
        ([{"buyer": "bakery", "seller": None, "kw": 1}], "no column buyer_price"),
        ([("bakry", "solar-farm", 1, 0, 0)], "row 1: 'bakry' has no bid to buy.*'bakery'"),
        ([("bakery", "school", 1, 0, 0)], "'school' has no bid to sell"),
        ([(None, None, 1, 0, 0)], "the utility trades with itself"),
        ([("bakery", "solar-farm", -1, 0, 0)], "kw is '-1'"),
        ([("bakery", "solar-farm", 1, float("nan"), 0)], "buyer_price is 'None'"),
        ([("bakery", "solar-farm", float("inf"), 0, 0)], "kw is 'inf'"),
    ],
)
def test_bad_rows_name_their_cause(rows, cause):
    with pytest.raises(pw.InputError, match=cause):
        solved(rows)
