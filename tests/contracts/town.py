"""A small market on the twins, and its windows, driven as honest parties would drive them."""

from dataclasses import replace
from functools import cache

import pytest
from eth_account import Account

from contracts import signing
from contracts.abi import MARKET, MARKET_2, TOKEN, TOKEN_2
from contracts.codec import checksummed
from contracts.limits import ENVELOPE_BYTES
from offchain.ledger import packing, paging, sealing
from offchain.ledger.client import Status
from offchain.ledger.record import WindowRecord, utility_pair
from offchain.ledger.terms import Phase, Seat, Terms
from offchain.market.clearing import clear
from offchain.market.types import Approval, Clearing, Position, Step, Trade
from tests.contracts.twins import Twins

# For a test of a rule that version 2 has changed.
only_version_1 = pytest.mark.parametrize("town", [1], indirect=True)


def person(number):
    return checksummed(0xA << 156 | number)


NOBODY = checksummed(0)
# These can sign. The traders' addresses ascend.
KEYS = {key.address: key for key in (Account.from_key(n.to_bytes(32)) for n in (4, 2, 3, 1, 6, 7))}
ANN, BOB, SAM, SUE, NEW_KEY, NEWER_KEY = KEYS
TRADERS = ANN, BOB, SAM, SUE
OPERATOR, UTILITY, ORACLE, STRANGER = map(person, range(4))
PEOPLE = OPERATOR, UTILITY, ORACLE, STRANGER, *TRADERS
FUNDS = 100_000_000
LIMIT_W = 50_000
RECOVERY_SECONDS = 5_000
SALT = b"s" * 32
ENVELOPE = bytes(ENVELOPE_BYTES)
METERED = {"reading_seconds": 600, "shortfall_price": 500_000, "surplus_price": 50_000}

# In an hour, Ann buys 6 kW of Sam, and Bob 4 kW of Sue and 1 kW of the utility, to reach his
# minimum. Ann's price is 0.25, set by her first step; Bob's is the utility's.
SEATS = (
    Seat(ANN, "buy", 300_000),
    Seat(BOB, "buy", 300_000),
    Seat(SAM, "sell", 100_000),
    Seat(SUE, "sell", 100_000, full=True),
)
TARIFFS = {(ANN, SAM): 10_000, (ANN, SUE): 20_000, (BOB, SUE): 10_000}
BIDS = {
    ANN: ([(10_000, 250_000), (5_000, 120_000)], 0),
    BOB: ([(5_000, 280_000)], 5_000),
    SAM: ([(6_000, 150_000), (4_000, 290_000)], 0),
    SUE: ([(4_000, 110_000)], 0),
}
PRICES = {ANN: 250_000, BOB: 300_000, SAM: 240_000, SUE: 290_000}
TOTALS_W = {ANN: 6_000, BOB: 5_000, SAM: 6_000, SUE: 4_000}
TRADES_W = {(ANN, SAM): 6_000, (BOB, SUE): 4_000}
NETS = {ANN: -1_500_000, BOB: -1_500_000, SAM: 1_440_000, SUE: 1_160_000, UTILITY: 400_000}


