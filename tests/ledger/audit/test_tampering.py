"""Whatever is changed in a ledger's files, the audit fails and names the place."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from contracts.emulated.settlement import Settlement
from offchain import api
from offchain.ledger.index import Index, store
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from tests.commands import peerwatt


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    ledger = tmp_path_factory.mktemp("ledger")
    api.run("tiny", ledger, contracts="evm")
    with (
        open_ledger(Location(ledger)) as opened,
        closing(Index(opened.market, opened.index_path)) as index,
    ):
        index.read(lambda view: view.tip)
    return ledger


@pytest.fixture
def ledger(original, tmp_path):
    return shutil.copytree(original, tmp_path / "ledger")


def change(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        assert db.execute(statement).rowcount > 0


def failure(ledger):
    status, _, err = peerwatt("audit", "--ledger", ledger)
    assert status == 1
    return err


def test_the_audit_needs_no_key_and_changes_nothing(ledger):
    shutil.rmtree(ledger / "keys")
    files = [ledger / "chain.sqlite", ledger / "index.sqlite"]
    before = [path.read_bytes() for path in files]
    findings = api.audit(ledger)
    assert findings["ok"]
    assert "The explorer's index says what the chain says." in findings["proved"]
    assert [path.read_bytes() for path in files] == before


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE blocks SET header = (SELECT header FROM blocks WHERE number = 8) WHERE number = 9",
        "UPDATE receipts SET gas_used = gas_used + 1 WHERE block = 9",
        "UPDATE transactions SET sender = zeroblob(20) WHERE block = 9",
        "DELETE FROM logs WHERE block = 9",
    ],
)
def test_a_changed_block_or_receipt_is_named(ledger, statement):
    change(ledger / "chain.sqlite", statement)
    assert "block 9" in failure(ledger).lower()


def test_a_changed_row_of_any_index_table_is_named(original, tmp_path):
    with closing(sqlite3.connect(original / "index.sqlite")) as db:
        names = [row[0] for row in db.execute("SELECT name FROM sqlite_master WHERE type='table'")]
        filled = [t for t in names if db.execute(f"SELECT count(*) > 1 FROM {t}").fetchone()[0]]
    assert len(filled) >= 3
    for table in filled:
        ledger = shutil.copytree(original, tmp_path / table)
        key = store.TABLES[table][1]
        first = f"(SELECT {key} FROM {table} LIMIT 1)"
        change(ledger / "index.sqlite", f"DELETE FROM {table} WHERE ({key}) = {first}")
        assert f"index.sqlite: in table {table}, the row of" in failure(ledger)


def test_a_changed_network_is_named(ledger):
    (path,) = (ledger / "networks").iterdir()
    path.write_text(path.read_text().replace("60.0", "90.0"))
    assert f"{path.name} is not the network whose hash is on the chain" in failure(ledger)


def test_a_chain_that_paid_otherwise_than_the_python_rules_is_named(ledger, monkeypatch):
    settle_seat = Settlement._settle_seat

    def pay_less(self, window, trader, seat):
        self._outcomes[window.number, trader].net -= 1
        settle_seat(self, window, trader, seat)

    monkeypatch.setattr(Settlement, "_settle_seat", pay_less)
    assert "logged other events than the rules give" in failure(ledger)


def test_a_folder_with_no_ledger_is_bad_usage(tmp_path):
    status, _, err = peerwatt("audit", "--ledger", tmp_path / "nothing")
    assert status == 2 and "no market" in err
    assert not (tmp_path / "nothing").exists()
