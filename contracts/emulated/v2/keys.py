"""Who acts for an account: its key, by sending a call or by signing it.

An account keeps its first address for good, and with it its name, seats, orders and debts. Only
the key that acts for it can change.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from contracts import signing
from contracts.abi import MARKET_2
from contracts.codec import Malformed
from contracts.emulated.accounts import Standing
from contracts.emulated.contract import require
from contracts.emulated.host import Host, Revert
from contracts.emulated.market import Market
from contracts.emulated.storage import Bits, Numbers

_SIGNABLE = {MARKET_2.functions[name].selector: name for name in signing.SIGNABLE}


@dataclass(slots=True)
class KeyOffer:
    key: Annotated[int, Bits(160)]
    ready_at: Annotated[int, Bits(64)]
    bars_recovery: Annotated[bool, Bits(1)]


class _Acting:
    """A host with another caller."""

    def __init__(self, host: Host, caller: int) -> None:
        self._host, self.caller = host, caller

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)


class Keys(Market):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._chain = host
        self._key = host.caller  # who sent the call, or signed it
        self._nonces = Numbers(host, "nonces")
        self._acted = Numbers(host, "acted")
        self._moved_to = Numbers(host, "moved to")
        self._serves = Numbers(host, "serves")
        self._offers = self._table(KeyOffer)

    def relay(self, call: bytes, signer: int, nonce: int, expiry: int, signature: bytes) -> None:
        """Make a member's call as if `signer` had sent it."""
        require(call[:4] in _SIGNABLE, "relay: not a member's call")
        require(signer != 0 and len(signature) == 65, "relay: no signer or signature")
        require(self.host.timestamp <= expiry, "relay: expired")
        require(nonce == self._nonces[signer], "relay: wrong nonce")
        self._nonces[signer] = nonce + 1
        function = MARKET_2.called(call)
        if function is None:
            raise Revert
        try:
            arguments = function.raw_inputs.decode(call, 4)
        except Malformed:
            raise Revert from None
        where = self.host.chain_id, self.host.address
        typed = signing.typed_data(*where, function.name, arguments, nonce, expiry)
        is_signed = signing.is_signed_by(
            signer, typed, signature[64], signature[:32], signature[32:64]
        )
        require(is_signed, "relay: wrong signature")
        self._key = signer
        getattr(self, function.name)(*arguments)
        self._emit("Relayed", signer=signer, nonce=nonce)

    def offer_key(self, key: int) -> None:
        """Let `key` take the account at once."""
        self._offer(self._act(), key, self.host.timestamp)

    def recover(self, account: int, key: int) -> None:
        """Let `key` take a trader's account, unless its present key refuses in time."""
        self._check_operator()
        is_trader = self._accounts[account].standing != Standing.NOT_ADMITTED
        require(is_trader and not self._offers[account].bars_recovery, "recover: not recoverable")
        self._offer(account, key, self.host.timestamp + self.recovery_seconds())

    def refuse_recovery(self, for_good: bool) -> None:
        """Drop any offer. With `for_good`, the operator can make none until this is unsaid."""
        account = self._act()
        offer = self._offers[account]
        offer.key, offer.ready_at, offer.bars_recovery = 0, 0, for_good
        self._emit("RecoveryRefused", account=account, for_good=for_good)

    def take_account(self, account: int) -> None:
        """Accept an offer. The account's former key can then do nothing for it."""
        own, key, offer = self._act(), self._key, self._offers[account]
        require(offer.key == key, "take: not offered")
        require(self.host.timestamp >= offer.ready_at, "take: too early")
        require(own == key and not any(self.account(key)), "take: key has an account")
        # A role stays with its address, and the utility's commits the money of its account.
        require(self.utility() not in (account, key), "take: the utility keeps its key")
        offer.key = offer.ready_at = self._offers[key].key = 0
        self._serves[self.key_of(account)] = 0
        self._serves[key], self._moved_to[account] = account, key
        self._emit("KeyMoved", account=account, key=key)

    def admit(self, trader: int, name: bytes, limit_w: int) -> None:
        super().admit(trader, name, limit_w)
        require(self._serves[trader] in (0, trader), "admit: another account's key")

    def account_of(self, key: int) -> int:
        return self._serves[key] or (0 if self._moved_to[key] else key)

    def key_of(self, account: int) -> int:
        return self._moved_to[account] or account

    def key_offer(self, account: int) -> tuple[int, int, bool]:
        offer = self._offers[account]
        return offer.key, offer.ready_at, not offer.bars_recovery

    def nonces(self, key: int) -> int:
        return self._nonces[key]

    def acted_at(self, account: int) -> int:
        return self._acted[account]

    def recovery_seconds(self) -> int:
        return self._numbers["recovery seconds"]

    def _offer(self, account: int, key: int, ready_at: int) -> None:
        offer = self._offers[account]
        offer.key, offer.ready_at = key, ready_at
        self._emit("KeyOffered", account=account, key=key, ready_at=ready_at)

    def _act(self) -> int:
        """Begin a member's call, and give its account. Version 1's rules see that as the caller."""
        account = self.account_of(self._key)
        require(account != 0, "key: its account has moved")
        if self._acted[account]:
            self._note_time(account)
        self._stand_in_for(account)
        return account

    def _note_time(self, account: int) -> None:
        """The time matters only once an account has a cap or an order, which first notes it."""
        self._acted[account] = self.host.timestamp

    def _stand_in_for(self, caller: int) -> None:
        acting: Any = _Acting(self._chain, caller)
        self.host = acting
