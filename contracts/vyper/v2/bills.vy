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


struct Consent:
    cap: uint256
    since: uint256
    utility: address


struct Month:
    amount: int256
    taken: int256  # from free funds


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

consents: HashMap[address, Consent]
# Each utility's own, or credits that one never paid would make room for another's charges.
periods: HashMap[bytes32, int256]
months: HashMap[bytes32, Month]
fees: HashMap[address, Fee]


@external
def agree_bills(cap: uint256, since: uint256):
    """
    @notice Let the present utility charge up to `cap` a month, for periods that end after `since`.
    """
    account: address = keys._act(abi_encode(AGREE_BILLS, cap, since))
    checks.require(
        cap <= sizes.MAX_FUNDS and since <= bounds.MAX_START, reasons.BILL_BAD_CAP_OR_DATE
    )
    self.consents[account] = Consent(cap=cap, since=since, utility=register.utility)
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
        change: int256 = 0
        paid: int256 = 0
        change, paid = self._charge(line.account, start, end, line.amount)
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
    @return What `agree_bills` was last given, or zeros if that was under another utility.
    """
    return self._bill_cap(account)


@external
@view
def billed(account: address, start: uint256, end: uint256) -> (int256, int256):
    """
    @return The period's amount, and the total of its month.
    """
    places: bytes32[2] = self._places(account, start, end)
    return self.periods[places[0]], self.months[places[1]].amount


@external
@view
def fee(account: address) -> (address, uint256, uint256, uint256):
    """
    @return The payee, the rate, its period, and the time until which it is paid.
    """
    fee: Fee = self.fees[account]
    return fee.payee, fee.rate, fee.period_seconds, fee.paid_until


@view
def _bill_cap(account: address) -> (uint256, uint256):
    consent: Consent = self.consents[account]
    if consent.utility != register.utility:
        return 0, 0
    return consent.cap, consent.since


@view
def _places(account: address, start: uint256, end: uint256) -> bytes32[2]:
    """
    @return The keys of the period and of its month. That goes by the period's middle,
            so that calendar months of any time zone each have their own.
    """
    month: uint256 = unsafe_add(start >> 1, end >> 1) // bounds.MONTH_SECONDS
    return [
        keccak256(abi_encode(account, register.utility, start, end)),
        keccak256(abi_encode(account, register.utility, month)),
    ]


def _charge(account: address, start: uint256, end: uint256, amount: int256) -> (int256, int256):
    """
    @return What the period's new amount is worth to the account, and what it is paid.
    """
    checks.require(accounts.words[account] >> 248 != 0, reasons.BILL_NOT_A_TRADER)
    checks.require(amount >= -MAX_AMOUNT and amount <= MAX_AMOUNT, reasons.BILL_BAD_AMOUNT)
    places: bytes32[2] = self._places(account, start, end)
    change: int256 = self.periods[places[0]] - amount
    self.periods[places[0]] = amount
    month: Month = self.months[places[1]]
    month.amount -= change
    agreed: uint256 = 0
    since: uint256 = 0
    agreed, since = self._bill_cap(account)
    cap: int256 = convert(agreed, int256) if end > since else 0
    if change < 0:
        checks.require(month.amount <= cap, reasons.BILL_ABOVE_THE_CAP)
        checks.require(
            end + bounds.MAX_BILL_AGE_SECONDS >= block.timestamp or delivery.rehearsal,
            reasons.BILL_PERIOD_IS_TOO_LONG_AGO,
        )
    # A credit that was set off against a debt gives no right to take cash.
    most_taken: uint256 = convert(max(cap - month.taken, 0), uint256)
    paid: int256 = funds._settle_up(account, msg.sender, change, most_taken)
    month.taken -= paid
    self.months[places[1]] = month
    return change, paid


def _collect(account: address) -> uint256:
    fee: Fee = self.fees[account]
    if fee.rate == 0:
        return 0
    due: uint256 = (block.timestamp - fee.paid_until) // fee.period_seconds
    periods: uint256 = min(due, accounts._free(account) // fee.rate)
    self.fees[account].paid_until = fee.paid_until + periods * fee.period_seconds
    self._pay_fee(account, fee.payee, periods * fee.rate)
    # Or a fee to oneself would be a way to spoil `trade` without acting.
    if periods > 0 and keys._acted_at(account) != 0:
        keys._note_time(account)
    return periods


def _pay_fee(account: address, payee: address, amount: uint256):
    if amount > 0:
        funds._transfer(account, payee, amount)
        log FeePaid(account=account, payee=payee, amount=amount)
