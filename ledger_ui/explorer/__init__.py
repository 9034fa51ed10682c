"""The ledger explorer. It only reads."""
