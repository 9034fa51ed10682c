"""Where scripts written for the first release import `EmbeddedChain` from."""

from offchain.chain.embedded import EmbeddedChain

__all__ = ["EmbeddedChain"]