class Town(Twins):
    """A deployed market with its parties named. Nobody is admitted or has money."""

    def __init__(self, version=1, rehearsal=True):
        super().__init__()
        self.version, self.rehearsal = version, rehearsal
        self.parts = self.deploy_parts(OPERATOR) if version == 2 else []
        self.token = self.deploy(OPERATOR, TOKEN_2 if version == 2 else TOKEN)
        self.found(self.token)

    def found(self, token):
        self.token, self.market, self.events = token, self.next_address(), []
        interface, added = MARKET, ()
        if self.version == 2:
            interface, added = MARKET_2, (self.rehearsal, RECOVERY_SECONDS, self.parts)
        self.deploy(OPERATOR, interface, interface.encode_constructor(token, "EUR", *added))
        self.send(OPERATOR, "name_parties", OPERATOR, UTILITY, ORACLE)
        self.send(ORACLE, "publish_key", b"k" * 32)

    def fund(self, owner, amount=FUNDS):
        self.send_token(OPERATOR, "mint", owner, amount)
        self.send_token(owner, "approve", self.market, amount)
        self.send(owner, "deposit", amount)

    def signed(self, signer, function, *arguments, by=None, nonce=None):
        """The arguments of `relay`. `by` signs in the place of `signer`."""
        nonce, expiry = self.view("nonces", signer) if nonce is None else nonce, self.now + 60
        typed = signing.typed_data(self.chain_id, self.market, function, arguments, nonce, expiry)
        signature = KEYS[by or signer].sign_typed_data(full_message=typed).signature
        return MARKET_2.encode_call(function, *arguments), signer, nonce, expiry, bytes(signature)

    def relay(self, signer, function, *arguments):
        self.send(STRANGER, "relay", *self.signed(signer, function, *arguments))

    def settle_in(self, limit_w=LIMIT_W, amount=FUNDS):
        for trader in TRADERS:
            self.send(OPERATOR, "admit", trader, trader, limit_w)
            self.fund(trader, amount)

    def funds(self, owner):
        """Free and locked."""
        return self.view("account", owner)[:2]

    def gains(self):
        """What each has gained since it was funded. Nothing may be locked."""
        funds = {owner: self.funds(owner) for owner in (*TRADERS, UTILITY)}
        assert not any(locked for _, locked in funds.values())
        return {owner: free - FUNDS for owner, (free, _) in funds.items()}

    def is_whole(self):
        return not any(self.gains().values())

    def terms(self, seats=SEATS, **changes):
        buyers = sum(seat.side == "buy" for seat in seats)
        start = self.block if self.rehearsal else self.now + 1_000
        terms = Terms(start, 3600, self.now + 100, 50, 20, 0, 0, 0, buyers, 0, True)
        return terms._replace(**{"sellers": len(seats) - buyers, **changes})

    def open(self, seats=SEATS, tariffs=TARIFFS, *, page_seats=None, listed=True, **changes):
        self.send(UTILITY, "open_window", self.terms(seats, **changes), b"n" * 32, b"r" * 32)
        window = Window(self, self.logged("Opened")[-1]["window"])
        if listed:
            window.post(UTILITY, "list_seats", listing(window.number, seats, tariffs, page_seats))
        return window

    def closed(self, sealed=(), bids=BIDS, **options):
        """A window whose bidding is over."""
        window = self.open(**options)
        for trader, (steps, min_w) in bids.items():
            window.bid(trader, steps, min_w, sealed=trader in sealed)
        window.wait()
        return window

    def cleared(self, **options):
        window = self.closed(**options)
        window.clear()
        window.wait()
        return window

    def settled(self, **options):
        window = self.cleared(**options)
        window.finish()
        return window


@cache
def shared_town(version=1, rehearsal=True):
    """With the four traders admitted, and they and the utility in funds. Use it `undone`."""
    town = Town(version, rehearsal)
    town.settle_in()
    town.fund(UTILITY)
    return town


def listing(window, seats, tariffs, page_seats=None):
    if page_seats is None:
        return list(paging.listing_pages(window, seats, tariffs))
    sellers = [seat.address for seat in seats if seat.side == "sell"]
    listed = []
    for first in range(0, len(seats), page_seats):
        page = seats[first : first + page_seats]
        row = [tariffs.get((b.address, s)) for b in page if b.side == "buy" for s in sellers]
        offers = [(seat.address, seat.utility_price, seat.full) for seat in page]
        listed.append(paging.ListingPage(window, first, offers, packing.tariff_words(row)))
    return listed


