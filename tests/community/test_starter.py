import tomllib
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from offchain.cases.starter import new_case
from offchain.community.starter import new_community
from offchain.errors import InputError
from offchain.networks import read_network_file
from tests.community.folders import column, share


def other_warnings(result):
    """Every balanced network below 1 kV is warned of."""
    return [line for line in result["warnings"].splitlines() if "single phases" not in line]


@pytest.mark.parametrize("network", [None, "ieee33", "european_lv"])
def test_a_new_community_shares_with_no_warning(tmp_path, network):
    made = new_community(tmp_path / "new", network)
    result = share(tmp_path / "new", last="2026-06-02")
    assert (made.days, made.synthetic, other_warnings(result)) == (30, True, [])
    assert (len(result["members"]), result["grid"]["windows"]) == (made.members, 192)
    assert min(map(Decimal, column(result, "savings").values())) > 0
    with pytest.raises(InputError, match="exists already"):
        new_community(tmp_path / "new")


def test_members_keep_the_phases_of_their_loads(tmp_path):
    pytest.importorskip("dss")
    feeder = Path(__file__).parents[1] / "data/feeders/opendss/regulated.dss"
    new_community(tmp_path / "new", feeder)
    members = pd.read_csv(tmp_path / "new/members.csv", dtype=str).set_index("member")["phases"]
    assert members[["mfar.1", "mfar.3"]].tolist() == ["1", "3"]
    assert share(tmp_path / "new", last="2026-06-01")["grid"]["windows"] == 96


@pytest.mark.parametrize(("new", "load_share"), [(new_case, 1), (new_community, 0)])
def test_taps_and_capacitors_stay_where_the_load_puts_them(tmp_path, new, load_share):
    def admittances(path, load_scale):
        elements = read_network_file(path, load_scale).network.conductors.elements
        return {(each.kind, each.name): each.siemens for each in elements}

    feeder = tmp_path / "my feeder.dss"
    text = (Path(__file__).parents[1] / "data/feeders/opendss/regulated.dss").read_text()
    feeder.write_text(
        text.replace("onsetting=300 offsetting=-400", "onsetting=200 offsetting=-450")
    )
    assert "held-network.dss holds" in "".join(new(tmp_path / "new", feeder).warnings)
    (settings,) = (tmp_path / "new").glob("*.toml")
    keys = tomllib.loads(settings.read_text())["network"]
    held = admittances(tmp_path / "new" / keys["file"], keys["load_scale"])
    wanted, other = admittances(feeder, load_share), admittances(feeder, 1 - load_share)
    for key in (("transformer", "r1"), ("capacitor", "bank")):
        assert other[key] != pytest.approx(wanted[key])
    for key, siemens in wanted.items():
        assert held[key] == pytest.approx(siemens, rel=1e-9)


def test_buyers_behind_held_taps_bid_above_the_utility_for_all_of_their_load(tmp_path):
    new_case(tmp_path / "new", Path(__file__).parents[1] / "data/feeders/opendss/regulated.dss")
    bids = pd.read_csv(tmp_path / "new/bids.csv").query("trader == 'm1' and price > 0.3")
    assert bids["kw"].tolist() == [900 * 0.9]


def simbench_like(path, profile="H0"):
    """Synthetic, in SimBench's form: four quarter hours across the clock change of spring."""
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 0.4)
    pandapower.create_ext_grid(net, 0)
    for bus in (1, 2):
        pandapower.create_line(net, 0, bus, 0.1, "NAYY 4x150 SE")
        pandapower.create_load(net, bus, 0.004 * bus, profile=profile)
    pandapower.create_sgen(net, 1, 0.02, profile="PV1")
    pandapower.create_storage(net, 2, -0.003, 0.006, sn_mva=0.003)
    times = [f"27.03.2016 {time}" for time in ("01:30", "01:45", "03:00", "03:15")]
    net["profiles"] = {
        "load": pd.DataFrame({"time": times, "H0_pload": [1, 1, 0.5, 0.5], "H0_qload": 0.1}),
        "renewables": pd.DataFrame({"time": times, "PV1": [0, 0.2, 0.5, 1]}),
    }
    pandapower.to_json(net, str(path))
    return path


def test_a_networks_profiles_become_its_members_readings(tmp_path):
    made = new_community(tmp_path / "new", simbench_like(tmp_path / "net.json"))
    result = share(tmp_path / "new")
    assert (made.synthetic, other_warnings(result)) == (False, [])
    assert (result["first"], result["last"]) == ("2016-03-27T00:30:00Z", "2016-03-27T01:15:00Z")
    assert column(result, "import_kwh") == {"m1": 1, "m2": 6}
    assert column(result, "export_kwh") == {"m1": 6.5, "m2": 0}
    assert "m2,2,6.0,3.0" in (tmp_path / "new/members.csv").read_text()
    assert "Open Database License" in (tmp_path / "new/CREDITS.txt").read_text()


def test_a_missing_profile_is_refused_and_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="the profile 'G9' is missing"):
        new_community(tmp_path / "new", simbench_like(tmp_path / "net.json", "G9"))
    assert not (tmp_path / "new").exists()
