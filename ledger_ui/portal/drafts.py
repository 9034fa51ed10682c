"""Plain wishes turned into the calls to sign, with what they would do. Nothing is sent here.

A call's arguments are spelled as its EIP-712 message has them, with numbers as text.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from contracts import limits
from contracts.scheduled import Bid
from ledger_ui.portal import advice, trading, wording
from ledger_ui.portal.visit import Visit
from ledger_ui.values import Data
from offchain.chain.addresses import parse_address
from offchain.community.bills.bill import CENT
from offchain.errors import InputError
from offchain.ledger.timetable import Timetable
from offchain.market.types import Step
from offchain.parties import accounts, orders
from offchain.pilot.tokens import permit_domain
from offchain.units import power_text

Given = Mapping[str, Any]
MARGIN_SECONDS = 8  # to sign and send a bid for "the next window"


def order(visit: Visit, given: Given) -> Data:
    """Buy, sell or do nothing in some hours of every day. Other hours stay as they are."""
    first, end = _minute(given, "from"), _minute(given, "to")
    bid, hours = _bid(visit, given), wording.hours_words(first, end)
    rules = orders.with_bid(orders.in_effect(visit.order, visit.now), first, end, bid)
    if len(rules) > limits.MAX_RULES:
        raise InputError(
            f"An order changes at most {limits.MAX_RULES} times a day. Stop a part of it first."
        )
    expires_at, worst = _expiry(visit, given), trading.worst_cost(visit, rules)
    cap = _cap(visit, worst)
    spelled = [{"from_minute": rule.from_minute} | _spelled(Bid(*rule[1:])) for rule in rules]
    calls = [_call("set_order", rules=spelled, expires_at=expires_at, cap=cap)]
    if not bid.steps:
        summary = [f"Trade nothing ahead {hours}. You still share after delivery."]
        return _draft(calls, summary, advice.seated(visit))
    until = wording.day(visit.local(expires_at - 1))
    prices = trading.prices_between(visit, first, end)
    summary = [
        f"{wording.bid_words(bid)}, {hours}, until {until}.",
        *advice.window_cost(visit, bid, prices),
        advice.miss(bid, prices),
        *advice.cap_words(visit, worst, cap),
    ]
    warnings = [
        *visit.obstacles(worst, cap),
        *advice.doubts(visit, bid, first, end),
        *advice.seated(visit),
    ]
    return _draft(calls, summary, warnings)


def bid(visit: Visit, given: Given) -> Data:
    """Bid in one window, in place of your standing order. For a sealed bid, give no price.

    Its calls then only open the window: seal the bid yourself, and send `bid_sealed`.
    """
    is_sealed = given.get("sealed") is True and given.get("side") != "none"
    if is_sealed and "price" in given:
        raise InputError("A sealed bid's price must not be sent.")
    wanted = _bid(visit, {**given, "price": "0"} if is_sealed else given)
    start, _ = _window(visit, given, is_sealed)
    number, moment = visit.market.view("window_at", start), wording.when(visit.local(start))
    prices = visit.pilot.books.prices(visit.name, start)
    worst = visit.worst_cost(wanted.selling, wanted.max_w, prices)
    calls = [_call("set_cap", cap=_cap(visit, worst))] if visit.order.cap < max(worst, 1) else []
    if is_sealed:
        calls += [] if number else [_call("open_scheduled", start=start)]
    elif not number:
        calls.append(_call("bid_once", start=start, **_spelled(wanted)))
    elif wanted.steps:
        calls.append(_call("bid", window=number, **_spelled(wanted)))
    elif visit.address in visit.market.window(number).bids:
        calls.append(_call("cancel_bid", window=number))
    if not wanted.steps:
        return _draft(calls, [f"Trade nothing ahead on {moment}."]) | {"start": start}
    words = wording.bid_words(wanted)
    if is_sealed:
        words = f"{given['side'].capitalize()} up to {power_text(wanted.max_w)} at a sealed price"
    summary = [f"{words}, on {moment}."]
    if not is_sealed:
        summary += [*advice.window_cost(visit, wanted, [prices]), advice.miss(wanted, [prices])]
    if calls and calls[0]["function"] == "set_cap":
        summary += advice.cap_words(visit, worst, _cap(visit, worst))
    return _draft(calls, summary, visit.obstacles(worst, 0)) | {"start": start}


def deposit(visit: Visit, given: Given) -> Data:
    """Move tokens from your key's own address into the market."""
    if permit_domain(visit.market) is None:
        raise InputError(f"This token takes no signed deposits. {visit.how_to_add()}")
    held = accounts.wallet(visit.market, visit.key)
    if not held:
        raise InputError(f"Your key's address holds nothing. {visit.how_to_add()}")
    amount = _amount(given, held, "Your key's address holds", visit)
    calls = [
        _call("permit", amount=amount * visit.market.token_units),
        _call("deposit", amount=amount),
    ]
    return _draft(calls, [f"Deposit {visit.spelled(amount)}."])


