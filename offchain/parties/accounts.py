"""Moving one's own money: the same for a trader and for the utility."""

from eth_account.signers.local import LocalAccount

from offchain.chain.interface import Call
from offchain.errors import InputError
from offchain.ledger.client import MarketClient
from offchain.units import decimal_text


def spelled(market: MarketClient, amount: int) -> str:
    return f"{decimal_text(amount)} {market.currency}".rstrip()


def wallet(market: MarketClient, address: str) -> int:
    """Tokens held outside the market, in millionths of the currency."""
    return int(market.token.view("balanceOf", address)) // market.token_units


def deposit_calls(market: MarketClient, key: LocalAccount, amount: int) -> list[Call]:
    return [
        market.token.call(key, "approve", market.address, amount * market.token_units),
        market.call(key, "deposit", amount),
    ]


def deposit(market: MarketClient, key: LocalAccount, amount: int) -> None:
    held = wallet(market, key.address)
    if amount > held:
        raise InputError(
            f"Cannot deposit {spelled(market, amount)}: "
            f"{key.address} holds {spelled(market, held)} of the token {market.token.address}."
        )
    calls = deposit_calls(market, key, amount)
    if market.token.view("allowance", key.address, market.address):
        # Some tokens refuse to change an allowance except from zero.
        calls.insert(0, market.token.call(key, "approve", market.address, 0))
    market.chain.send(calls)


def withdraw(market: MarketClient, key: LocalAccount, amount: int | None) -> int:
    """Take out `amount`, or all that is free. Gives what was taken."""
    account = market.account(key.address)
    amount = account.free if amount is None else amount
    if amount > account.free:
        raise InputError(
            f"Cannot withdraw {spelled(market, amount)}: {spelled(market, account.free)} is free "
            f"and {spelled(market, account.locked)} is locked for unfinished windows."
        )
    if amount:
        market.send(key, "withdraw", amount)
    return amount


def debts(market: MarketClient, debtor: str) -> dict[str, int]:
    """What meter readings have left owing, by creditor."""
    count = market.account(debtor).creditors
    if not count:
        return {}
    named = market.events(market.deployed_block, market.chain.head(), "PartiesNamed")
    owed = {}
    for creditor in dict.fromkeys([*(e.args["utility"] for e in named), *market.names()]):
        if amount := market.view("debts", debtor, creditor):
            owed[creditor] = amount
        if len(owed) == count:
            break
    return owed


def repay(market: MarketClient, key: LocalAccount) -> int:
    """Pay off every debt from free funds. Gives the sum paid."""
    owed = debts(market, key.address)
    total, free = sum(owed.values()), market.account(key.address).free
    if total > free:
        raise InputError(
            f"The debt is {spelled(market, total)} and only {spelled(market, free)} is free. "
            "Deposit the difference first."
        )
    market.chain.send([market.call(key, "repay", *debt) for debt in owed.items()])
    return total
