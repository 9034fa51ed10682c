import subprocess
import sys

import numpy as np
import pytest

from offchain.community import stress
from offchain.community.outcome import BatteryOptions, work_out
from offchain.community.reading import read_community
from offchain.community.settings import Options
from offchain.errors import InputError
from scripts.benchmarks.community import write_community
from tests.community.folders import community, share

LINE = {
    "buses": "bus,kv\nstation,11\nhill,11\n",
    "lines": "from_bus,to_bus,r_ohm,x_ohm,limit_kw\nstation,hill,0.001,0.001,100\n",
}


def test_windows_past_a_limit_are_counted_with_what_an_approval_would_cut(tmp_path):
    nets = {"ann": [5, 5, 30], "sun": [-20, -40, 0]}
    grid = share(community(tmp_path, nets, members="member,bus\nann,hill\nsun,hill\n", **LINE))[
        "grid"
    ]
    assert (grid["windows"], grid["violated"], grid["cuts_estimated"]) == (3, 2, False)
    assert grid["limits"] == {"line station-hill: 100 kW": 2}
    assert (grid["cut_export_kwh"], grid["cut_import_kwh"]) == pytest.approx((10, 5), abs=0.02)


def test_many_cuts_are_estimated_from_a_few(tmp_path):
    fed = np.random.default_rng(0).uniform(20, 40, 4 * stress.MOST_APPROVALS).round(3)
    folder = community(tmp_path, {"sun": -fed}, members="member,bus\nsun,hill\n", **LINE)
    grid = share(folder)["grid"]
    assert grid["cuts_estimated"]
    assert grid["cut_export_kwh"] == pytest.approx(np.maximum(fed - 25, 0).sum(), rel=0.01)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ("member,bus\nann,hill\nsun,\n", "no bus is given for 'sun'"),
        ("member,bus\nann,hil\nsun,hill\n", "Did you mean 'hill'"),
        ("member,bus,phases\nann,hill,1\nsun,hill,\n", "need a three-phase network"),
    ],
)
def test_every_member_needs_a_place_on_the_network(tmp_path, members, message):
    with pytest.raises(InputError, match=message):
        share(community(tmp_path, {"ann": [1, 1], "sun": [-1, -1]}, members=members, **LINE))


def test_windows_agree_with_pandapower(tmp_path):
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").create_kerber_landnetz_kabel_1()
    buses = net.load.bus.tolist()
    net.load = net.load.iloc[:0]
    net.trafo["max_loading_percent"] = net.line["max_loading_percent"] = 100.0
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    pandapower.to_json(net, str(tmp_path / "network.json"))
    kwh = np.random.default_rng(0).uniform(0, 1, (6, len(buses))) * np.c_[[1, 4, 8, -2, -5, -9]]
    members = "member,bus\n" + "".join(f"m{bus},{bus}\n" for bus in buses)
    nets = {f"m{bus}": own for bus, own in zip(buses, kwh.round(3).T, strict=True)}
    read = read_community([community(tmp_path, nets, members=members)], Options())
    found = work_out(read, BatteryOptions()).stress
    pandapower.create_loads(net, buses, 0.0)
    for window, drawn in enumerate(kwh.round(3)):
        net.load["p_mw"] = drawn * 4 / 1000
        pandapower.runpp(net, numba=False)
        loading = max(net.res_trafo.loading_percent.max(), net.res_line.loading_percent.max()) / 100
        assert found.lowest_pu[window] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)
        assert found.highest_pu[window] == pytest.approx(net.res_bus.vm_pu.max(), abs=1e-6)
        assert found.loading[window] == pytest.approx(loading, abs=1e-5)
        assert found.violated[window] == (loading > 1)
    assert 0 < found.violated.sum() < len(kwh)


def test_an_ordinary_network_is_checked_without_the_slow_imports(tmp_path):
    write_community(tmp_path / "homes", 3, 1)
    code = (
        "import sys, peerwatt; "
        "result = peerwatt.share(sys.argv[1], retail_price=0.3, feed_in_price=0.08); "
        "print(result['grid']['windows'], {'pandas', 'pandapower', 'jinja2'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, tmp_path / "homes"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "96 set()\n"
