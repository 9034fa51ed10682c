import csv
import shutil
from decimal import Decimal

import pytest

from offchain.cases import read_case
from offchain.cli.tariffs import tariffs
from offchain.errors import InputError
from scripts.make_day import BUNDLED


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(BUNDLED / "tiny", tmp_path / "case")


def printed(capsys):
    return list(csv.DictReader(capsys.readouterr().out.splitlines()))


def edit(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def test_the_table_goes_to_standard_output_with_parts_that_add_up(capsys):
    tariffs("ieee33")
    rows = printed(capsys)
    assert list(rows[0]) == ["buyer", "seller", "tariff", "losses", "ancillary", "network_use"]
    assert len(rows) == 32 * 8
    for row in rows:
        total, *parts = map(Decimal, list(row.values())[2:])
        assert total == max(0, sum(parts))


def test_a_case_with_no_table_gets_one_that_reads_back_whatever_the_names(case):
    (case / "tariffs.csv").unlink()
    for table in ("traders.csv", "bids.csv"):
        edit(case / table, "bakery", '"=café, 1"')
    tariffs(str(case), out=case / "tariffs.csv")
    assert "'=café" in (case / "tariffs.csv").read_text(encoding="utf-8")
    loaded = read_case(case)
    assert loaded.warnings == ()
    assert loaded.windows[0].market.tariffs == {
        ("=café, 1", "solar-farm"): 4_087,
        ("school", "solar-farm"): 4_087,
    }


def test_an_existing_file_is_replaced_only_by_force(case):
    table, before = case / "tariffs.csv", sorted(case.iterdir())
    old = table.read_bytes()
    with pytest.raises(InputError, match="--force"):
        tariffs(str(case), out=table)
    assert table.read_bytes() == old
    tariffs(str(case), out=table, force=True)
    assert b"network_use" in table.read_bytes()
    assert sorted(case.iterdir()) == before


@pytest.mark.parametrize(
    ("name", "reason"), [(".", "not a file"), ("no/t.csv", "cannot be written")]
)
def test_a_place_that_cannot_take_the_file_is_named(case, name, reason):
    with pytest.raises(InputError, match=reason):
        tariffs("tiny", out=case / name, force=True)


def test_rates_and_resources_come_from_the_case(case, capsys):
    with (case / "case.toml").open("a") as settings:
        settings.write("[tariffs]\nwholesale_price = 0\ndistance_rate = 0.1\n")
        settings.write("[tariffs.ancillary]\ntidal = 0.007\n")
    edit(case / "traders.csv", "utility_price", "utility_price,resource")
    edit(case / "traders.csv", "0.30", "0.30,")
    edit(case / "traders.csv", "0.20", "0.20,tidal")
    tariffs(str(case))
    assert list(printed(capsys)[0].values())[2:] == ["0.10134", "0", "0.007", "0.09434"]


def test_keeping_pairs_keeps_their_weights_and_adds_no_other_pair(case, capsys):
    (case / "tariffs.csv").write_text("buyer,seller,tariff,weight\nschool,solar-farm,0.5,2.5\n")
    tariffs(str(case), keep_pairs=True)
    (row,) = printed(capsys)
    assert (row["buyer"], row["tariff"], row["weight"]) == ("school", "0.004087", "2.5")


def test_each_window_gets_its_own_pairs_and_losses(tmp_path):
    case = shutil.copytree(BUNDLED / "day", tmp_path / "day")
    tariffs(str(case), out=case / "tariffs.csv", force=True)
    loaded = read_case(case)
    assert (len(loaded.windows), loaded.warnings) == (96, ())
    night, noon = (loaded.windows[number].market.tariffs for number in (0, 48))
    assert ("school", "biogas") in night.keys() - noon.keys()
    assert ("flats", "school") in noon.keys() - night.keys()
    assert night["flats", "biogas"] != noon["flats", "biogas"]


def test_a_reduced_operating_point_is_warned_of(case, capsys):
    edit(case / "bids.csv", "bakery,30", "bakery,300000")
    tariffs(str(case))
    assert "losses are taken at 1/4 of" in capsys.readouterr().err


def test_zones_drop_into_the_case_and_their_tariffs_are_the_means_of_their_pairs(tmp_path, capsys):
    case = shutil.copytree(BUNDLED / "ieee33", tmp_path / "case")
    tariffs(str(case))
    pairs, before = printed(capsys), read_case(case).windows[0]
    tariffs(str(case), out=case / "tariffs.csv", force=True, zones=4)
    loaded = read_case(case)
    window, zones = loaded.windows[0], loaded.windows[0].market.tariffs
    assert (loaded.warnings, window.grid, window.offers) == ((), before.grid, before.offers)
    assert set(zones.buyers.values()) == {"zone-1", "zone-2", "zone-3", "zone-4"}
    tariffs(str(case))
    rows = printed(capsys)
    assert rows == list(csv.DictReader((case / "tariffs.csv").read_text().splitlines()))
    for row in rows:
        ends = row["buyer_zone"], row["seller_zone"]
        own = [p for p in pairs if (zones.buyers[p["buyer"]], zones.sellers[p["seller"]]) == ends]
        for part in ("losses", "ancillary", "network_use"):
            mean = sum(Decimal(pair[part]) for pair in own) / len(own)
            assert abs(Decimal(row[part]) - mean) <= Decimal("0.000001")


def test_the_traders_keep_their_separator_notes_and_names(case):
    rows = (case / "traders.csv").read_text().replace(",", ";").replace(".", ",").splitlines()
    text = "\n".join(["Our members", f"{rows[0]};note", *(f'{row};"a; é"' for row in rows[1:])])
    (case / "traders.csv").write_bytes(text.encode("cp1252"))
    before = read_case(case).windows[0].market.bids
    for count in (9, 1):
        tariffs(str(case), out=case / "tariffs.csv", force=True, zones=count)
    lines = (case / "traders.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[1:] == [f"{rows[0]};note;zone", *(f'{row};"a; é";zone-1' for row in rows[1:])]
    assert read_case(case).windows[0].market.bids == before


def test_keeping_pairs_keeps_the_zones_that_may_trade(case, capsys):
    tariffs(str(case), out=case / "tariffs.csv", force=True, zones=2)
    first = (case / "tariffs.csv").read_text().splitlines()[:2]
    (case / "tariffs.csv").write_text("\n".join(first))
    tariffs(str(case), keep_pairs=True)
    assert capsys.readouterr().out.splitlines() == first


def test_zones_replace_nothing_unasked(case):
    (case / "tariffs.csv").unlink()
    before = {path: path.read_bytes() for path in case.iterdir()}
    for options, reason in (
        ({"out": case / "tariffs.csv"}, r"traders\.csv.*--force"),
        ({}, "--out"),
        ({"out": case / "traders.csv", "force": True}, "two tables"),
    ):
        with pytest.raises(InputError, match=reason):
            tariffs(str(case), zones=2, **options)
    with pytest.raises(InputError, match="Ask for one"):
        tariffs("tiny", zones=2, keep_pairs=True, out=case / "tariffs.csv", force=True)
    assert {path: path.read_bytes() for path in case.iterdir()} == before


def test_a_case_with_no_network_has_no_tariffs_to_derive(case):
    for table in ("buses.csv", "lines.csv"):
        (case / table).unlink()
    with pytest.raises(InputError, match="needs a network"):
        tariffs(str(case))
