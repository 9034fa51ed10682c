"""The town's market on a schedule. With the town's bids as orders, it trades as a paged window."""

from contracts.codec import checksummed
from contracts.scheduled import Deal, Member, Result, Rule, Schedule, Table, in_force, local_minute
from contracts.scheduled import read_bids as read_live_bids
from offchain.market.clearing import clear
from offchain.market.types import Approval, Bid, Market, Step
from tests.contracts.town import ANN, BIDS, BOB, ORACLE, SAM, STRANGER, SUE, UTILITY, Window

HOUR, DAY = 3_600, 86_400
START = 280 * HOUR  # 16:00 in UTC, and 8,000 s after the town was founded
SCHEDULE = Schedule(START, HOUR, 300, 3_000, 50, 20, 2, 2, 1, True)
MEMBERS = (
    Member(int(ANN, 16), 0, 0),
    Member(int(BOB, 16), 1, 0),
    Member(int(SAM, 16), 0, 0),
    Member(int(SUE, 16), 0, 1, full=True),
)
TABLE = Table([300_000] * 2, [100_000] * 2, [[10_000, 20_000], [None, 10_000]])
FOREVER = 2**37 - 1
CAP = 10_000_000


class Street:
    """Posts terms. `tables` are by the local minute from which they hold."""

    def __init__(self, town, tables=None, members=MEMBERS, clock=(), **changes):
        self.town, self.tables, self.clock = town, tables or {0: TABLE}, clock
        self.schedule, self.members = SCHEDULE._replace(**changes), [m.word() for m in members]
        words = [word for table in self.tables.values() for word in table.words()]
        given = self.schedule, b"n" * 32, clock, self.members, list(self.tables), words
        town.send(UTILITY, "post_terms", *given)

    def order(self, trader, steps, min_w=0, *, selling=None, expires_at=FOREVER, cap=CAP):
        selling = trader in (SAM, SUE) if selling is None else selling
        self.town.send(trader, "set_order", [Rule(0, selling, min_w, steps)], expires_at, cap)

    def with_orders(self, bids=BIDS):
        for trader, (steps, min_w) in bids.items():
            self.order(trader, steps, min_w)
        return self

    def sheet(self, start=START):
        period = in_force(list(self.tables), local_minute(start, self.clock))
        return period, self.members, list(self.tables.values())[period].words()

    def bids(self, start=START, left_out=0):
        """The live bids, by account."""
        words = self.town.view("live_bids", start, *self.sheet(start), left_out)
        return {checksummed(live.member.account): live for live in read_live_bids(words)}

    def market(self, start=START, left_out=0):
        live = self.bids(start, left_out)
        table = list(self.tables.values())[self.sheet(start)[0]]
        bids = tuple(
            Bid(
                name,
                "sell" if b.selling else "buy",
                price,
                b.min_w,
                tuple(map(Step._make, b.steps)),
            )
            for name, (_, price, b) in live.items()
        )
        tariffs = {
            (buyer, seller): table.tariffs[buying.member.buy_zone][selling.member.sell_zone]
            for buyer, buying in live.items()
            for seller, selling in live.items()
            if selling.bid.selling and not buying.bid.selling
        }
        allowed = {pair: tariff for pair, tariff in tariffs.items() if tariff is not None}
        return Market(bids, allowed, self.schedule.seconds)

    def close(self, start=START):
        self.town.wait_until(start - self.schedule.lead_seconds)

    def send(self, claims, deals, start=START, *, left_out=0, sender=ORACLE):
        words = [claim.word() for claim in claims], [deal.word() for deal in deals]
        self.town.send(sender, "trade", start, *self.sheet(start), left_out, *words, b"report")

    def trade(self, start=START, *, left_out=0, sender=ORACLE):
        """As an honest approver would, once bidding has closed."""
        self.close(start)
        results = claims_of(clear(self.market(start, left_out)))
        self.send(*results, start, left_out=left_out, sender=sender)

    def open(self, start=START, *, opener=ANN, seated=True):
        """The window on pages, once bidding has begun."""
        self.town.wait_until(start - self.schedule.lead_seconds - self.schedule.bidding_seconds)
        self.town.send(opener, "open_scheduled", start)
        window = Window(self.town, self.town.view("window_at", start))
        while seated and window.status.phase == 1:
            window.send(STRANGER, "seat_members", *self.sheet(start))
        return window


def claims_of(clearing, approval=None, order=lambda address: int(address, 16)):
    """The claims and trades of `trade`. Without an approval, nothing is cut."""
    approval = approval or Approval(tuple(trade.cleared_w for trade in clearing.trades))
    positions = sorted(clearing.positions, key=lambda position: order(position.trader))
    place = {position.trader: number for number, position in enumerate(positions)}
    with_utility, deals = {}, []
    for trade, power_w in zip(clearing.trades, approval.approved_w, strict=True):
        if trade.buyer and trade.seller:
            deals.append(Deal(place[trade.buyer], place[trade.seller], trade.cleared_w, power_w))
        else:
            with_utility[trade.buyer or trade.seller] = power_w
    claims = [
        Result(p.price, p.cleared_w, with_utility.get(name, 0), approval.backup_w.get(name, 0))
        for name, p in zip(place, positions, strict=True)
    ]
    return claims, sorted(deals)
