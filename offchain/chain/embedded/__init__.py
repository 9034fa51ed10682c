"""The embedded ledger: an Ethereum chain in one SQLite file."""

from offchain.chain.embedded.chain import EmbeddedChain

__all__ = ["EmbeddedChain"]
