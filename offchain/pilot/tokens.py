"""What a pilot needs to know of its token."""

from contextlib import suppress
from typing import Any

from contracts import signing
from contracts.abi import TOKEN_2
from contracts.codec import Malformed
from offchain.chain.interface import Chain, Reverted
from offchain.errors import InputError
from offchain.ledger.client import TEST_TOKENS, Contract, MarketClient


def check_token(chain: Chain, address: str) -> None:
    """The market would refuse it too, but only after the gas for most of its code is spent."""
    with suppress(Reverted, Malformed):
        if 6 <= Contract(chain, address, TOKEN_2).view("decimals") <= 36:
            return
    raise InputError(
        f"--token: {address} is no ERC-20 with 6 to 36 decimals on chain {chain.chain_id}."
    )


def has_play_money(market: MarketClient) -> bool:
    """Whether the operator can mint it. Another's copy of the test token is not ours to give."""
    is_test_token = market.chain.code(market.token.address) in TEST_TOKENS
    return is_test_token and market.token.view("minter") == market.view("operator")


def permit_domain(market: MarketClient) -> dict[str, Any] | None:
    """The EIP-712 domain of signed deposits, if the token takes any. It tells only the hash."""
    typed = signing.permit_data(market.chain.chain_id, market.token.address, 0, 0, 0, 0, 0)
    with suppress(Reverted, Malformed):
        name, hashed = market.token.view("name"), market.token.view("DOMAIN_SEPARATOR")
        for version in "12":
            domain: dict[str, Any] = typed["domain"] | {"name": name, "version": version}
            if signing.domain_hash(typed | {"domain": domain}) == hashed:
                return domain
    return None
