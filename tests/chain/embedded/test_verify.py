import contextlib
import random
import shutil
import sqlite3

import pytest
import rlp
from eth.vm.forks.prague.blocks import PragueBlockHeader
from eth_utils import keccak

from offchain.chain.embedded import EmbeddedChain
from offchain.chain.embedded.checksums import with_checksum
from offchain.chain.embedded.verify import TABLES
from offchain.chain.interface import ChainError
from tests.chain.embedded.probe import Probe, key

SECOND = "WHERE block = 2 AND position = 1"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("verify") / "chain.sqlite"
    chain = EmbeddedChain(path, create=True, scripted=True)
    probe = Probe(chain, key(0))
    chain.send([probe.call("put", n, word) for n, word in enumerate((5, 6, 13))], keep_failed=True)
    probe.send("step", 0)
    assert chain.verify() == chain.block(3)
    chain.close()
    return path


@pytest.fixture
def database(original, tmp_path):
    path = shutil.copy(original, tmp_path / "copy.sqlite")
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.create_function("keccak", 1, keccak)
        connection.create_function("flip", 1, flip)
        connection.create_function("checksum", -1, lambda *row: with_checksum(*row)[-1])
        yield connection


def flip(value):
    if isinstance(value, bytes):
        return value[:-1] + bytes([value[-1] ^ 1]) if value else b"\1"
    return b"\1" if value is None else value + ("x" if isinstance(value, str) else 100)


def finding(tmp_path):
    with (
        pytest.raises(ChainError) as error,
        contextlib.closing(EmbeddedChain(tmp_path / "copy.sqlite", read_only=True)) as chain,
    ):
        chain.verify()
    return str(error.value)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("UPDATE blocks SET header = flip(header) WHERE number > 1", "block 2 does not match"),
        ("DELETE FROM blocks WHERE number = 2", "block 2 is missing"),
        ("DELETE FROM blocks WHERE number = 3", "transaction 0 of block 3 comes from no"),
        (f"UPDATE transactions SET signed = flip(signed) {SECOND}", "transaction 1 of block 2"),
        (
            "UPDATE transactions SET signed = flip(signed), hash = keccak(flip(signed)), "
            "checksum = checksum(block, position, keccak(flip(signed)), sender, flip(signed)) "
            + SECOND,
            "transaction 1 of block 2 is not signed by its sender",
        ),
        (f"DELETE FROM transactions {SECOND}", "transaction 1 of block 2 is missing"),
        ("DELETE FROM transactions WHERE block = 3", "transactions of block 3 do not match"),
        ("UPDATE receipts SET succeeded = 1", "receipt 2 of block 2 is not what"),
        ("UPDATE receipts SET reason = ''", "receipt 2 of block 2 is not what"),
        (f"DELETE FROM receipts {SECOND}", "receipt 1 of block 2 is missing"),
        (f"UPDATE logs SET topic1 = flip(topic1) {SECOND}", "log 1 of block 2 is not what"),
        ("INSERT INTO logs (block, position) VALUES (3, 1)", "log 1 of block 3 comes from no"),
        ("UPDATE storage SET word = x'02' WHERE block = 3", "storage slot 0x01 of 0x"),
        ("DELETE FROM accounts WHERE block = 2", "at block 2 is missing"),
        ("DELETE FROM trie WHERE address = x'' AND path = ''", "node '' of trie 0x is missing"),
        ("DROP INDEX logs_by_topic1", "'logs_by_topic1' was changed"),
        ("CREATE TRIGGER t AFTER INSERT ON logs BEGIN DELETE FROM logs; END", "'t' was changed"),
    ],
)
def test_the_first_wrong_thing_is_named(database, tmp_path, change, named):
    database.execute(change)
    assert named in finding(tmp_path)


@pytest.mark.parametrize("table", TABLES)
def test_a_change_to_any_column_is_found(database, tmp_path, table):
    key_columns = TABLES[table][0]
    last = f"SELECT {key_columns} FROM {table} ORDER BY 1 DESC LIMIT 1"
    rows = database.execute(f"SELECT * FROM {table}").fetchall()
    for _, column, *_ in database.execute(f"PRAGMA table_info({table})").fetchall():
        database.execute(
            f"UPDATE {table} SET {column} = flip({column}) WHERE ({key_columns}) = ({last})"
        )
        assert "is damaged" in finding(tmp_path), column
        database.execute(f"DELETE FROM {table}")
        database.executemany(f"INSERT INTO {table} VALUES ({','.join('?' * len(rows[0]))})", rows)
    assert EmbeddedChain(tmp_path / "copy.sqlite").verify().number == 3


def test_every_table_is_checked(database):
    tables = database.execute("SELECT name FROM sqlite_schema WHERE type = 'table'")
    assert {name for (name,) in tables} == set(TABLES)


@pytest.mark.parametrize(
    ("number", "field", "value", "named"),
    [
        (3, "state_root", bytes(32), "the state root of block 3"),
        (3, "receipt_root", bytes(32), "the receipt root of block 3"),
        (3, "transaction_root", bytes(32), "the transactions of block 3"),
        (3, "gas_used", 1, "the gas used of block 3"),
        (3, "timestamp", 1, "block 3 is not later"),
        (3, "block_number", 9, "block 3 bears the number 9"),
        (2, "extra_data", (77).to_bytes(8), "block 3 does not follow from the hash of block 2"),
        (0, "extra_data", (1).to_bytes(8), "the state root of block 0"),
    ],
)
def test_a_header_forged_with_its_hash_is_found(database, tmp_path, number, field, value, named):
    [(encoded,)] = database.execute("SELECT header FROM blocks WHERE number = ?", [number])
    forged = rlp.decode(encoded, sedes=PragueBlockHeader).copy(**{field: value})
    row = forged.hash, rlp.encode(forged), number
    database.execute("UPDATE blocks SET hash = ?, header = ? WHERE number = ?", row)
    assert named in finding(tmp_path)


def test_a_look_up_index_that_differs_from_its_table_is_found(database, tmp_path):
    [(wanted,)] = database.execute(f"SELECT hash FROM transactions {SECOND}")
    [(page,)] = database.execute(
        "SELECT rootpage FROM sqlite_schema WHERE name = 'transactions_by_hash'"
    )
    database.close()
    path = tmp_path / "copy.sqlite"
    image = bytearray(path.read_bytes())
    image[image.index(wanted, (page - 1) * int.from_bytes(image[16:18])) + 31] ^= 1
    path.write_bytes(image)
    assert "transactions_by_hash" in finding(tmp_path)


def test_a_flipped_byte_is_reported_or_changes_nothing(original, tmp_path):
    def contents(path):
        with contextlib.closing(EmbeddedChain(path, read_only=True)) as chain:
            chain.verify()
            return [chain.store.rows(f"SELECT * FROM {table}") for table in TABLES]

    image, expected, reported = original.read_bytes(), contents(original), 0
    used = [place for place, byte in enumerate(image) if byte]
    for place in random.Random(1).sample(used, 80):
        path = tmp_path / f"{place}.sqlite"
        path.write_bytes(image[:place] + bytes([image[place] ^ 0x81]) + image[place + 1 :])
        try:
            assert contents(path) == expected
        except ChainError:
            reported += 1
    assert reported > 40
