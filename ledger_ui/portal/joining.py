"""What needs no session: the market's public facts, and a key's way into an account."""

from contextlib import suppress
from functools import cache

from contracts import signing
from contracts.abi import MARKET_2
from contracts.codec import Malformed
from ledger_ui.portal import wording
from ledger_ui.portal.sessions import SIGN_IN
from ledger_ui.values import Data, hexed
from offchain.chain.interface import Reverted
from offchain.errors import InputError
from offchain.parties.relay_http import GOOD_SECONDS
from offchain.pilot.pilot import Pilot
from offchain.pilot.tokens import permit_domain
from offchain.pilot.types import Member

_BLANK = {"address": 0, "bytes": b"", "bytes32": bytes(32)}


@cache
def signed_types() -> Data:
    """For each call that a member signs, its EIP-712 types with the primary one first."""
    found: Data = {"sign_in": {"SignIn": SIGN_IN}}
    messages = {"permit": signing.permit_data(1, 0, 0, 0, 0, 0, 0)}
    for entry in MARKET_2.abi:
        if entry.get("name") in signing.SIGNABLE:
            kinds = (each["type"] for each in entry["inputs"])
            blanks = [[] if kind.endswith("]") else _BLANK.get(kind, 0) for kind in kinds]
            messages[entry["name"]] = signing.typed_data(1, 0, entry["name"], blanks, 0, 0)
    for name, typed in sorted(messages.items()):
        found[name] = {k: v for k, v in typed["types"].items() if k != "EIP712Domain"}
    return found


def about(pilot: Pilot) -> Data:
    market = pilot.market
    typed = signing.typed_data(market.chain.chain_id, market.address, "set_cap", [0], 0, 0)
    return {
        "name": pilot.name,
        "currency": pilot.currency,
        "timezone": str(pilot.timezone),
        "window_seconds": pilot.settings.window_seconds,
        "domain": typed["domain"],
        "token_domain": permit_domain(market),
        "types": signed_types(),
    }


def window(pilot: Pilot, start: int) -> Data:
    market = pilot.market
    if not (number := market.view("window_at", start) if start < 2**63 else 0):
        raise InputError("No window has been opened for that time.")
    return {"window": number, "oracle_key": hexed(market.window(number).oracle_key)}


def key_state(pilot: Pilot, key: str) -> Data:
    market = pilot.market
    permits = None
    with suppress(Reverted, Malformed):
        permits = market.token.view("nonces", key)
    expiry = market.chain.now() + GOOD_SECONDS
    return {"nonce": market.view("nonces", key), "permit_nonce": permits, "expiry": expiry}


def member_of(pilot: Pilot, key: str) -> Member | None:
    """A key whose account has moved to another is nobody."""
    return pilot.member(pilot.market.view("account_of", key))


def recovery(pilot: Pilot, key: str) -> Data | None:
    """The account that is offered to a new key, and when it may be taken."""
    for account, offered, ready_at in pilot.recoveries():
        if offered == key:
            ready, now = wording.local(ready_at, pilot.timezone), pilot.market.chain.now()
            return {"account": account, "from": ready, "is_ready": ready_at <= now}
    return None
