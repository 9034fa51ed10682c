"""How a window says which tie rule clears it: in the first bytes of its `reference`.

The contracts do not read a reference, so every version of them carries this. Version 2 also has
a number for it, which alone serves scheduled windows.
"""

from typing import NamedTuple

from offchain.market.types import Ties

_TAG = b"ties:"
_RULES: dict[bytes, Ties] = {b"s": "shared", b"n": "names"}


class TieRule(NamedTuple):
    """With `turns`, what cannot be shared goes by an order that turns with the window's start."""

    ties: Ties
    turns: bool

    @property
    def code(self) -> int:
        return (self.ties == "shared") + 2 * (not self.turns)

    @classmethod
    def read(cls, code: int) -> "TieRule":
        return cls("shared" if code & 1 else "names", not code & 2)

    def reference(self, digest: bytes) -> bytes:
        tag = _TAG + self.ties[0].encode() + (b"t" if self.turns else b"-")
        return tag + digest[len(tag) :]


def stated_rule(reference: bytes) -> TieRule | None:
    ties = _RULES.get(reference[5:6]) if reference.startswith(_TAG) else None
    return ties and TieRule(ties, reference[6:7] == b"t")


def rule_of(reference: bytes) -> TieRule:
    """A window that states no rule goes by names, as all did at first."""
    return stated_rule(reference) or TieRule("names", turns=False)
