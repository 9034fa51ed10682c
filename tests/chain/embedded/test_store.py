import contextlib
import multiprocessing
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from offchain.chain.embedded import EmbeddedChain, history, mining, store
from offchain.chain.interface import ChainError
from tests.chain.embedded.faults import execute, file_size_limit
from tests.chain.embedded.probe import PUT, STEPPED, Probe, key

FORK = multiprocessing.get_context("fork")


@pytest.fixture
def address(chain, probe):
    """The probe on a closed ledger, which a forked process may then open."""
    probe.send("add", 1)
    chain.close()
    return probe.address


def opened(path, address, **settings):
    return Probe(EmbeddedChain(path, **settings), key(0), address)


def test_it_reopens_where_it_stopped_without_running_anything(path, address, monkeypatch):
    assert [file.name for file in path.parent.iterdir()] == [path.name]
    with monkeypatch.context() as patch:
        patch.delattr(mining.Draft, "run")
        probe = opened(path, address, create=True)
        assert probe.read("count") == 1
    assert probe.send("step", 1).nonce == 2


def test_processes_take_turns_even_with_one_key(path, address):
    def write():
        probe = opened(path, address)
        for _ in range(15):
            probe.send("add", 1)

    writers = [FORK.Process(target=write) for _ in range(3)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    probe = opened(path, address)
    assert probe.read("count") == 46
    assert probe.chain.verify().number == 47


def test_processes_that_create_at_once_get_one_ledger(path):
    ids = FORK.SimpleQueue()
    makers = [
        FORK.Process(target=lambda: ids.put(EmbeddedChain(path, create=True).chain_id))
        for _ in range(4)
    ]
    for maker in makers:
        maker.start()
    for maker in makers:
        maker.join()
    assert [maker.exitcode for maker in makers] == [0] * 4
    assert {ids.get() for _ in makers} == {EmbeddedChain(path).chain_id}


def test_a_killed_writer_loses_no_committed_block_and_leaves_no_half_one(path, address):
    def write(reported):
        probe = opened(path, address)
        while True:
            reported.value = probe.chain.send([probe.call("add", 1)] * 2)[0].block

    for attempt in range(8):
        reported = FORK.RawValue("q", 0)
        writer = FORK.Process(target=write, args=(reported,))
        writer.start()
        while not reported.value and writer.is_alive():
            time.sleep(0.001)
        time.sleep(attempt * 0.0013)
        writer.kill()
        writer.join()
        probe = opened(path, address, read_only=True)
        head = probe.chain.verify().number
        assert head - reported.value in (0, 1)
        assert probe.read("count") == 1 + 2 * (head - 2)
        probe.chain.close()


def test_readers_on_many_threads_see_whole_blocks_beside_a_writer(path, chain, probe):
    reader = opened(path, probe.address, read_only=True)

    def follow(_):
        head = 1
        while head < 21:
            head = reader.chain.head()
            assert reader.read("count", block=head) == 2 * (head - 1)
            assert len(reader.chain.logs(probe.address, 0, head)) == 2 * (head - 1)
            time.sleep(0.002)
        return head

    with ThreadPoolExecutor(3) as pool:
        heads = pool.map(follow, range(3))
        for count in range(0, 40, 2):
            chain.send([probe.call("step", count), probe.call("step", count + 1)])
        assert list(heads) == [21] * 3


def test_a_reader_neither_waits_for_a_writer_nor_sees_its_unfinished_block(path, chain, probe):
    with chain.mining() as draft:
        draft.run(draft.sign(probe.call("add", 1)))
        reader = opened(path, probe.address, read_only=True)
        assert (reader.read("count"), reader.chain.verify().number) == (0, 1)
    assert reader.read("count") == 1


def test_a_reader_writes_nothing(path, address):
    before = path.read_bytes()
    reader = opened(path, address, read_only=True, scripted=True)
    reader.chain.verify()
    with pytest.raises(ChainError, match="reading only"):
        reader.send("add", 1)
    reader.chain.close()
    assert path.read_bytes() == before


def test_a_ledger_in_a_folder_that_cannot_be_written_can_be_read(path, address, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind root.
    assert opened(path, address, read_only=True).chain.verify().number == 2
    assert [file.name for file in path.parent.iterdir()] == [path.name]
    with pytest.raises(ChainError, match="may not be written"):
        EmbeddedChain(path)


def test_a_writer_that_never_gets_its_turn_says_so(path, chain, probe, monkeypatch):
    monkeypatch.setattr(store, "TURN_TIMEOUT_S", 0)
    other = opened(path, probe.address)
    other.chain.store.rows("PRAGMA busy_timeout = 1")
    with chain.mining(), pytest.raises(ChainError, match=r"keeps the ledger .* locked"):
        other.send("add", 1)
    assert other.send("add", 1).succeeded


def test_a_backup_taken_beside_a_writer_is_a_whole_ledger(path, probe, tmp_path):
    probe.send("add", 4)
    execute(path, f"VACUUM INTO '{tmp_path / 'backup'}'")
    restored = opened(tmp_path / "backup", probe.address)
    assert restored.send("step", 4).block == restored.chain.verify().number


@contextlib.contextmanager
def page_limit(chain):
    chain.store.rows("PRAGMA max_page_count = 1")
    yield
    chain.store.rows("PRAGMA max_page_count = 1000000")


@pytest.mark.parametrize("full", [page_limit, lambda _: file_size_limit(40_000)])
def test_a_full_disk_costs_only_the_block_that_did_not_fit(path, address, full):
    probe = opened(path, address)
    with full(probe.chain), pytest.raises(ChainError, match="is full"):
        probe.send("fill", 0, 200, 1)
    assert (probe.chain.verify().number, probe.read("words", 0)) == (2, 0)
    assert probe.send("fill", 0, 200, 1).block == probe.chain.verify().number


def test_a_ledger_that_does_not_fit_the_disk_is_not_made(path):
    with file_size_limit(5000), pytest.raises(ChainError, match="Cannot create the ledger"):
        EmbeddedChain(path, create=True)
    assert list(path.parent.iterdir()) == []


def other_database(path):
    path.unlink()
    execute(path, "CREATE TABLE notes (text)")


def garbled_schema(path):
    path.write_bytes(path.read_bytes().replace(b"ON logs (topic0", b"ON \xecogs (topic0"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("trader,kw\n" * 100), "not a Peerwatt ledger"),
        (lambda path: path.write_bytes(b""), "not a Peerwatt ledger"),
        (other_database, "not a Peerwatt ledger"),
        (garbled_schema, "is damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 2"), "has format 2.*Upgrade"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "is damaged"),
        (lambda path: execute(path, "DROP TABLE logs; DROP TABLE receipts"), "is damaged"),
        (lambda path: execute(path, "UPDATE blocks SET header = 'x' WHERE number = 2"), "block 2"),
        (lambda path: execute(path, "UPDATE storage SET word = x'07'"), "state .* has changed"),
        (lambda path: execute(path, "DELETE FROM storage"), "match the state root"),
        (lambda path: execute(path, "UPDATE accounts SET account = x'ff'"), "state .* has changed"),
        (lambda path: execute(path, "UPDATE code SET code = x'00'"), "missing or changed"),
        (lambda path: execute(path, "DELETE FROM trie"), "trie .* is broken"),
    ],
)
def test_a_bad_file_is_named_and_left_as_it_is(path, address, spoil, message):
    spoil(path)
    before = path.read_bytes()
    with (
        pytest.raises(ChainError, match=message),
        contextlib.closing(EmbeddedChain(path, create=True)) as chain,
    ):
        Probe(chain, key(0), address).send("add", 1)
    assert path.read_bytes() == before


