"""One small ledger in which everything happens once, under names meant to do harm."""

from dataclasses import replace

from eth_account import Account

from offchain.cases import read_case
from offchain.cases.case import CaseWindow, Offer
from offchain.chain.embedded import EmbeddedChain
from offchain.ledger.client import deploy
from offchain.ledger.grid_store import Networks
from offchain.market.clearing import clear
from offchain.market.models import Model
from offchain.market.types import Bid, Connection, Market, Metering, Step
from offchain.parties import accounts
from offchain.parties.approver import Approver
from offchain.parties.keeper import Keeper
from offchain.parties.oracle import Oracle
from offchain.parties.trader import Trader
from offchain.parties.utility import Rules, Utility, post_readings

BAKERY = "bakery"
FORMULA = "=1+1"
MARKUP = "</script><img src=x onerror=\"alert('é')\">"
HOSTILE_BUS = "</title><script>alert(2)</script>"
NAMES = (BAKERY, FORMULA, MARKUP)
DEPOSIT = 1_000_000_000
HUGE_DEPOSIT = 2**70 + 1

# The bundled `tiny` market: the line from the seller carries 60 of the 80 kW that clear.
BIDS = (
    Bid(BAKERY, "buy", 300_000, 20_000, (Step(20_000, 400_000), Step(30_000, 280_000))),
    Bid(
        FORMULA,
        "buy",
        300_000,
        10_000,
        (Step(10_000, 400_000), Step(20_000, 275_000), Step(20_000, 240_000)),
    ),
    Bid(MARKUP, "sell", 200_000, 0, (Step(40_000, 210_000), Step(60_000, 250_000))),
)
SECRET_STEPS = (Step(17_391, 387_213), Step(12_609, 291_847))
SEALED_BIDS = (replace(BIDS[0], steps=SECRET_STEPS), *BIDS[1:])
NEGATIVE_BIDS = (
    Bid(BAKERY, "buy", 300_000, 0, (Step(20_000, 100_000),)),
    Bid(FORMULA, "buy", 300_000, 0, (Step(10_000, -20_000),)),
    Bid(MARKUP, "sell", -90_000, 0, (Step(50_000, -50_000),)),
)
OPEN, CHALLENGED, UNREADABLE, CANCELLED, METERED, BIDDING = range(1, 7)


def _key(number):
    return Account.from_key(bytes([7, number]) * 16)


def _grid():
    grid = read_case("tiny").windows[0].grid
    network = grid.network

    def renamed(bus):
        return HOSTILE_BUS if bus == "village" else bus

    network = replace(
        network,
        buses=tuple(replace(bus, name=renamed(bus.name)) for bus in network.buses),
        branches=tuple(
            replace(line, from_bus=renamed(line.from_bus), to_bus=renamed(line.to_bus))
            for line in network.branches
        ),
    )
    buses = {BAKERY: HOSTILE_BUS, FORMULA: HOSTILE_BUS, MARKUP: "farm"}
    connections = {name: Connection(bus) for name, bus in buses.items()}
    # By names, one buyer is filled and the other cut, so the pages have both to show.
    return replace(grid, network=network, connections=connections, ties="names")


