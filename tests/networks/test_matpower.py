import cmath
import csv
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offchain.errors import InputError
from offchain.grid.flow import power_flow
from offchain.grid.network import Source, VoltageControl
from offchain.networks import matpower, read_network_file
from offchain.networks.matpower import read_matpower
from scripts.fuzz_matpower import SAMPLE, mutated, try_reading
from tests.networks.samples import (
    BRANCHES,
    BUSES,
    GENERATORS,
    PUBLISHED,
    case_text,
    needs_published,
    read,
)


def changed(statements):
    return read(after=f"define_constants;\n{statements}")


def test_a_case_comes_out_in_kw_and_on_our_base():
    network = read().network
    assert [(b.name, b.kv, b.load_kw, b.v_min_pu) for b in network.buses] == [
        ("1", 10, 0, 0.9),
        ("2", 10, 400, 0.9),
        ("3", 10, 600, 0.9),
    ]
    line = network.branches[0]
    assert (line.name, line.r_pu, line.x_pu) == ("1-2", pytest.approx(0.01), pytest.approx(0.02))
    assert network.sources == (Source("1", 1, 0, 9000, 8000),)


def test_statements_after_the_matrices_turn_ohms_and_kw_into_matpowers_units():
    network = changed(
        "ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;\n"
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;\n"
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) * 1e-3;"
    ).network
    assert network.branches[0].r_pu == pytest.approx(0.1 / 10**2)
    assert network.buses[1].load_kw == pytest.approx(0.4)


def test_loads_may_be_converted_while_impedances_are_not():
    network = changed("mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) / 1000").network
    assert network.branches == read().network.branches
    assert network.buses[2].load_kvar == pytest.approx(0.2)


def test_a_power_factor_is_applied_in_order_and_pf_is_not_the_column_pf():
    bus = changed(
        "pf = 0.8; mpc.bus(:, QD) = sin(acos(pf)) * mpc.bus(:, PD);\n"
        "mpc.bus(:, PD) = pf * mpc.bus(:, PD); mpc.bus(2, BASE_KV) = PF;"
    ).network.buses[1]
    assert (bus.load_kw, bus.load_kvar, bus.kv) == pytest.approx((320, 240, 14))


def test_cells_may_hold_arithmetic_and_rows_an_extra_column_and_no_semicolon():
    network = read(
        buses="1 3 0 0 0 0 1 1 0 33/sqrt(3) 1 1 1 7\n2 1 -1/4 0 0 0 1 1 0 0.4 1 1.1 0.9 7",
        generators="1 0 0 20/8 -20/4 1 100 1 20/8 -20/8",
        branches="1 2 0.1 0.2 0 2 0 0 1 0 1 -360 360 0.5",
    ).network
    assert [bus.kv for bus in network.buses] == [33 / math.sqrt(3), 0.4]
    assert network.buses[1].load_kw == -250
    assert network.sources == (Source("1", 1, 0, 2500, 5000),)
    assert (network.branches[0].kind, network.branches[0].limit_kva) == ("transformer", 2000)


def test_the_source_may_come_last_with_its_set_point_in_gen_alone():
    network = read(
        buses="7 1 0 0 0 0 1 1 0 10 1 1.1 0.9\n% 8 1 0\n90 3 0 0 0 0 1 1 30 10 1 1.1 0.9",
        generators="90 0 0 Inf -Inf 1.04 100 1 Inf 0",
        branches="7 90 0.1 0.2 0 0 0 0 0 0 1",
    ).network
    assert network.sources == (Source("90", 1.04, 30),)
    assert power_flow(network).voltages_pu == pytest.approx({"7": 1.04, "90": 1.04})


def test_tap_shift_charging_and_shunt_give_the_voltage_of_the_divider_they_form():
    flow = power_flow(
        read(
            buses="1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 0 0 2 1 1 1 0 10 1 1.1 0.9",
            branches="1 2 0.1 0.2 0.06 0 0 0 1.05 30 1",
        ).network
    )
    voltage = 1 / cmath.rect(1.05, math.pi / 6) / (1 + (0.1 + 0.2j) * (0.2 + 0.1j + 0.03j))
    assert flow.voltages_pu["2"] == pytest.approx(abs(voltage))
    assert flow.angles_deg["2"] == pytest.approx(math.degrees(cmath.phase(voltage)))


def test_generators_hold_the_voltage_only_at_buses_of_type_2():
    more = "2 0.1 0.3 1 -1 1.02 1 1 1 0; 3 0.2 0.5 1 -1 1.01 1 1 1 0; 3 9 9 1 -1 1 1 0 1 0"
    text = case_text(generators=GENERATORS + more, after="mpc.bus(3, 2) = 2;")
    network = read_matpower(text, "a.m", load_scale=0.5).network
    assert network.controls == (VoltageControl("3", 1.01),)
    assert [(b.load_kw, b.load_kvar) for b in network.buses[1:]] == [(100, -250), (100, 100)]