@pytest.mark.parametrize("table", ["transactions", "receipts", "logs", "accounts", "storage"])
def test_a_reader_believes_no_changed_value(path, chain, probe, table):
    def read():
        mined = chain.transaction(chain.block(2).transactions[0])
        return mined, probe.read("words", 7)

    probe.send("put", 7, 8)
    truth = read()
    keys = ("block", "position", "transaction_position", "address", "slot")
    columns = [row[1] for row in chain.store.rows(f"PRAGMA table_info({table})")]
    for column in (column for column in columns if column not in keys):
        chain.store.rows("BEGIN")
        chain.store.rows(f"UPDATE {table} SET {column} = 77")
        with pytest.raises(ChainError, match="is damaged"):
            read()
        chain.store.rows("ROLLBACK")
    assert read() == truth


@pytest.mark.parametrize("call", [("count",), ("step", 1)], ids=["passes", "is refused"])
def test_a_lost_row_is_named_by_a_call_that_only_reads_it(path, chain, probe, call):
    probe.send("step", 0)
    execute(path, "DELETE FROM storage")
    with pytest.raises(ChainError, match="does not match the state root"):
        probe.send(*call)
    assert chain.head() == 2


def test_a_log_that_a_damaged_index_hides_is_reported(path, chain, probe):
    chain.send([probe.call("step", count) for count in range(2)])
    page = chain.store.value("SELECT rootpage FROM sqlite_schema WHERE name = 'logs_by_topic0'")
    chain.close()
    image = bytearray(path.read_bytes())
    image[image.index(STEPPED, (page - 1) * int.from_bytes(image[16:18]))] = 0xFF
    path.write_bytes(image)
    with pytest.raises(ChainError, match="indexes disagree on the logs of block 2"):
        EmbeddedChain(path).logs(probe.address, 0, 2, [STEPPED])


