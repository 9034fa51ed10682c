# pragma version 0.4.3
"""
@title Funds
@notice Funds and debts of accounts whose key may have moved, and may hold no ether.
"""

import accounts
import checks
import reasons
import sizes
from v2 import keys

uses: accounts
uses: keys


event Forgiven:
    debtor: indexed(address)
    creditor: indexed(address)
    amount: uint256


DEPOSIT: constant(bytes32) = keccak256("Deposit(uint256 amount,uint256 nonce,uint256 expiry)")
WITHDRAW: constant(bytes32) = keccak256("Withdraw(uint256 amount,uint256 nonce,uint256 expiry)")
WITHDRAW_TO: constant(bytes32) = keccak256(
    "WithdrawTo(address receiver,uint256 amount,uint256 nonce,uint256 expiry)"
)
REPAY: constant(bytes32) = keccak256(
    "Repay(address creditor,uint256 amount,uint256 nonce,uint256 expiry)"
)
FORGIVE: constant(bytes32) = keccak256(
    "Forgive(address debtor,uint256 amount,uint256 nonce,uint256 expiry)"
)


@external
def deposit(amount: uint256):
    """
    @notice Move the key's approved tokens into its account's free funds.
    """
    key: address = keys._key(abi_encode(DEPOSIT, amount))
    self._take_in(key, keys._act_by(key), amount)


@external
def deposit_for(account: address, amount: uint256):
    """
    @notice Move the sender's approved tokens into a trader's free funds.
    """
    checks.require(accounts.words[account] >> 248 != 0, reasons.DEPOSIT_NOT_A_TRADER)
    self._take_in(msg.sender, account, amount)


@external
def withdraw(amount: uint256):
    """
    @notice Take free funds out to the key. No role, suspension or debt can prevent it.
    """
    key: address = keys._key(abi_encode(WITHDRAW, amount))
    self._pay_out(keys._act_by(key), key, amount)


@external
def withdraw_to(receiver: address, amount: uint256):
    """
    @notice Take free funds out to any address.
    """
    account: address = keys._act(abi_encode(WITHDRAW_TO, receiver, amount))
    checks.require(receiver != empty(address), reasons.WITHDRAW_NO_RECEIVER)
    self._pay_out(account, receiver, amount)


@external
def repay(creditor: address, amount: uint256):
    """
    @notice Pay off a debt from free funds.
    """
    debtor: address = keys._act(abi_encode(REPAY, creditor, amount))
    checks.require(
        amount > 0 and amount <= accounts.debts[debtor][creditor], reasons.REPAY_BAD_AMOUNT
    )
    checks.require(amount <= accounts._free(debtor), reasons.REPAY_TOO_LITTLE_MONEY)
    self._repay(debtor, creditor, amount)


@external
def forgive(debtor: address, amount: uint256):
    """
    @notice Give up some or all of what `debtor` owes the caller.
    """
    creditor: address = keys._act(abi_encode(FORGIVE, debtor, amount))
    checks.require(
        amount > 0 and amount <= accounts.debts[debtor][creditor], reasons.FORGIVE_BAD_AMOUNT
    )
    self._cut_debt(debtor, creditor, amount)
    log Forgiven(debtor=debtor, creditor=creditor, amount=amount)


def _take_in(payer: address, owner: address, amount: uint256):
    checks.require(
        amount > 0 and amount <= sizes.MAX_FUNDS - accounts.held, reasons.DEPOSIT_BAD_AMOUNT
    )
    units: uint256 = amount * accounts.token_units
    accounts._move_tokens(
        abi_encode(
            payer, self, units, method_id=method_id("transferFrom(address,address,uint256)")
        ),
        convert(units, int256),
    )
    accounts.held += amount
    accounts._move(owner, convert(amount, int256), 0)
    log accounts.Deposited(account=owner, amount=amount)


def _pay_out(owner: address, receiver: address, amount: uint256):
    checks.require(amount > 0 and amount <= accounts._free(owner), reasons.WITHDRAW_BAD_AMOUNT)
    accounts.held -= amount
    accounts._move(owner, -convert(amount, int256), 0)
    units: uint256 = amount * accounts.token_units
    accounts._move_tokens(
        abi_encode(receiver, units, method_id=method_id("transfer(address,uint256)")),
        -convert(units, int256),
    )
    log accounts.Withdrawn(account=owner, amount=amount)


def _transfer(payer: address, payee: address, amount: uint256):
    change: int256 = convert(amount, int256)
    accounts._move(payer, unsafe_sub(0, change), 0)
    accounts._move(payee, change, 0)


def _repay(debtor: address, creditor: address, amount: uint256):
    self._cut_debt(debtor, creditor, amount)
    self._transfer(debtor, creditor, amount)
    log accounts.Repaid(debtor=debtor, creditor=creditor, amount=amount)


def _cut_debt(debtor: address, creditor: address, amount: uint256):
    left: uint256 = accounts.debts[debtor][creditor] - amount
    accounts.debts[debtor][creditor] = left
    if left == 0:
        accounts.words[debtor] -= accounts.ONE_CREDITOR


def _repay_from_free(debtor: address, creditor: address):
    amount: uint256 = min(accounts.debts[debtor][creditor], accounts._free(debtor))
    if amount > 0:
        self._repay(debtor, creditor, amount)


def _settle_up(account: address, utility: address, amount: int256, most_taken: uint256) -> int256:
    """
    @notice Give the account `amount`, or charge it where negative. A debt the
            other way is set off first. What free funds do not cover becomes a
            debt, as does whatever of a charge exceeds `most_taken`.
    @return What changed hands.
    """
    payer: address = utility if amount > 0 else account
    payee: address = account if amount > 0 else utility
    rest: uint256 = convert(abs(amount), uint256)
    set_off: uint256 = min(rest, accounts.debts[payee][payer])
    if set_off > 0:
        self._cut_debt(payee, payer, set_off)
        rest = unsafe_sub(rest, set_off)
    paid: uint256 = min(min(rest, accounts._free(payer)), rest if amount > 0 else most_taken)
    self._transfer(payer, payee, paid)
    if rest > paid:
        accounts._add_debt(payer, payee, unsafe_sub(rest, paid))
    return convert(paid, int256) if amount > 0 else -convert(paid, int256)
