import re
import shutil
from itertools import combinations, pairwise

import pytest

import peerwatt
from ledger_ui.explorer.feeder_layout import lay_out
from ledger_ui.explorer.feeder_outline import outline
from ledger_ui.explorer.feeder_shapes import RADIUS, diagram
from offchain.cases import read_case
from offchain.grid.flow import power_flow
from offchain.ledger.location import Location
from tests.grid.synthetic import chain, line, random_network
from tests.ledger_ui.explorer.story import BIDDING, FORMULA, MARKUP
from tests.ledger_ui.explorer.visits import Html, text_of, visit
from tests.networks.opendss_reference import MODELS


def test_the_grid_shows_a_line_overloaded_before_the_cut_and_full_after(client):
    data = client.get("/windows/1/grid.json").json
    loadings = [data[state]["branches"][1]["loading"] for state in ("cleared", "approved")]
    assert loadings == pytest.approx([80 / 60, 1], abs=1e-3)
    assert data["cleared"]["broken"] == ["line village-farm: 60 kW"]
    assert data["approved"]["broken"] == []
    page = Html(client.get("/windows/1/grid").text)
    drawn = [own["class"] for _, own in page.tags if own.get("d", "").count("H")]
    assert drawn == ["wire unrated", "wire heavy", "wire unrated", "wire overloaded"]
    assert f"{MARKUP} sells 60 kW of 80 cleared" in page.text
    assert f"{FORMULA} buys 10 kW of 30 cleared" in page.text


def test_a_window_that_is_not_approved_has_nothing_to_draw(client):
    assert "has no approved trades" in text_of(client, f"/windows/{BIDDING}/grid")


def test_without_the_network_the_other_pages_work_and_name_no_limit(story, tmp_path):
    with visit(Location(story.folder), networks=tmp_path) as client:
        limits = client.get("/windows/1.json").json["limits"]
        assert (limits["count"], limits["binding"]) == (1, None)
        assert "Which limits they are is the utility's secret" in text_of(client, "/windows/1")
        assert "The network is not at hand" in text_of(client, "/windows/1/grid")


def test_a_changed_network_is_not_drawn(story, tmp_path):
    shutil.copytree(story.networks.folder, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.iterdir():
        path.write_text(path.read_text().replace("farm", "barn"))
    with visit(Location(story.folder), networks=tmp_path) as client:
        assert "not the network whose hash is on the chain" in text_of(client, "/windows/1/grid")
        assert client.get("/windows/1").status_code == 200


@pytest.mark.parametrize("case", ["ieee33", "ieee123"])
def test_no_two_buses_or_branches_of_a_feeder_are_drawn_over_each_other(case):
    network = read_case(case).windows[0].grid.network
    layout = lay_out(network)
    assert len(set(layout.cells.values())) == len(network.buses) == len(layout.feeds) + 1
    passed = []
    for place, fed in layout.feeds.items():
        branch = network.branches[place]
        (feeding,) = {branch.from_bus, branch.to_bus} - {fed}
        (column, row), (next_column, next_row) = layout.cells[feeding], layout.cells[fed]
        assert next_column == column + 1
        rows = range(min(row, next_row), max(row, next_row) + 1)
        cells = {(column, at) for at in rows if at != row}
        assert not cells & set(layout.cells.values())
        passed.append((feeding, cells))
    assert not [a for a, b in combinations(passed, 2) if a[0] != b[0] and a[1] & b[1]]


def corners(path):
    points = []
    for letter, text in re.findall(r"([MLlVH])([-\d ]+)", path):
        numbers, (x, y) = [int(n) for n in text.split()], points[-1] if points else (0, 0)
        moves = {"V": (x, numbers[0]), "H": (numbers[0], y), "l": (x + numbers[0], y + numbers[-1])}
        points.append(moves.get(letter, tuple(numbers)))
    return points


def test_a_loop_passes_through_no_other_bus():
    loops = 0
    for network in (random_network(seed, 25) for seed in range(12)):
        drawn = diagram(network, power_flow(network), [])
        for points in (corners(wire.path) for wire in drawn.wires if "tie" in wire.style):
            loops += 1
            others = {(node.x, node.y) for node in drawn.nodes} - {points[0], points[-1]}
            assert len(others) == len(drawn.nodes) - 2
            for (x1, y1), (x2, y2) in pairwise(points):
                assert not any(
                    min(x1, x2) - RADIUS <= x <= max(x1, x2) + RADIUS
                    and min(y1, y2) - RADIUS <= y <= max(y1, y2) + RADIUS
                    for x, y in others
                )
    assert loops > 5


def test_a_large_feeder_is_outlined_by_its_traders_and_junctions():
    trunk = (line(f"n{n}", f"n{n + 1}") for n in range(200))
    network = chain(*trunk, line("n50", "spur"), line("n70", "home"))
    shown = outline(network, ["home", "n120"])
    assert [bus.name for bus in shown.network.buses] == ["n0", "n70", "n120", "home"]
    assert sorted(map(sorted, shown.stretches)) == [[*range(70)], [*range(70, 120)], [201]]


def ledger_of(folder, **network):
    place = {"bus": "end", "phases": "2"} if network else {}
    traders = [{"trader": "roof", "side": "sell", "utility_price": 0.08, **place}]
    bids = [{"trader": "roof", "kw": 15, "price": 0.05}]
    peerwatt.run(peerwatt.case(traders=traders, bids=bids, tariff=0.01, **network), folder)
    return visit(Location(folder))


def test_three_phases_are_shown_apart_and_a_neutral_is_no_low_voltage(tmp_path):
    with ledger_of(tmp_path / "ledger", network=MODELS / "explicit_neutral.dss") as client:
        data = client.get("/windows/1/grid.json").json
        page = Html(client.get("/windows/1/grid").text)
    assert data["phases"] == 3
    assert "bus end phase 2: max 1.05 p.u." in data["cleared"]["broken"]
    assert data["approved"]["highest_pu"] == pytest.approx(1.05, abs=2e-5)
    assert data["approved"]["lowest_pu"] > 0.9 > data["approved"]["voltages_pu"]["end.4"]
    assert list(data["approved"]["branches"][-1]["amperes"])[2:] == ["phase 3", "neutral"]
    assert "roof (L2)" in page.text
    assert "Voltage profile of phase 3" in page.text


def test_a_market_with_no_network_has_nothing_to_draw(tmp_path):
    with ledger_of(tmp_path / "ledger") as client:
        assert client.get("/windows/1.json").json["limits"]["status"] == "unchecked"
        assert "has no network" in text_of(client, "/windows/1/grid")
