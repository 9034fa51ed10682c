import json
import sys

import pandapower as pp
import pandapower.networks as examples
import pytest
from pandapower.control import ContinuousTapControl

from offchain.errors import InputError
from offchain.grid.flow import power_flow
from offchain.networks import read_network_file
from offchain.networks.pandapower import document, read_pandapower

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def read(net, load_scale=1.0):
    return read_pandapower(pp.to_json(net), "net.json", load_scale)


@pytest.fixture(scope="module")
def saved():
    """Buses 0 and 1 are at 110 kV, the others at 20 kV; trafo 0 feeds lines 0 and 1 in a row."""
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    pp.create_buses(net, 2, 110, name=["Grid", "Yard"])
    pp.create_buses(net, 3, 20, name=["Bar", "Mill", "Farm"])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_switch(net, 0, 1, "b")
    pp.create_transformer(net, 1, 2, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_lines(net, [2, 3], [3, 4], 4, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [3, 4], [1.5, 2], [0.4, 0.6])
    return pp.to_json(net)


@pytest.fixture
def net(saved):
    return pp.from_json_string(saved)


def assert_matches_pandapower(net):
    flow = power_flow(read(net).network)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    expected = {str(bus): pu for bus, pu in net.res_bus.vm_pu.dropna().items()}
    assert {b: v for b, v in flow.voltages_pu.items() if b.isdigit()} == pytest.approx(
        expected, abs=1e-7
    )
    assert flow.substation_kva.real == pytest.approx(net.res_ext_grid.p_mw.sum() * 1000, abs=0.01)
    return flow


@pytest.mark.parametrize(
    "make",
    [
        examples.create_cigre_network_mv,
        lambda: examples.create_cigre_network_mv(with_der="all"),
        examples.create_cigre_network_lv,
        examples.mv_oberrhein,
        examples.create_kerber_landnetz_freileitung_1,
        examples.example_multivoltage,
        examples.case33bw,
    ],
    ids=["cigre-mv", "cigre-der", "cigre-lv", "oberrhein", "kerber", "multivoltage", "case33bw"],
)
def test_published_networks_match_pandapower(make):
    net = make()
    flow = assert_matches_pandapower(net)
    results = [net[f"res_{table}"] for table in ("line", "trafo", "trafo3w", "impedance")]
    assert flow.loss_kw == pytest.approx(sum(r.pl_mw.sum() for r in results) * 1000, abs=0.01)
    heaviest = max(each.loading or 0 for each in flow.branches if each.branch.kind == "line")
    assert 100 * heaviest == pytest.approx(net.res_line.loading_percent.max(), abs=1e-4)


def test_taps_parallel_branches_and_derating_match_pandapower(net):
    columns = ["tap_side", "tap_step_degree", "vn_lv_kv", "parallel", "df"]
    net.trafo.loc[0, columns] = "lv", 20, 21, 2, 0.9
    net.line.loc[0, ["parallel", "df", "g_us_per_km"]] = 2, 0.8, 5
    pp.create_transformer(net, 1, 2, "40 MVA 110/20 kV")
    pp.set_user_pf_options(net, trafo_model="pi")
    flow = assert_matches_pandapower(net)
    expected = [*net.res_line.loading_percent, *net.res_trafo.loading_percent]
    assert [100 * each.loading for each in flow.branches[:4]] == pytest.approx(expected)


def test_every_kind_of_fixed_power_matches_pandapower(net):
    pp.create_sgen(net, 4, 1, 0.5, scaling=0.5, max_q_mvar=0.1)
    pp.create_sgen(net, 4, 9, in_service=False)
    pp.create_storage(net, 3, 0.3, 1)
    pp.create_motor(net, 3, 0.2, 0.8, efficiency_percent=90)
    pp.create_asymmetric_load(net, 4, p_a_mw=0.1)
    pp.create_shunt(net, 4, -0.2, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 3, 0.1, 0.1, 0.1, 0.1)
    pp.create_gen(net, 3, 0.8, 1.03, scaling=0.5)
    assert_matches_pandapower(net)
    unloaded = read(net, load_scale=0)
    assert [bus.load_kw for bus in unloaded.network.buses[3:]] == pytest.approx([0, -500], abs=1e-9)
    assert "asymmetric_load 0 is spread evenly" in unloaded.warnings[0]


def test_open_branches_still_draw_current_and_a_dead_bus_is_left_out(net):
    spare = pp.create_transformer(net, 1, 2, "40 MVA 110/20 kV", tap_pos=5)
    pp.create_switch(net, 2, spare, "t", closed=False)
    pp.create_switch(net, 3, pp.create_line(net, 3, 2, 9, net.line.std_type[0]), "l", closed=False)
    pp.create_line(net, 2, 3, 1, net.line.std_type[0], in_service=False)
    pp.create_switch(net, 2, 3, "b", closed=False)
    net.bus.loc[4, "in_service"] = False
    assert_matches_pandapower(net)
    file = read(net)
    assert file.dead_buses == ("4",)
    assert "bus '4': left out, with 2000 kW" in file.warnings[0]


def test_a_second_source_and_a_switch_with_impedance_match_pandapower(net):
    pp.create_ext_grid(net, 4, vm_pu=1.04, va_degree=-150)
    net.switch.loc[0, "z_ohm"] = 3
    assert_matches_pandapower(net)


def test_a_file_that_turns_angles_off_has_none_at_its_sources_either(net):
    pp.create_ext_grid(net, 4, vm_pu=1.04, va_degree=-150)
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    assert_matches_pandapower(net)


def test_options_that_would_change_the_power_flow_are_refused_by_name(net):
    options = {"enforce_q_lims": True, "trafo3w_losses": "star", "calculate_voltage_angles": "auto"}
    pp.set_user_pf_options(net, **options, tdpf=False, max_iteration=50)
    with pytest.raises(InputError) as caught:
        read(net)
    assert {fault.problem.split()[2] for fault in caught.value.faults} == set(options)


def test_limits_and_labels_come_from_the_file(net):
    net.bus.loc[3, "min_vm_pu"] = 0.9
    net.line.loc[0, "max_loading_percent"] = 50
    net.ext_grid["max_p_mw"] = 12.0
    pp.create_switch(net, 4, 1, "l", in_ka=0.1)
    file = read(net)
    amperes = [
        [kva / 20 / 3**0.5 for kva in line.limit_current_kva] for line in file.network.branches[:2]
    ]
    assert amperes == [pytest.approx([126, 126]), pytest.approx([252, 100])]
    assert [bus.v_min_pu for bus in file.network.buses[3:]] == [0.9, 0.95]
    assert file.network.sources[0].limit_kw == 12_000
    assert ("Mill", "3") in file.aliases


def test_what_cannot_be_modelled_is_refused_by_name_unless_it_is_off(net):
    pp.create_dcline(net, 3, 4, 1, 1, 0, 1, 1, name="Link")
    pp.create_svc(net, 3, 1, -10, 1, 140)
    pp.create_impedance(net, 3, 4, 0.1, 0.1, 1, rtf_pu=0.2)
    ContinuousTapControl(net, 0, 1.0)
    with pytest.raises(InputError) as caught:
        read(net)
    named = {fault.problem.partition(" cannot be")[0] for fault in caught.value.faults}
    assert named == {"dcline 0 ('Link')", "svc 0", "impedance 0", "controller 0"}
    for table in ("dcline", "svc", "impedance", "load", "controller"):
        net[table]["in_service"] = False
    assert power_flow(read(net).network).load_kw == 0


def with_cell(saved, table, column, value):
    whole = json.loads(saved)
    frame = whole["_object"][table]
    content = json.loads(frame["_object"])
    if column == "index":
        content["index"][0] = value
    else:
        content["data"][0][content["columns"].index(column)] = value
    frame["_object"] = json.dumps(content)
    return json.dumps(whole)


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("line", "to_bus", 77, "line 0 has to_bus '77', which is no bus"),
        ("line", "length_km", None, "the impedance of line 0"),
        ("line", "length_km", "far", "column length_km of line"),
        ("line", "in_service", "no", "line 0 has in_service 'no'"),
        ("line", "index", 2**40, "indices of line"),
        ("load", "p_mw", None, "the power of an element at bus 3"),
        ("switch", "et", "x", "switch 0 has element"),
        ("bus", "vn_kv", 1e200, "base voltage of bus 0"),
        ("ext_grid", "in_service", False, "add an ext_grid"),
    ],
)
def test_bad_data_is_refused_by_name(saved, table, column, value, cause):
    with pytest.raises(InputError, match=cause):
        read_pandapower(with_cell(saved, table, column, value), "net.json")


