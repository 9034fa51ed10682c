"""A case's tariffs by zone, as a pilot made of it posts them on the ledger."""

from contextlib import closing

import pytest

from offchain.errors import InputError
from offchain.pilot.creating import Deployment, new_pilot
from offchain.pilot.folder import Settings
from offchain.pilot.setup import read_setup
from tests.pilot.making import Rig

TRADERS = """trader,side,zone,utility_price
ann,buy,north,0.3
bo,sell,north,0.08
cy,buy,south,0.3
di,sell,south,0.08
ed,buy,süd-ost,0.3
"""
ZONES = {"ann": "north", "bo": "north", "cy": "south", "di": "south", "ed": "süd-ost"}
N, S, E = "north", "south", "süd-ost"
WITHIN = {(N, N): 0.02, (S, S): 0}
EVEN = WITHIN | {(a, b): 0.09 for a in (N, S, E) for b in (N, S, E) if a != b}
UNEVEN = {(N, N): 0.02, (S, S): 0.2, (N, S): 0.05, (E, N): 0.07, (E, S): 0.11, (N, E): 0.01}


def pilot_of(tmp_path, table):
    case, warnings = tmp_path / "case", []
    case.mkdir()
    (case / "traders.csv").write_text(TRADERS, "utf-8")
    (case / "bids.csv").write_text("trader,kw,price\nann,1,0.2\nbo,1,0.1\n")
    rows = "".join(f"{a},{b},{tariff}\n" for (a, b), tariff in table.items())
    (case / "tariffs.csv").write_text(f"buyer_zone,seller_zone,tariff\n{rows}", "utf-8")
    new_pilot(tmp_path / "pilot", str(case), Settings(), Deployment(), warnings.extend)
    return tmp_path / "pilot", " ".join(warnings)


@pytest.mark.parametrize(("table", "between"), [(EVEN, 90_000), (WITHIN, None), (UNEVEN, 110_000)])
def test_zone_tariffs_are_kept_exactly(tmp_path, table, between):
    path, warned = pilot_of(tmp_path, table)
    assert "median" not in warned
    assert ("trade_tariffs.csv" in warned) == (table is UNEVEN)
    with closing(Rig(path)) as rig:
        for name in ZONES:
            rig.join(name)
        start, terms = rig.next_window()
        posted = terms.tariffs(start, rig.market.names())
        pairs = [(a, b) for a in ZONES for b in ("bo", "di") if a != b]
        for buyer, seller in pairs + [("ann", "ed")] * ((N, E) in table):
            stated = table.get((ZONES[buyer], ZONES[seller]))
            assert posted.get((buyer, seller)) == (None if stated is None else round(stated * 1e6))
        assert rig.pilot.books.setup().settings.values.get("tariff") == between
        assert rig.pilot.books.prices("cy", start).tariff == round(
            max(t for pair, t in table.items() if S in pair) * 1e6
        )


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [("north,south", "nroth,south", "nroth"), (",tariff", ",remark", "column tariff is missing")],
)
def test_a_mistake_in_the_table_is_refused(tmp_path, old, new, complaint):
    path, _ = pilot_of(tmp_path, UNEVEN)
    table = path / "community/trade_tariffs.csv"
    table.write_bytes(table.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(InputError, match=complaint):
        read_setup(path / "community")
