import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from decimal import Decimal

import pytest

from offchain.chain.node import NodeChain
from offchain.ledger.client import MarketClient, deploy
from offchain.ledger.index import Index, View, first_difference, follower, store
from offchain.ledger.index.index import origin
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from tests.anvil import Anvil
from tests.commands import copy_case, result_of, settled
from tests.ledger_ui.explorer.story import BAKERY, begin, begin_on
from tests.live.pilot import METERING

READINGS = "trader,injection_kw\nbakery,-40\nsolar-farm,10\n"


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    story = begin(tmp_path_factory.mktemp("story"))
    with closing(story.chain):
        story.play_all()
        story.answers = ask(story.market, story.folder / "index.sqlite")
        yield story


@pytest.fixture
def path(story, tmp_path):
    """A copy of the story's finished index."""
    return shutil.copy(story.folder / "index.sqlite", tmp_path / "index.sqlite")


def summary(view):
    traders = view.traders(1, view.count("traders"))
    accounts = [(view.statement(each), view.totals_of(each)) for each in traders]
    return view.tip, view.totals(), view.windows(1, view.window_count()), accounts


def ask(market, path=None):
    with closing(Index(market, path)) as index:
        return index.read(summary)


def edit(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_statements_add_up_to_the_contract_after_every_block(story):
    with closing(Index(story.market)) as index:
        for address in story.holders:
            lines = index.statement(address)
            for block in range(story.market.deployed_block, story.chain.head() + 1):
                held = story.market.account(address, block)
                moved = sum(line.amount for line in lines if line.block <= block)
                assert moved == held.free + held.locked


def test_what_the_traders_gain_the_utility_loses_and_debts_have_two_sides(story):
    with closing(Index(story.market)) as index:
        sums = index.read(lambda view: [view.sums(address) for address in story.holders])
        totals = index.read(lambda view: view.totals())
    for kind in ("settlement", "meter", "repayment"):
        amounts = [getattr(each, kind) for each in sums]
        assert any(amounts) and sum(amounts) == 0
    assert sum(each.owes for each in sums) == sum(each.is_owed for each in sums) == 1_250_000
    assert totals.net == sums[0].settlement


def test_it_catches_up_beside_a_writer_and_other_readers_of_its_file(tmp_path):
    story = begin(tmp_path)
    with closing(story.chain), ThreadPoolExecutor(3) as pool:

        def follow():
            with open_ledger(Location(tmp_path), read_only=True) as ledger:
                index = Index(ledger.market, ledger.index_path)
                while not wait([writing], 0.01).done:
                    index.read(summary)
                with closing(index):
                    return index.read(summary), index.path

        writing = pool.submit(story.play_all)
        readers = [pool.submit(follow) for _ in range(2)]
        writing.result()
        for reader in readers:
            assert reader.result() == (ask(story.market), tmp_path / "index.sqlite")
        assert first_difference(story.market, tmp_path / "index.sqlite") is None


def test_spans_of_any_length_give_the_same_index(story, monkeypatch):
    monkeypatch.setattr(follower, "_SPAN_BLOCKS", 7)
    assert ask(story.market) == story.answers


def test_an_index_that_is_up_to_date_reads_no_event(story, path, monkeypatch):
    monkeypatch.delattr(MarketClient, "events")
    assert ask(story.market, path) == story.answers


def test_one_deleted_while_open_is_made_again(story, path):
    with closing(Index(story.market, path)) as index:
        index.read(summary)
        path.unlink()
        assert index.read(summary) == story.answers
    assert path.exists() and first_difference(story.market, path) is None


HARMS = {
    "not a database": lambda path: path.write_bytes(b"garbage" * 999),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:30_000]),
    "a table lost": lambda path: edit(path, "DROP TABLE lines"),
    "a row not JSON": lambda path: edit(path, "UPDATE results SET totals = '{'"),
    "a row with other fields": lambda path: edit(path, """UPDATE windows SET terms = '{"a":1}'"""),
    "an amount not a number": lambda path: edit(path, "UPDATE lines SET deposit = 'x'"),
    "another version": lambda path: edit(path, f"PRAGMA user_version = {store.FORMAT + 1}"),
    "another market": lambda path: edit(path, "UPDATE origin SET market = ''; DELETE FROM lines"),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_or_foreign_file_is_rebuilt(story, path, harm):
    HARMS[harm](path)
    assert ask(story.market, path) == story.answers
    assert first_difference(story.market, path) is None
    with closing(sqlite3.connect(path)) as db:
        assert store.version(db) == store.FORMAT


def test_where_no_file_can_be_written_it_lives_in_memory(story, tmp_path):
    with closing(Index(story.market, tmp_path / "missing" / "index.sqlite")) as index:
        assert (index.read(summary), index.path) == (story.answers, None)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (
            "UPDATE traders SET name = 'x' WHERE number = 2",
            "number 2 differs from the chain in its",
        ),
        ("DELETE FROM results WHERE window = 2", "table results, the row of number 2 is missing"),
        ("INSERT INTO bids VALUES (99, 1, 1, 1)", "account 99, number 1 is not on the chain"),
        ("CREATE TABLE extra (a)", "its tables are not those of an index"),
    ],
)
def test_the_comparison_names_a_changed_row(story, path, script, words):
    edit(path, script)
    assert words in first_difference(story.market, path)


