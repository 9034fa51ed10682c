"""An open pilot: all that its pages and commands are given."""

import secrets
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from functools import cached_property
from pathlib import Path

from eth_account.signers.local import LocalAccount

from contracts.limits import MAX_MEMBERS
from offchain.chain.addresses import parse_address
from offchain.chain.keys import load_key
from offchain.chain.new_files import write_new
from offchain.errors import InputError
from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.parties.following import Health, Watcher
from offchain.pilot.absences import Absences
from offchain.pilot.agent import Agent
from offchain.pilot.books import Books
from offchain.pilot.folder import PARTIES, PilotFolder, Role
from offchain.pilot.invitations import Invitations
from offchain.pilot.roll import member_name
from offchain.pilot.tokens import has_play_money
from offchain.pilot.types import Invitation, Member, Recovery
from offchain.pilot.utility import PilotUtility

DEFAULT_URL = "http://127.0.0.1:8000"
ORGANISER_LINK_SECONDS = 86_400


class Pilot:
    """`roles` is as typed, and by default those whose keys are in the folder.

    `rpc` is the node's URL, where the folder does not remember it.
    """

    def __init__(self, path: Path, roles: str | None = None, rpc: str | None = None) -> None:
        self.folder, self.rpc = PilotFolder(path), rpc
        self.settings = self.folder.settings()
        self.roles: tuple[Role, ...] = self.folder.roles(roles)
        self.own = self.folder.of(self.roles[0])
        self.invitations = Invitations(self.own / "invitations.sqlite")
        self.ledger = open_ledger(
            Location(self.folder.ledger, rpc, confirmations=self.settings.confirmations)
        )
        self.market = self.ledger.market
        self.index = Index(self.market, self.ledger.index_path)
        self.books = Books(self.folder, self.settings, self.market)
        self.absences = Absences(self.index, self.folder.of("agent") / "absences.sqlite")
        self.health: dict[Role, Health] = {}  # Of the services, once they run.
        self.visitors: Sequence[str] = ()  # The names that anyone may take, in the demo.
        self.has_explorer = True
        self._accepting = threading.Lock()

    def close(self) -> None:
        self.index.close()
        self.ledger.close()

    @property
    def name(self) -> str:
        return self.books.setup().name

    @property
    def timezone(self) -> tzinfo:
        return self.books.setup().timezone

    def clock(self, timestamp: int) -> str:
        return f"{datetime.fromtimestamp(timestamp, self.timezone):%Y-%m-%d %H:%M}"

    @property
    def currency(self) -> str:
        return self.market.currency

    @property
    def is_demo(self) -> bool:
        return bool(self.visitors)

    @cached_property
    def play_money(self) -> bool:
        return has_play_money(self.market)

    @property
    def _stated_url(self) -> str:
        return self.settings.url if "agent" in self.roles else self.settings.utility_url

    @cached_property
    def url(self) -> str:
        """Where the portal is reached: as stated, or else where it was last served."""
        last = self.own / "address"
        return self._stated_url or (last.read_text() if last.exists() else "") or DEFAULT_URL

    def listens_at(self, url: str) -> None:
        (self.own / "address").write_text(url)
        self.url = self._stated_url or url

    @cached_property
    def secret(self) -> bytes:
        """What the portal signs its cookies with."""
        with suppress(FileExistsError):
            write_new(self.own / "secret", secrets.token_bytes(32), 0o600)
        return (self.own / "secret").read_bytes()

    @cached_property
    def keys(self) -> dict[str, LocalAccount]:
        """Those of its roles, unlocked, by party."""
        parties = (party for role in self.roles for party in PARTIES[role])
        return {party: load_key(self.folder.key(party)) for party in parties}

    @cached_property
    def agent(self) -> Agent:
        self.require("agent")
        return Agent(self.settings, self.market, self.keys)

    @cached_property
    def utility(self) -> PilotUtility:
        self.require("utility")
        return PilotUtility(self.folder, self.settings, self.books, self.keys["utility"])

    def require(self, role: Role) -> None:
        if role not in self.roles:
            raise InputError(f"That is the {role}'s to do, and its keys are not in use here.")

    def start(self, may_index: Callable[[], bool] = lambda: True) -> dict[Role, Watcher]:
        """Set up each role's service, for the caller to run. The first also keeps the index."""

        def keep_index(now: int) -> None:
            if may_index():
                self.follow()
                if "agent" in self.roles:
                    self.absences.note(now)

        watchers = {}
        for role in self.roles:
            party = self.agent if role == "agent" else self.utility
            watchers[role] = party.watcher(*([keep_index] if role == self.roles[0] else []))
        self.health = {role: watcher.health for role, watcher in watchers.items()}
        return watchers

    def follow(self) -> None:
        """Read the windows that have ended, so that no page has to read weeks of them."""
        self.index.read(lambda view: view.tip)
        self.books.schedules.catch_up()

    def members(self) -> list[Member]:
        names = self.market.names().items()
        return [Member(n, address, self.market.account(address).standing) for address, n in names]

    def member(self, address: str) -> Member | None:
        standing = self.market.account(address).standing
        if standing == "not admitted":
            return None
        return Member(self.market.names([address])[address], address, standing)

    def recoveries(self) -> list[Recovery]:
        """The accounts that are now offered to a new key."""
        offered = self.index.read(lambda view: view.events("KeyOffered"))
        accounts = dict.fromkeys(event.args["account"] for event in offered)
        offers = (Recovery(a, *self.market.view("key_offer", a)[:2]) for a in accounts)
        return [offer for offer in offers if int(offer.key, 16)]

    def invite(self, name: str, recover: bool = False) -> str:
        """A link by which this member joins, or with `recover` gets a new key."""
        self.require("agent")
        joined = self.market.addresses()
        invited = (each.name for each in self.invitations.unused())
        name = member_name(name, [*joined, *self.books.setup().members, *invited])
        if recover != (name in joined):
            lost = "If its key is lost, give it a recovery link."
            raise InputError(f"{name} has not joined." if recover else f"{name} has joined. {lost}")
        if not recover:
            _check_room(len(joined))
        seconds = self.settings.invitation_days * 86_400
        return self.link(self.invitations.issue(name, "recover" if recover else "join", seconds))

    def organiser_link(self) -> str:
        return self.link(self.invitations.issue("", "organiser", ORGANISER_LINK_SECONDS))

    def link(self, token: str) -> str:
        return f"{self.url}/portal/join/{token}"

    def visitor_token(self) -> str:
        """An invitation to a home of the demo, and if possible to one that nobody is looking at."""
        joined, asked = self.market.addresses(), self.invitations.unused()
        expiries = {each.name: each.expires_at for each in asked}
        if not (free := [name for name in self.visitors if name not in joined]):
            raise InputError("No home is open to visitors. Ask the organiser for an invitation.")
        return self.invitations.issue(min(free, key=lambda n: expiries.get(n, 0)), "join", 3600)

    def invitation(self, token: str) -> Invitation:
        """Raises `InputError` if the link is unknown, used or expired."""
        return self.invitations.find(token)

    def accept(self, token: str, address: str) -> None:
        """Use a link up, for the key at `address`, whose holder the caller has checked."""
        with self._accepting:
            name, kind, _ = self.invitations.find(token)
            if kind == "recover":
                self.agent.recover(name, parse_address(address, "The key"))
            elif kind == "join":
                _check_room(len(self.market.addresses().keys() - {name}))
                self.agent.admit(name, parse_address(address, "The key"), self.settings.max_kw)
            self.invitations.use(token, address)


def _check_room(joined: int) -> None:
    if joined >= MAX_MEMBERS:
        raise InputError(f"A pilot holds {MAX_MEMBERS} members, and this one is full.")
