import sys

import pytest

from offchain.cases import read_case
from offchain.market.approval import approve_all, assess
from offchain.market.clearing import clear
from scripts.make_market import main, make_market, synthetic_market


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("buyers", "sellers", "seed"), [(8, 2, 0), (85, 10, 0), (120, 30, 1)])
def test_every_pair_is_allowed_and_the_cleared_trades_break_limits(tmp_path, buyers, sellers, seed):
    case = read_case(make_market(tmp_path, buyers, sellers, seed))
    (window,) = case.windows
    assert case.warnings == ()
    assert len(window.market.tariffs) == buyers * sellers
    assert len(window.grid.network.buses) == buyers + 1
    clearing = clear(window.market)
    assert clearing == clear(synthetic_market(buyers, sellers, seed))
    broken = assess(clearing, window.grid, approve_all(clearing)).violated
    assert {label.split()[0] for label in broken} == {"bus", "line"}


def test_the_seed_alone_decides_the_files(tmp_path):
    first, again, other = (
        contents(make_market(tmp_path / name, 12, 3, seed))
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first == again
    assert first["bids.csv"] != other["bids.csv"]


def test_the_script_leaves_a_folder_in_use_alone(tmp_path, monkeypatch, capsys):
    (tmp_path / "bids.csv").write_text("mine")
    monkeypatch.setattr(sys, "argv", ["make_market.py", str(tmp_path)])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert "not an empty folder" in capsys.readouterr().err
    assert contents(tmp_path) == {"bids.csv": b"mine"}


def test_a_case_in_zones_reads_back_as_its_market(tmp_path):
    case, market = (
        read_case(make_market(tmp_path, 60, 9, zones=3)),
        synthetic_market(60, 9, zones=3),
    )
    assert case.warnings == ()
    assert case.windows[0].market.tariffs.table == market.tariffs.table
    assert clear(case.windows[0].market) == clear(market)
