"""Any Ethereum node, by its URL."""

from offchain.chain.node.chain import NodeChain

__all__ = ["NodeChain"]