class Story:
    """A funded market on `chain`. Its methods play one step or one window each."""

    def __init__(self, chain, folder, form="python", **settings):
        self.chain, self.folder = chain, folder
        self.operator, self.utility_key, oracle = map(_key, range(3))
        self.keys = {name: _key(number) for number, name in enumerate(NAMES, 3)}
        self.addresses = {name: key.address for name, key in self.keys.items()}
        payers = [self.utility_key, *self.keys.values()]
        chain.fund([key.address for key in (self.operator, oracle, *payers)])
        self.market = market = deploy(
            chain, self.operator, form, "USD", **{"rehearsal": True} | settings
        )
        self.networks = Networks(folder / "networks")
        self.utility = Utility(market, self.utility_key, self.networks)
        self.oracle = Oracle(market, oracle)
        self.approver = Approver(market, oracle, self.networks, Model().decide)
        self.keeper = Keeper(market, oracle)
        self.grid = _grid()
        self.number = 0
        parties = self.operator.address, self.utility_key.address, oracle.address
        market.send(self.operator, "name_parties", *parties)
        self.oracle.publish_key()
        chain.send(
            [
                market.call(self.operator, "admit", a, name, 10**6)
                for name, a in self.addresses.items()
            ]
        )
        for key in payers:
            self.deposit(key, DEPOSIT)

    @property
    def record(self):
        return self.market.window(self.number)

    @property
    def holders(self):
        return [self.utility_key.address, *self.addresses.values()]

    def deposit(self, key, amount):
        self.market.token.send(self.operator, "mint", key.address, amount)
        accounts.deposit(self.market, key, amount)

    def open(self, bids=BIDS, sealed=(), metering=None):
        tariffs = {(BAKERY, MARKUP): 10_000, (FORMULA, MARKUP): 20_000}
        names = {bid.trader for bid in bids}
        tariffs = {pair: tariff for pair, tariff in tariffs.items() if names >= set(pair)}
        offers = tuple(Offer(bid.trader, bid.side, bid.utility_price) for bid in bids)
        window = CaseWindow(None, Market(bids, tariffs, 900), self.grid, offers, metering)
        listing = self.utility.listing(window, self.addresses, Rules(3600, 600), 600)
        closes_at = self.chain.now() + 600
        record = self.utility.open(listing, self.utility.next_free_start(closes_at, 900), closes_at)
        self.number = record.number
        self.utility.list_seats(record, listing)
        self.chain.send(
            [
                self.trader(b.trader).bid_call(record, b.side, b.min_w, b.steps, b.trader in sealed)
                for b in bids
            ]
        )

    def trader(self, name):
        return Trader(self.market, self.keys[name])

    def act(self, party):
        assert party.act(self.record, self.chain.now())

    def wait(self):
        self.chain.wait_until(self.record.until)

    def finish(self):
        for party in (self.oracle, self.approver):
            self.wait()
            self.act(party)

    def play(self, **how):
        self.open(**how)
        self.finish()

    def challenge(self):
        """The oracle clears as if the seller asked nothing. The bakery's bid stays sealed."""
        self.open(SEALED_BIDS, sealed=(BAKERY, MARKUP))
        self.wait()
        cheat = Oracle(self.market, self.oracle.key)
        free = replace(BIDS[2], steps=(Step(100_000, 1),))
        cheat.solve = lambda market: clear(replace(market, bids=(*SEALED_BIDS[:2], free)))
        self.act(cheat)
        self.act(self.trader(MARKUP))

    def play_unreadable(self):
        """The oracle marks two bids. The seller answers, and the bakery sits out."""
        self.open(SEALED_BIDS, sealed=(BAKERY, MARKUP))
        self.wait()
        self.oracle.mark_unreadable(self.record, [self.addresses[BAKERY], self.addresses[MARKUP]])
        self.act(self.trader(MARKUP))
        self.finish()

    def play_cancelled(self):
        """It is cleared, and the approver never answers."""
        self.open()
        self.wait()
        self.act(self.oracle)
        self.chain.wait_until(self.record.deadline + 1)
        self.act(self.keeper)
        self.act(self.keeper)

    def play_metered(self):
        """At negative prices. The bakery overdraws, the seller overfeeds, and one meter is lost."""
        self.play(bids=NEGATIVE_BIDS, metering=Metering(500_000, 100_000))
        readings_w = {BAKERY: -100_000, MARKUP: 130_000}
        post_readings(self.market, self.utility_key, self.record, readings_w)
        self.wait()
        self.act(self.keeper)

    def play_all(self):
        self.play()
        self.challenge()
        self.finish()
        self.play_unreadable()
        self.play_cancelled()
        self.play_metered()
        accounts.repay(self.market, self.keys[BAKERY])
        accounts.withdraw(self.market, self.keys[BAKERY], 1_234_567)
        self.deposit(self.keys[FORMULA], HUGE_DEPOSIT)
        self.open()
        self.market.send(self.keys[FORMULA], "cancel_bid", self.number)
        too_much = self.market.call(self.keys[BAKERY], "withdraw", 10 * DEPOSIT)
        (self.refused,) = self.chain.send([too_much], keep_failed=True)
        return self


def begin(folder, **settings):
    """The funded market, as a ledger in `folder`."""
    chain = EmbeddedChain(folder / "chain.sqlite", create=True, scripted=True)
    return Story(chain, folder, **settings)


def begin_on(node, chain, folder):
    """The funded market on anvil, with one window that is cleared and not yet approved."""
    for number in range(3 + len(NAMES)):
        node.rpc("anvil_setBalance", _key(number).address, hex(10**20))
    story = Story(chain, folder, "evm")
    story.open()
    node.skip(600)
    story.act(story.oracle)
    return story
