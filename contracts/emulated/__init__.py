"""The contracts as Python classes, run by a chain in place of an account's marker code.

A released version's rules and storage never change, since old ledgers replay through them: new
rules need new classes under a new marker. Even the number of reads and writes is fixed, because
each costs gas, and receipts keep the gas used.
"""

from contracts.emulated.contract import Contract
from contracts.emulated.host import Host
from contracts.emulated.market import Market
from contracts.emulated.token import Token
from contracts.emulated.v2.market import Market2
from contracts.emulated.v2.token import Token2


def marker(name: str) -> bytes:
    """The code of the contract whose `Interface` has this name, such as "Market" or "Market2".

    It starts with the invalid opcode, so no EVM runs it.
    """
    kind = name.rstrip("0123456789")
    return b"\xfepeerwatt/" + f"{kind}/{name.removeprefix(kind) or 1}\0".encode()


_CLASSES: dict[bytes, type[Contract]] = {
    marker(form.interface.name): form for form in (Market, Token, Market2, Token2)
}


def is_emulated(code: bytes) -> bool:
    """Whether this code, or init code, is of a contract and a version known here."""
    return code.startswith(tuple(_CLASSES))


def create(host: Host, init_code: bytes) -> bytes:
    """Run the constructor on the arguments after the marker, and give the code to store."""
    code = init_code[: init_code.index(0) + 1]
    _CLASSES[code](host).run_constructor(init_code[len(code) :])
    return code


def execute(host: Host, code: bytes, calldata: bytes) -> bytes:
    """Run one call, and give what it returns."""
    return _CLASSES[code](host).run_call(calldata)
