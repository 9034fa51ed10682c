"""OpenDSS models of every kind of wiring, against OpenDSS itself."""

import json
import sys

import pytest

from offchain.errors import InputError
from offchain.grid.flow import power_flow
from offchain.grid.model import model_of
from offchain.grid.plain import from_plain, to_plain
from offchain.networks import Unit, read_network_file
from tests.networks.opendss_reference import (
    MODELS,
    PUBLISHED,
    large_feeder,
    line_amperes,
    model,
    solved,
    voltages_pu,
)

NAMES = sorted(path.stem for path in MODELS.glob("*.dss"))


def assert_matches_opendss(network, master, before=()):
    flow, circuit = power_flow(network), solved(master, before)
    assert flow.voltages_pu == pytest.approx(voltages_pu(circuit), abs=1e-6)
    assert flow.substation_kva == pytest.approx(-complex(*circuit.TotalPower), abs=0.01)
    assert flow.loss_kw == pytest.approx(circuit.Losses[0] / 1000, abs=0.01)
    assert flow.load_kw + flow.loss_kw == pytest.approx(flow.substation_kva.real, abs=0.01)
    amperes = line_amperes(circuit)
    for each in flow.branches:
        if each.branch.kind == "line":
            ours = list(each.amperes.values())
            assert ours == pytest.approx(amperes[each.branch.name][: len(ours)], abs=1e-3)


def varied(tmp_path, name, old="", new="", more=""):
    path = tmp_path / "master.dss"
    path.write_text((MODELS / f"{name}.dss").read_text().replace(old, new) + more)
    return path


@pytest.mark.parametrize("name", NAMES)
def test_the_power_flow_is_that_of_opendss(name):
    assert_matches_opendss(model(name).network, MODELS / f"{name}.dss")


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published OpenDSS feeders are not at hand")
@pytest.mark.parametrize("name", ["ieee13", "ieee123", "european_lv"])
def test_the_published_feeders_match_opendss(name):
    master = PUBLISHED / name / "Master.dss"
    assert_matches_opendss(read_network_file(master).network, master)


def test_a_feeder_of_many_split_phase_homes_matches_opendss(tmp_path):
    (master := tmp_path / "large.dss").write_text(large_feeder(150))
    assert_matches_opendss(read_network_file(master).network, master)


def test_controls_settle_at_the_scaled_load_and_the_set_point():
    master = MODELS / "regulated.dss"
    network = read_network_file(master, 0, 0, (1.02, None)).network
    off = [
        f"batchedit {kind}..* enabled=no" for kind in ("load", "generator", "pvsystem", "storage")
    ]
    assert_matches_opendss(network, master, [*off, "vsource.source.pu=1.02"])
    assert max(power_flow(network).outlets_pu["post"].values()) < 1.025


def test_controls_that_hunt_are_held_with_a_warning(tmp_path):
    more = (
        "New Capacitor.c bus1=end kv=0.4 kvar=9\n"
        "New CapControl.c capacitor=c element=line.a type=kvar onsetting=1 offsetting=0 deadtime=0"
    )
    file = read_network_file(varied(tmp_path, "street", more=more))
    assert any("do not settle" in warning for warning in file.warnings)


def test_a_scale_takes_fixed_loads_too():
    whole = sum(bus.load_kw for bus in model("centre_tapped").network.buses)
    half = read_network_file(MODELS / "centre_tapped.dss", 0.5).network
    assert (whole, sum(bus.load_kw for bus in half.buses)) == pytest.approx((11, 5.5))


