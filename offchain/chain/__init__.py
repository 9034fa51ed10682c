"""Transport for any contract: the embedded chain, Ethereum nodes, and keys."""