def test_a_bus_of_type_2_with_no_generator_on_is_an_ordinary_bus():
    assert changed("mpc.bus(3, BUS_TYPE) = PV").network == read().network


def test_each_island_may_have_its_own_source():
    file = read(
        generators=GENERATORS + "3 0 0 1 -1 1.03 1 1 1 0; 3 0 0 1 -1 1.03 1 1 2 0",
        after="mpc.bus(3, 2) = 3; mpc.branch(2, 11) = 0;",
    )
    assert file.network.sources[1] == Source("3", 1.03, 0, 3000, 2000)
    assert (len(file.network.buses), file.warnings) == (3, ())


@pytest.mark.parametrize("cut", ["mpc.branch(2, BR_STATUS) = 0", "mpc.bus(3, BUS_TYPE) = NONE"])
def test_a_dead_bus_is_left_out_with_a_warning(cut):
    file = changed(cut)
    assert [bus.name for bus in file.network.buses] == ["1", "2"]
    assert file.dead_buses == ("3",)
    assert "bus '3': left out, with 600 kW" in file.warnings[0]


def test_equal_voltage_limits_on_a_load_bus_are_kept_as_they_are():
    file = changed("mpc.bus(1:2, [VMIN VMAX]) = 1")
    assert (file.network.buses[1].v_min_pu, file.network.buses[1].v_max_pu) == (1, 1)


def test_no_base_voltage_and_infinite_limits_are_ordinary():
    file = changed(
        "mpc.bus(:, BASE_KV) = 0; mpc.bus(:, VMAX) = Inf; mpc.bus(:, VMIN) = -Inf;"
        "mpc.branch(:, RATE_A) = Inf;"
    )
    assert (file.network.branches, file.warnings) == (read().network.branches, ())
    assert power_flow(file.network).voltages_pu == power_flow(read().network).voltages_pu


@pytest.mark.parametrize("impedance", [0, 1e-12])
def test_a_branch_may_have_next_to_no_impedance(impedance):
    flow = power_flow(changed(f"mpc.branch(2, [BR_R BR_X]) = {impedance}").network)
    assert flow.voltages_pu["3"] == pytest.approx(flow.voltages_pu["2"], abs=1e-9)


def test_parallel_branches_get_names_of_their_own():
    names = [branch.name for branch in read(branches=BRANCHES * 2).network.branches]
    assert names == ["1-2", "2-3", "1-2 (2)", "2-3 (2)"]


def test_costs_and_labels_are_accepted_and_other_fields_are_named():
    file = changed(
        "mpc.gencost = [2 0 0 2 30 0]; mpc.bus_name = {'Yard'; 'Mill'; 'Farm'};\n"
        "mpc.dcline = [1 3 0]; mpc.storage = []; mpc.reserves.zones = [1];\nend\n"
    )
    assert file.aliases == (("Yard", "1"), ("Mill", "2"), ("Farm", "3"))
    assert file.warnings == ("sample.m: not part of a power flow, so not read: 'mpc.reserves'",)


def test_version_1_returns_its_matrices_one_by_one():
    text = case_text().replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch]")
    assert read_matpower(text, "old.m") == read()


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc.dcline = [1 3 0; 1 2 1]", "DC line in mpc.dcline row 2 cannot be modelled"),
        ("mpc.load3p = [1 2 1]", "mpc.load3p cannot be modelled"),
        ("mpc.baseMVA = 0", "mpc.baseMVA"),
        ("mpc.gen = [1 0 0]", "fewer than 8 columns"),
        ("mpc.gen(1, GEN_STATUS) = 0", "no source"),
        ("mpc.gen(1, VG) = 11", "row 1 has a set-point of 11"),
        ("mpc.bus(3, BUS_I) = 2", "bus 2 is listed twice"),
        ("mpc.bus(3, BUS_I) = 2.5", "bus number 2.5"),
        ("mpc.bus(3, BUS_TYPE) = 7", "bus 3 has type 7"),
        ("mpc.bus(3, PD) = NaN", "the power of bus 3"),
        ("mpc.bus(3, VMIN) = 1.2", "from 1.2 to 1.1"),
        ("mpc.branch(2, T_BUS) = 9", "row 2 names bus 9"),
        ("mpc.branch(2, T_BUS) = 2", "joins bus 2 to itself"),
        ("mpc.branch(2, BR_X) = Inf", "impedance of mpc.branch row 2"),
        ("mpc.branch(2, TAP) = -1", "turns ratio of -1"),
        ("mpc.branch(2, RATE_A) = -1", "rating of -1"),
        ("mpc.branch(2, BR_STATUS) = NaN", "status of mpc.branch row 2"),
    ],
)
def test_bad_data_is_refused_by_name(statement, cause):
    with pytest.raises(InputError, match=cause):
        changed(statement)


