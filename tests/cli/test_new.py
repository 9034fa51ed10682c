import csv
from decimal import Decimal

import pytest

from offchain.cases import read_case, starter, starter_traders
from tests.commands import copy_case, peerwatt, result_of
from tests.networks.samples import PUBLISHED, case_text, needs_published


@pytest.fixture
def case(tmp_path):
    return tmp_path / "case"


@pytest.fixture
def new_from(tmp_path, case):
    """`peerwatt new` on the sample feeder, with its loads of 400 and 600 kW at buses 2 and 3."""

    def new(statements="", folder=case):
        (tmp_path / "feeder.m").write_text(case_text(after=f"define_constants; {statements}"))
        return peerwatt("new", folder, "--from", tmp_path / "feeder.m")

    return new


def table(case, name):
    return list(csv.DictReader((case / f"{name}.csv").read_text("utf-8-sig").splitlines()))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def offered_kw(case):
    bids = read_case(case).windows[0].market.bids
    return {bid.trader: sum(step.power_w for step in bid.steps) / 1000 for bid in bids}


def assert_peers_trade(result):
    (window,) = result["windows"]
    assert window["grid"]["status"] == "secure"
    assert any(t["buyer"] and t["seller"] and t["approved_kw"] for t in window["trades"])
    assert any(Decimal(trader["net"]) > 0 for trader in window["traders"])


def assert_settles(case):
    ledger = case.with_name("ledger")
    assert_peers_trade(result_of("run", case, "--ledger", ledger))
    status, _, err = peerwatt("audit", "--ledger", ledger)
    assert status == 0, err


def test_the_plain_case_is_commented_and_settles(case):
    assert peerwatt("new", case).status == 0
    assert (case / "case.toml").read_text().startswith("# ")
    assert read_case(case).warnings == ()
    assert_settles(case)


def test_a_case_from_a_matpower_file_settles_without_the_original(new_from, case, tmp_path):
    status, out, err = new_from()
    assert (status, err) == (0, "")
    assert "placeholders" in out
    assert "placeholders" in (case / "case.toml").read_text()
    (tmp_path / "feeder.m").unlink()
    assert_settles(case)


@pytest.fixture
def cigre(tmp_path):
    import pandapower.networks

    net = pandapower.networks.create_cigre_network_mv(with_der="all")
    net.load.loc[[0, 1], "name"] = "twin", "Twin"
    pandapower.to_json(net, str(tmp_path / "cigre.json"))
    return net


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_networks_own_loads_and_plants_become_its_traders(cigre, case, tmp_path):
    assert peerwatt("new", case, "--from", tmp_path / "cigre.json").status == 0
    assert result_of("flow", case)["load_kw"] == 0
    plants = dict(zip(cigre.sgen.name, 1000 * cigre.sgen.p_mw, strict=True))
    names = ["buyer-1", "buyer-3", *cigre.load.name[2:]]
    loads = dict(zip(names, 1500 * cigre.load.p_mw, strict=True))
    charging = dict(zip(cigre.storage.name, 1500 * cigre.storage.p_mw, strict=True))
    assert offered_kw(case) == pytest.approx(plants | loads | charging, abs=1e-3)
    resources = {row["trader"]: row["resource"] for row in table(case, "traders")}
    assert (resources["PV 3"], resources["WKA 7"]) == ("solar", "wind")
    assert_settles(case)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_too_many_plants_are_merged_by_bus_or_else_stay_fixed(cigre, case, tmp_path, monkeypatch):
    monkeypatch.setattr(starter_traders, "MAX_SELLERS", 9)
    peerwatt("new", case, "--from", tmp_path / "cigre.json")
    at_bus_5 = 1000 * cigre.sgen.p_mw[cigre.sgen.bus == 5].sum()
    assert offered_kw(case)["seller-5"] == pytest.approx(at_bus_5)
    monkeypatch.setattr(starter_traders, "MAX_SELLERS", 8)
    assert "stay fixed" in peerwatt("new", tmp_path / "b", "--from", tmp_path / "cigre.json").err
    fixed_kw = 1000 * (cigre.storage.p_mw.sum() - cigre.sgen.p_mw.sum())
    assert result_of("flow", tmp_path / "b")["load_kw"] == pytest.approx(fixed_kw)


def test_an_opendss_model_brings_all_its_files(case):
    assert peerwatt("new", case, "--from", "european_lv").status == 0
    assert (case / "network" / "Master.dss").is_file()
    assert_peers_trade(result_of("solve", case))


def test_a_community_is_written_on_request(case):
    status, out, _ = peerwatt("new", case, "--community")
    assert (status, (case / "community.toml").is_file()) == (0, True)
    assert "Members: 8" in out
    assert "synthetic" in out


@needs_published
@pytest.mark.parametrize("name", ["case16ci", "case18", "case533mt_hi"])
def test_peers_trade_on_matpowers_own_cases(case, name):
    assert peerwatt("new", case, "--from", PUBLISHED / f"{name}.m").status == 0
    assert_peers_trade(result_of("solve", case))


