# pragma version 0.4.3
"""
@title Keys
@notice Who acts for an account: its key, by sending a call or by signing it.
        An account keeps its first address for good. Only its key can change.
"""

import accounts
import checks
import reasons
import register
from v2 import signed

uses: accounts
uses: register


struct Relay:
    signer: address
    nonce: uint256
    expiry: uint256
    v: uint256
    r: bytes32
    s: bytes32


struct Offer:
    key: address
    ready_at: uint256
    bars_recovery: bool


event KeyOffered:
    account: indexed(address)
    key: address
    ready_at: uint256


event RecoveryRefused:
    account: indexed(address)
    for_good: bool


event KeyMoved:
    account: indexed(address)
    key: indexed(address)


OFFER_KEY: constant(bytes32) = keccak256("OfferKey(address key,uint256 nonce,uint256 expiry)")
REFUSE_RECOVERY: constant(bytes32) = keccak256(
    "RefuseRecovery(bool for_good,uint256 nonce,uint256 expiry)"
)
TAKE_ACCOUNT: constant(bytes32) = keccak256(
    "TakeAccount(address account,uint256 nonce,uint256 expiry)"
)

SERVES: constant(uint256) = 2**160 - 1
HAS_MOVED: constant(uint256) = 2**160

nonces: public(HashMap[address, uint256])
recovery_seconds: public(uint256)
# One word an address, so that a call reads and writes one slot:
# when its account last acted (64) | whether that has moved (32) | the account that it serves (160)
words: HashMap[address, uint256]
moved_to: HashMap[address, address]
offers: HashMap[address, Offer]
# Left by `relay` for the call that it carries, which uses it up before anything else.
relayed: transient(Relay)


@external
def offer_key(key: address):
    """
    @notice Let `key` take the account at once.
    """
    self._offer(self._act(abi_encode(OFFER_KEY, key)), key, block.timestamp)


@external
def recover(account: address, key: address):
    """
    @notice Let `key` take a trader's account, unless its present key refuses in time.
    """
    register._check_operator()
    checks.require(
        accounts.words[account] >> 248 != 0 and not self.offers[account].bars_recovery,
        reasons.RECOVER_NOT_RECOVERABLE,
    )
    self._offer(account, key, unsafe_add(block.timestamp, self.recovery_seconds))


@external
def refuse_recovery(for_good: bool):
    """
    @notice Drop any offer. With `for_good`, the operator can make none until this is unsaid.
    """
    account: address = self._act(abi_encode(REFUSE_RECOVERY, for_good))
    self.offers[account] = Offer(key=empty(address), ready_at=0, bars_recovery=for_good)
    log RecoveryRefused(account=account, for_good=for_good)


@external
def take_account(account: address):
    """
    @notice Accept an offer. The account's former key can then do nothing for it.
    """
    key: address = self._key(abi_encode(TAKE_ACCOUNT, account))
    own: address = self._act_by(key)
    checks.require(self.offers[account].key == key, reasons.TAKE_NOT_OFFERED)
    checks.require(block.timestamp >= self.offers[account].ready_at, reasons.TAKE_TOO_EARLY)
    checks.require(own == key and accounts.words[key] == 0, reasons.TAKE_KEY_HAS_AN_ACCOUNT)
    # A role stays with its address, and the utility's commits the money of its account.
    checks.require(register.utility not in [account, key], reasons.TAKE_THE_UTILITY_KEEPS_ITS_KEY)
    self.offers[key].key = empty(address)
    self.offers[account].key = empty(address)
    self.offers[account].ready_at = 0
    self.words[self._key_of(account)] &= ~SERVES
    self.words[key] |= convert(account, uint256)
    self.words[account] |= HAS_MOVED
    self.moved_to[account] = key
    log KeyMoved(account=account, key=key)


@external
@view
def account_of(key: address) -> address:
    """
    @return The account for which `key` acts, or zero if its own has moved to another key.
    """
    return self._account_of(key)


@external
@view
def key_of(account: address) -> address:
    return self._key_of(account)


@external
@view
def acted_at(account: address) -> uint256:
    """
    @return The time of the account's last call, or 0 if it never had a cap or an order.
    """
    return self._acted_at(account)


@external
@view
def key_offer(account: address) -> (address, uint256, bool):
    """
    @return The key that may take the account, from when, and whether the operator may name one.
    """
    offer: Offer = self.offers[account]
    return offer.key, offer.ready_at, not offer.bars_recovery


@view
def _account_of(key: address) -> address:
    word: uint256 = self.words[key]
    return key if word & (HAS_MOVED | SERVES) == 0 else convert(word & SERVES, address)


@view
def _acted_at(account: address) -> uint256:
    return self.words[account] >> 192


@view
def _key_of(account: address) -> address:
    key: address = self.moved_to[account]
    return account if key == empty(address) else key


def _offer(account: address, key: address, ready_at: uint256):
    self.offers[account].key = key
    self.offers[account].ready_at = ready_at
    log KeyOffered(account=account, key=key, ready_at=ready_at)


def _act(fields: Bytes[224]) -> address:
    """
    @notice Begin a member's call, and give its account.
    @param fields The call's type and arguments, as EIP-712 encodes them.
    """
    return self._act_by(self._key(fields))


def _key(fields: Bytes[224]) -> address:
    if self.relayed.signer == empty(address):
        return msg.sender
    relay: Relay = self.relayed
    self.relayed.signer = empty(address)
    domain: bytes32 = signed._domain(keccak256("Peerwatt"), keccak256("2"))
    content: bytes32 = keccak256(concat(fields, abi_encode(relay.nonce, relay.expiry)))
    checks.require(
        signed._is_by(relay.signer, domain, content, relay.v, relay.r, relay.s),
        reasons.RELAY_WRONG_SIGNATURE,
    )
    return relay.signer


def _act_by(key: address) -> address:
    account: address = self._account_of(key)
    checks.require(account != empty(address), reasons.KEY_ITS_ACCOUNT_HAS_MOVED)
    if self._acted_at(account) != 0:
        self._note_time(account)
    return account


def _note_time(account: address):
    """
    @notice The time matters only once an account has a cap or an order, which first notes it.
    """
    self.words[account] = block.timestamp << 192 | self.words[account] & (2**192 - 1)
