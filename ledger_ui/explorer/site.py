"""What every page is given, and what it gives back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import urlencode

from eth_utils.address import to_checksum_address

from ledger_ui.values import Data
from offchain.ledger.client import MarketClient
from offchain.ledger.grid_store import Networks
from offchain.ledger.index import View
from offchain.ledger.record import WindowRecord
from offchain.units import counted

PAGE_ROWS = 20
ADDRESS = re.compile("0[xX][0-9a-fA-F]{40}")
HASH = re.compile("0[xX][0-9a-fA-F]{64}")
NUMBER = re.compile("[0-9]{1,18}")


class Problem(Exception):
    """Why a page cannot be shown, and what to do about it. `back` is the nearest page that can."""

    def __init__(self, status: int, title: str, message: str, back: str | None = None) -> None:
        super().__init__(message)
        self.status, self.title, self.message, self.back = status, title, message, back


@dataclass(frozen=True)
class Page:
    """`data` is the page's JSON. Its template sees that, and `drawings` besides.

    With `leads_to`, a browser is sent on to that path.
    """

    template: str
    data: Data
    drawings: Mapping[str, object] = field(default_factory=dict)
    leads_to: str | None = None


@dataclass(frozen=True)
class Download:
    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


class Slice(NamedTuple):
    """The numbers of one page's first and last rows, and the links to its neighbours."""

    first: int
    last: int
    paging: Data


class Site:
    """One request's sight of the ledger. `path` is the request's, with any `.json`."""

    def __init__(
        self,
        client: MarketClient,
        view: View,
        networks: Networks | None,
        path: str,
        query: Mapping[str, str],
    ) -> None:
        self.client = client
        self.chain = client.chain
        self.view = view
        self.networks = networks
        self.path = path
        self.query = query
        self._parties: dict[str, Data] = {}

    @cached_property
    def now(self) -> int:
        return self.chain.now()

    @cached_property
    def officers(self) -> Mapping[str, str]:
        """The addresses of the present operator, utility and oracle, once they are named."""
        named = self.view.events("PartiesNamed")
        return named[-1].args if named else {}

    @cached_property
    def _roles(self) -> dict[str, str]:
        roles = {
            event.args[role]: role if event.args[role] == self.officers[role] else f"former {role}"
            for event in self.view.events("PartiesNamed")
            for role in ("operator", "oracle", "utility")
        }
        return roles | {self.client.address: "market", self.client.token.address: "token"}

    @property
    def block(self) -> int:
        """The block whose state goes with the index."""
        return max(self.view.tip[0], self.client.deployed_block)

    def state(self, function: str, *arguments: object) -> Any:
        return self.client.view(function, *arguments, block=self.block)

    def party(self, address: str) -> Data:
        """Who an address is, as far as the market knows."""
        if address not in self._parties:
            name = self.view.name(address)
            role = self._roles.get(address, None if name is None else "trader")
            self._parties[address] = {"address": address, "name": name, "role": role}
        return self._parties[address]

    def name(self, address: str) -> str:
        return str(self.party(address)["name"] or address)

    def address(self, text: str) -> str:
        if not ADDRESS.fullmatch(text):
            raise Problem(
                404,
                "That is not an address",
                "An address is 0x and 40 hexadecimal digits. To find a trader by name, search.",
            )
        return to_checksum_address(text.lower())

    def record(self, number: str) -> WindowRecord:
        count = self.view.window_count()
        if not (NUMBER.fullmatch(number) and 0 < int(number) <= count):
            known = f"The market has opened {counted(count, 'window')}, numbered from 1."
            raise Problem(404, "No such window", known, "/windows")
        return self.view.record(int(number))

    def slice(
        self, count: int, size: int = PAGE_ROWS, newest_first: bool = True, name: str = "page"
    ) -> Slice:
        """The rows of `?page=N` in a list numbered from 1 to `count`."""
        pages = max(1, -(-count // size))
        asked = self.query.get(name, "1")
        known = f"This list has {counted(pages, 'page')}, numbered from 1."
        if not NUMBER.fullmatch(asked) or int(asked) == 0:
            raise Problem(400, "That is not a page number", known, self.path)
        page = int(asked)
        if page > pages:
            raise Problem(404, "No such page", known, self.path)
        first, last = (page - 1) * size + 1, min(page * size, count)
        if newest_first:
            first, last = count + 1 - last, count + 1 - first
        paging = {
            "page": page,
            "pages": pages,
            "count": count,
            "previous": self._link(name, page - 1) if page > 1 else None,
            "next": self._link(name, page + 1) if page < pages else None,
        }
        return Slice(first, last, paging)

    def _link(self, name: str, page: int) -> str:
        return f"{self.path}?{urlencode(dict(self.query) | {name: page})}"
