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


def deposit(
    market: MarketClient, key: LocalAccount, amount: int, account: str | None = None
) -> None:
    """Pay into the key's own account, or into another member's."""
    held = wallet(market, key.address)
    if amount > held:
        raise InputError(
            f"Cannot deposit {spelled(market, amount)}: "
            f"{key.address} holds {spelled(market, held)} of the token {market.token.address}."
        )
    calls = deposit_calls(market, key, amount)
    if account is not None:
        market.require_version_2("Deposits for another")
        calls[-1] = market.call(key, "deposit_for", account, amount)
    if market.token.view("allowance", key.address, market.address):
        # Some tokens refuse to change an allowance except from zero.
        calls.insert(0, market.token.call(key, "approve", market.address, 0))
    market.submit(calls)


def withdraw(
    market: MarketClient, key: LocalAccount, amount: int | None, receiver: str | None = None
) -> int:
    """Take out `amount`, or all that is free. Gives what was taken."""
    account = market.account(market.account_of(key.address))
    amount = account.free if amount is None else amount
    if amount > account.free:
        raise InputError(
            f"Cannot withdraw {spelled(market, amount)}: {spelled(market, account.free)} is free "
            f"and {spelled(market, account.locked)} is locked for unfinished windows."
        )
    if receiver is not None:
        market.require_version_2("Withdrawals to another address")
    if amount and receiver:
        market.act(key, "withdraw_to", receiver, amount)
    elif amount:
        market.act(key, "withdraw", amount)
    return amount


def debts(market: MarketClient, debtor: str) -> dict[str, int]:
    """What meter readings and bills have left owing, by creditor."""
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
    address = market.account_of(key.address)
    owed = debts(market, address)
    total, free = sum(owed.values()), market.account(address).free
    if total > free:
        raise InputError(
            f"The debt is {spelled(market, total)} and only {spelled(market, free)} is free. "
            "Deposit the difference first."
        )
    market.submit([market.call(key, "repay", *debt) for debt in owed.items()])
    return total


def forgive(market: MarketClient, key: LocalAccount, debtor: str, amount: int | None) -> int:
    """Give up `amount` of a debt, or all of it. Gives what was forgiven."""
    market.require_version_2("Forgiven debts")
    debt: int = market.view("debts", debtor, market.account_of(key.address))
    if not debt or (amount or 0) > debt:
        raise InputError(f"{debtor} owes you {spelled(market, debt) if debt else 'nothing'}.")
    market.act(key, "forgive", debtor, amount or debt)
    return amount or debt