def withdrawal(visit: Visit, given: Given) -> Data:
    """Take money out of the market, to your key's own address or to another."""
    amount = _amount(given, visit.account.free, "You can withdraw", visit)
    words = f"Withdraw {visit.spelled(amount)} to"
    if not given.get("to"):
        return _draft([_call("withdraw", amount=amount)], [f"{words} your key's own address."])
    receiver = parse_address(str(given["to"]).strip(), "The receiver")
    if receiver in (visit.market.address, visit.market.token.address):
        raise InputError("That address is a contract of the market, where the money would be lost.")
    return _draft(
        [_call("withdraw_to", receiver=receiver, amount=amount)], [f"{words} {receiver}."]
    )


def repayment(visit: Visit, given: Given) -> Data:
    """Pay what bills have left you owing, from your balance."""
    if not (total := sum(visit.debts.values())):
        raise InputError("You owe nothing.")
    if total > visit.account.free:
        short = total - visit.account.free
        is_at_hand = accounts.wallet(visit.market, visit.key) >= short
        remedy = "Deposit that first." if is_at_hand else visit.how_to_add()
        raise InputError(f"Your balance is {visit.spelled(short + -short % CENT)} short. {remedy}")
    calls = [_call("repay", creditor=to, amount=owed) for to, owed in visit.debts.items()]
    return _draft(calls, [f"Repay {visit.spelled(total)}."])


def consent(visit: Visit, given: Given) -> Data:
    """Let the monthly bills be paid from your balance, up to a limit."""
    cap = visit.pilot.settings.bill_cap
    if given.get("amount"):
        cap = read_number(given, "amount", "The limit", 6, limits.MAX_FUNDS)
    call = _call("agree_bills", cap=cap, since=visit.pilot.books.bills_since())
    return _draft([call], [f"Bills may take up to {visit.spelled(cap)} a month."])


DRAFTS: dict[str, Callable[[Visit, Given], Data]] = {
    each.__name__: each for each in (order, bid, deposit, withdrawal, repayment, consent)
}
_BID = "side:side kw?:decimal price?:price small_price?:flag"
# What each takes, as `name:kind`. A `?` marks one that may be left out.
FIELDS = {
    "order": f"{_BID} from?:clock to?:clock until?:date",
    "bid": f"{_BID} start?:whole sealed?:flag",
    "deposit": "amount:amount",
    "withdrawal": "amount:amount to?:hex",
    "repayment": "",
    "consent": "amount?:money",
}


def drafted(name: str, visit: Visit, given: Given) -> Data:
    """A misspelt field is refused, since leaving it out would draft something else."""
    known = re.findall(r"(\w+)\??:", FIELDS[name])
    if unknown := [field for field in given if field not in known]:
        takes = ", ".join(known) or "nothing"
        raise InputError(f"This draft takes no {unknown[0][:40]}. It takes {takes}.")
    for flag in ("sealed", "small_price"):
        if not isinstance(given.get(flag, False), bool):
            raise InputError(f"`{flag}` must be true or false.")
    return DRAFTS[name](visit, given)


def _draft(calls: list[Data], summary: list[str], warnings: Sequence[str] = ()) -> Data:
    return {"summary": summary, "warnings": list(warnings), "calls": calls}


def _call(function: str, **arguments: object) -> Data:
    spelled = {name: str(v) if type(v) is int else v for name, v in arguments.items()}
    return {"function": function, "arguments": spelled}


