"""Moving a community from version 1 of the market to version 2."""

from eth_account.signers.local import LocalAccount

from offchain.errors import InputError
from offchain.ledger.client import MarketClient, deploy


def successor_of(old: MarketClient, operator: LocalAccount, recovery_seconds: int) -> MarketClient:
    """Deploy on the same chain and token. No money moves, since only its owners can move it."""
    if old.version > 1:
        raise InputError("This market is of version 2 already.")
    token = old.token.address
    return deploy(
        old.chain, operator, old.form, old.currency, token, recovery_seconds=recovery_seconds
    )


def copy_register(old: MarketClient, new: MarketClient, operator: LocalAccount) -> int:
    """Name the same parties, and admit the traders that are missing. Gives how many those were."""
    if new.version < 2 or (new.token.address, new.currency) != (old.token.address, old.currency):
        raise InputError(f"{new.address} is not a market of version 2 in the same money.")
    calls, known = [], new.names()
    if not int(new.view("utility"), 16):
        parties = operator.address, old.view("utility"), old.view("oracle")
        calls.append(new.call(operator, "name_parties", *parties))
    missing = {address: name for address, name in old.names().items() if address not in known}
    for address, name in missing.items():
        account = old.account(address)
        calls.append(new.call(operator, "admit", address, name, account.limit_w))
        if account.standing == "suspended":
            calls.append(new.call(operator, "suspend", address))
    new.chain.send(calls)
    return len(missing)
