"""A member's side of the portal's API, for scripts. The key signs here and is never sent."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

import requests
from eth_account.signers.local import LocalAccount

from offchain.errors import PeerwattError

Data = dict[str, Any]
ANSWER_SECONDS = 330


class Refused(PeerwattError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Member:
    """`url` is any address of the pilot, such as https://pilot.example/portal."""

    def __init__(self, url: str, key: LocalAccount) -> None:
        parts = urlsplit(url)
        self.site, self.key = f"{parts.scheme}://{parts.netloc}".lower(), key
        self.http = requests.Session()

    def get(self, path: str) -> requests.Response:
        """A page or a download, by its whole path."""
        return self.http.get(self.site + path, timeout=ANSWER_SECONDS)

    def ask(self, path: str, body: Data | None = None) -> Data:
        """GET a path of the API, or POST a body to it."""
        method, url = "GET" if body is None else "POST", f"{self.site}/portal/api{path}"
        try:
            answer = self.http.request(method, url, json=body, timeout=ANSWER_SECONDS)
            found: Data = answer.json()
        except requests.RequestException:
            raise Refused(503, f"The portal at {self.site} did not answer.") from None
        if not answer.ok:
            raise Refused(answer.status_code, found["error"]["message"])
        return found

    @cached_property
    def market(self) -> Data:
        return self.ask("/market")

    def proof(self, purpose: str) -> Data:
        challenge = self.ask("/challenge")
        signature = self._sign("sign_in", {"site": self.site, "purpose": purpose} | challenge)
        return {"key": self.key.address, "signature": signature} | challenge

    def sign_in(self) -> Data:
        return self.ask("/session", self.proof("sign in"))

    def join(self, invitation: str) -> Data:
        """Join, and let the monthly bills be paid from the account."""
        joined = self.ask("/members", self.proof(f"join {invitation}") | {"invitation": invitation})
        self.act("consent")
        return joined

    def act(self, draft: str, **given: object) -> Data:
        """Sign what the portal drafts. To trust it with nothing, `send` calls of your own."""
        drafted = self.ask(f"/me/drafts/{draft}", given)
        return drafted | (self.send(drafted["calls"]) if drafted["calls"] else {})

    def send(self, calls: Sequence[Data]) -> Data:
        """Each call is its `function` and its `arguments` by name."""
        return self.ask("/calls", self.signed(calls))

    def signed(self, calls: Sequence[Data]) -> Data:
        state, domain = self.ask(f"/keys/{self.key.address}"), self.market["domain"]
        nonce, expiry, signed = state["nonce"], state["expiry"], []
        for call in calls:
            if call["function"] == "permit":
                own = {"nonce": state["permit_nonce"]}
                message = {"owner": self.key.address, "spender": domain["verifyingContract"]}
                message |= {"value": call["arguments"]["amount"], "deadline": expiry}
            else:
                own, message = {"nonce": nonce}, call["arguments"] | {"expiry": expiry}
                nonce += 1
            signature = self._sign(call["function"], message | own)
            signed.append(
                call | own | {"signer": self.key.address, "expiry": expiry, "signature": signature}
            )
        where = {"chain_id": domain["chainId"], "market": domain["verifyingContract"]}
        return where | {"calls": signed}

    def _sign(self, function: str, message: Data) -> str:
        domain = self.market["token_domain" if function == "permit" else "domain"]
        types = self.market["types"][function]
        # Or a portal could have one call signed under another's name.
        if next(iter(types)) != function.title().replace("_", ""):
            raise PeerwattError(f"The portal gives the wrong type for {function}.")
        return "0x" + self.key.sign_typed_data(domain, types, message).signature.hex()