@pytest.mark.parametrize(
    ("name", "bus", "neutral", "nominal_v", "usual"),
    [
        ("street", "shed", 0, {"2": 231}, ["2"]),
        ("ungrounded_delta", "shop", None, {"1-2": 480, "1-3": 480, "2-3": 480}, None),
        ("ungrounded_delta", "town", None, {"1-2": 4800, "1-3": 4800, "2-3": 4800}, None),
        ("floating", "mill", None, {"1-2": 4160, "1-3": 4160, "2-3": 4160}, None),
        ("centre_tapped", "home", 0, {"1": 120, "2": 120, "1-2": 240}, ["1", "2"]),
        (
            "open_delta",
            "barn",
            0,
            {"1": 120, "2": 120, "1-2": 240, "1-3": 240, "2-3": 240},
            ["1-2", "1-3", "2-3"],
        ),
        (
            "explicit_neutral",
            "mid",
            4,
            {"1": 231, "2": 231, "3": 231, "1-2": 400, "1-3": 400, "2-3": 400},
            ["1", "2", "3"],
        ),
    ],
)
def test_each_bus_has_the_connections_of_its_wiring(name, bus, neutral, nominal_v, usual):
    outlet = model(name).network.conductors.by_bus[bus]
    assert outlet.neutral == neutral
    assert {outlet.label(leg[:2]): round(leg[2]) for leg in outlet.legs} == nominal_v
    assert [outlet.label(leg) for leg in outlet.usual] == (usual or list(nominal_v))


def test_a_deep_sag_is_not_taken_for_a_lower_nominal_voltage(tmp_path):
    network = read_network_file(varied(tmp_path, "street", "kw=4 ", "kw=43 ")).network
    assert power_flow(network).outlets_pu["end"]["3"] < 0.75


def test_a_star_point_that_no_line_carries_is_no_neutral():
    assert model("floating").network.conductors.by_bus["pole"].neutral == 0
    assert model("regulated").network.conductors.by_bus["pre"].neutral == 0


def ratings(network):
    return {name for name in model_of(network).limits.names if not name.startswith("bus")}


def test_only_stated_ratings_hold_and_on_every_conductor():
    assert ratings(model("street").network) == {
        f"{part} phase {phase}: {amperes} A"
        for phase in (1, 2, 3)
        for part, amperes in (
            *(("line a", 120), ("line b", 120)),
            *(("transformer tx", 8.398), ("transformer tx", 230.94)),
        )
    }
    assert "line b neutral: 190 A" in ratings(model("explicit_neutral").network)
    assert "transformer sub phase 1: 472.377 A" in ratings(model("regulated").network)


def test_a_nameplate_that_the_files_own_load_passes_in_one_phase_holds_for_the_whole(tmp_path):
    more = "New Load.big phases=1 bus1=bar.1 kv=0.23 kw=60\n"
    file = read_network_file(varied(tmp_path, "street", more=more))
    assert {name for name in ratings(file.network) if "tx" in name} == {"transformer tx: 176 kVA"}
    assert any("State its normhkva" in warning for warning in file.warnings)
    stated = read_network_file(varied(tmp_path, "street", "xhl=4", "xhl=4 normhkva=176", more))
    assert "transformer tx phase 1: 254.034 A" in ratings(stated.network)


def test_units_carry_their_phases_and_an_island_is_left_out():
    file = model("regulated")
    units = {unit.name: unit for unit in file.units}
    assert units["m2"] == Unit("load", "m2", "far", 270, 90, "1")
    assert units["m5"].phases == "1-2.1-3.2-3"
    assert units["roof"] == Unit("plant", "roof", "far", 60, 0, "2", "", "solar", 120)
    assert (units["cell"].kw, units["cell"].kwh) == (100, 400)
    assert file.dead_buses == ("island",)
    assert any("'island': left out, with 63 kW of load" in each for each in file.warnings)


def test_a_load_on_a_phase_that_its_bus_lacks_is_left_out_with_a_warning(tmp_path):
    file = read_network_file(varied(tmp_path, "street", "bus1=shed.2 kv", "bus1=shed.1 kv"))
    assert any("'shed.1.0': left out, with 2 kW" in each for each in file.warnings)
    assert power_flow(file.network).load_kw == pytest.approx(7)


def test_without_voltage_bases_the_windings_give_them(tmp_path):
    file = read_network_file(varied(tmp_path, "street", "CalcVoltageBases"))
    expected = power_flow(model("street").network).voltages_pu
    assert power_flow(file.network).voltages_pu == pytest.approx(expected)
    assert any("no voltage base" in warning for warning in file.warnings)


@pytest.mark.parametrize("name", ["regulated", "explicit_neutral"])
def test_a_network_comes_back_exactly_from_plain_data(name):
    network = model(name).network
    assert from_plain(json.loads(json.dumps(to_plain(network)))) == network


def test_without_opendss_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(InputError, match=r'pip install "peerwatt\[opendss\]"'):
        read_network_file(MODELS / "street.dss")
