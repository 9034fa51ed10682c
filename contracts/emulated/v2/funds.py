"""Funds and debts of accounts whose key may have moved, and may hold no ether."""

from contracts.emulated.accounts import Standing
from contracts.emulated.contract import require
from contracts.emulated.v2.keys import Keys


class Funds(Keys):
    def deposit(self, amount: int) -> None:
        self._take_in(self._key, self._act(), amount)

    def deposit_for(self, account: int, amount: int) -> None:
        """Move the sender's tokens into a trader's free funds."""
        is_trader = self._accounts[account].standing != Standing.NOT_ADMITTED
        require(is_trader, "deposit: not a trader")
        self._take_in(self.host.caller, account, amount)

    def withdraw(self, amount: int) -> None:
        self._pay_out(self._act(), self._key, amount)

    def withdraw_to(self, receiver: int, amount: int) -> None:
        account = self._act()
        require(receiver != 0, "withdraw: no receiver")
        self._pay_out(account, receiver, amount)

    def repay(self, creditor: int, amount: int) -> None:
        self._act()
        super().repay(creditor, amount)

    def forgive(self, debtor: int, amount: int) -> None:
        creditor = self._act()
        debt = self._debts[debtor, creditor]
        require(0 < amount <= debt, "forgive: bad amount")
        self._leave_debt(debtor, creditor, debt - amount)
        self._emit("Forgiven", debtor=debtor, creditor=creditor, amount=amount)

    def _repay_from_free(self, debtor: int, creditor: int) -> None:
        account = self._accounts[debtor]
        debt = self._debts[debtor, creditor] if account.creditors else 0
        if amount := min(debt, account.free):
            self._repay(debtor, creditor, debt, amount)

    def _settle_up(self, account: int, utility: int, amount: int, most_taken: int) -> int:
        """Give the account `amount`, or charge it where negative. Returns what changed hands.

        A debt the other way is set off first. What free funds do not cover becomes a debt, as does
        whatever of a charge exceeds `most_taken`.
        """
        payer, payee = (utility, account) if amount > 0 else (account, utility)
        rest, debt = abs(amount), self._debts[payee, payer]
        if set_off := min(rest, debt):
            self._leave_debt(payee, payer, debt - set_off)
            rest -= set_off
        paid = min(rest, self._accounts[payer].free, rest if amount > 0 else most_taken)
        self._accounts[payer].free -= paid
        self._accounts[payee].free += paid
        if rest > paid:
            self._add_debt(payer, payee, rest - paid)
        return paid if amount > 0 else -paid
