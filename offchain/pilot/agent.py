"""The agent's part: it admits members, relays their calls and clears their sealed bids."""

from collections.abc import Mapping

from eth_account.signers.local import LocalAccount

from offchain.chain.interface import Call
from offchain.errors import InputError
from offchain.ledger.client import MarketClient
from offchain.parties import recovery
from offchain.parties.following import Chore, Watcher
from offchain.parties.keeper import Keeper
from offchain.parties.oracle import Oracle
from offchain.parties.relay import Relay
from offchain.pilot.folder import Settings
from offchain.pilot.tokens import has_play_money


class Agent:
    def __init__(
        self, settings: Settings, market: MarketClient, keys: Mapping[str, LocalAccount]
    ) -> None:
        self.settings, self.market, self.keys = settings, market, keys
        self.relay = Relay(market, keys["relay"])

    def watcher(self, *chores: Chore) -> Watcher:
        keeper = Keeper(self.market, self.keys["oracle"])
        oracle = Oracle(self.market, self.keys["oracle"])
        duties = keeper.cancel_if_pointless, keeper.seat_members, oracle.act, keeper.act
        return Watcher(self.market, duties, *chores)

    def admit(self, name: str, address: str, limit_w: int) -> None:
        """A try that was cut short may be made again, with the same address."""
        market, operator = self.market, self.keys["operator"]
        if (known := market.addresses().get(name)) not in (None, address):
            raise InputError(f"{name} has joined already, with another key.")
        officers = {market.view(role) for role in ("operator", "utility", "oracle")}
        is_taken = (
            address in market.addresses().values() or market.view("account_of", address) != address
        )
        if known is None and (is_taken or address in officers):
            raise InputError("This key has an account here, or has had one. Use a new key.")
        calls = [] if known else [market.call(operator, "admit", address, name, limit_w)]
        gift = self.settings.play_money * has_play_money(market)
        if gift and not (known and market.account(address).free):
            calls += self._gift(address, gift)
        market.chain.send(calls)

    def top_up(self, name: str, amount: int) -> int:
        """Give a member play money. Gives its free funds then."""
        if not has_play_money(self.market):
            raise InputError(
                "This pilot's token is not play money. Send some to the member's key, or pay it in "
                "with `peerwatt trader deposit --for`."
            )
        address = self._address(name)
        self.market.chain.send(self._gift(address, amount))
        return self.market.account(address).free

    def _gift(self, address: str, amount: int) -> list[Call]:
        market, operator = self.market, self.keys["operator"]
        units = amount * market.token_units
        return [
            market.token.call(operator, "mint", operator.address, units),
            market.token.call(operator, "approve", market.address, units),
            market.call(operator, "deposit_for", address, amount),
        ]

    def suspend(self, name: str) -> None:
        """It trades ahead no more. Its money stays its own, and its meter still shares."""
        address = self._address(name)
        if self.market.account(address).standing == "active":
            self.market.send(self.keys["operator"], "suspend", address)

    def reinstate(self, name: str) -> None:
        address = self._address(name)
        limit_w = self.market.account(address).limit_w
        self.market.send(self.keys["operator"], "admit", address, name, limit_w)

    def recover(self, name: str, key: str) -> None:
        """Offer the account to a new key. The old one may refuse, for the market's delay."""
        recovery.recover(self.market, self.keys["operator"], self._address(name), key)

    def _address(self, name: str) -> str:
        if (address := self.market.addresses().get(name)) is None:
            raise InputError(f"{name[:80]} has not joined.")
        return address