def test_no_question_reads_more_rows_as_the_ledger_grows(story, path):
    queries = []
    with closing(store.connect(path, origin(story.market))) as db:
        db.set_trace_callback(queries.append)
        view, address = View(db, story.market), story.addresses[BAKERY]
        (
            summary(view),
            view.record(1),
            view.utility_of(1),
            view.results(1, 2),
            view.events("Deployed"),
        )
        view.sums(address), view.windows_of(address, 1, 2), view.outcome(address, 1)
        view.event_of(address, "Metered", 5), view.count_of(address, "lines"), view.name(address)
        view.reading(address, 5), view.debt(address, address), view.events_of(address, "Billed")
        view.blocks(1, 2), view.transactions(1, 2), view.activity(9), view.block_with(b"")
        view.runs(address, view.day_range(address)), view.days_around(address, range(9))
        view.newest_of(address, "Billed")
        db.set_trace_callback(None)
        plans = {row[-1] for query in queries for row in db.execute(f"EXPLAIN QUERY PLAN {query}")}
    # The tip is one row, and the totals are the first row that the scan meets.
    scans = {plan.split()[1] for plan in plans if plan.startswith("SCAN")}
    assert scans == {"tip", "results"}


@pytest.fixture
def node():
    with Anvil() as node:
        yield node


@pytest.fixture
def on_node(node, tmp_path):
    with closing(NodeChain(node.url, patience_s=60)) as chain:
        yield begin_on(node, chain, tmp_path)


def test_a_reorganisation_rolls_it_back_and_the_new_branch_is_read(node, on_node, tmp_path):
    story, path, bakery = on_node, tmp_path / "index.sqlite", on_node.addresses[BAKERY]
    fork = story.chain.head()
    story.act(story.approver)
    deploy(story.chain, story.operator, "evm", "EUR")
    with (
        closing(Index(story.market, path)) as index,
        closing(NodeChain(node.url, confirmations=story.chain.head() - fork)) as careful,
    ):
        assert [line.amount for line in index.statement(bakery)] == [10**9, -3_250_000]
        assert ask(MarketClient(careful, story.market.address))[1].windows == 0

        node.reorganise(story.chain.head() - fork)
        assert first_difference(story.market, path) is None
        assert [line.amount for line in index.statement(bakery)] == [10**9]
        assert index.read(summary) == ask(story.market)

        story.deposit(story.keys[BAKERY], 7)
        story.act(story.approver)
        assert [line.amount for line in index.statement(bakery)] == [10**9, 7, -3_250_000]
        assert index.path == path and first_difference(story.market, path) is None


def test_a_reorganisation_deeper_than_its_totals_has_it_rebuilt(
    node, on_node, tmp_path, monkeypatch
):
    monkeypatch.setattr(store, "KEPT_TOTALS", 1)
    story, path = on_node, tmp_path / "index.sqlite"
    story.act(story.approver)
    story.open()
    node.skip(700)
    story.act(story.oracle)
    fork, before = story.chain.head(), ask(story.market)[3]
    story.act(story.approver)
    assert ask(story.market, path)[1].windows == 2
    node.reorganise(story.chain.head() - fork)
    assert ask(story.market, path)[3] == before


def test_events_of_a_branch_that_is_lost_while_they_are_read_are_not_kept(node, on_node):
    story, fork = on_node, on_node.chain.head()
    story.act(story.approver)
    reader = MarketClient(story.chain, story.market.address)

    def events_then_reorganise(*span):
        del reader.events
        events = reader.events(*span)
        node.reorganise(story.chain.head() - fork)
        return events

    reader.events = events_then_reorganise
    found = ask(reader)
    assert found == ask(story.market) and found[1].windows == 0


def test_savings_count_the_readings_as_the_result_does(tmp_path):
    case = copy_case("tiny", tmp_path / "case", case=METERING, meters=READINGS)
    (window,) = result_of("run", case, "--ledger", tmp_path / "ledger")["windows"]
    assert settled({"windows": [window]}) == settled(result_of("solve", case))
    saved = {row["trader"]: int(Decimal(row["savings"]) * 10**6) for row in window["traders"]}
    assert saved["solar-farm"] < 0
    with (
        open_ledger(Location(tmp_path / "ledger")) as ledger,
        closing(Index(ledger.market)) as index,
    ):
        for address, name in ledger.market.names().items():
            own = index.read(lambda view, a=address: (view.totals_of(a), view.outcome(a, 1)))
            assert [each.savings for each in own] == [saved[name]] * 2
        totals = index.read(lambda view: (view.totals(), view.results(1, 1)[0].figures))
    assert [(each.windows, each.savings) for each in totals] == [(1, sum(saved.values()))] * 2
