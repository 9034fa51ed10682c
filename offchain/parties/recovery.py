"""Moving an account to a new key: on its own key's word, or on the operator's after a delay."""

from eth_account.signers.local import LocalAccount

from offchain.chain.times import moment
from offchain.errors import InputError
from offchain.ledger.client import MarketClient


def offer(market: MarketClient, key: LocalAccount, new_key: str) -> None:
    _check_unused(market, new_key)
    market.act(key, "offer_key", new_key)


def recover(market: MarketClient, operator: LocalAccount, account: str, new_key: str) -> int:
    """Gives the time from which the new key may take the account."""
    _check_unused(market, new_key)
    if market.account(account).standing == "not admitted":
        raise InputError(f"{account} is not a trader.")
    if not market.view("key_offer", account)[2]:
        raise InputError("This trader has barred recovery. Only its own key can move its account.")
    market.send(operator, "recover", account, new_key)
    return int(market.view("key_offer", account)[1])


def take(market: MarketClient, key: LocalAccount, account: str) -> None:
    _check_unused(market, key.address)
    offered, ready_at, _ = market.view("key_offer", account)
    if offered != key.address:
        raise InputError(f"That account is not offered to this key, {key.address}.")
    if market.chain.now() < ready_at:
        raise InputError(
            f"The account's present key may refuse until {moment(ready_at)}. Come back then."
        )
    market.act(key, "take_account", account)


def _check_unused(market: MarketClient, key: str) -> None:
    market.require_version_2("Changes of key")
    is_used = any(market.view("account", key)) or key == market.view("utility")
    if is_used or market.view("account_of", key) != key:
        raise InputError(f"{key} has an account, or has had one. Make a new key.")


def refuse_if_offered(market: MarketClient, key: LocalAccount) -> str | None:
    """A key that runs a service is not lost, so it refuses any recovery by the operator."""
    if market.version < 2:
        return None
    account = market.account_of(key.address)
    offered, ready_at, _ = market.view("key_offer", account)
    if not int(offered, 16):
        return None
    offers = market.events(
        market.deployed_block, market.chain.head(), "KeyOffered", int(account, 16)
    )
    block = market.chain.block(offers[-1].block) if offers else None
    if block is None or offers[-1].args["ready_at"] != ready_at or ready_at == block.timestamp:
        return None  # It is not confirmed yet, or is this key's own offer.
    market.act(key, "refuse_recovery", False)
    return f"refused the operator's offer of this account to {offered}"
