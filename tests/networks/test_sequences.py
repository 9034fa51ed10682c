"""Three phases from lines.csv, and what a balanced network says that it cannot do."""

import pytest

from offchain.cases import read_network
from offchain.errors import InputError
from offchain.grid.flow import power_flow
from offchain.grid.model import model_of
from tests.networks.opendss_reference import solved, voltages_pu

BUSES = (
    "bus,kv,load_kw,load_kvar,p_exponent,q_exponent\nGrid,10\nbar,0.4\non,0.4\nend,0.4,9,3,1,2\n"
)
LINES = (
    "from_bus,to_bus,r_ohm,x_ohm,limit_kva,r0_ohm,x0_ohm\n"
    "Grid,bar,4,16,,,\nbar,on,0,0,,,\non,end,0.08,0.02,60,0.3,0.05\n"
)
THE_SAME = """
New Circuit.same basekv=10 bus1=grid r1=0 x1=1e-7 r0=0 x0=1e-7
New Transformer.t buses=[grid bar] conns=[delta wye] kvs=[10 0.4] kvas=[250 250] %rs=[0.5 0.5] xhl=4
New Line.s bar on r1=0 x1=1e-8 r0=0 x0=1e-8 c1=0 c0=0
New Line.l on end r1=0.08 x1=0.02 r0=0.3 x0=0.05 c1=0 c0=0
New Load.fixed bus1=end kv=0.4 kw=9 kvar=3 model=4 cvrwatts=1 cvrvars=2
New Load.car phases=1 bus1=end.2 kv=0.23 kw=18 kvar=0
Set VoltageBases=[10 0.4]
CalcVoltageBases
"""


def read(folder, lines=LINES, settings="", buses=BUSES):
    (folder / "buses.csv").write_text(buses)
    (folder / "lines.csv").write_text(lines)
    (folder / "case.toml").write_text(f"[network]\n{settings}")
    warnings = []
    return read_network(folder, warnings.extend), warnings


def balanced(lines=LINES):
    return "\n".join(line.rsplit(",", 2)[0] for line in lines.splitlines())


def test_zero_sequence_impedances_give_the_power_flow_of_opendss(tmp_path):
    network, warnings = read(tmp_path, settings="unbalance_percent = 1")
    grid = model_of(network)
    state = grid.solve(grid.sites([("end", "2")]).spread([-18]))
    (master := tmp_path / "same.dss").write_text(THE_SAME)
    assert grid.flow(state).voltages_pu == pytest.approx(voltages_pu(solved(master)), abs=1e-6)
    assert set(grid.limits.named(grid.limits.excess_at(state) > 1)) == {
        "bus end phase 2: min 0.95 p.u.",
        "bus end: unbalance 1%",
        "line on-end phase 2: 20 kVA",
    }
    assert not any("single phases" in warning for warning in warnings)


def test_with_balanced_load_each_phase_has_the_balanced_voltage(tmp_path):
    three, one = (power_flow(read(tmp_path, lines)[0]) for lines in (LINES, balanced()))
    expected = {f"{bus.lower()}.{n}": pu for bus, pu in one.voltages_pu.items() for n in (1, 2, 3)}
    assert three.voltages_pu == pytest.approx(expected, abs=1e-7)
    assert three.load_kw == pytest.approx(9 * one.voltages_pu["end"]) == one.load_kw


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("end,far,0.1,0.1,,,", "row 5, column r0_ohm: this is empty"),
        ("end,far,0.1,0.1,,0.4,", "row 5, column x0_ohm: this is empty"),
        ("end,far,0.1,0.1,,0,0", "none in the zero sequence"),
        ("end,far,0.1,0.1,,many,0", "row 5, column r0_ohm"),
    ],
)
def test_a_line_without_its_zero_sequence_is_refused(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, LINES + row, buses=BUSES + "far,0.4")


def test_a_bus_with_no_line_is_left_out_on_three_phases_too(tmp_path):
    network, _ = read(tmp_path, buses=BUSES + "far,0.4,5")
    assert len(power_flow(network).voltages_pu) == 12


def test_a_balanced_network_says_once_and_only_below_1_kv_that_it_sees_no_phases(tmp_path):
    for buses, count in (BUSES, 1), (BUSES.replace("0.4", "1"), 0):
        _, warnings = read(tmp_path, balanced(), buses=buses)
        assert sum("cannot see single phases" in warning for warning in warnings) == count


def test_a_limit_on_unbalance_needs_three_phases(tmp_path):
    with pytest.raises(InputError, match=r"no unbalance to limit.*r0_ohm"):
        read(tmp_path, balanced(), "unbalance_percent = 2")
