"""Private keys, kept in standard encrypted keystores (Web3 Secret Storage, version 3)."""

import getpass
import json
import logging
import os
import re
import stat
import sys
from pathlib import Path
from typing import Any

from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import is_hex_address, to_checksum_address

from offchain.chain.new_files import write_new
from offchain.errors import Fault, InputError, PeerwattError

PASSWORD_VARIABLE = "PEERWATT_PASSWORD"
SCRYPT_COST = 2**18
MAX_KEYSTORE_BYTES = 16 * 1024  # Much more, nested, can overflow the JSON parser's stack.
THROWAWAY_MARK = "peerwatt-throwaway"

log = logging.getLogger(__name__)


def create_key(path: Path) -> LocalAccount:
    """Make a key and store it under a password. An existing file is never replaced."""
    if os.path.lexists(path):
        raise _taken(path)
    password = _password(path, new=True)
    account: LocalAccount = Account.create()
    keystore = Account.encrypt(account.key, password, kdf="scrypt", iterations=SCRYPT_COST)  # type: ignore[arg-type]
    if not _write(path, keystore):
        raise _taken(path)
    return account


def throwaway_key(path: Path) -> LocalAccount:
    """The key at `path`. If there is none, make one that has an empty password and says so."""
    if not os.path.lexists(path):
        account: LocalAccount = Account.create()
        keystore = Account.encrypt(account.key, "", kdf="pbkdf2", iterations=1)
        notice = "Not protected by a password. Never give this key anything of value."
        if _write(path, {THROWAWAY_MARK: notice, **keystore}):
            return account
    return load_key(path)


def load_key(path: Path) -> LocalAccount:
    keystore = _read(path)
    throwaway = THROWAWAY_MARK in keystore
    if not throwaway and os.name == "posix" and path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        log.warning("Others can read or change the key file %s. Run chmod 600 on it.", _shown(path))
    password = b"" if throwaway else _password(path, new=False)
    # The library's own errors are dropped, since they may quote the file.
    try:
        account: LocalAccount = Account.from_key(Account.decrypt(keystore, password))  # type: ignore[arg-type]
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, MemoryError) as e:
        if throwaway or "MAC mismatch" not in str(e):
            raise _damaged(path) from None
        remedy = f"Check {PASSWORD_VARIABLE}" if PASSWORD_VARIABLE in os.environ else "Try again"
        raise _fault(path, "The password is wrong", remedy) from None
    if _stated_address(keystore) not in (None, account.address):
        raise _damaged(path)
    return account


def key_address(path: Path) -> str:
    """The key's address. It needs no password, unless the keystore leaves the address out."""
    return _stated_address(_read(path)) or load_key(path).address


def _stated_address(keystore: dict[str, Any]) -> str | None:
    address = keystore.get("address")
    return to_checksum_address(str(address)) if is_hex_address(address) else None


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            keystore = json.loads(file.read(MAX_KEYSTORE_BYTES))
    except OSError as error:
        problem = f"Cannot read the key file: {error.strerror}"
        raise _fault(path, problem, "Give the path of an encrypted keystore") from None
    except (ValueError, RecursionError):
        keystore = None
    if not (
        isinstance(keystore, dict)
        and keystore.get("version") == 3
        and isinstance(keystore.get("crypto", keystore.get("Crypto")), dict)
    ):
        remedy = "Give a JSON keystore of version 3, as geth and cast write; never a bare key"
        raise _fault(path, "This is not an encrypted keystore", remedy)
    return keystore


def _write(path: Path, keystore: dict[str, Any]) -> bool:
    """Gives `False` if the name is taken."""
    try:
        write_new(path, json.dumps(keystore, indent=2).encode() + b"\n", 0o600)
    except FileExistsError:
        return False
    except OSError as error:
        raise PeerwattError(f"Cannot write the key {_shown(path)}: {error.strerror}.") from None
    return True


def _password(path: Path, *, new: bool) -> bytes:
    password = os.environ.get(PASSWORD_VARIABLE)
    if password is None:
        password = _ask(path, f"{'New password' if new else 'Password'} for {_shown(path)}: ")
        if new and password and password != _ask(path, "The same again: "):
            raise _fault(path, "The two passwords differ", "No key was made; try again")
    if new and not password:
        raise _fault(path, "The password is empty", "Choose one, since it alone protects the key")
    return password.encode(errors="surrogateescape")


def _ask(path: Path, prompt: str) -> str:
    remedy = f"Set {PASSWORD_VARIABLE}"
    if sys.stdin is None or not sys.stdin.isatty():
        raise _fault(path, "A password is needed, and there is no terminal to ask on", remedy)
    try:
        return getpass.getpass(prompt)
    except EOFError:
        raise _fault(path, "No password was typed", remedy) from None


def _shown(path: Path) -> str:
    """The path, unless someone has given a private key in its place."""
    return (
        "(what looks like a key)" if re.fullmatch(r"(0x)?[0-9a-fA-F]{64}", path.name) else str(path)
    )


def _fault(path: Path, problem: str, remedy: str) -> InputError:
    return InputError(Fault(problem, f"{remedy}.", file=_shown(path)))


def _taken(path: Path) -> InputError:
    return _fault(path, "This file exists, and a key never replaces one", "Choose another name")


def _damaged(path: Path) -> InputError:
    return _fault(path, "The keystore is damaged", "Restore it from a backup")
