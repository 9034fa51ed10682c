"""Free and locked funds, debts, and the token behind them.

Amounts are millionths of the currency. Free and locked funds always sum to `held`.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from contracts.abi import TOKEN
from contracts.emulated.contract import Contract, require
from contracts.emulated.host import Host
from contracts.emulated.storage import Bits, Numbers
from contracts.limits import MAX_FUNDS


class Standing(IntEnum):
    NOT_ADMITTED = 0
    ACTIVE = 1
    SUSPENDED = 2


@dataclass(slots=True)
class Account:
    free: Annotated[int, Bits(96)]
    locked: Annotated[int, Bits(96)]
    limit_w: Annotated[int, Bits(32)]
    creditors: Annotated[int, Bits(24)]
    standing: Annotated[Standing, Bits(8)]

    def lock(self, amount: int) -> None:
        self.free -= amount
        self.locked += amount

    def unlock(self, amount: int) -> None:
        self.lock(-amount)


class Accounts(Contract):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._numbers = Numbers(host, "numbers")
        self._debts = Numbers(host, "debts")
        self._accounts = self._table(Account)

    def deposit(self, amount: int) -> None:
        """Move approved tokens into the caller's free funds."""
        self._take_in(self.host.caller, self.host.caller, amount)

    def withdraw(self, amount: int) -> None:
        """Take free funds out. No role, suspension or debt can prevent it."""
        self._pay_out(self.host.caller, self.host.caller, amount)

    def repay(self, creditor: int, amount: int) -> None:
        """Pay off a debt that a meter reading left, from free funds."""
        debtor = self.host.caller
        account, debt = self._accounts[debtor], self._debts[debtor, creditor]
        require(0 < amount <= debt, "repay: bad amount")
        require(amount <= account.free, "repay: too little money")
        self._repay(debtor, creditor, debt, amount)

    def account(self, owner: int) -> tuple[int, ...]:
        found = self._accounts[owner]
        return found.free, found.locked, found.limit_w, found.creditors, found.standing

    def debts(self, debtor: int, creditor: int) -> int:
        return self._debts[debtor, creditor]

    def token(self) -> int:
        return self._numbers["token"]

    def token_units(self) -> int:
        """The token's own units in a millionth of the currency."""
        return self._numbers["token units"]

    def held(self) -> int:
        return self._numbers["held"]

    def _take_in(self, payer: int, owner: int, amount: int) -> None:
        require(0 < amount <= MAX_FUNDS - self.held(), "deposit: bad amount")
        units = amount * self.token_units()
        self._move_tokens(TOKEN.encode_call("transferFrom", payer, self.host.address, units), units)
        self._numbers["held"] += amount
        self._accounts[owner].free += amount
        self._emit("Deposited", account=owner, amount=amount)

    def _pay_out(self, owner: int, receiver: int, amount: int) -> None:
        require(0 < amount <= self._accounts[owner].free, "withdraw: bad amount")
        self._numbers["held"] -= amount
        self._accounts[owner].free -= amount
        units = amount * self.token_units()
        self._move_tokens(TOKEN.encode_call("transfer", receiver, units), -units)
        self._emit("Withdrawn", account=owner, amount=amount)

    def _repay(self, debtor: int, creditor: int, debt: int, amount: int) -> None:
        self._leave_debt(debtor, creditor, debt - amount)
        self._accounts[debtor].free -= amount
        self._accounts[creditor].free += amount
        self._emit("Repaid", debtor=debtor, creditor=creditor, amount=amount)

    def _leave_debt(self, debtor: int, creditor: int, left: int) -> None:
        self._debts[debtor, creditor] = left
        if left == 0:
            self._accounts[debtor].creditors -= 1

    def _add_debt(self, debtor: int, creditor: int, amount: int) -> None:
        debt = self._debts[debtor, creditor]
        if debt == 0:
            self._accounts[debtor].creditors += 1
        self._debts[debtor, creditor] = debt + amount

    def _adopt_token(self, token: int) -> None:
        self._numbers["token"] = token
        decimals = self._ask_token(TOKEN.encode_call("decimals"))
        require(6 <= decimals <= 36, "token: needs 6 to 36 decimals")
        self._numbers["token units"] = 10 ** (decimals - 6)

    def _move_tokens(self, request: bytes, change: int) -> None:
        """The token is not trusted: it may return nothing or false, take a fee, or call back."""
        require(not self._numbers["moving tokens"], "token: called back")
        self._numbers["moving tokens"] = 1
        question = TOKEN.encode_call("balanceOf", self.host.address)
        before = self._ask_token(question)
        done, answer = self._call(self.token(), request)
        agreed = answer == b"" or int.from_bytes(answer[:32]) == 1
        require(done and agreed, "token: transfer failed")
        require(self._ask_token(question) == (before + change) % 2**256, "token: took a fee")
        self._numbers["moving tokens"] = 0

    def _ask_token(self, question: bytes) -> int:
        done, answer = self._call(self.token(), question, static=True)
        require(done and len(answer) >= 32, "token: not an ERC-20")
        return int.from_bytes(answer[:32])
