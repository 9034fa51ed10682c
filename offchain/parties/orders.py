"""A member's standing order, and its one-off bids, in scheduled windows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from eth_account.signers.local import LocalAccount

from contracts import limits
from contracts.money import cover
from contracts.scheduled import DAY_MINUTES, Bid, Rule, in_force
from offchain.errors import InputError
from offchain.ledger.client import Account, MarketClient
from offchain.ledger.timetable import Timetable
from offchain.market.types import Side, Step
from offchain.parties.accounts import debts, spelled
from offchain.parties.drafting import day_from
from offchain.units import kilowatts

NO_BID = Bid(False, 0, [])
DEFAULT_SECONDS = 365 * 86_400


class Order(NamedTuple):
    """`cap` is the most that any one window may cost."""

    rules: list[Rule]
    expires_at: int
    cap: int

    def bid_at(self, timetable: Timetable, start: int) -> Bid:
        if start >= self.expires_at or not self.rules:
            return NO_BID
        minutes = [rule.from_minute for rule in self.rules]
        return Bid(*self.rules[in_force(minutes, timetable.minute(start))][1:])


def order_of(market: MarketClient, address: str) -> Order:
    """The account's latest order, with its present cap. It has no rules where there is none."""
    expires_at, cap = market.view("order", address)
    placed = market.events(market.deployed_block, market.chain.head(), "OrderSet", int(address, 16))
    return Order(logged_rules(placed[-1].args) if placed else [], expires_at, cap)


def logged_rules(args: Mapping[str, Any]) -> list[Rule]:
    return [Rule(rule["from_minute"], *logged_bid(rule)) for rule in args["rules"]]


def logged_bid(args: Mapping[str, Any]) -> Bid:
    """From an event's arguments."""
    return Bid(args["selling"], args["min_w"], [Step(**step) for step in args["steps"]])


def in_effect(order: Order, now: int) -> list[Rule]:
    return order.rules if now < order.expires_at else []


def with_bid(rules: Sequence[Rule], first: int, end: int, bid: Bid) -> list[Rule]:
    """The rules with this bid from minute `first` until minute `end`, or all day if they meet."""
    minutes = [rule.from_minute for rule in rules]

    def bid_at(minute: int) -> Bid:
        if (minute - first) % DAY_MINUTES <= (end - first - 1) % DAY_MINUTES:
            return bid
        return Bid(*rules[in_force(minutes, minute)][1:]) if rules else NO_BID

    changes = [
        m for m in sorted({first, end, *minutes}) if bid_at(m) != bid_at((m - 1) % DAY_MINUTES)
    ]
    return [Rule(minute, *bid_at(minute)) for minute in changes or [0][: len(bid_at(0).steps)]]


def completed(
    market: MarketClient,
    address: str,
    rules: list[Rule],
    expires_at: int | None,
    cap: int | None,
    earlier: Order,
) -> Order:
    """An end or a cap that is not given is the earlier order's, or else the default."""
    now = market.chain.now()
    if expires_at is not None and expires_at <= now:
        raise InputError("The order's end has passed already.")
    if not (rules or earlier.rules):
        raise InputError("There is no order. Give its steps, as in --step 2@0.25.")
    if expires_at is None:
        expires_at = earlier.expires_at if in_effect(earlier, now) else now + DEFAULT_SECONDS
    if not (cap := cap or earlier.cap):
        if not (day := coming_day(market)):
            raise InputError("The utility has posted no terms to take a cap from. Give --cap.")
        timetable = day[0][1]
        prices = (
            s.utility_price for t, _ in day for s in timetable.seats(t) if s.address == address
        )
        largest_w = max(Bid(*rule[1:]).max_w for rule in rules)
        cap = max(
            2 * cover(largest_w, max(map(abs, prices), default=0), timetable.schedule.seconds), 1
        )
    return Order(rules, expires_at, cap)


