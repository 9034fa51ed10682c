"""Promise 6: what real transactions pay for the Vyper form, and the most that traders can force."""

from functools import cache

import pytest
from eth_account import Account

from contracts import limits
from contracts.abi import MARKET
from offchain.chain.embedded import EmbeddedChain
from offchain.chain.interface import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS
from offchain.ledger import paging
from offchain.ledger.client import deploy
from offchain.ledger.terms import Seat, Terms
from offchain.market.types import Approval, Clearing, Position, Step, Trade
from tests.contracts.town import METERED, person

PAGE_TRADES = limits.PAGE_SEATS + limits.MAX_SELLERS
# Negative numbers fill calldata with the bytes that cost most.
PRICE, TARIFF = -100_000, 1_000
SEALED = 3_200, b"c" * 32, b"e" * limits.ENVELOPE_BYTES


class Pilot:
    """A market on an embedded ledger, with so many traders in funds."""

    def __init__(self, traders, version):
        self.chain = EmbeddedChain(None, scripted=True)
        keys = [Account.from_key((1000 + number).to_bytes(32)) for number in range(traders + 2)]
        self.utility, self.oracle, *self.traders = keys
        self.names = [trader.address for trader in self.traders]
        self.market = market = deploy(
            self.chain, self.utility, "evm", "EUR", version=version, rehearsal=version == 2
        )
        self.send(self.oracle, "publish_key", [(b"k" * 32,)])
        parties = self.utility.address, self.utility.address, self.oracle.address
        self.send(self.utility, "name_parties", [parties])
        self.send(self.utility, "admit", [(name, name, 10**6) for name in self.names])
        owners, token = [self.utility, *self.traders], market.token
        self.chain.send([token.call(self.utility, "mint", o.address, 10**9) for o in owners])
        self.chain.send([token.call(o, "approve", market.address, 10**9) for o in owners])
        self.chain.send([market.call(o, "deposit", 10**9) for o in owners])

    def send(self, signer, function, all_arguments):
        mined = self.chain.send([self.market.call(signer, function, *a) for a in all_arguments])
        gas, size = max(each.gas_used for each in mined), max(each.size for each in mined)
        print(f"{function}: {gas:,} gas, {size:,} bytes")
        # Half, so that a later fork may raise its prices.
        assert gas < MAX_TRANSACTION_GAS / 2
        assert size < MAX_TRANSACTION_BYTES
        return gas

    def open(self, buyers, sellers, **changes):
        seats = [Seat(name, "buy", 5) for name in buyers]
        seats += [Seat(name, "sell", 2 * PRICE) for name in sellers]
        self.open_seats(seats, **changes)

    def open_seats(self, seats, **changes):
        buyers = [seat.address for seat in seats if seat.side == "buy"]
        sellers = [seat.address for seat in seats if seat.side == "sell"]
        now, start = self.chain.now(), self.market.view("window_count")
        terms = Terms(start, 3600, now + 999, 999, 99, 0, 0, 0, len(buyers), len(sellers), True)
        self.send(self.utility, "open_window", [(terms._replace(**changes), bytes(32), bytes(32))])
        self.window = self.market.view("window_count")
        tariffs = {(buyer, seller): TARIFF for buyer in buyers for seller in sellers}
        self.send(self.utility, "list_seats", paging.listing_pages(self.window, seats, tariffs))

    def bid(self, sellers, sealed):
        """Everybody bids; the first page with as many steps as it may."""
        calls = []
        for place, trader in enumerate(self.traders):
            selling = trader.address in sellers
            count = limits.MAX_STEPS if place < limits.PAGE_SEATS else 1
            steps = [Step(3_200 // count, PRICE - selling * TARIFF)] * count
            function, *bid = ("bid_sealed", *SEALED) if sealed else ("bid", steps)
            calls.append(self.market.call(trader, function, self.window, selling, 0, *bid))
        self.chain.send(calls)

    def record(self):
        """The window, once its next step may begin."""
        self.chain.wait_until(self.market.status(self.window).until)
        return self.market.window(self.window)

    def trade(self, buyers, sellers):
        """Clear, approve and settle, with as many trades on the first page as can be."""
        pairs = [(buyer, seller) for buyer in buyers for seller in sellers][:PAGE_TRADES]
        positions = [
            Position(name, side, 0, 0, price, sum(name in pair for pair in pairs))
            for names, side, price in ((buyers, "buy", PRICE), (sellers, "sell", PRICE - TARIFF))
            for name in names
        ]
        trades = (Trade(*pair, 1, PRICE, PRICE - TARIFF) for pair in pairs)
        clearing = Clearing(tuple(positions), tuple(trades))
        cleared = list(paging.clearing_pages(self.record(), clearing))
        self.send(self.oracle, "clear", cleared)

        record, whole = self.record(), Approval((1,) * len(pairs))
        *first, last = paging.approval_pages(record, clearing, whole, b"r" * limits.REPORT_BYTES)
        last = last._replace(settling=paging.debits_first(record, clearing, whole))
        self.send(self.oracle, "approve", [*first, last])
        return cleared[0]


@cache
def pilot_of(traders=limits.BATCH_TRADERS, version=2):
    return Pilot(traders, version)


@pytest.mark.parametrize("terms", [{}, METERED], ids=["unmetered", "metered"])
@pytest.mark.parametrize("side", ["buy", "sell"])
@pytest.mark.parametrize("offered_both", [False, True], ids=["one seat", "both seats"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_five_step_bid_costs_at_most_70_000_gas_or_in_version_2_80_000(
    version, offered_both, side, terms
):
    """Version 2 has to find its part and the sender's account. Its plain bid keeps to 70,000."""
    most = 70_000 if version == 1 or (side, terms) == ("buy", {}) else 80_000
    pilot = pilot_of(1, version)
    (trader,) = pilot.traders
    sides = ("buy", "sell") if offered_both else (side,)
    pilot.open_seats([Seat(trader.address, each, 300_000) for each in sides], **terms)
    steps = [(12_345 + step, -234_567 + step) for step in range(5)]
    for _ in ("placed", "replaced"):
        assert pilot.send(trader, "bid", [(pilot.window, side == "sell", 1_234, steps)]) <= most


def test_no_call_within_its_bounds_reaches_128_kib():
    word, address, seats = -1, person(0), limits.PAGE_SEATS
    claims = [(address, word, 1, 1, bytes(32), [word] * limits.MAX_STEPS)] * seats
    tariffs, trades = [1] * limits.PAGE_TARIFF_WORDS, [1] * PAGE_TRADES
    book, positions = [1] * limits.MAX_SELLERS, [(address, word, 1, 1)] * seats
    rest = book, bytes(limits.REPORT_BYTES), [address] * limits.BATCH_TRADERS
    for call in (
        MARKET.encode_call("clear", 1, 0, claims, tariffs, trades, book),
        MARKET.encode_call("approve", 1, 0, positions, trades, trades, [1] * seats, *rest),
    ):
        print(f"{len(call):,} bytes")
        assert MARKET.decode_call(call) is not None
        assert len(call) < MAX_TRANSACTION_BYTES - 1024


@pytest.mark.parametrize("sealed", [False, True], ids=["open", "sealed"])
def test_the_fullest_page_and_whole_batches_of_settlements_and_readings_fit(sealed):
    pilot = pilot_of()
    buyers, sellers = pilot.names[:-50], pilot.names[-50:]
    pilot.open(buyers, sellers, **METERED)
    pilot.bid(sellers, sealed)
    page = pilot.trade(buyers, sellers)
    assert (len(page.trades), len(page.tariffs)) == (PAGE_TRADES, limits.PAGE_TARIFF_WORDS)
    if sealed:
        readings = [(name, 10**7) for name in pilot.names]  # each leaves a debt
        pilot.send(pilot.utility, "post_readings", [(pilot.window, readings)])
    else:
        pilot.record()
        pilot.send(pilot.oracle, "free_collateral", [(pilot.window, pilot.names)])
    assert pilot.record().is_finished


def test_the_pages_of_the_longest_book_of_sellers_fit():
    pilot = pilot_of()
    buyers, sellers = pilot.names[:4], pilot.names[4:]
    pilot.open(buyers, sellers + [person(n) for n in range(limits.MAX_SELLERS - len(sellers))])
    pilot.bid(sellers, sealed=False)
    page = pilot.trade(buyers, sellers)
    assert (len(page.claims), len(page.sellers_book)) == (limits.PAGE_SEATS, limits.MAX_SELLERS)


def test_a_whole_batch_of_marks_and_of_returned_locks_fits():
    pilot = pilot_of()
    pilot.open(pilot.names, [], **METERED)
    pilot.bid([], sealed=True)
    for call in [("mark_unreadable", pilot.names), ("cancel_window",), ("settle", pilot.names)]:
        pilot.record()
        pilot.send(pilot.oracle, call[0], [(pilot.window, *call[1:])])
    assert pilot.record().is_finished