def test_a_changed_log_is_not_passed_over_as_another_contracts(path, chain, probe):
    probe.send("step", 0)
    execute(path, "UPDATE logs SET address = zeroblob(20)")
    with pytest.raises(ChainError, match="log 0 of block 2 has changed"):
        chain.logs(probe.address, 0, 2, [STEPPED])


def test_a_rare_event_is_found_without_reading_its_subjects_other_logs(chain, probe, monkeypatch):
    chain.send([probe.call("put", 7, 1), probe.call("step", 0)])
    chain.send([probe.call("put", 8, 1) for _ in range(40)])
    read = []
    monkeypatch.setattr(history, "is_intact", lambda row: read.append(row) or True)
    for topics, found in [
        ((STEPPED, (8).to_bytes(32)), 0),
        ((PUT, (7).to_bytes(32)), 1),
        ((PUT, (8).to_bytes(32)), 40),
    ]:
        read.clear()
        assert len(chain.logs(probe.address, 0, chain.head(), topics)) == found
        assert len(read) == max(found, 1)


def test_a_missing_ledger_is_not_made_unless_asked(path):
    for settings in ({}, {"read_only": True, "create": True}):
        with pytest.raises(ChainError, match="no ledger at"):
            EmbeddedChain(path, **settings)
    assert not path.parent.exists()


def test_the_log_of_a_lost_ledger_is_not_played_into_a_new_one(path, probe, tmp_path):
    shutil.copy(f"{path}-wal", tmp_path / "new-wal")
    with pytest.raises(ChainError, match="left over"):
        EmbeddedChain(tmp_path / "new", create=True)


def test_under_an_old_sqlite_a_commit_and_its_checkpoint_keep_other_writers_out(path, monkeypatch):
    monkeypatch.setattr("offchain.chain.embedded.store.WAL_RESET_MENDED", (99,))
    monkeypatch.setattr("offchain.chain.embedded.store.TURN_TIMEOUT_S", 0.1)
    first, second = EmbeddedChain(path, create=True), EmbeddedChain(path)
    commit, refusals = first.store.rows, []

    def commit_and_intrude(query, *values):
        rows = commit(query, *values)
        if query == "COMMIT":
            with pytest.raises(ChainError, match="locked") as refused, second.mining():
                pass
            refusals.append(refused)
        return rows

    monkeypatch.setattr(first.store, "rows", commit_and_intrude)
    with first.mining():
        pass
    assert len(refusals) == 1
    with second.mining():
        pass


def test_a_thread_reads_the_blocks_before_while_another_mines(path):
    chain = EmbeddedChain(path, create=True)
    before = chain.head()
    with ThreadPoolExecutor(1) as other:
        with chain.mining():
            assert other.submit(chain.head).result(timeout=30) == before
        assert other.submit(chain.head).result(timeout=30) == before + 1
    chain.close()
    assert [file.name for file in path.parent.iterdir()] == [path.name]
