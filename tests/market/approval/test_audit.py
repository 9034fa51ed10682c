"""The audit holds an approval to the rules in its stored grid."""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
from eth_account import Account

from offchain import api
from offchain.ledger.grid_store import FIRST_RULES, Networks, describe
from offchain.market.approval import assess
from offchain.market.models import Decision, Model
from offchain.market.types import Approval
from tests.commands import copy_case
from tests.market.approval.windows import bundled
from tests.parties.stage import Stage

DATA = Path(__file__).parents[2] / "data"


def audited(folder, case, decide=None, **rules):
    """The findings on one window, stored with these rules and approved by `decide`."""
    case = api.read_case(case)
    window = replace(case.windows[0], grid=replace(case.windows[0].grid, **rules))
    stage = Stage(folder, case=replace(case, windows=(window,)))
    stage.bid(sealed=False)
    stage.approver.decide = decide or Model().decide
    stage.finish()
    stage.chain.close()
    return api.audit(folder)


def under(**rules):
    return lambda clearing, grid: Model().decide(clearing, replace(grid, **rules))


def fixed(*approved_w, time_limited=False):
    def decide(clearing, grid):
        approval = Approval(approved_w)
        return Decision(approval, assess(clearing, grid, approval), time_limited=time_limited)

    return decide


def test_a_cut_by_name_passes_only_where_the_grid_says_so(tmp_path):
    case = DATA / "faults" / "equal-sellers" / "case"
    assert audited(tmp_path / "shared", case)["ok"]
    assert audited(tmp_path / "names", case, ties="names")["ok"]
    assert "more than its equal" in audited(tmp_path / "x", case, under(ties="names"))["fault"]


def test_shedding_for_an_old_overload_passes_only_under_the_first_rules(tmp_path):
    case = DATA / "faults" / "must-run-shed" / "case"
    assert audited(tmp_path / "held", case)["ok"]
    assert audited(tmp_path / "first", case, **FIRST_RULES)["ok"]
    assert "could be restored" in audited(tmp_path / "x", case, under(**FIRST_RULES))["fault"]


def test_a_declared_violation_may_not_worsen_the_grid(tmp_path):
    buses = "bus,kv,load_kw\nstation,11,0\nvillage,11,0\nfarm,11,-65\n"
    case = copy_case("tiny", tmp_path / "case", buses=buses)
    fault = audited(tmp_path / "ledger", case, fixed(50_000, 30_000))["fault"]
    assert "further past line village-farm: 60 kW" in fault


def test_an_approval_that_ran_out_of_time_passes_with_what_is_not_proved(tmp_path):
    findings = audited(tmp_path, "tiny", Model(time_limit_s=1e-9).decide)
    assert findings["ok"]
    assert any("restored" in each and "out of time" in each for each in findings["not_proved"])
    assert not any("restored" in each for each in findings["proved"])


def test_running_out_of_time_excuses_no_broken_limit(tmp_path):
    findings = audited(tmp_path, "tiny", fixed(50_000, 30_000, time_limited=True))
    assert "breaks line village-farm: 60 kW" in findings["fault"]


def test_with_no_network_nothing_may_be_cut(tmp_path):
    findings = audited(tmp_path / "whole", "tiny", network=None)
    assert findings["ok"] and any("any network" in each for each in findings["not_proved"])
    cut = audited(tmp_path / "cut", "tiny", fixed(50_000, 10_000), network=None)
    assert "has no network" in cut["fault"]


def test_a_three_phase_ledger_is_audited_without_opendss(tmp_path):
    assert api.run("european_lv", tmp_path)["windows"][0]["grid"]["objective"] > 0
    program = (
        "import json, sys; sys.modules['dss'] = None; from offchain import api; "
        "print(json.dumps(api.audit(sys.argv[1])))"
    )
    done = subprocess.run(
        (sys.executable, "-c", program, tmp_path), capture_output=True, check=True
    )
    findings = json.loads(done.stdout)
    assert findings["ok"] and any("AC power flow" in each for each in findings["proved"])


def test_a_grid_of_the_first_format_keeps_its_description_and_its_rules(tmp_path):
    with zipfile.ZipFile(DATA / "stored" / "format-1.zip") as stored:
        name = next(name for name in stored.namelist() if "networks/" in name and ".json" in name)
        path = Path(stored.extract(name, tmp_path))
    grid = Networks(path.parent).get(bytes.fromhex(path.stem)).grid
    assert grid == replace(grid, **FIRST_RULES)
    assert json.loads(json.dumps(describe(grid))) == json.loads(path.read_text())["grid"]


@pytest.mark.parametrize("rules", [{}, {"cuts": "even", "ties": "names"}, {"network": None}])
def test_a_stored_grid_comes_back_whole(rules, tmp_path):
    grid, networks = replace(bundled("tiny")[1], **rules), Networks(tmp_path)
    assert networks.get(networks.put(grid, Account.create())).grid == grid
