"""The agent's fee: a member agrees to it, and anyone may have it paid."""

from eth_account.signers.local import LocalAccount

from offchain.errors import InputError
from offchain.ledger import paging
from offchain.ledger.client import MarketClient
from offchain.parties.accounts import spelled
from offchain.parties.following import Chore

COLLECTION_SECONDS = 3600


def agree(
    market: MarketClient, key: LocalAccount, payee: str, joining: int, rate: int, period_s: int
) -> None:
    market.require_version_2("Fees")
    if (short := joining - market.account(market.account_of(key.address)).free) > 0:
        raise InputError(f"Deposit {spelled(market, short)} more to pay for joining.")
    market.act(key, "agree_fee", payee, joining, rate, period_s)


def collect(
    market: MarketClient, key: LocalAccount, now: int, payee: str | None = None
) -> str | None:
    """Have the fees paid that are due to `payee`, or to anyone, and say what that came to."""
    agreed = market.events(market.deployed_block, market.chain.head(), "FeeAgreed")
    due = []
    for account in dict.fromkeys(event.args["account"] for event in agreed):
        paid_to, rate, period_s, paid_until = market.view("fee", account)
        is_due = rate and payee in (None, paid_to) and paid_until + period_s <= now
        if is_due and market.account(account).free >= rate:
            due.append(account)
    mined = market.chain.send([market.call(key, "collect_fees", b) for b in paging.batches(due)])
    total = sum(event.args["amount"] for each in mined for event in market.events_of(each))
    return f"collected {spelled(market, total)} in fees from {len(due)} members" if due else None


def collector(market: MarketClient, key: LocalAccount) -> Chore:
    """A service's chore: collecting its own fees, once an hour."""
    next_at = 0

    def chore(now: int) -> str | None:
        nonlocal next_at
        if market.version < 2 or now < next_at:
            return None
        step, next_at = collect(market, key, now, key.address), now + COLLECTION_SECONDS
        return step

    return chore
