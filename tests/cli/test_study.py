import csv
import html
import json
import re
from decimal import Decimal

import pytest

from tests.commands import copy_case, peerwatt

TABLES = {
    "energy",
    "welfare",
    "savings",
    "buyer_prices",
    "seller_prices",
    "tariff_sweep",
    "network",
    "capacitor_states",
    "voltages",
    "trades",
    "revenue",
    "tariff_cover",
    "models",
    "frameworks",
    "convergence",
    "exposure",
}
NOON, ONE = "2026-06-21T12:00:00Z", "2026-06-21T13:00:00Z"
TWO_WINDOWS = f"""window,trader,kw,price
{NOON},bakery,20,0.40
{NOON},solar-farm,40,0.21
{ONE},bakery,36,0.40
{ONE},solar-farm,40,0.21
"""


def study(case, out, *options):
    status, printed, err = peerwatt("study", case, "--out", out, *options)
    assert (status, printed) == (0, f"{out / 'report.html'}\n"), err
    return err


def table(out, name):
    """Each row's other cells, by its first."""
    with (out / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return {first: rest for first, *rest in csv.reader(file)}


def page(out):
    return (out / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new" / "study"


def test_each_table_is_written_with_exact_figures(out):
    assert "warning" not in study("tiny", out)
    assert {path.name for path in out.iterdir()} == {"report.html", *(f"{t}.csv" for t in TABLES)}
    assert table(out, "energy")["All to buyers (kWh)"][:2] == ["7.5", "20"]
    assert table(out, "welfare") == {
        "Party": ["Traditional", "Peer-to-peer", "Gain"],
        "Buyers": ["0.75", "1.2", "0.45"],
        "Sellers": ["0", "0.4", "0.4"],
        "Welfare (both)": ["0.75", "1.6", "0.85"],
        "Utility": ["0.75", "0.275", "-0.475"],
    }
    assert table(out, "buyer_prices")["school"] == ["0.27", "0.3", "30", "0.1"]
    assert table(out, "seller_prices")["solar-farm"] == ["0.25", "0.2", "80", "0.4"]
    assert table(out, "tariff_sweep")["100"] == ["15", "0.273333", "0.28", "1.4", "0.35"]
    assert table(out, "revenue")["Buyers pay for peer trades"][:3] == ["0", "5", "5.275"]
    assert table(out, "network")["Status"] == ["violated", "secure"]
    cover = {label: cells[0] for label, cells in table(out, "tariff_cover").items()}
    income, cost = cover["Tariff income (USD)"], cover["Cost of all losses (USD)"]
    assert Decimal(cover["Income less all losses (USD)"]) == Decimal(income) - Decimal(cost) > 0


def test_on_sagging_the_two_models_differ_and_the_broken_limit_is_stated(out):
    broken = "AC power flow finds that the paper's approval breaks 9 limits"
    assert f"warning: {broken}" in study("sagging", out, "--time-limit", 600)
    assert f"<li>{broken}" in page(out)
    models = table(out, "models")
    assert models["Status"] == ["secure", "violated"]
    assert models["Curtailed (kW)"][1] == "267.108"
    assert float(models["Largest voltage error (p.u.)"][1]) == pytest.approx(0.0024, abs=5e-5)
    assert round(float(models["Losses by the model (kW)"][1])) == 25
    assert round(float(models["Losses by AC power flow (kW)"][1])) == 120
    assert table(out, "capacitor_states")["C18"][2:] == ["on", "on"]
    _, *buses = table(out, "voltages").values()
    lowest = [min(float(bus[column]) for bus in buses) for column in range(2, 6)]
    assert lowest[0] < 0.945
    assert lowest[1:] == pytest.approx([0.95, 0.95, 0.9476], abs=1e-4)


@pytest.mark.parametrize(
    ("rates", "options", "cost"),
    [
        ("", (), "1.5"),
        ("[tariffs]\nwholesale_price = 0.1\n", (), "0.75"),
        ("[tariffs]\nwholesale_price = 0.1\n", ("--wholesale-price", "-0.04"), "-0.3"),
    ],
)
def test_the_wholesale_price_is_the_option_or_the_cases_or_20_cents(
    tmp_path, out, rates, options, cost
):
    case = copy_case("tiny", tmp_path / "case", case=("[network]", f"{rates}[network]"))
    study(case, out, *options)
    assert table(out, "revenue")["Utility pays at wholesale"][0] == cost


def test_a_name_that_looks_like_a_formula_stays_text(tmp_path, out):
    renamed = dict.fromkeys(("traders", "bids", "tariffs"), ("bakery", "=1+1"))
    study(copy_case("tiny", tmp_path / "case", **renamed), out)
    assert "'=1+1" in table(out, "buyer_prices").keys() & table(out, "trades").keys()
    for path in out.glob("*.csv"):
        assert not re.search(r'(^|,)"?=', path.read_text(encoding="utf-8"), re.MULTILINE)
    assert "<td>=1+1</td>" in page(out)


@pytest.mark.parametrize(
    ("edits", "said"),
    [
        ({"bids": "trader,kw,price\n"}, "No buyer trades. No seller trades."),
        ({"bids": "trader,kw,price\nbakery,20,0.4\n"}, "for none that trade. No seller trades."),
        ({"tariffs": "buyer,seller,tariff\n"}, "No peers trade."),
        ({"bids": ("solar-farm,60,0.25", "solar-farm,900000,0.1")}, "they have no power flow"),
        (
            {"buses": "bus,kv,load_kw\nstation,11,0\nvillage,11,0\nfarm,11,500\n"},
            "No approval was found that mends 1 limit (line village-farm: 60 kW)",
        ),
    ],
)
def test_an_awkward_window_gets_a_report_that_says_what_happened(tmp_path, out, edits, said):
    study(copy_case("tiny", tmp_path / "case", **edits), out)
    assert said in page(out)


def test_a_window_with_no_bids_charts_one_voltage_profile_and_no_zeros(tmp_path, out):
    study(copy_case("tiny", tmp_path / "case", bids="trader,kw,price\n"), out)
    assert re.findall("<figcaption>(.*?)<", page(out)) == ["Voltage before and after curtailment"]
    (spec,) = re.findall('data-chart="(.*?)"', page(out))
    profiles = [s for s in json.loads(html.unescape(spec))["series"] if "fter" in s["name"]]
    assert [(s["name"], len(s["points"])) for s in profiles] == [("Before and after", 3)]


def test_a_network_that_the_papers_model_refuses_keeps_every_other_analysis(tmp_path, out):
    refusal = "paper's model cannot express the kVA limit of line village-farm"
    case = copy_case("tiny", tmp_path / "case", lines=("limit_kw", "limit_kva"))
    assert refusal in study(case, out)
    assert refusal in page(out)
    assert table(out, "models")["Status"] == ["secure", ""]
    assert {path.stem for path in out.glob("*.csv")} == TABLES


def test_of_several_windows_the_busiest_is_studied_unless_another_is_named(tmp_path, out):
    case = copy_case("tiny", tmp_path / "case", bids=TWO_WINDOWS)
    study(case, out)
    assert "from 2026-06-21 13:00 UTC" in page(out)
    assert table(out, "energy")["Between peers (kWh)"][1] == "9"
    windows = table(out, "windows")
    assert (windows[NOON][:2], windows[ONE][:2]) == (["secure", "5"], ["secure", "9"])

    (out / "notes.csv").write_text("mine")
    study(case, out, "--window", "2026-06-21 14:00+02:00")
    assert table(out, "energy")["Between peers (kWh)"][1] == "5"
    assert {path.stem for path in out.glob("*.csv")} == TABLES | {"notes"}

    status, _, err = peerwatt("study", case, "--out", out, "--window", "2026-06-21 12:05")
    assert status == 2
    assert f"The first starts at {NOON} and the last at {ONE}" in err


def test_all_windows_are_added_up_and_told_in_the_cases_time_zone(tmp_path, out):
    case = copy_case("tiny", tmp_path / "case", bids=TWO_WINDOWS)
    settings = case / "case.toml"
    settings.write_text(f'timezone = "Europe/Berlin"\n{settings.read_text()}')
    alone = []
    for start in (NOON, ONE):
        study(case, out, "--window", start)
        alone.append({name: table(out, name) for name in ("energy", "welfare", "revenue")})
    study(case, out)
    for name, noon in alone[0].items():
        for label in [*noon][1:]:
            both = zip(noon[label], alone[1][name][label], strict=True)
            sums = [Decimal(one) + Decimal(other) for one, other in both]
            assert [*map(Decimal, table(out, f"total_{name}")[label])] == sums
    assert table(out, "total_tariff_sweep")["0"][:2] == ["14", "0.22"]
    assert table(out, "windows")[NOON][-1] == "2026-06-21 14:00 CEST"
    assert "from 2026-06-21 15:00 CEST" in page(out)


def test_a_file_that_no_study_wrote_is_never_replaced(tmp_path):
    (tmp_path / "trades.csv").write_text("mine")
    status, _, err = peerwatt("study", "tiny", "--out", tmp_path)
    assert status == 2
    assert "not from a study or report: trades.csv" in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"trades.csv": "mine"}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    status, _, err = peerwatt("study", "tiny", "--out", tmp_path / "file")
    assert status == 2
    assert "it is not a folder" in err


@pytest.mark.parametrize(
    ("option", "value", "said"),
    [
        ("--wholesale-price", "dear", "--wholesale-price: 'dear' is not a number"),
        ("--window", NOON, "this case has no times"),
        ("--segments", "0", "segments must be from 1"),
        ("--phi", "2", "phi must be from"),
        ("--time-limit", "0", "the time limit must be a positive"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(out, option, value, said):
    status, _, err = peerwatt("study", "tiny", "--out", out, option, value)
    assert status == 2
    assert said in err
    assert not out.parent.exists()


def test_the_default_wholesale_price_is_never_above_the_utilitys_own(tmp_path, out):
    study(copy_case("tiny", tmp_path / "case", traders=("0.30", "0.15")), out)
    revenue = table(out, "revenue")
    assert revenue["Buyers pay the utility"][0] == revenue["Utility pays at wholesale"][0] == "3.75"
