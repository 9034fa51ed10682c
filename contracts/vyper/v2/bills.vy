# pragma version 0.4.3
"""
@title Bills
@notice What a member has agreed to be charged outside windows: the utility's
        bills, and an agent's fee. A bill shows an amount and a salted hash of
        the readings behind it, never the readings.
"""

import accounts
import checks
import reasons
import register
import sizes
from v2 import bounds
from v2 import delivery
from v2 import funds
from v2 import keys

uses: accounts
uses: delivery
uses: funds
uses: keys
uses: register


struct Line:
    account: address
    amount: int256  # positive where the account pays
    readings: bytes32


struct Fee:
    payee: address
    rate: uint256
    period_seconds: uint256
    paid_until: uint256


event BillsAgreed:
    account: indexed(address)
    cap: uint256
    since: uint256


event Billed:
    account: indexed(address)
    issuer: address
    start: uint256
    end: uint256
    amount: int256
    readings: bytes32
    paid: int256  # to the account, by this call; negative where it paid
    owed: int256  # likewise, the change in debts


event FeeAgreed:
    account: indexed(address)
    payee: indexed(address)
    joining: uint256
    rate: uint256
    period_seconds: uint256


event FeePaid:
    account: indexed(address)
    payee: indexed(address)
    amount: uint256


AGREE_BILLS: constant(bytes32) = keccak256(
    "AgreeBills(uint256 cap,uint256 since,uint256 nonce,uint256 expiry)"
)
AGREE_FEE: constant(bytes32) = keccak256(
    "AgreeFee(address payee,uint256 joining,uint256 rate,uint256 period_seconds,"
    "uint256 nonce,uint256 expiry)"
)
MAX_AMOUNT: constant(int256) = 2**95 - 1

consents: HashMap[address, uint256]  # cap (96) | since (40)
periods: HashMap[address, HashMap[uint256, HashMap[uint256, int256]]]
months: HashMap[address, HashMap[uint256, int256]]
fees: HashMap[address, Fee]


@external
def agree_bills(cap: uint256, since: uint256):
    """
    @notice Let bills for periods that end after `since` charge up to `cap` a month in all.
    """
    account: address = keys._act(abi_encode(AGREE_BILLS, cap, since))
    checks.require(
        cap <= sizes.MAX_FUNDS and since <= bounds.MAX_START, reasons.BILL_BAD_CAP_OR_DATE
    )
    self.consents[account] = cap << 40 | since
    log BillsAgreed(account=account, cap=cap, since=since)


@external
def post_bills(start: uint256, end: uint256, lines: DynArray[Line, sizes.BATCH_TRADERS]):
    """
    @notice Charge each account its amount for the period, less what it was charged for it before.
    """
    checks.require(msg.sender == register.utility, reasons.BILL_NOT_THE_UTILITY)
    checks.require(
        start < end and end - start <= bounds.MAX_BILL_SECONDS and end <= bounds.MAX_START,
        reasons.BILL_BAD_PERIOD,
    )
    checks.require(end <= block.timestamp or delivery.rehearsal, reasons.BILL_PERIOD_HAS_NOT_ENDED)
    for line: Line in lines:
        change: int256 = -self._charge(line.account, start, end, line.amount)
        paid: int256 = funds._settle_up(line.account, msg.sender, change, True)
        log Billed(
            account=line.account,
            issuer=msg.sender,
            start=start,
            end=end,
            amount=line.amount,
            readings=line.readings,
            paid=paid,
            owed=change - paid,
        )


@external
def agree_fee(payee: address, joining: uint256, rate: uint256, period_seconds: uint256):
    """
    @notice Pay `joining` now, and `rate` after each period. This ends any earlier agreement.
    """
    account: address = keys._act(abi_encode(AGREE_FEE, payee, joining, rate, period_seconds))
    checks.require(
        (rate == 0 or period_seconds > 0)
        and period_seconds <= bounds.MAX_FEE_SECONDS
        and rate <= sizes.MAX_FUNDS,
        reasons.FEE_BAD_RATE_OR_PERIOD,
    )
    checks.require(payee != empty(address) or joining | rate == 0, reasons.FEE_NO_PAYEE)
    self._collect(account)
    checks.require(joining <= accounts._free(account), reasons.FEE_TOO_LITTLE_MONEY)
    self.fees[account] = Fee(
        payee=payee, rate=rate, period_seconds=period_seconds, paid_until=block.timestamp
    )
    log FeeAgreed(
        account=account, payee=payee, joining=joining, rate=rate, period_seconds=period_seconds
    )
    self._pay_fee(account, payee, joining)


@external
def collect_fees(payers: DynArray[address, sizes.BATCH_TRADERS]):
    """
    @notice Pay for whole periods that have passed, as far as free funds go. Anyone may.
    """
    collected: uint256 = 0
    for account: address in payers:
        collected += self._collect(account)
    checks.require(collected > 0, reasons.FEE_NOTHING_TO_COLLECT)


@external
@view
def bill_cap(account: address) -> (uint256, uint256):
    """
    @return What `agree_bills` was last given.
    """
    return self.consents[account] >> 40, self.consents[account] & (2**40 - 1)


@external
@view
def billed(account: address, start: uint256, end: uint256) -> (int256, int256):
    """
    @return The period's amount, and the total of its month.
    """
    return self.periods[account][start][end], self.months[account][self._month(start, end)]


@external
@view
def fee(account: address) -> (address, uint256, uint256, uint256):
    """
    @return The payee, the rate, its period, and the time until which it is paid.
    """
    fee: Fee = self.fees[account]
    return fee.payee, fee.rate, fee.period_seconds, fee.paid_until


@pure
def _month(start: uint256, end: uint256) -> uint256:
    # By the period's middle, so that calendar months of any time zone each have their own.
    return unsafe_add(start >> 1, end >> 1) // bounds.MONTH_SECONDS


def _charge(account: address, start: uint256, end: uint256, amount: int256) -> int256:
    """
    @return How much more the period's new amount is.
    """
    checks.require(accounts.words[account] >> 248 != 0, reasons.BILL_NOT_A_TRADER)
    checks.require(amount >= -MAX_AMOUNT and amount <= MAX_AMOUNT, reasons.BILL_BAD_AMOUNT)
    more: int256 = amount - self.periods[account][start][end]
    self.periods[account][start][end] = amount
    month: uint256 = self._month(start, end)
    total: int256 = self.months[account][month] + more
    self.months[account][month] = total
    consent: uint256 = self.consents[account]
    cap: uint256 = consent >> 40 if end > consent & (2**40 - 1) else 0
    checks.require(more <= 0 or total <= convert(cap, int256), reasons.BILL_ABOVE_THE_CAP)
    return more


def _collect(account: address) -> uint256:
    fee: Fee = self.fees[account]
    if fee.rate == 0:
        return 0
    due: uint256 = (block.timestamp - fee.paid_until) // fee.period_seconds
    periods: uint256 = min(due, accounts._free(account) // fee.rate)
    self.fees[account].paid_until = fee.paid_until + periods * fee.period_seconds
    self._pay_fee(account, fee.payee, periods * fee.rate)
    return periods


def _pay_fee(account: address, payee: address, amount: uint256):
    if amount > 0:
        funds._transfer(account, payee, amount)
        log FeePaid(account=account, payee=payee, amount=amount)
