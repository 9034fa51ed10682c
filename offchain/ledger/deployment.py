"""Deploying a market."""

from typing import Literal

from eth_account.signers.local import LocalAccount

from contracts import emulated
from contracts.abi import MARKET, MARKET_2, TOKEN, TOKEN_2, Interface
from offchain.chain.interface import Call, Chain

Form = Literal["python", "evm"]
RECOVERY_SECONDS = 14 * 86_400


def create_market(
    chain: Chain,
    operator: LocalAccount,
    form: Form,
    currency: str,
    token: str | None = None,
    *,
    version: int = 2,
    rehearsal: bool = False,
    recovery_seconds: int = RECOVERY_SECONDS,
) -> str:
    """Deploy on `token`, or on a new test token that the operator mints. Gives the address.

    A `rehearsal` is not held to the times of delivery, and so may play any date.
    """
    if version == 1:
        token = token or _create(chain, operator, form, TOKEN)
        return _create(chain, operator, form, MARKET, token, currency)
    token = token or _create(chain, operator, form, TOKEN_2)
    codes = MARKET_2.parts if form == "evm" else ()
    parts = [mined.created for mined in chain.send([Call(operator, None, code) for code in codes])]
    arguments = token, currency, rehearsal, recovery_seconds, parts
    return _create(chain, operator, form, MARKET_2, *arguments)


def init_code(form: Form, interface: Interface) -> bytes:
    return emulated.marker(interface.name) if form == "python" else interface.bytecode


def _create(
    chain: Chain, signer: LocalAccount, form: Form, interface: Interface, *arguments: object
) -> str:
    data = init_code(form, interface) + interface.encode_constructor(*arguments)
    (mined,) = chain.send([Call(signer, None, data)])
    assert mined.created is not None
    return mined.created
