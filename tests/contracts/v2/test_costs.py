"""What scheduled windows cost in gas and on disk, and that the largest calls fit a transaction."""

import pytest
from eth_account import Account

from contracts import emulated, limits
from contracts.abi import MARKET_2, TOKEN_2
from contracts.scheduled import Deal, Member, Result, Rule, Table
from offchain.cases.reading import read_case
from offchain.chain.embedded import EmbeddedChain
from offchain.chain.interface import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS, Call
from offchain.ledger.client import Contract
from offchain.market.clearing import clear
from tests.contracts.v2.street import FOREVER, SCHEDULE, claims_of


class Estate:
    """A live market on an embedded ledger, with a standing order for each of its members."""

    def __init__(self, count, form="evm", path=None):
        self.chain = EmbeddedChain(path, create=True, scripted=True)
        keys = [Account.from_key((1000 + number).to_bytes(32)) for number in range(count + 2)]
        self.utility, self.oracle, *others = keys
        self.keys = sorted(others, key=lambda key: int(key.address, 16))
        token = self.create(TOKEN_2, form)
        parts = [self.created(code) for code in MARKET_2.parts] if form == "evm" else []
        self.market = market = self.create(MARKET_2, form, token.address, "EUR", False, 1, parts)
        self.send(self.oracle, "publish_key", b"k" * 32)
        self.send(self.utility, "name_parties", *[self.utility.address] * 2, self.oracle.address)
        market.send_each(self.utility, "admit", [(k.address, k.address, 10**7) for k in others])
        token.send(self.utility, "mint", self.utility.address, 10**15)
        token.send(self.utility, "approve", market.address, 10**15)
        market.send_each(self.utility, "deposit_for", [(key.address, 10**11) for key in others])
        self.send(self.utility, "deposit", 10**12)

    def created(self, code):
        return self.chain.send([Call(self.utility, None, code)])[0].created

    def create(self, interface, form, *arguments):
        code = interface.bytecode if form == "evm" else emulated.marker(interface.name)
        address = self.created(code + interface.encode_constructor(*arguments))
        return Contract(self.chain, address, interface)

    def send(self, signer, function, *arguments):
        mined = self.market.send(signer, function, *arguments)
        print(f"{function}: {mined.gas_used:,} gas, {mined.size:,} bytes")
        # Half, so that a later fork may raise its prices.
        assert mined.gas_used < MAX_TRANSACTION_GAS / 2
        assert mined.size < MAX_TRANSACTION_BYTES
        return mined.gas_used

    def post(self, zones, table, rules, tables=1):
        self.start = self.chain.now() + 9_000
        sizes = {"buy_zones": len(table.buy_prices), "sell_zones": len(table.sell_prices)}
        schedule = SCHEDULE._replace(first_start=self.start, seconds=900, **sizes)
        members = [
            Member(int(k.address, 16), *z).word() for k, z in zip(self.keys, zones, strict=True)
        ]
        self.sheet = 0, members, table.words()
        clock = [(0, 3_600), (FOREVER, 7_200)]
        minutes = [0, *range(1_441 - tables, 1_440)]
        given = schedule, b"n" * 32, clock, members, minutes, table.words() * tables
        self.send(self.utility, "post_terms", *given)
        orders = zip(self.keys, rules, strict=True)
        self.chain.send([self.market.call(k, "set_order", r, FOREVER, 10**10) for k, r in orders])

    def trade(self, claims, deals):
        self.chain.wait_until(self.start - 300)
        words = [claim.word() for claim in claims], [deal.word() for deal in deals]
        gas = self.send(self.oracle, "trade", self.start, *self.sheet, 0, *words, b"r" * 96)
        self.start += 900
        return gas


def on_ieee33(**options):
    """With a zone for each trader. Gives the estate, and a window's claims and trades."""
    market = read_case("ieee33").windows[0].market
    estate = Estate(len(market.bids), **options)
    buyers, sellers = ([b for b in market.bids if b.side == side] for side in ("buy", "sell"))
    tariffs = [[market.tariffs.get((b.trader, s.trader)) for s in sellers] for b in buyers]
    table = Table(*([bid.utility_price for bid in side] for side in (buyers, sellers)), tariffs)
    zones = [(n, 0) for n in range(len(buyers))] + [(0, n) for n in range(len(sellers))]
    bids = buyers + sellers
    estate.post(zones, table, [[Rule(0, b.side == "sell", b.min_w, b.steps)] for b in bids])
    places = {bid.trader: place for place, bid in enumerate(bids)}
    return estate, claims_of(clear(market), order=places.get)


def test_a_window_of_ieee33_costs_each_trader_at_most_25_000_gas():
    estate, results = on_ieee33()
    each = [estate.trade(*results) // 40 for _ in range(2)]
    print(each)
    assert max(each) <= 25_000


def test_a_window_of_ieee33_takes_at_most_30_kb_of_the_embedded_ledger(tmp_path):
    estate, results = on_ieee33(form="python", path=tmp_path / "chain.sqlite")

    def size():
        store = estate.chain.store
        return store.value("PRAGMA page_count") * store.value("PRAGMA page_size")

    before = size()
    for _ in range(20):
        estate.trade(*results)
    print((size() - before) // 20, "bytes a window")
    assert size() - before <= 20 * 30_000


@pytest.mark.parametrize("way", ["one call", "pages"])
def test_the_largest_scheduled_window_fits(way):
    count, zones = limits.MAX_MEMBERS if way == "one call" else 48, limits.MAX_ZONES
    estate, price = Estate(count), -100_000
    table = Table([5] * zones, [2 * price] * zones, [[1_000] * zones] * zones)
    rules = [[Rule(0, n % 2 == 1, 0, [(9, price - n % 2 * 1_000)] * 8)] for n in range(count)]
    estate.post([(n % zones, n % zones) for n in range(count)], table, rules, tables=7)
    if way == "one call":
        claims = [Result(price - n % 2 * 1_000, 2, 0) for n in range(count)]
        deals = (Deal(n, (n + by) % count, 1, 1) for n in range(0, count, 2) for by in (1, 3))
        estate.trade(claims, sorted(deals))
    else:
        estate.chain.wait_until(estate.start - 400)
        estate.send(estate.utility, "open_scheduled", estate.start)
        for _ in range(2):
            estate.send(estate.oracle, "seat_members", 1, *estate.sheet)
    assert estate.market.view("status", 1)[0] == (8 if way == "one call" else 2)
