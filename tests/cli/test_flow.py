import math
import shutil

import pytest

from offchain.cases.reading import BUNDLED
from tests.commands import peerwatt, result_of
from tests.networks.samples import BUSES, case_text

# 2 MW at unity power factor behind 0.1 p.u. of resistance, on 10 MVA.
ONE_LINE = case_text(
    buses="1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 2 0 0 0 1 1 0 10 1 1.1 0.9",
    branches="1 2 0.1 0 0 4 0 0 0 0 1",
)
FAR_END_PU = (1 + math.sqrt(1 - 4 * 0.1 * 0.2)) / 2


@pytest.fixture
def saved(tmp_path):
    def save(text, name="feeder.m"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def test_json_holds_the_load_the_loss_and_every_voltage(saved):
    assert result_of("flow", saved(ONE_LINE)) == {
        "load_kw": 2000,
        "loss_kw": pytest.approx(2000 / FAR_END_PU - 2000),
        "voltages_pu": pytest.approx({"1": 1, "2": FAR_END_PU}),
    }


def test_the_summary_names_the_lowest_voltage_and_the_heaviest_branch(saved):
    status, out, err = peerwatt("flow", saved(ONE_LINE))
    assert (status, err) == (0, "")
    assert f"Lowest voltage {FAR_END_PU:.6f} p.u. at bus 2" in out
    assert f"Highest loading {0.5 / FAR_END_PU:.1%} on line 1-2" in out


def test_a_folder_of_network_tables_needs_no_market(tmp_path):
    for table in ("buses.csv", "lines.csv", "case.toml"):
        shutil.copy(BUNDLED / "tiny" / table, tmp_path)
    assert result_of("flow", tmp_path) == result_of("flow", "tiny")


def test_a_folder_applies_its_settings_to_the_file_that_it_names(saved, tmp_path):
    saved(ONE_LINE)
    saved('[network]\nfile = "feeder.m"\nload_scale = 0.5\nsubstation_pu = 1.03', "case.toml")
    result = result_of("flow", tmp_path)
    assert (result["load_kw"], result["voltages_pu"]["1"]) == pytest.approx((1000, 1.03))


def test_dead_buses_and_broken_limits_are_warnings_beside_the_result(saved):
    island = "8 1 0.1 0 0 0 1 1 0 10 1 1.1 0.9; 9 1 0 0 0 0 1 1 0 10 1 1.1 0.9"
    lines = "1 2 0.1 0.2 0 0.5 0 0 0 0 1; 2 3 0.3 0.1 0 0 0 0 0 0 1; 8 9 0.1 0.1 0 0 0 0 0 0 1"
    status, out, err = peerwatt("flow", saved(case_text(BUSES + island, branches=lines)))
    assert status == 0
    assert "Load 1,000.000 kW" in out
    assert "bus '8', '9': left out, with 100 kW" in err
    assert "line 1-2: 500 kVA" in err


def test_no_base_voltage_and_infinite_limits_change_no_figure(saved):
    boundless = "mpc.bus(:, 10) = 0; mpc.bus(:, 12) = Inf; mpc.branch(:, 6) = Inf;"
    plain = result_of("flow", saved(ONE_LINE))
    assert result_of("flow", saved(ONE_LINE + boundless)) == plain


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.m", ONE_LINE + "mpc = ext2int(mpc);", "a.m, line 7: 'ext2int'"),
        ("a.m", ONE_LINE + "mpc.bus(2, 3) = 2000;", "Check the units"),
        ("a.m", "", "mpc.baseMVA is missing"),
        ("a.json", '{"bus": []}', "not a pandapower network"),
        ("a.raw", "0, 100.0", "not a MATPOWER .m file, a pandapower .json file or an OpenDSS"),
    ],
    ids=["statement", "kw as mw", "empty", "other json", "other format"],
)
def test_a_bad_file_is_status_2_with_its_cause(saved, name, text, cause):
    status, out, err = peerwatt("flow", saved(text, name), "--json")
    assert (status, out) == (2, "")
    assert cause in err


def test_a_missing_file_is_status_2(tmp_path):
    status, _, err = peerwatt("flow", tmp_path / "absent.m")
    assert status == 2
    assert "there is no" in err


def test_a_folder_of_network_files_is_told_to_name_one(tmp_path):
    for name in ("Codes.dss", "Master.dss"):
        (tmp_path / name).touch()
    status, _, err = peerwatt("flow", tmp_path)
    assert status == 2 and f"as in {tmp_path / 'Master.dss'}" in err
