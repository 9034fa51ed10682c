"""`utility readings` on a settled half hour in which home buys 6 kW from roof."""

import os
import shutil
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

import pytest

from offchain.ledger.terms import Phase
from tests.live.pilot import PASSWORD, Pilot, make_keys

TABLES = Path(__file__).parents[1] / "data" / "faults" / "readings"
# The tables' day is moved to a year that is sure to lie ahead, as a window must.
START = datetime(2099, 12, 24, 11, tzinfo=UTC)
KEYS = {"home": "bakery", "roof": "solar-farm"}
RIGHT = {"home": -6, "roof": 6}


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    """The folder of its ledger and keys, before delivery has ended."""
    folder = tmp_path_factory.mktemp("settled")
    case = shutil.copytree(TABLES.parent / "absurd-reading" / "case", folder / "case")
    (case / "case.toml").write_text(f"window_minutes = 30\n{(case / 'case.toml').read_text()}")
    others = {name: value for name, value in os.environ.items() if not name.startswith("PEERWATT")}
    with mock.patch.dict(os.environ, others | {"PEERWATT_PASSWORD": PASSWORD}, clear=True):
        make_keys(folder)
        with closing(Pilot(folder, folder)) as pilot:
            pilot.deploy("--rehearsal")
            for name, party in KEYS.items():
                pilot.ok("operator", "admit", name, pilot.addresses[party], "--max-kw", 20)
            for party in ("utility", *KEYS.values()):
                pilot.ok("operator", "mint", pilot.addresses[party], 100)
                pilot.ok(party, "deposit", 100)
            pilot.serve("oracle")
            pilot.skip_to(int(START.timestamp()) - 4 * 3600)
            pilot.open("--start", START.isoformat(), case=case)
            for party in KEYS.values():
                pilot.ok(party, "bid", "--table", case / "bids.csv")
            pilot.settle(1)
            assert pilot.phase(1) == Phase.SETTLED
        yield folder


@pytest.fixture
def early(settled, tmp_path):
    shutil.copytree(settled / "ledger", tmp_path / "ledger")
    for table in TABLES.iterdir():
        (tmp_path / table.name).write_text(table.read_text().replace("2026", str(START.year)))
    with closing(Pilot(tmp_path, settled)) as pilot:
        yield pilot


@pytest.fixture
def pilot(early):
    early.skip_to(int(START.timestamp()) + 1800)
    return early


def post(pilot, name, *options):
    return pilot.do("utility", "readings", 1, pilot.folder / f"{name}.csv", *options)


def posted_kw(pilot):
    record = pilot.market.window(1)
    return {record.name(who): each.injected_w / 1000 for who, each in record.readings.items()}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("control", ()),
        ("local-times", ("--timezone", "Europe/Berlin")),
        ("quarter-hours", ()),
        ("blank-cell-other-day", ()),
    ],
)
def test_the_windows_mean_is_shown_and_posted(pilot, name, options):
    status, out, err = post(pilot, name, *options)
    assert (status, err, posted_kw(pilot)) == (0, "", RIGHT)
    assert ["home", "buy", "6", "-6"] in [line.split() for line in out.splitlines()]
    assert [row["deviation_net"] for row in pilot.status("--window", 1)["traders"]] == ["0", "0"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("local-times", "has no offset from UTC. Name its zone, as in --timezone"),
        ("positive-consumption", "like 'home', are read as feeding power in"),
        ("watts", "6000 kW is far too much for 'roof', which is admitted for 20 kW"),
        ("timestamp-column", "there is no reading for the window"),
        ("unknown-time-column", "column 'Datum von' holds times"),
    ],
)
def test_a_doubtful_table_posts_nothing(pilot, name, words):
    status, out, err = post(pilot, name)
    assert (status, out, posted_kw(pilot)) == (2, "", {})
    assert words in err


def test_a_blank_cell_leaves_its_reading_due(pilot):
    status, out, err = post(pilot, "blank-cell")
    assert (status, posted_kw(pilot)) == (0, {"home": -6})
    assert "Posted 1 readings; 1 are still due" in out
    assert "the cell is empty, so 'roof' has no reading" in err


def test_a_dry_run_shows_all_and_force_posts_it(pilot):
    for option, words, posted in (
        ("--dry-run", "Would post 2", {}),
        ("--force", "Posted 2", {"home": 6, "roof": 6}),
    ):
        status, out, err = post(pilot, "positive-consumption", option)
        assert (status, posted_kw(pilot)) == (0, posted)
        assert words in out
        assert "feeding power in" in err


def test_a_reading_that_differs_is_replaced_only_on_request(pilot):
    post(pilot, "positive-consumption", "--force")
    assert "'home'. To replace it, give --correct" in post(pilot, "control").err
    assert posted_kw(pilot) == {"home": 6, "roof": 6}
    assert "0 readings and 1 corrections" in post(pilot, "control", "--correct").out
    assert posted_kw(pilot) == RIGHT


def test_force_is_not_advised_where_the_market_would_refuse(pilot):
    for options in ((), ("--force",)):
        status, _, err = post(pilot, "watts", *options)
        assert (status, posted_kw(pilot), "--force" in err) == (2, {}, False)


def test_readings_before_the_end_of_a_rehearsed_delivery_need_force(early):
    status, _, err = post(early, "control")
    assert (status, posted_kw(early)) == (2, {})
    assert "does not end until 2099-12-24 11:30:00 UTC" in err
    assert (post(early, "control", "--force").status, posted_kw(early)) == (0, RIGHT)
