"""What a member has agreed to be charged outside windows: the utility's bills, and an agent's fee.

A bill shows an amount and a salted hash of the readings behind it, never the readings.
"""

from dataclasses import dataclass
from typing import Annotated

from contracts import limits
from contracts.emulated.accounts import Standing
from contracts.emulated.contract import Row, require
from contracts.emulated.host import Host
from contracts.emulated.storage import Bits
from contracts.emulated.v2.readings import Readings


@dataclass(slots=True)
class Consent:
    cap: Annotated[int, Bits(96)]
    since: Annotated[int, Bits(40)]
    utility: Annotated[int, Bits(160)]


@dataclass(slots=True)
class Charged:
    """By one utility, or its credits that were never paid would make room for another's charges."""

    amount: Annotated[int, Bits(256, signed=True)]
    taken: Annotated[int, Bits(256, signed=True)]  # from free funds; kept for months alone


@dataclass(slots=True)
class Fee:
    payee: Annotated[int, Bits(160)]
    rate: Annotated[int, Bits(96)]
    period_seconds: Annotated[int, Bits(32)]
    paid_until: Annotated[int, Bits(64)]


def _month(start: int, end: int) -> int:
    """By the period's middle, so that calendar months of any time zone each have their own."""
    return (start // 2 + end // 2) // limits.MONTH_SECONDS


class Bills(Readings):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._consents = self._table(Consent)
        self._charged = self._table(Charged)
        self._fees = self._table(Fee)

    def agree_bills(self, cap: int, since: int) -> None:
        """Let the present utility charge up to `cap` a month, for periods ending after `since`."""
        account = self._act()
        require(cap <= limits.MAX_FUNDS and since <= limits.MAX_START, "bill: bad cap or date")
        consent = self._consents[account]
        consent.cap, consent.since, consent.utility = cap, since, self.utility()
        self._emit("BillsAgreed", account=account, cap=cap, since=since)

    def post_bills(self, start: int, end: int, lines: list[Row]) -> None:
        """Charge each account its amount for the period, less what it was charged for it before."""
        utility = self.utility()
        require(self.host.caller == utility, "bill: not the utility")
        is_short = start < end <= min(start + limits.MAX_BILL_SECONDS, limits.MAX_START)
        require(is_short, "bill: bad period")
        require(end <= self.host.timestamp or self.rehearsal(), "bill: period has not ended")
        for account, amount, readings in lines:
            change, paid = self._charge(account, start, end, amount)
            line = {"amount": amount, "readings": readings, "paid": paid, "owed": change - paid}
            self._emit("Billed", account=account, issuer=utility, start=start, end=end, **line)

    def agree_fee(self, payee: int, joining: int, rate: int, period_seconds: int) -> None:
        """Pay `joining` now, and `rate` after each period. This ends any earlier agreement."""
        account = self._act()
        is_timed = bool(rate) <= period_seconds <= limits.MAX_FEE_SECONDS
        require(is_timed and rate <= limits.MAX_FUNDS, "fee: bad rate or period")
        require(payee != 0 or joining == rate == 0, "fee: no payee")
        self._collect_fee(account)
        require(joining <= self._accounts[account].free, "fee: too little money")
        fee = self._fees[account]
        fee.payee, fee.rate, fee.period_seconds = payee, rate, period_seconds
        fee.paid_until = self.host.timestamp
        agreed = {"joining": joining, "rate": rate, "period_seconds": period_seconds}
        self._emit("FeeAgreed", account=account, payee=payee, **agreed)
        self._pay_fee(account, payee, joining)

    def collect_fees(self, accounts: list[int]) -> None:
        """Pay for whole periods that have passed, as far as free funds go. Anyone may."""
        collected = sum(map(self._collect_fee, accounts))
        require(collected > 0, "fee: nothing to collect")

    def bill_cap(self, account: int) -> tuple[int, int]:
        consent = self._consents[account]
        return (consent.cap, consent.since) if consent.utility == self.utility() else (0, 0)

    def billed(self, account: int, start: int, end: int) -> tuple[int, int]:
        period, month = self._charges(account, start, end)
        return period.amount, month.amount

    def fee(self, account: int) -> tuple[int, ...]:
        fee = self._fees[account]
        return fee.payee, fee.rate, fee.period_seconds, fee.paid_until

    def _charges(self, account: int, start: int, end: int) -> tuple[Charged, Charged]:
        parties = account, self.utility()
        return self._charged[parties, start, end], self._charged[parties, _month(start, end)]

    def _charge(self, account: int, start: int, end: int, amount: int) -> tuple[int, int]:
        """Set the period's amount. Gives what that is worth to the account, and what it is paid."""
        require(self._accounts[account].standing != Standing.NOT_ADMITTED, "bill: not a trader")
        require(abs(amount) <= limits.MAX_FUNDS, "bill: bad amount")
        period, month = self._charges(account, start, end)
        change, period.amount = period.amount - amount, amount
        month.amount -= change
        cap, since = self.bill_cap(account)
        cap = cap if end > since else 0
        if change < 0:
            require(month.amount <= cap, "bill: above the cap")
            is_recent = end + limits.MAX_BILL_AGE_SECONDS >= self.host.timestamp
            require(is_recent or self.rehearsal(), "bill: period is too long ago")
        # A credit that was set off against a debt gives no right to take cash.
        paid = self._settle_up(account, self.utility(), change, max(cap - month.taken, 0))
        month.taken -= paid
        return change, paid

    def _collect_fee(self, account: int) -> int:
        fee = self._fees[account]
        if not fee.rate:
            return 0
        due = (self.host.timestamp - fee.paid_until) // fee.period_seconds
        periods = min(due, self._accounts[account].free // fee.rate)
        fee.paid_until += periods * fee.period_seconds
        self._pay_fee(account, fee.payee, periods * fee.rate)
        # Or a fee to oneself would be a way to spoil `trade` without acting.
        if periods and self._acted[account]:
            self._note_time(account)
        return periods

    def _pay_fee(self, account: int, payee: int, amount: int) -> None:
        if amount:
            self._accounts[account].free -= amount
            self._accounts[payee].free += amount
            self._emit("FeePaid", account=account, payee=payee, amount=amount)
