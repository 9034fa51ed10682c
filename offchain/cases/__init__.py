"""Reading and checking users' files, and the bundled cases."""

from offchain.cases.building import build_case
from offchain.cases.reading import read_case, read_network

__all__ = ["build_case", "read_case", "read_network"]
