"""Paying for other accounts' gas, from a funder's key or a development node's own account."""

from collections.abc import Callable, Mapping, Sequence

from eth_account import Account
from eth_account.signers.local import LocalAccount

from offchain.chain.interface import Call, ChainError
from offchain.chain.node.clock import Clock
from offchain.chain.node.formats import number
from offchain.chain.node.gas import MAX_FEE_MULTIPLE, TRANSFER_GAS, market_fees
from offchain.chain.node.rpc import Rpc

# Enough for a trader's first windows. An account that needs more is topped up when it runs short.
ALLOWANCE_GAS = 2_000_000
DEVELOPMENT_CHAINS = (1337, 31337)
DEVELOPMENT_GRANT_WEI = 10**18


class Funding:
    def __init__(
        self,
        rpc: Rpc,
        clock: Clock,
        send: Callable[[Sequence[Call]], object],
        funder: LocalAccount | None,
    ) -> None:
        self._rpc = rpc
        self._clock = clock
        self._send = send
        self._funder = funder
        self._sponsored: set[str] = set()

    def fund(self, addresses: Sequence[str]) -> None:
        own = self._funder and self._funder.address
        addresses = [address for address in dict.fromkeys(addresses) if address != own]
        self._sponsored.update(addresses)
        allowance = ALLOWANCE_GAS * self._price()
        held = self._rpc.ask_all([("eth_getBalance", [one, "latest"]) for one in addresses])
        poor = (a for a, wei in zip(addresses, held, strict=True) if number(wei) < allowance // 2)
        self._pay(dict.fromkeys(poor, allowance))

    def top_up(self, address: str, needed_wei: int) -> bool:
        """Help an account that `fund` has been asked to look after."""
        if address in self._sponsored:
            self._pay({address: 2 * needed_wei})
        return address in self._sponsored

    def _price(self) -> int:
        return market_fees(self._rpc, self._rpc.ask("eth_getBlockByNumber", "latest", False)).most

    def _pay(self, amounts: Mapping[str, int]) -> None:
        if not amounts:
            return
        payer = self._funder
        if payer is None:
            source = self._unlocked_account(amounts)
            amounts = {to: max(wei, DEVELOPMENT_GRANT_WEI) for to, wei in amounts.items()}
            fees = len(amounts) * TRANSFER_GAS * MAX_FEE_MULTIPLE * self._price()
            payer = self._go_between(source, sum(amounts.values()) + fees)
        self._send([Call(payer, to, value=wei) for to, wei in amounts.items()])

    def _unlocked_account(self, amounts: Mapping[str, int]) -> str:
        # On any other chain, an account that someone left unlocked is not ours to spend.
        playground = self._clock.is_development or self._rpc.chain_id in DEVELOPMENT_CHAINS
        accounts = self._rpc.attempt("eth_accounts") if playground else None
        if isinstance(accounts, list) and accounts:
            return str(accounts[0])
        address, wei = next(iter(amounts.items()))
        others = f", as do {len(amounts) - 1} more accounts" if len(amounts) > 1 else ""
        raise ChainError(
            f"{address} needs {wei:,} wei for gas on chain {self._rpc.chain_id}{others}. "
            "Send the ether, or give the key of a funder that holds it."
        )

    def _go_between(self, source: str, wei: int) -> LocalAccount:
        """A key of our own holding `wei`, so that the payments are sent like any other call."""
        payer: LocalAccount = Account.create()
        self._rpc.ask(
            "eth_sendTransaction", {"from": source, "to": payer.address, "value": hex(wei)}
        )
        self._clock.wait_for_block(
            lambda _: number(self._rpc.ask("eth_getBalance", payer.address, "latest")) > 0,
            lambda: True,
        )
        return payer
