"""Signing in. A member proves its key, and gets a token that reads its pages and moves nothing."""

import secrets
import threading
import time
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from flask import request
from itsdangerous import BadData, TimestampSigner
from werkzeug import Response

from contracts import signing
from ledger_ui.explorer.site import Problem
from ledger_ui.portal.guards import own_origins
from offchain.chain.addresses import parse_address
from offchain.pilot.pilot import Pilot

COOKIE = "peerwatt_member"
ORGANISER_COOKIE = "peerwatt_organiser"
CHALLENGE_SECONDS = 300
SESSION_SECONDS = 12 * 3600
ORGANISER_SECONDS = 30 * 86_400
SIGN_IN = [{"name": name, "type": "string"} for name in ("site", "purpose", "challenge")]


def sign_in_data(chain_id: int, market: str, site: str, purpose: str, challenge: str) -> Any:
    """What a key signs. The contract has no call of this type, so it can do nothing there."""
    typed = signing.typed_data(chain_id, market, "set_cap", [0], 0, 0)
    return typed | {
        "types": {"EIP712Domain": typed["types"]["EIP712Domain"], "SignIn": SIGN_IN},
        "primaryType": "SignIn",
        "message": {"site": site, "purpose": purpose, "challenge": challenge},
    }


class Sessions:
    def __init__(self, pilot: Pilot) -> None:
        self._pilot, self._where = pilot, (pilot.market.chain.chain_id, pilot.market.address)
        self._tokens = TimestampSigner(pilot.secret, "member", digest_method=sha256)
        self._passes = TimestampSigner(pilot.secret, "organiser", digest_method=sha256)
        # A restart forgets which challenges were used, so it must void them all.
        self._challenges = TimestampSigner(secrets.token_bytes(32), digest_method=sha256)
        self._lock = threading.Lock()
        self._used: dict[str, float] = {}

    def challenge(self) -> str:
        return self._challenges.sign(secrets.token_hex(16)).decode()

    def proven_key(self, proof: Mapping[str, Any], purpose: str) -> str:
        """The address that signed a fresh challenge for this purpose and site. It works once."""
        key = parse_address(str(proof.get("key")), "key")
        challenge = str(proof.get("challenge"))
        try:
            drawn = self._challenges.unsign(challenge, CHALLENGE_SECONDS).decode()
            signature = bytes.fromhex(str(proof.get("signature")).removeprefix("0x"))
        except (BadData, ValueError):
            raise _unproven("The challenge is unknown or too old, or has no signature.") from None
        messages = (
            sign_in_data(*self._where, site, purpose, challenge)
            for site in own_origins(self._pilot.url)
        )
        if len(signature) != 65 or not any(
            signing.is_signed_by(
                int(key, 16), typed, signature[64], signature[:32], signature[32:64]
            )
            for typed in messages
        ):
            raise _unproven(
                f"The signature is not this key's, for this purpose at {self._pilot.url}."
            )
        self._use(drawn)
        return key

    def _use(self, drawn: str) -> None:
        with self._lock:
            if drawn in self._used:
                raise _unproven("That challenge has been used.")
            now = time.time()
            self._used = {c: t for c, t in self._used.items() if now - t < 2 * CHALLENGE_SECONDS}
            self._used[drawn] = now

    def token(self, key: str) -> str:
        return self._tokens.sign(key).decode()

    def keep(self, response: Response, token: str) -> None:
        self._set(response, COOKIE, token, SESSION_SECONDS)

    def admit_organiser(self, response: Response) -> None:
        self._set(response, ORGANISER_COOKIE, self._passes.sign("1").decode(), ORGANISER_SECONDS)

    def _set(self, response: Response, name: str, value: str, seconds: int) -> None:
        options: dict[str, Any] = {"path": "/portal", "httponly": True, "samesite": "Lax"}
        response.set_cookie(name, value, seconds, secure=self._pilot.url[:6] == "https:", **options)

    def is_organiser(self) -> bool:
        return self._passes.validate(request.cookies.get(ORGANISER_COOKIE, ""), ORGANISER_SECONDS)

    def require_organiser(self) -> None:
        if not self.is_organiser():
            remedy = "Open the link that `peerwatt pilot invite DIR --organiser` prints."
            raise Problem(403, "These are the organiser's pages", remedy)

    def key(self) -> str | None:
        """The key that this request's token or cookie was given to."""
        bearer = request.headers.get("Authorization", "")
        token = bearer[7:] if bearer.startswith("Bearer ") else request.cookies.get(COOKIE, "")
        try:
            return self._tokens.unsign(token, SESSION_SECONDS).decode()
        except (BadData, ValueError):
            return None


def _unproven(why: str) -> Problem:
    return Problem(401, "You are not signed in", f"{why} Sign a new challenge.")
