import shutil
from itertools import combinations

import pytest

from ledger_ui.explorer.feeder_layout import lay_out
from offchain.cases import read_case
from offchain.ledger.location import Location
from tests.ledger_ui.explorer.story import BIDDING, FORMULA, MARKUP
from tests.ledger_ui.explorer.visits import Html, text_of, visit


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
