"""The reader that needs no pandapower, held to the one that uses it, down to the last bit."""

import json
import random
from pathlib import Path

import pandapower as pp
import pandapower.networks as examples
import pytest

from offchain.errors import InputError
from offchain.networks import pandapower as reader
from offchain.networks.pandapower.direct import direct_model
from offchain.networks.pandapower.document import read_document
from offchain.networks.pandapower.model import Scales
from tests.networks.test_pandapower import with_cell

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

SHIPPED = Path(examples.__file__).parent


def is_direct(text):
    return direct_model(read_document(text, "net.json"), Scales(1, 1)) is not None


def assert_read_alike(text, monkeypatch, scales=(1.0, 1.0)):
    def read():
        try:
            return repr(reader.read_pandapower(text, "net.json", *scales))
        except InputError as error:
            return str(error)

    direct = read()
    monkeypatch.setattr(reader, "direct_model", lambda *_: None)
    assert direct.split(", ") == read().split(", ")


def random_net(seed):
    chance = random.Random(seed)
    real, pick = chance.uniform, chance.choice
    net = pp.create_empty_network(sn_mva=pick([1, 100]), f_hz=pick([50, 60]), add_stdtypes=False)
    top, *buses = chance.sample(range(500), 20)
    pp.create_bus(net, 20, index=top)
    pp.create_buses(net, len(buses), 0.4, index=buses, in_service=[True] * 18 + [seed % 2 == 0])
    pp.create_ext_grid(net, top, real(0.98, 1.04), real(-30, 30))
    for _ in range(chance.randint(1, 11)):
        size = real(0.1, 1), real(19, 21), real(0.38, 0.42), real(0.5, 1.5), real(4, 6)
        iron = pick([0, real(0, 2)]), pick([0, real(0, 0.4)])
        pp.create_transformer_from_parameters(
            net, top, buses[0], *size, *iron, pick([0, 150]), tap_side=pick(["hv", "lv", None]),
            tap_neutral=pick([0, 1]), tap_pos=chance.randint(-3, 3), tap_step_percent=real(1, 3),
            tap_changer_type=pick(["Ratio", "Symmetrical", None]), parallel=pick([1, 3]),
            in_service=real(0, 1) < 0.9,
        )  # fmt: skip
    count, starts = len(buses) - 1, [pick(buses[: at + 1]) for at in range(len(buses) - 1)]
    figures = ([real(0.01, most) for _ in starts] for most in (0.3, 0.6, 0.1, 800, 0.4))
    more = {"g_us_per_km": real(0, 2), "parallel": [pick([1, 3]) for _ in starts]}
    pp.create_lines_from_parameters(net, starts, buses[1:], *figures, **more)
    pp.create_switch(net, buses[-2], count - 2, "l", closed=seed % 3 > 0)
    for create in (pp.create_loads, pp.create_sgens):
        p, q, scaling = ([real(0, most) for _ in range(40)] for most in (0.01, 0.003, 1))
        on = [real(0, 1) < 0.8 for _ in p]
        create(net, chance.choices(buses, k=40), p, q, scaling=scaling, in_service=on)
    pp.create_storage(net, pick(buses), real(-0.01, 0.01), 0.02, real(0, 0.001))
    pp.create_gen(net, pick(buses), real(0, 0.01))
    for bus in chance.choices(buses[:3], k=3):
        pp.create_shunt(net, bus, real(-0.01, 0.01), real(0, 1e-4), real(0.38, 0.42), 3, 3)
    net.shunt.loc[0, "vn_kv"] = float("nan")
    options = {"trafo_model": pick(["t", "t", "pi"]), "calculate_voltage_angles": seed % 4 > 0}
    pp.set_user_pf_options(net, **options)
    return net


@pytest.mark.parametrize("seed", range(24))
def test_random_feeders_are_read_alike(seed, monkeypatch):
    text = pp.to_json(random_net(seed))
    assert is_direct(text)
    assert_read_alike(text, monkeypatch, [(1.0, 1.0), (0.37, 1.9), (0, 0)][seed % 3])


@pytest.mark.parametrize("name", ["mv_oberrhein", "case14", "case33bw", "case89pegase", "case300"])
def test_pandapowers_own_files_are_read_alike(name, monkeypatch):
    text = next(SHIPPED.rglob(f"{name}.json")).read_text()
    assert is_direct(text)
    assert_read_alike(text, monkeypatch)


@pytest.fixture(scope="module")
def saved():
    net = random_net(1)
    net.trafo.loc[0, ["tap_side", "tap_pos", "tap_changer_type"]] = "hv", 3, "Ratio"
    pp.create_ext_grid(net, net.bus.index[1], in_service=False)
    return pp.to_json(net)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("trafo", "tap_changer_type", "Ideal"),
        ("trafo", "tap_step_degree", 30),
        ("trafo", "tap_dependency_table", True),
        ("trafo", "shift_degree", -0.0),
        ("trafo", "vkr_percent", 50),
        ("trafo", "df", 0),
        ("line", "length_km", "0.25"),
        ("line", "parallel", 1.5),
        ("line", "parallel", -1),
        ("load", "p_mw", None),
        ("bus", "vn_kv", 0),
        ("ext_grid", "in_service", False),
    ],
)
def test_what_is_rare_or_doubtful_is_left_to_pandapower(saved, table, column, value):
    assert is_direct(saved)
    assert not is_direct(with_cell(saved, table, column, value))


@pytest.mark.parametrize("version", ["2.14.0", "3.4.0", "4.0.0", None])
def test_another_format_is_left_to_pandapower(saved, version):
    whole = json.loads(saved)
    whole["_object"] |= {"version": version, "format_version": version}
    assert not is_direct(json.dumps(whole))


def test_two_set_points_at_one_bus_are_still_refused():
    net = random_net(0)
    pp.create_ext_grid(net, net.bus.index[0], 0.9)
    with pytest.raises(InputError, match="different setpoints"):
        reader.read_pandapower(pp.to_json(net), "net.json")
