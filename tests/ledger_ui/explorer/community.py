"""A live market on standing orders, in which every call that version 2 added is made."""

from datetime import UTC, datetime

from eth_account import Account

from contracts.limits import MAX_START
from contracts.scheduled import Member, Schedule, Table
from offchain.chain.embedded import EmbeddedChain
from offchain.ledger.signed import sign_calls
from offchain.parties.scheduled_windows import ScheduledWindows
from tests.ledger_ui.explorer.story import BAKERY, BIDS, FORMULA, MARKUP, Story

# Two windows end January and two begin February. Each is traded 15 minutes before its start.
MIDNIGHT = int(datetime(2099, 2, 1, tzinfo=UTC).timestamp())
STARTS = [MIDNIGHT + 900 * n for n in range(-2, 2)]
JANUARY = MIDNIGHT - 31 * 86_400, MIDNIGHT
NEW_KEY, STRANGER, AGENT = (Account.from_key(bytes([9, n]) * 16) for n in range(3))


class Community(Story):
    def __init__(self, folder, form="python"):
        chain = EmbeddedChain(folder / "chain.sqlite", create=True, scripted=True)
        super().__init__(chain, folder, form, rehearsal=False)
        self.chain.fund([NEW_KEY.address])
        self.chain.wait_until(STARTS[0] - 7200)

    def post_terms(self):
        schedule = Schedule(STARTS[0], 900, 900, 900, 600, 0, 2, 1, 0, True)
        zones = {BAKERY: 0, FORMULA: 1, MARKUP: 0}
        members = sorted(Member(int(self.addresses[n], 16), zone, 0) for n, zone in zones.items())
        table = Table([300_000, 300_000], [200_000], [[10_000], [20_000]])
        network_hash = self.networks.put(self.grid, self.utility_key)
        terms = schedule, network_hash, [], [m.word() for m in members], [0], table.words()
        self.posted = self.market.send(self.utility_key, "post_terms", *terms)

    def signed(self, name, function, *arguments):
        call = self.market.call(self.keys[name], function, *arguments)
        (message,) = sign_calls(self.market, [call], MIDNIGHT + 10**6)
        return self.chain.send([message.sent_by(self.market, self.operator)])[0]

    def trade(self, start):
        self.chain.wait_until(start - 900)
        assert ScheduledWindows(self.approver).act(self.chain.now())

    def bill(self, name, amount):
        line = self.addresses[name], amount, b"\1" * 32
        self.market.send(self.utility_key, "post_bills", *JANUARY, [line])

    def play_all(self):
        send, keys, addresses = self.market.send, self.keys, self.addresses
        self.post_terms()
        for bid in BIDS:
            rules = [(390, False, 0, []), (1320, bid.side == "sell", bid.min_w, bid.steps)]
            self.ordered = self.signed(bid.trader, "set_order", rules, MAX_START, 20 * 10**6)
        self.signed(BAKERY, "set_cap", 9 * 10**6)
        self.signed(BAKERY, "bid_once", STARTS[3], False, 0, [(8000, 400_000)])
        for name in (BAKERY, FORMULA):
            send(keys[name], "agree_bills", 2000 * 10**6, 0)
        send(keys[BAKERY], "agree_fee", AGENT.address, 2 * 10**6, 250_000, 3600)
        for start in STARTS:
            self.trade(start)
        self.chain.wait_until(MIDNIGHT + 3600)
        send(self.operator, "collect_fees", [addresses[BAKERY]])
        self.bill(BAKERY, 12 * 10**6)
        self.bill(BAKERY, 10 * 10**6)
        self.bill(FORMULA, 1500 * 10**6)
        send(self.utility_key, "forgive", addresses[FORMULA], 100 * 10**6)
        send(keys[MARKUP], "refuse_recovery", True)
        send(keys[MARKUP], "offer_key", NEW_KEY.address)
        send(NEW_KEY, "take_account", addresses[MARKUP])
        send(self.operator, "recover", addresses[BAKERY], STRANGER.address)
        parties = STRANGER.address, self.utility_key.address, self.oracle.key.address
        send(self.operator, "name_parties", *parties)
        return self
