"""One window with the real parties, any of which a test may replace."""

from offchain import api
from offchain.ledger.grid_store import Networks
from offchain.ledger.location import Location
from offchain.ledger.opening import connect
from offchain.market.models import Model
from offchain.parties.approver import Approver
from offchain.parties.keeper import Keeper
from offchain.parties.oracle import Oracle
from offchain.parties.rehearsal.participants import Participants
from offchain.parties.trader import Trader
from offchain.parties.utility import Rules, Utility

FUNDS = 100 * 10**6


class Stage:
    """Opens the case's first window on a new ledger in `folder`, with every party funded."""

    def __init__(self, folder, form="python", case="tiny"):
        self.folder, location = folder, Location(folder)
        case = api.read_case(case)
        self.window = case.windows[0]
        self.bids = {bid.trader: bid for bid in self.window.market.bids}
        self.chain = connect(location, create=True, scripted=True)
        self.participants = participants = Participants(
            self.chain, location, folder / "keys", form, case.currency
        )
        self.market = market = participants.market
        self.networks = Networks(folder / "networks")
        self.oracle = Oracle(market, participants.oracle)
        self.approver = Approver(market, participants.oracle, self.networks, Model().decide)
        self.utility = Utility(market, participants.utility, self.networks)
        self.traders = {name: Trader(market, participants.trader(name)) for name in self.bids}
        self.log = []

        self.oracle.publish_key()
        participants.prepare(
            dict.fromkeys(self.bids, 10**7), dict.fromkeys(self.bids, FUNDS), FUNDS
        )
        addresses = {name: trader.key.address for name, trader in self.traders.items()}
        self.listing = self.utility.listing(
            self.window, addresses, Rules(600, 60), case.reading_seconds
        )
        self._before = self._free()
        self.open_window()

    def open_window(self):
        closes_at = self.chain.now() + 300
        start = self.utility.next_free_start(closes_at, self.window.market.seconds)
        self.number = self.utility.open(self.listing, start, closes_at).number
        self.utility.list_seats(self.record, self.listing)

    @property
    def record(self):
        return self.market.window(self.number)

    def bid(self, *names, sealed):
        """Place the case's bids of these traders, or of all."""
        for name in names or self.bids:
            bid = self.bids[name]
            self.traders[name].bid(self.record, bid.side, bid.min_w, bid.steps, sealed)

    def step(self, parties):
        """Let the first party that has something to do act, or else let time pass."""
        record, now = self.record, self.chain.now()
        for name, party in parties.items():
            if done := party.act(record, now):
                self.log.append(f"{name} {done}")
                return
        self.chain.wait_until(record.until if now < record.until else record.deadline + 1)

    def finish(self, *silent):
        """Play the window to its end, without the `silent` parties."""
        keeper = Keeper(self.market, next(iter(self.traders.values())).key)
        parties = self.traders | {"oracle": self.oracle, "approver": self.approver, "any": keeper}
        for _ in range(60):
            if self.record.is_finished:
                return self.record
            self.step({name: party for name, party in parties.items() if name not in silent})
        raise AssertionError(f"the window never ended: {self.log}")

    def _accounts(self):
        keys = {name: t.key for name, t in self.traders.items()} | {
            "utility": self.participants.utility
        }
        return {name: self.market.account(key.address) for name, key in keys.items()}

    def _free(self):
        return {name: account.free for name, account in self._accounts().items()}

    def gains(self):
        """What each party has won or lost, once nothing is locked."""
        assert not any(account.locked for account in self._accounts().values())
        return {name: free - self._before[name] for name, free in self._free().items()}
