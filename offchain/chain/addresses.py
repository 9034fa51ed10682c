"""Addresses as users type them."""

import re

from contracts.codec import checksummed
from offchain.errors import InputError


def is_address(text: str) -> bool:
    return re.fullmatch(r"0x[0-9a-fA-F]{40}", text) is not None


def parse_address(text: str, what: str) -> str:
    """Check the form and, where the letters' case carries one, the checksum."""
    if not is_address(text):
        # The text is not repeated: it could be a private key pasted by mistake.
        raise InputError(f"{what} must be an address: 0x and 40 hexadecimal digits.")
    address, digits = checksummed(int(text, 16)), text[2:]
    if text != address and digits not in (digits.lower(), digits.upper()):
        raise InputError(f"{what}: {text} fails its checksum, so a character is wrong.")
    if not int(digits, 16):
        raise InputError(f"{what} cannot be the zero address.")
    return address