def only_side(market: MarketClient, address: str) -> Side:
    sides = {
        s.side for t, terms in coming_day(market) for s in terms.seats(t) if s.address == address
    }
    if len(sides) != 1:
        raise InputError("Say whether the order is to buy or to sell, with --side.")
    return sides.pop()


def check_cap(market: MarketClient, cap: int) -> None:
    if not 0 < cap <= limits.MAX_CAP:
        raise InputError(f"A cap is above zero and at most {spelled(market, limits.MAX_CAP)}.")


def set_order(market: MarketClient, key: LocalAccount, order: Order) -> None:
    """Replace the standing order, after the checks that let a refusal name its remedy."""
    market.require_version_2("Standing orders")
    if len(order.rules) > limits.MAX_RULES:
        raise InputError(
            f"An order changes at most {limits.MAX_RULES} times a day, pauses included, and this "
            f"one changes {len(order.rules)} times."
        )
    check_cap(market, order.cap)
    if order.expires_at > limits.MAX_START:
        raise InputError("The order's end is too far ahead.")
    for rule in order.rules:
        check_bid(market, market.account_of(key.address), Bid(*rule[1:]))
    market.act(key, "set_order", *order)


def check_bid(market: MarketClient, address: str, bid: Bid) -> None:
    if len(bid.steps) > limits.MAX_ORDER_STEPS:
        raise InputError(f"An order has at most {limits.MAX_ORDER_STEPS} steps at a time.")
    if bid.steps:
        check_size(market.account(address), bid.min_w, bid.max_w)


def check_size(account: Account, min_w: int, max_w: int) -> None:
    """What the contract asks of any bid, whether it stands, is open or is sealed."""
    if account.standing != "active":
        raise InputError(f"This trader is {account.standing}. Ask the operator to admit it.")
    if min_w > max_w:
        raise InputError(
            f"The minimum of {kilowatts(min_w)} kW is above the {kilowatts(max_w)} kW bid."
        )
    if max_w > account.limit_w:
        raise InputError(
            f"The bid of {kilowatts(max_w)} kW is above the {kilowatts(account.limit_w)} kW "
            "that the operator admitted."
        )


def worst_cost(timetable: Timetable, start: int, address: str, bid: Bid) -> int | None:
    """What the whole bid costs at the utility's price; `None` with no seat on its side."""
    member = timetable.members.get(address)
    price = member and timetable.table(start).utility_price(member, bid.selling)
    if price is None:
        return None
    return cover(bid.max_w, -price if bid.selling else price, timetable.schedule.seconds)


def coming_day(market: MarketClient) -> list[tuple[int, Timetable]]:
    """A day of scheduled windows from the next one, each under the terms of that first."""
    start, timetable = next(market.scheduled_from(market.chain.now()), (0, None))
    if timetable is None:
        return []
    starts = day_from(start, timetable.schedule.seconds, timetable.clock)
    return [(each, timetable) for each in starts.values()]


def costs(market: MarketClient, address: str, rules: Sequence[Rule]) -> list[int | None]:
    """The worst cost of each window of the coming day in which these rules bid."""
    order = Order(list(rules), limits.MAX_START, 0)
    bids = ((start, terms, order.bid_at(terms, start)) for start, terms in coming_day(market))
    return [worst_cost(terms, start, address, bid) for start, terms, bid in bids if bid.steps]


def obstacles(market: MarketClient, address: str, worst: Sequence[int | None]) -> list[str]:
    """Why bids with these worst costs would sit out, as things stand."""
    found = []
    if None in worst:
        found.append("the utility's terms give you no seat on that side, at some or all times")
    most = max((cost for cost in worst if cost is not None), default=0)
    account = market.account(address)
    if account.standing != "active":
        found.append(f"you are {account.standing}")
    if 0 < (cap := market.view("order", address)[1]) < most:
        found.append(
            f"a window may cost {spelled(market, most)}, above your cap of {spelled(market, cap)}"
        )
    if (short := most + sum(debts(market, address).values()) - account.free) > 0:
        found.append(f"a window may cost {spelled(market, short)} more than you have free")
    return found
