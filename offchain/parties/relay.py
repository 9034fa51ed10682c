"""The relay: sends members' signed calls at its own cost. It can delay one, and change none."""

import threading
from collections import Counter
from collections.abc import Sequence

from eth_account.signers.local import LocalAccount

from offchain.chain.interface import Transaction
from offchain.errors import InputError
from offchain.ledger.client import MarketClient
from offchain.ledger.signed import SignedCall
from offchain.parties.keeper import Keeper

CALLS_A_DAY = 500
_DAY_SECONDS = 86_400


class Relay:
    """Serves admitted members, each up to `calls_a_day`, so that nobody can burn its ether."""

    def __init__(
        self, market: MarketClient, key: LocalAccount, calls_a_day: int = CALLS_A_DAY
    ) -> None:
        market.require_version_2("Signed calls")
        self.market, self.key, self.calls_a_day = market, key, calls_a_day
        self._lock = threading.Lock()
        self._day = 0
        self._sent: Counter[str] = Counter()

    def send(self, calls: Sequence[SignedCall]) -> list[Transaction]:
        """Mine one signer's calls in order. Raises `InputError`, or `Reverted` with the reason."""
        with self._lock:
            now = self.market.chain.now()
            if self._day != now // _DAY_SECONDS:
                self._day, self._sent = now // _DAY_SECONDS, Counter()
            member = self._member(calls)
            self._check(calls, now)
            if self._sent[member] + len(calls) > self.calls_a_day:
                raise InputError(
                    f"The relay sends {self.calls_a_day} calls a day for a member. "
                    "Wait until tomorrow, or send this yourself."
                )
            return self._mine([call for call in calls if not self._is_allowed(call)], member)

    def _member(self, calls: Sequence[SignedCall]) -> str:
        market, first = self.market, calls[0]
        if any(call.signer != first.signer for call in calls):
            raise InputError("Calls that are sent together must have one signer.")
        is_new_key = first.function == "take_account"
        member: str = first.arguments[0] if is_new_key else market.account_of(first.signer)
        if market.account(member).standing == "not admitted":
            raise InputError(f"The relay serves admitted members, and {member} is not one.")
        return member

    def _check(self, calls: Sequence[SignedCall], now: int) -> None:
        if calls[-1].function == "permit":
            raise InputError("A permit is sent only with its deposit.")
        if any(call.expiry < now for call in calls):
            raise InputError("The signature has expired. Sign the call again.")
        nonce = next(call.nonce for call in calls if call.function != "permit")
        if nonce != (due := self.market.view("nonces", calls[0].signer)):
            what = "has been used" if nonce < due else f"must wait for call {due}"
            raise InputError(f"The number of this call, {nonce}, {what}. Nothing was sent.")

    def _is_allowed(self, call: SignedCall) -> bool:
        """Anyone may have sent a permit first, and then the deposit must still go."""
        if call.function != "permit":
            return False
        allowed = self.market.token.view("allowance", call.signer, self.market.address)
        return bool(allowed >= call.arguments[0])

    def _mine(self, calls: Sequence[SignedCall], member: str) -> list[Transaction]:
        mined = []
        for call in calls:  # One by one, so that all that is paid for is counted.
            mined += self.market.chain.send([call.sent_by(self.market, self.key)])
            self._sent[member] += 1
            if call.function == "open_scheduled":
                record = self.market.window(self.market.view("window_at", call.arguments[0]))
                Keeper(self.market, self.key).seat_members(record, self.market.chain.now())
        return mined
