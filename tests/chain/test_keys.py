import errno
import json
import os
import subprocess
import sys
import traceback
from pathlib import Path
from types import SimpleNamespace

import pytest
from eth_account import Account

from offchain.chain import keys
from offchain.chain.interface import Call
from offchain.chain.keys import create_key, key_address, load_key, throwaway_key
from offchain.errors import InputError, PeerwattError
from tests.programs import need

PASSWORD = "correct hörse"
BARE_KEY = "5e" * 32


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv(keys.PASSWORD_VARIABLE, PASSWORD)
    monkeypatch.setattr(keys, "SCRYPT_COST", 16)
    return tmp_path / "keys" / "oracle.json"


@pytest.fixture
def typed(path, monkeypatch):
    """What someone at a terminal will type."""
    answers = []
    monkeypatch.delenv(keys.PASSWORD_VARIABLE)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True))
    monkeypatch.setattr(keys.getpass, "getpass", lambda _: answers.pop(0))
    return answers


def fault(action, path):
    """The whole report of an error, as a traceback would show it."""
    with pytest.raises(InputError) as error:
        action(path)
    return "".join(traceback.format_exception(error.value))


def test_a_key_is_a_standard_keystore_for_its_owner_alone(path, caplog):
    account = create_key(path)
    assert Account.decrypt(path.read_text(), PASSWORD) == account.key == load_key(path).key
    assert path.stat().st_mode & 0o777 == 0o600
    assert list(path.parent.iterdir()) == [path]
    assert account.key.hex() not in path.read_text() + repr(Call(account, None)) + str(account)
    assert keys.THROWAWAY_MARK not in path.read_text()
    assert not caplog.text


def test_cast_opens_our_keys_and_we_open_its(path):
    def cast(*arguments):
        command = [need("cast"), "wallet", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    address = create_key(path).address
    assert cast("address", "--keystore", path, "--password", PASSWORD) == address
    cheap = path.with_name("cheap.json")
    address = throwaway_key(cheap).address
    assert cast("address", "--keystore", cheap, "--password", "") == address
    cast(
        "import",
        "theirs",
        "-k",
        path.parent,
        "--private-key",
        BARE_KEY,
        "--unsafe-password",
        PASSWORD,
    )
    assert key_address(path.with_name("theirs")) == Account.from_key(BARE_KEY).address


def test_a_key_never_replaces_a_file(path):
    create_key(path)
    before = path.read_bytes()
    assert "never replaces" in fault(create_key, path)
    assert throwaway_key(path).key == load_key(path).key
    assert path.read_bytes() == before


@pytest.mark.parametrize("hard_links", [True, False])
def test_nor_one_that_appears_while_the_password_is_typed(path, typed, monkeypatch, hard_links):
    def interfere(_):
        path.parent.mkdir(exist_ok=True)
        path.write_text("theirs")
        return PASSWORD

    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(keys.getpass, "getpass", interfere)
    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    assert "never replaces" in fault(create_key, path)
    other = path.with_name("other.json")
    assert throwaway_key(other).key == load_key(other).key
    assert (path.read_text(), len(list(path.parent.iterdir()))) == ("theirs", 2)


def test_a_key_that_cannot_be_written_leaves_no_file(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(PeerwattError, match="No space left"):
        create_key(path)
    assert list(path.parent.iterdir()) == []


def test_the_password_is_asked_twice_for_a_new_key_and_once_after(path, typed):
    typed += ["one", "two"]
    assert "differ" in fault(create_key, path)
    typed += [""]
    assert "empty" in fault(create_key, path)
    assert not path.exists()
    typed += ["one"] * 3
    assert create_key(path).key == load_key(path).key
    assert typed == []


def test_without_a_terminal_only_what_needs_no_password_works(path, monkeypatch):
    address = create_key(path).address
    monkeypatch.delenv(keys.PASSWORD_VARIABLE)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: False))
    assert "Set PEERWATT_PASSWORD" in fault(load_key, path)
    assert key_address(path) == address
    cheap = path.with_name("cheap.json")
    assert throwaway_key(cheap).key == throwaway_key(cheap).key == load_key(cheap).key
    assert keys.THROWAWAY_MARK in cheap.read_text()
    assert cheap.stat().st_mode & 0o777 == 0o600


def test_a_wrong_password_is_named_and_not_shown(path, monkeypatch):
    create_key(path)
    monkeypatch.setenv(keys.PASSWORD_VARIABLE, "battery staple")
    report = fault(load_key, path)
    assert "password is wrong" in report
    assert "staple" not in report


@pytest.mark.parametrize(
    "text",
    ["", BARE_KEY, f'"{BARE_KEY}"', f'{{"key": "{BARE_KEY}"}}', "[" * 200_000, "\udcff"],
    ids=len,
)
def test_a_file_that_is_no_keystore_is_not_quoted(path, text):
    path.parent.mkdir()
    path.write_text(text, errors="surrogateescape")
    for action in (load_key, key_address):
        report = fault(action, path)
        assert "not an encrypted keystore" in report
        assert BARE_KEY not in report


def test_a_key_given_in_place_of_a_path_is_not_shown(path):
    assert "No such file" in fault(load_key, path)
    assert BARE_KEY not in fault(load_key, Path(f"0x{BARE_KEY}"))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda store: store["crypto"].pop("ciphertext"),
        lambda store: store["crypto"].update(kdf="rot13"),
        lambda store: store["crypto"].update(kdfparams=[]),
        lambda store: store["crypto"]["kdfparams"].update(n=2**60),
        lambda store: store["crypto"]["cipherparams"].update(iv="00" * 16),
        lambda store: store.update(address="11" * 20),
    ],
)
def test_a_damaged_keystore_gives_no_key(path, spoil):
    create_key(path)
    keystore = json.loads(path.read_text())
    spoil(keystore)
    path.write_text(json.dumps(keystore))
    assert "keystore is damaged" in fault(load_key, path)


def test_a_key_that_others_can_read_opens_with_a_warning(path, caplog):
    account = create_key(path)
    path.chmod(0o640)
    assert load_key(path).key == account.key
    assert "chmod 600" in caplog.text