def test_each_load_gives_way_to_a_buyer_of_25_to_150_percent_of_it(new_from, case):
    new_from()
    buyers = [row for row in table(case, "traders") if row["side"] == "buy"]
    assert [(row["bus"], row["min_kw"]) for row in buyers] == [("2", "100"), ("3", "150")]
    assert float(buyers[0]["power_factor"]) == pytest.approx(4 / 17**0.5, abs=1e-4)
    assert offered_kw(case) == {"buyer-2": 600, "buyer-3": 900, "plant-1": 1000}
    assert result_of("flow", case)["load_kw"] == 0


def test_the_tariffs_are_those_that_the_tariffs_command_derives(new_from, case):
    new_from()
    peerwatt("tariffs", case, "--out", case / "derived.csv")
    derived = table(case, "derived")
    assert table(case, "tariffs") == [
        {column: row[column] for column in ("buyer", "seller", "tariff")} for row in derived
    ]


def test_the_same_network_always_gives_the_same_case(new_from, case, tmp_path):
    new_from()
    new_from(folder=tmp_path / "twin")
    assert contents(case) == contents(tmp_path / "twin")


def test_a_negative_load_becomes_a_seller(new_from, case):
    assert "reactive load is left out at bus '2'" in new_from("mpc.bus(2, PD) = -0.2").err
    assert offered_kw(case) == {"buyer-3": 900, "seller-2": 200}


def test_plants_stand_at_the_substation_where_the_network_needs_its_load(new_from, case):
    _, _, err = new_from("mpc.gen(1, VG) = 1.05; mpc.bus(3, VMAX) = 1.04")
    assert "with no load the network breaks 'bus 3: max 1.04 p.u.'" in err
    assert [row["bus"] for row in table(case, "traders") if row["side"] == "sell"] == ["1"]
    assert_peers_trade(result_of("solve", case))


def test_a_limit_that_is_broken_whatever_the_load_is_kept_and_named(new_from, case):
    _, _, err = new_from("mpc.bus(3, VMIN) = 1.08")
    assert "with or without load the network breaks 'bus 3: min 1.08 p.u.'" in err
    assert [row["bus"] for row in table(case, "traders") if row["side"] == "sell"] == ["3"]
    assert result_of("solve", case)["windows"][0]["grid"]["status"] == "violated"


@pytest.mark.parametrize(
    ("statements", "warning"),
    [
        ("mpc.bus(2, [VMIN VMAX]) = 1", "allows 0.9 to 1.1 p.u."),
        ("mpc.bus(:, [VMIN VMAX]) = 1", "allows 0.95 to 1.05 p.u."),
        ("mpc.bus(:, [PD QD]) = 0", "made up"),
        ("mpc.branch(2, BR_STATUS) = 0", "bus '3': left out"),
        ("mpc.branch(1, RATE_A) = 0.3", "with its own loads the network breaks 'line 1-2"),
        ("mpc.bus(:, BASE_KV) = 0; mpc.bus(:, VMAX) = Inf; mpc.gen(1, PMAX) = Inf", ""),
    ],
    ids=["one fixed voltage", "all fixed", "no load", "dead bus", "overloaded", "no kv"],
)
def test_peers_trade_on_an_awkward_network(new_from, case, statements, warning):
    status, _, err = new_from(statements)
    assert status == 0
    assert warning in err if warning else not err
    assert_peers_trade(result_of("solve", case))


def test_a_folder_gives_its_network_and_limits_but_not_its_market(case, tmp_path):
    origin = copy_case("sagging", tmp_path / "origin")
    assert peerwatt("new", case, "--from", origin).status == 0
    old, new = (read_case(folder).windows[0] for folder in (origin, case))
    assert new.grid.network.branches == old.grid.network.branches
    assert new.grid.network.sources == old.grid.network.sources
    assert new.grid.network.capacitors == old.grid.network.capacitors != ()
    assert {bid.trader.partition("-")[0] for bid in new.market.bids} == {"buyer", "plant"}


def test_past_the_most_pairs_each_buyer_keeps_its_cheapest_sellers(new_from, case, monkeypatch):
    monkeypatch.setattr(starter_traders, "_BUYERS_PER_SELLER", 1)
    monkeypatch.setattr(starter, "_MOST_PAIRS", 2)
    assert "only its 1 cheapest" in new_from("mpc.bus(:, QD) = 0; mpc.branch(:, BR_R) = 0").err
    pairs = [(row["buyer"], row["seller"]) for row in table(case, "tariffs")]
    assert pairs == [("buyer-2", "plant-1"), ("buyer-3", "plant-2")]


def test_more_loads_than_a_market_takes_are_refused(new_from, case, monkeypatch):
    monkeypatch.setattr(starter_traders, "MAX_BUYERS", 1)
    status, _, err = new_from()
    assert (status, case.exists()) == (2, False)
    assert "would make 2 buyers" in err


@pytest.mark.parametrize("target", [".", "bids.csv", "bids.csv/inner"])
def test_nothing_is_ever_overwritten(case, target):
    case.mkdir()
    (case / "bids.csv").write_text("mine")
    status, out, err = peerwatt("new", case / target)
    assert (status, out) == (2, "")
    assert "folder" in err
    assert contents(case) == {"bids.csv": b"mine"}


def test_a_failure_leaves_an_empty_folder_there_to_be_used(new_from, case):
    case.mkdir()
    assert new_from("mpc.bus(3, PD) = NaN").status == 2
    assert contents(case) == {}
    assert new_from().status == 0
