"""A small synthetic MATPOWER case, and ways to vary it."""

from pathlib import Path

import pytest

from offchain.networks.matpower import read_matpower

PUBLISHED = Path(__file__).parents[3] / "shared" / "feeders" / "matpower"
needs_published = pytest.mark.skipif(
    not PUBLISHED.is_dir(), reason="MATPOWER's own case files are not at hand"
)

BUSES = """
1 3 0   0   0 0 1 1 0 10 1 1.1 0.9;
2 1 0.4 0.1 0 0 1 1 0 10 1 1.1 0.9;
3 1 0.6 0.2 0 0 1 1 0 10 1 1.1 0.9;
"""
GENERATORS = "1 0 0 8 -8 1 100 1 9 0;"
BRANCHES = """
1 2 0.1 0.2 0 0 0 0 0 0 1 -360 360;
2 3 0.3 0.1 0 0 0 0 0 0 1 -360 360;
"""


def case_text(buses=BUSES, generators=GENERATORS, branches=BRANCHES, after=""):
    return (
        "function mpc = sample\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
        f"mpc.bus = [{buses}];\nmpc.gen = [{generators}];\nmpc.branch = [{branches}];\n{after}"
    )


def read(**parts):
    return read_matpower(case_text(**parts), "sample.m")