def _spelled(bid: Bid) -> Data:
    steps = [{"power_w": str(power_w), "price": str(price)} for power_w, price in bid.steps]
    return {"selling": bool(bid.selling), "min_w": str(bid.min_w), "steps": steps}


def read_number(
    given: Given, key: str, what: str, places: int, most: int, signed: bool = False
) -> int:
    """In units of the last of its decimal `places`."""
    found = re.fullmatch(r"(-?[0-9]{1,24})(?:\.([0-9]{1,24}))?", str(given.get(key)).strip())
    if not found:
        raise InputError(f"{what} must be a number, such as 2 or 0.25.")
    if len(decimals := (found[2] or "").rstrip("0")) > places:
        raise InputError(f"{what} has too many decimals.")
    value = int(found[1] + decimals.ljust(places, "0"))
    if value <= 0 and not signed:
        raise InputError(f"{what} must be above zero.")
    if abs(value) > most:
        raise InputError(f"{what} can be at most {Decimal(most).scaleb(-places).normalize():f}.")
    return value


def _amount(given: Given, most: int, holder: str, visit: Visit) -> int:
    is_all = given.get("amount") == "all"
    amount = most if is_all else read_number(given, "amount", "The amount", 6, limits.MAX_FUNDS)
    if not 0 < amount <= most:
        whole_cents = most - most % CENT
        raise InputError(f"{holder} {'only ' + visit.spelled(whole_cents) if most else 'nothing'}.")
    return amount


def _minute(given: Given, key: str) -> int:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])|24:00", str(given.get(key, "0:00")))
    if not found:
        raise InputError(f"Give `{key}` as a time of day, such as 06:30.")
    return 60 * int(found[1] or 0) + int(found[2] or 0)


def _bid(visit: Visit, given: Given) -> Bid:
    if (side := given.get("side")) not in ("buy", "sell", "none"):
        raise InputError("The side must be buy, sell or none.")
    if side == "none":
        return orders.NO_BID
    power_w = read_number(given, "kw", "The power in kW", 3, visit.account.limit_w)
    price = read_number(given, "price", "The price", 6, limits.MAX_PRICE, signed=True)
    if 0 < abs(price) <= trading.small_price(visit) and not given.get("small_price"):
        raise InputError(
            f"Did you mean {wording.cents_text(100 * price)}? {wording.cents_text(price)} is far "
            "below the utility's prices. If it is right, send `small_price` as true."
        )
    wanted = Bid(side == "sell", 0, [Step(power_w, price)])
    orders.check_bid(visit.market, visit.address, wanted)
    return wanted


def _expiry(visit: Visit, given: Given) -> int:
    if not given.get("until"):
        is_running = orders.in_effect(visit.order, visit.now)
        return visit.order.expires_at if is_running else visit.now + orders.DEFAULT_SECONDS
    try:
        after = date.fromisoformat(str(given["until"])) + timedelta(days=1)
        end = int(datetime.combine(after, time(), visit.pilot.timezone).timestamp())
    except (ValueError, OverflowError):
        raise InputError("Give the last day as a date, such as 2027-03-31.") from None
    if not visit.now < end <= limits.MAX_START:
        raise InputError("The last day has passed, or is too far ahead.")
    return end


def _cap(visit: Visit, worst: int) -> int:
    """The present cap if it will do. A new one leaves room for the utility's prices to rise."""
    if visit.order.cap >= max(worst, 1):
        return visit.order.cap
    return min(max(2 * worst, 10_000), limits.MAX_CAP)


def _window(visit: Visit, given: Given, is_sealed: bool) -> tuple[int, Timetable]:
    asked = str(given.get("start") or "")
    for start, terms in trading.open_windows(visit):
        is_next = not asked and terms.closes_at(start) > visit.now + MARGIN_SECONDS
        if not (is_next or asked == str(start)):
            continue
        if is_sealed and not terms.schedule.challenge_seconds:
            raise InputError("This pilot takes only open bids.")
        if is_sealed and not trading.takes_sealed(visit, start, terms):
            opens = wording.when(visit.local(terms.bidding_begins(start)))
            raise InputError(f"That window takes sealed bids from {opens}.")
        return start, terms
    if asked:
        raise InputError("That window takes no bid from you now. Choose a later one.")
    raise InputError("The utility has not given you a seat yet. Try again in a few minutes.")
