import json
import subprocess
import sys
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.commands import copy_case, peerwatt, result_of

EXPECTED = Path(__file__).parents[1] / "data" / "expected"


@pytest.mark.parametrize("name", ["tiny", "ieee33", "sagging", "congested", "ieee123"])
def test_a_bundled_case_matches_the_independent_result(name):
    expected = json.loads((EXPECTED / f"{name}.json").read_text())
    (window,) = result_of("solve", name)["windows"]
    assert Decimal(window["welfare"]) == round(Decimal(str(expected["welfare"])), 6)
    cleared = {
        f"{t['buyer'] or 'utility'} < {t['seller'] or 'utility'}": t["cleared_kw"]
        for t in window["trades"]
    }
    assert cleared == expected["cleared_kw"]
    assert window["grid"]["status"] == "secure"
    assert window["grid"]["objective"] <= 1.005 * expected["best_known_approval"]["objective"]


def test_the_result_has_the_documented_shape():
    result = result_of("solve", "tiny")
    (window,) = result["windows"]
    assert (result["case"], result["currency"], window["start"]) == ("tiny", "USD", None)
    assert window["trades"][0].keys() == {
        *("buyer", "seller", "cleared_kw", "approved_kw", "buyer_price", "seller_price", "tariff")
    }
    for trade in window["trades"]:
        parts = Decimal(trade["seller_price"]) + Decimal(trade["tariff"])
        assert parts == Decimal(trade["buyer_price"])
    assert window["traders"][0].keys() == {
        *("trader", "side", "price", "cleared_kw", "approved_kw", "backup_kw", "unserved_kw"),
        *("net", "savings", "reason"),
    }
    assert window["grid"]["binding"] == ["line village-farm: 60 kW"]
    assert window["seconds"].keys() == {"clearing", "approval"}


def test_the_tables_say_who_traded_what_at_which_split_price():
    status, out, err = peerwatt("solve", "tiny")
    assert (status, err) == (0, "")
    row = next(line.split() for line in out.splitlines() if line.split()[:1] == ["bakery"])
    assert row[:3] + row[4:] == ["bakery", "solar-farm", "50", "0.26", "0.25", "0.01"]
    assert "line village-farm: 60 kW" in out


def test_a_name_cannot_drive_the_terminal_or_its_markup(tmp_path):
    name = "[bold]\x1b[2Jbakery"
    edit = ("bakery", name)
    case = copy_case("tiny", tmp_path / "case", bids=edit, traders=edit, tariffs=edit)
    _, out, err = peerwatt("solve", case)
    assert "\x1b" not in out + err
    assert "[bold]\\x1b[2Jbakery" in out + err


def test_many_windows_are_summed_up_with_progress_on_standard_error(tmp_path):
    starts = [f"2026-03-01T{hour:02}:00" for hour in range(10)]
    rows = [f"{start},{bid}" for start in starts for bid in ("bakery,20,0.4", "solar-farm,9,0.2")]
    traders = ("10,0.95", "0,0.95")
    bids = "\n".join(["window,trader,kw,price", *rows])
    status, out, err = peerwatt(
        "solve", copy_case("tiny", tmp_path / "case", bids=bids, traders=traders)
    )
    assert status == 0
    assert all(f"{start[:10]} {start[11:16]} UTC" in out for start in starts)
    assert "Windows: 10 of 10" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "nowhere"], "nowhere"),
        (["solve", "tiny", "--time-limit", "0"], "positive"),
        (["solve", "tiny", "--time-limit", "nan"], "positive"),
        (["solve", "tiny", "--model", "dc"], "dc"),
        (["run", "tiny"], "--ledger"),
    ],
)
def test_bad_usage_is_named_with_status_2(arguments, cause):
    status, out, err = peerwatt(*arguments)
    assert (status, out) == (2, "")
    assert cause in err


def test_the_version_is_the_installed_one():
    assert peerwatt("--version") == (0, f"peerwatt {version('peerwatt')}\n", "")


def test_help_loads_no_heavy_library():
    script = "import sys, offchain.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "typer" in loaded
    assert not {"web3", "numpy", "scipy", "pyomo", "flask", "eth_account"} & set(loaded)


def test_an_approval_that_runs_out_of_time_is_secure_and_says_so():
    status, out, err = peerwatt("solve", "ieee33", "--time-limit", "1e-9")
    assert status == 0 and "secure by AC power flow" in out
    assert "reached its time limit" in err


def test_utility_prices_that_seem_swapped_get_a_warning(tmp_path):
    case = copy_case("tiny", tmp_path / "case", traders=(",0.30", ",0.10"))
    status, _, err = peerwatt("solve", case)
    assert status == 0 and "pays every seller more than it charges any buyer" in err
