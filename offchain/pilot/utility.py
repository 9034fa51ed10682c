"""The utility's part: it posts terms, approves trades, and bills. It opens no sealed bid."""

import json
from collections.abc import Hashable

from eth_account.signers.local import LocalAccount
from filelock import FileLock

from contracts.limits import MAX_START
from offchain.community.bills.record import write_whole
from offchain.errors import InputError
from offchain.ledger.grid_store import Networks
from offchain.market.models import Model
from offchain.parties import billing
from offchain.parties.approver import Approver
from offchain.parties.community_bills import month_charges, month_period
from offchain.parties.following import Chore, Watcher
from offchain.parties.keeper import Keeper
from offchain.parties.scheduled_windows import ScheduledWindows
from offchain.parties.standing_terms import StandingTerms, Timing
from offchain.parties.utility import Rules, Utility
from offchain.pilot.books import Books
from offchain.pilot.folder import PilotFolder, Settings
from offchain.pilot.terms import case_of
from offchain.units import counted

_POSTING_SECONDS = 60


class PilotUtility:
    def __init__(
        self, folder: PilotFolder, settings: Settings, books: Books, key: LocalAccount
    ) -> None:
        self.settings, self.market, self.books, self.key = settings, books.market, books, key
        if (named := self.market.view("utility")) != key.address:
            raise InputError(f"The market's utility is {named}, and this key is {key.address}.")
        self.networks = Networks(folder.of("utility") / "networks")
        self.bills_folder = folder.of("utility") / "bills"
        self.misfit = ""  # Why the terms cover one window at a time, if they do.
        self._refusals = folder.of("utility") / "refusals"
        self._terms: tuple[Hashable, StandingTerms] | None = None
        self._looked_at: Hashable = None
        self._post_at = 0
        self._agreements = -1

    def watcher(self, *more: Chore) -> Watcher:
        model = Model(min(Model.time_limit_s, self.settings.lead_seconds / 4))
        approver = Approver(self.market, self.key, self.networks, model.decide)
        keeper = Keeper(self.market, self.key)
        duties = keeper.cancel_if_pointless, approver.act, keeper.act_if_late
        chores = ScheduledWindows(approver).act, self.keep_terms, self.keep_bills_posted
        return Watcher(self.market, duties, *chores, *more)

    def keep_terms(self, _now: int) -> str | None:
        """Seat those who have joined, at the prices that the community's files now give."""
        settings, start = self.settings, self._first_open_start()
        given = setup, names = self.books.checked_setup(), self.books.joined()
        if not names or self._looked_at == (given, start):
            return None
        if self._terms is None or self._terms[0] != given:
            case, window_at = case_of(setup, names, settings.window_seconds)
            rules = Rules(settings.lead_seconds, settings.challenge_seconds, oracle_approves=False)
            timing = Timing(settings.lead_seconds, settings.bidding_seconds)
            utility = Utility(self.market, self.key, self.networks)
            self._terms = given, StandingTerms(utility, window_at, case, rules, timing)
        addresses = self.market.addresses()
        is_new = self._terms[1].ensure(start, {name: addresses[name] for name in names})
        self._looked_at, self.misfit = (given, start), self._terms[1].misfit
        return f"posted terms for {counted(len(names), 'member')}" if is_new else None

    def _first_open_start(self) -> int:
        """The first window whose terms may still be changed."""
        settings, now = self.settings, self.market.chain.now()
        posted = (t.schedule for t in map(self.market.timetable_at, (now, MAX_START)) if t)
        wait_s = settings.lead_seconds + settings.bidding_seconds
        wait_s = max([wait_s, *(each.lead_seconds + each.bidding_seconds for each in posted)])
        earliest = now + wait_s + settings.notice_seconds
        return earliest + -earliest % settings.window_seconds

    def post_bills(self, month: str) -> None:
        """Put the month's issued bills on the ledger, and keep their receipts."""
        self._refusals.mkdir(exist_ok=True)
        with FileLock(self._refusals / ".lock"):
            due = {bill.member.name for bill in self.books.issued(month) if bill.on_ledger}
            charges = [c for c in month_charges(self.books.path, month) if c.member in due]
            postings = billing.post_bills(self.market, self.key, *month_period(month), charges)
            billing.write_receipts(postings, self.books.path / "receipts", month)
            refusals = {name: each.refusal for name, each in postings.items() if each.refusal}
            write_whole(self._refusals / f"{month}.json", json.dumps(refusals).encode())

    def refusals(self, month: str) -> dict[str, str]:
        """By member, why the ledger did not take its bill when any process last posted it."""
        try:
            return dict(json.loads((self._refusals / f"{month}.json").read_bytes()))
        except (OSError, ValueError):
            return {}

    def keep_bills_posted(self, now: int) -> str | None:
        """Finish what a stop cut short, and post for those who have agreed to bills since."""
        if now < self._post_at:
            return None
        market, self._post_at = self.market, now + _POSTING_SECONDS
        count = len(market.events(market.deployed_block, market.chain.head(), "BillsAgreed"))
        if count != self._agreements:
            for month in self.books.record.months():
                if self.books.not_on_ledger(month):
                    self.post_bills(month)
            self._agreements = count
        return None