class Window:
    """Traders' addresses serve as their names."""

    def __init__(self, town, number):
        self.town, self.number = town, number
        self.sealed = {}

    @property
    def record(self):
        return WindowRecord(e for e in self.town.events if e.args.get("window") == self.number)

    @property
    def status(self):
        return Status(*self.town.view("status", self.number))

    @property
    def phase(self):
        return Phase(self.status.phase)

    def send(self, sender, function, *arguments):
        """A trader's call comes from the key that its account has now."""
        moves = [each["key"] for each in self.town.logged("KeyMoved") if each["account"] == sender]
        self.town.send([sender, *moves][-1], function, self.number, *arguments)

    def post(self, sender, function, all_pages):
        for page in all_pages:
            self.town.send(sender, function, *page)

    def wait(self):
        self.town.wait_until(self.record.until)

    def let_lapse(self):
        self.town.wait_until(self.record.deadline + 1)

    def commitment(self, trader, side, steps, /, **changes):
        binding = sealing.Binding(self.town.chain_id, self.town.market, self.number, trader, side)
        opening = sealing.Opening(tuple(Step(*step) for step in steps), SALT)
        return sealing.commitment(binding._replace(**changes), opening)

    def bid(self, trader, steps, min_w=0, *, sealed=False, side=None):
        side = side or ("buy" if self.record.seat(trader, "buy") else "sell")
        if not sealed:
            return self.send(trader, "bid", side == "sell", min_w, steps)
        max_w, commitment = sum(w for w, _ in steps), self.commitment(trader, side, steps)
        self.send(trader, "bid_sealed", side == "sell", min_w, max_w, commitment, ENVELOPE)
        self.sealed = self.sealed | {trader: tuple(Step(*step) for step in steps)}
        return None

    def reveal(self, function, trader):
        self.send(trader, function, self.record.bids[trader].min_w, self.sealed[trader], SALT)

    def optimum(self, pretend=None):
        """The optimal clearing, if the traders in `pretend` had sealed those steps."""
        pretended = {t: tuple(Step(*s) for s in steps) for t, steps in (pretend or {}).items()}
        return clear(self.record.market({**self.sealed, **pretended}))

    def amended(self, prices=(), totals_w=(), trades_w=()):
        """The optimal clearing of `BIDS`, with these changes."""
        changes = PRICES | dict(prices), TOTALS_W | dict(totals_w), TRADES_W | dict(trades_w)
        return proposal(self.seated(), *changes)

    def seated(self):
        bids = self.record.bids.items()
        return [Position(t, b.seat.side, b.seat.utility_price, b.min_w, 0, 0) for t, b in bids]

    def clearing_pages(self, clearing=None):
        return list(paging.clearing_pages(self.record, clearing or self.optimum()))

    def clear(self, clearing=None):
        self.post(self.record.oracle, "clear", self.clearing_pages(clearing))

    def approval_pages(self, cuts=None, backup_w=None):
        """`cuts` holds approved watts by buyer and seller; every other trade is approved whole."""
        record = self.record
        clearing = record.clearing()
        kept = [(cuts or {}).get((t.buyer, t.seller), t.cleared_w) for t in clearing.trades]
        return list(paging.approval_pages(record, clearing, Approval(tuple(kept), backup_w or {})))

    def approve(self, cuts=None, backup_w=None):
        self.post(self.record.approver, "approve", self.approval_pages(cuts, backup_w))

    def settle(self):
        for batch in paging.batches(paging.settlement_order(self.record)):
            self.send(STRANGER, "settle", batch)

    def finish(self):
        """From a clearing to the payments."""
        self.wait()
        self.approve()
        self.settle()

    def abandon(self):
        """What any trader can do when a party stays silent."""
        self.let_lapse()
        self.send(STRANGER, "cancel_window")
        self.settle()


def proposal(seated, prices, totals_w, trades_w):
    """Any clearing at all. What a total leaves over is traded with the utility."""
    positions, trades, by_name = [], [], {position.trader: position for position in seated}
    for (buyer, seller), power_w in trades_w.items():
        trades.append(Trade(buyer, seller, power_w, prices[buyer], prices[seller]))
    for trader, total_w in totals_w.items():
        side, price = by_name[trader].side, prices[trader]
        positions.append(replace(by_name[trader], price=price, cleared_w=total_w))
        if rest_w := total_w - sum(w for pair, w in trades_w.items() if trader in pair):
            trades.append(Trade(*utility_pair(trader, side), rest_w, price, price))
    return Clearing(tuple(positions), tuple(trades))


def changed(items, place, item):
    return [*items[:place], item, *items[place + 1 :]]