def test_faults_are_reported_together():
    with pytest.raises(InputError) as caught:
        changed("mpc.branch(:, BR_R) = NaN; mpc.gen(1, VG) = 0")
    assert len(caught.value.faults) == 3


def test_too_many_buses_are_refused():
    with pytest.raises(InputError, match=r"50,001 rows of mpc\.bus are past the limit"):
        read(after=f"mpc.bus = (1:{matpower.MAX_BUSES + 1})' + (1:13);")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_comments_may_be_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "SAMPLE.M"
    path.write_text(case_text(buses="% Malmö, 20 °C" + BUSES), encoding, newline="\r\n")
    assert read_network_file(path) == read()


def test_other_kinds_of_file_are_refused_with_a_remedy(tmp_path):
    with pytest.raises(InputError, match="savecase"):
        read_network_file(tmp_path / "case.mat")


# Each bus after the first: which earlier bus feeds it, through what ohms, and its kW.
FEEDERS = st.lists(
    st.tuples(st.integers(0, 9), st.floats(0, 2), st.floats(0, 2), st.floats(-200, 200)),
    min_size=1,
    max_size=8,
)


def swept_voltages_pu(feeder, kv):
    """A backward and forward sweep in kV and amperes, which shares nothing with the product."""
    voltages = [complex(kv)] * (len(feeder) + 1)
    rows = list(enumerate(feeder, 1))
    for _ in range(30):
        currents = [0j] * len(voltages)
        for bus, (parent, _, _, kw) in reversed(rows):
            currents[bus] += (kw / voltages[bus]).conjugate()
            currents[parent % bus] += currents[bus]
        for bus, (parent, r, x, _) in rows:
            voltages[bus] = voltages[parent % bus] - complex(r, x) * currents[bus] / 1000
    return [abs(voltage) / kv for voltage in voltages]


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(FEEDERS, st.sampled_from([11, 12.66, 33]), st.floats(0.1, 100), st.permutations(range(9)))
def test_any_feeder_in_ohms_and_kw_gives_its_voltages_on_any_base(feeder, kv, base_mva, order):
    numbers = [10 * n + 1 for n in order]
    buses, lines = [f"{numbers[0]} 3 0 0 0 0 1 1 0 {kv} 1 1 1"], []
    for bus, (parent, r, x, kw) in enumerate(feeder, 1):
        buses.append(f"{numbers[bus]} 1 {kw} 0 0 0 1 1 0 {kv} 1 1.1 0.9")
        lines.append(f"{numbers[parent % bus]} {numbers[bus]} {r} {x} 0 0 0 0 0 0 1")
    file = read(
        buses="\n".join(sorted(buses)),
        generators=f"{numbers[0]} 0 0 0 0 1 1 1",
        branches="\n".join(sorted(lines)),
        after=f"mpc.baseMVA = {base_mva}; mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\n"
        "mpc.branch(:, 3:4) = mpc.branch(:, 3:4) * mpc.baseMVA / mpc.bus(end, 10)^2;",
    )
    expected = dict(zip(map(str, numbers), swept_voltages_pu(feeder, kv), strict=False))
    assert power_flow(file.network).voltages_pu == pytest.approx(expected, abs=1e-8)


def test_a_damaged_file_is_read_or_refused_and_never_crashes():
    chance = random.Random(6)
    outcomes = [try_reading(mutated(SAMPLE, chance)) for _ in range(600)]
    assert try_reading(SAMPLE) == "solved"
    assert {"solved", "refused"} <= set(outcomes)


@needs_published
def test_published_cases_match_matpower():
    cases, voltages = (
        list(csv.DictReader((PUBLISHED / name).read_text().splitlines()))
        for name in ("reference.csv", "reference_voltages.csv")
    )
    assert len(cases) == 8
    for case in cases:
        flow = power_flow(read_network_file(PUBLISHED / f"{case['case']}.m").network)
        expected = {v["bus"]: float(v["vm_pu"]) for v in voltages if v["case"] == case["case"]}
        assert flow.voltages_pu == pytest.approx(expected, abs=1e-6)
        assert flow.load_kw == pytest.approx(float(case["load_kw"]), abs=0.01)
        assert flow.loss_kw == pytest.approx(float(case["loss_kw"]), abs=0.01)