def test_a_whole_number_too_large_for_a_float_counts_as_infinite(saved):
    whole = json.loads(saved)
    whole["_object"]["user_pf_options"] = {"switch_rx_ratio": 10**400}
    assert read_pandapower(json.dumps(whole), "a.json") == read_pandapower(saved, "a.json")


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"bus": 1}', "[" * 100_000], ids=range(5))
def test_other_json_is_refused_with_a_remedy(text):
    with pytest.raises(InputError, match="to_json"):
        read_pandapower(text, "net.json")


@pytest.mark.parametrize("levels", [1, 3])
def test_nesting_is_limited_also_within_strings(levels):
    text = "0"
    for _ in range(levels):
        inner = json.dumps({"_module": "pandas", "_object": text})
        text = "[" * (120 // levels) + inner + "]" * (120 // levels)
    with pytest.raises(InputError, match="nested more than 100 deep"):
        read_pandapower(text, "net.json")


def test_brackets_and_quotes_in_a_name_are_only_text(saved):
    name = '\\"[{' * 200
    assert (name, "0") in read_pandapower(with_cell(saved, "bus", "name", name), "a.json").aliases


def test_the_number_of_values_is_limited(saved, monkeypatch):
    monkeypatch.setattr(document, "MAX_VALUES", 100)
    with pytest.raises(InputError, match="past the limit of 100 values"):
        read_pandapower(saved, "net.json")


def test_only_a_rare_element_needs_pandapower_to_be_installed(net, tmp_path, monkeypatch):
    pp.to_json(net, tmp_path / "plain.json")
    pp.create_ward(net, 3, 0.1, 0.1, 0.1, 0.1)
    pp.to_json(net, tmp_path / "ward.json")
    monkeypatch.setitem(sys.modules, "pandapower", None)
    assert len(read_network_file(tmp_path / "plain.json").network.buses) == 5
    with pytest.raises(InputError, match=r'pip install "\.\[pandapower\]"'):
        read_network_file(tmp_path / "ward.json")


@pytest.mark.parametrize("place", ["top", "cell", "escaped cell"])
def test_a_file_cannot_have_a_module_imported(saved, tmp_path, monkeypatch, place):
    (tmp_path / "harmless_probe.py").write_text("def nothing(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    probe = {"_module": "harmless_probe", "_class": "function", "_object": "nothing"}
    whole = json.loads(saved)
    whole["_object"]["name"] = probe
    text = json.dumps(whole) if place == "top" else with_cell(saved, "bus", "name", probe)
    if place == "escaped cell":
        text = text.replace('\\"_module', '\\"\\\\u005fmodule')
    with pytest.raises(InputError, match=r"harmless_probe\.function"):
        read_pandapower(text, "net.json")
    assert "harmless_probe" not in sys.modules


def test_not_even_pandapowers_own_modules_are_imported_for_a_file(saved):
    probe = {"_module": "pandapower.no_such_module", "_class": "function", "_object": "nothing"}
    file = read_pandapower(with_cell(saved, "bus", "name", probe), "net.json")
    assert file.network == read_pandapower(saved, "net.json").network


def test_a_table_cannot_be_taken_from_another_file(saved, tmp_path):
    whole = json.loads(saved)
    (tmp_path / "loads.json").write_text(whole["_object"]["load"]["_object"])
    whole["_object"]["load"]["_object"] = str(tmp_path / "loads.json")
    with pytest.raises(InputError, match="not a pandapower network"):
        read_pandapower(json.dumps(whole), "net.json")
