"""What the readers make of a file's loads, plants and taps, and of a net in memory."""

import copy
import json
from pathlib import Path

import pandapower as pp
import pandapower.networks as examples
import pytest

from offchain.cases import read_case
from offchain.errors import InputError
from offchain.grid.flow import power_flow
from offchain.networks import Unit, read_network_file
from offchain.networks.matpower import read_matpower
from offchain.networks.pandapower import read_pandapower
from tests.networks.samples import GENERATORS, case_text

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

FAULTS = Path(__file__).parents[1] / "data" / "faults"


@pytest.fixture(scope="module")
def village():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.3, "NAYY 4x50 SE")
    pp.create_load(net, 2, 0.03, 0.01, name="Farm", profile="L2")
    return net


@pytest.fixture
def net(village):
    return copy.deepcopy(village)


def test_a_net_in_memory_is_read_as_its_file_is_and_left_as_it_was():
    net = examples.create_cigre_network_lv()
    saved = pp.to_json(net)
    assert read_network_file(net, 0.5) == read_pandapower(saved, "network", 0.5)
    assert pp.to_json(net) == saved


def test_a_net_in_memory_gets_the_checks_of_a_file(net):
    pp.create_svc(net, 2, 1, -10, 1, 140)
    with pytest.raises(InputError, match="network: svc 0 cannot be modelled"):
        read_network_file(net)


@pytest.mark.parametrize("source", [7, {"bus": []}, None, b"a.m"])
def test_another_type_is_refused(source):
    with pytest.raises(InputError, match="Give a path or a pandapower net"):
        read_network_file(source)


def test_units_are_listed_unscaled_and_the_scales_take_out_just_them(net):
    pp.create_sgen(net, 2, 0.01, name="Roof", type="PV", scaling=0.5, sn_mva=0.012)
    pp.create_storage(net, 1, 0.002, 0.02)
    pp.create_sgen(net, 2, 1, in_service=False)
    assert read_network_file(net, 0, 0).units == (
        Unit("load", "Farm", "2", 30, 10, profile="L2"),
        Unit("plant", "Roof", "2", 5, 0, resource="solar", rated_kw=12),
        Unit("storage", "", "1", -2, 0, resource="battery", kwh=20),
    )
    for scales, loads_kw in ((1, 0), [0, 0, 30]), ((0, 1), [0, 2, -5]):
        buses = read_network_file(net, *scales).network.buses
        assert [bus.load_kw for bus in buses] == pytest.approx(loads_kw)


def test_matpowers_generators_are_plants():
    text = case_text(generators=GENERATORS + "3 0.2 0.1 8 -8 1 100 1 0.5 0;")
    file = read_matpower(text, "a.m", 1, 0)
    assert file.units[-1] == Unit("plant", "", "3", 200, 100, rated_kw=500)
    assert file.network.buses[2].load_kw == 600


def test_voltage_dependent_loads_match_pandapower(net):
    columns = [f"const_{part}_percent" for part in ("z_p", "i_p", "z_q", "i_q")]
    net.load.loc[0, columns] = 30, 50, 90, 5
    flow = power_flow(read_network_file(net).network)
    pp.runpp(net, numba=False, tolerance_mva=1e-11, max_iteration=50)
    assert list(flow.voltages_pu.values()) == pytest.approx(list(net.res_bus.vm_pu), abs=1e-9)
    assert flow.load_kw == pytest.approx(net.res_load.p_mw[0] * 1000, abs=1e-6)
    assert flow.load_kw < 29


def test_an_islands_load_is_the_files_whatever_the_scale(net):
    case = read_case(FAULTS / "island-load-reported-as-zero" / "case")
    assert any("left out, with 50 kW of load" in warning for warning in case.warnings)
    pp.create_sgen(net, 2, 0.03)
    net.line["in_service"] = False
    [warning] = read_network_file(net, 0, 0).warnings
    assert warning.endswith("with 30 kW of load and 30 kW of generation")


def test_a_file_from_before_pandapower_1_6_is_refused_as_that():
    case = FAULTS / "old-pandapower-wrong-cause" / "case"
    with pytest.raises(InputError, match=r"older than 1\.6.*save it again"):
        read_case(case)
    tables = json.loads((case / "network.json").read_text())
    with pytest.raises(InputError, match=r"older than 1\.6"):
        read_pandapower(json.dumps({k: json.dumps(v) for k, v in tables.items()}), "a.json")


def test_a_tap_with_no_changer_type_is_warned_of():
    case = read_case(FAULTS / "tap-ignored-in-silence" / "case")
    assert any("is ignored" in each and "tap_changer_type" in each for each in case.warnings)


@pytest.mark.parametrize(
    "blank", [None, "tap_changer_type", "tap_side", "tap_step_percent", "tap_neutral"]
)
def test_a_tap_is_warned_of_just_where_it_moves_no_voltage(net, blank):
    neutral_pu = power_flow(read_network_file(net).network).voltages_pu["2"]
    net.trafo.loc[0, "tap_pos"] = 2
    if blank:
        net.trafo.loc[0, blank] = None
    file = read_network_file(net)
    unmoved = power_flow(file.network).voltages_pu["2"] == pytest.approx(neutral_pu)
    assert unmoved == bool(blank)
    assert [blank in warning for warning in file.warnings] == [True] * unmoved
