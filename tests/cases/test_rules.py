"""Cases with no network, tariffs by zone or for all pairs, and the rules that a case chooses."""

import pytest

from offchain.cases import build_case, read_case
from offchain.errors import InputError
from offchain.market.zones import ZoneTariffs
from scripts.fuzz_tables import NOON

TRADERS = """trader,side,utility_price,zone,resource,weight,window
a,buy,0.3,north,hospital,,
b,buy,0.3,south,,,
x,sell,0.1,north,solar,,
y,sell,0.1,south,solar,7,
"""
ZONES = "buyer_zone,seller_zone,tariff\nNorth,north,0.01\nsouth,north,0.03\nsouth,south,0.02\n"
GENERAL = "[market]\ntariff = 0.05\n"


@pytest.fixture
def market(write):
    bare = dict.fromkeys(("case", "buses", "lines", "capacitors", "meters"))
    tables = {"traders": TRADERS, "bids": "trader,kw,price\na,1,0.2\nx,1,0.1", "tariffs": ZONES}
    return lambda **changes: read_case(write(**bare | tables | changes))


def tariffs_of(case, window=0):
    tariffs = case.windows[window].market.tariffs
    assert isinstance(tariffs, ZoneTariffs)
    return {"".join(pair): tariff // 10_000 for pair, tariff in tariffs.items()}


def test_the_smallest_market_is_two_tables(market):
    case = market(tariffs=None, case=GENERAL)
    assert (case.windows[0].grid.network, case.warnings) == (None, ())
    assert tariffs_of(case) == {"ax": 5, "ay": 5, "bx": 5, "by": 5}


def test_only_listed_zones_trade(market):
    case = market()
    assert (tariffs_of(case), case.warnings) == ({"ax": 1, "bx": 3, "by": 2}, ())


def test_the_general_tariff_holds_for_what_the_table_does_not_list(market):
    assert tariffs_of(market(case=GENERAL)) == {"ax": 1, "ay": 5, "bx": 3, "by": 2}
    pairs = market(case=GENERAL, tariffs="buyer,seller,tariff\na,y,0")
    assert tariffs_of(pairs) == {"ax": 5, "ay": 0, "bx": 5, "by": 5}


def test_a_window_may_have_its_own_zones_and_their_tariffs(market):
    case = market(
        traders=f"{TRADERS}a,buy,0.3,south,,,2026-06-21 12:00",
        tariffs=ZONES.replace("tariff", "tariff,window") + "north,north,0,2026-06-21 23:00",
    )
    assert tariffs_of(case, 0) == {"ax": 3, "ay": 2, "bx": 3, "by": 2}
    assert tariffs_of(case, 1) == {"ax": 0, "bx": 3, "by": 2}


def test_the_largest_market_in_zones_never_lists_its_pairs(monkeypatch):
    monkeypatch.setattr(ZoneTariffs, "__iter__", lambda _: pytest.fail("the pairs are listed"))
    traders = [
        {"trader": n, "side": "sell" if n < 500 else "buy", "utility_price": 0.2, "zone": n % 10}
        for n in range(10_500)
    ]
    zones = [{"buyer_zone": n // 10, "seller_zone": n % 10, "tariff": 0.01} for n in range(100)]
    case = build_case(traders=traders, bids=[], tariffs=zones)
    assert len(case.windows[0].market.tariffs) == 5_000_000


def test_the_rules_reach_both_stages(market):
    usual = market().windows[0]
    assert (usual.market.ties, usual.grid.ties, usual.grid.cuts) == ("shared", "shared", "least")
    settings = 'start = 2026-06-21T12:00:00Z\n[market]\nties = "names"\n[approval]\ncuts = "Even"'
    chosen = market(case=settings).windows[0]
    assert (chosen.market.ties, chosen.grid.ties, chosen.grid.cuts) == ("names", "names", "even")
    assert chosen.market.start == NOON.timestamp()


def test_a_trader_with_no_weight_has_that_of_its_resource(market):
    (window,) = market(case="[approval.weights]\nHospital = 50\nsolar = 2\nother = 0.5").windows
    assert [each.weight for each in window.grid.connections.values()] == [50, 0.5, 2, 7]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tariffs": None}, "or set tariff under [market]"),
        ({"traders": TRADERS.replace("zone", "area")}, "by zone, and no trader has one"),
        ({"tariffs": f"{ZONES}south,south,0.04"}, "duplicate of row 4"),
        ({"tariffs": "buyer_zone,seller_zone,tariff,weight\nnorth,north,0,2"}, "no weights"),
        ({"case": "tariff = 0.01"}, "It belongs under [market]"),
        ({"case": "[market]\ntariff = -1"}, "'-1' is negative"),
        ({"buses": "bus,kv\nsub,10"}, "lines.csv: the table is missing"),
        ({"line": "from_bus,to_bus,r_ohm,x_ohm"}, "Is it 'line.csv'?"),
    ],
)
def test_a_fault_names_its_cause(market, changes, words):
    with pytest.raises(InputError) as caught:
        market(**changes)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"tariffs": f"{ZONES}north,suoth,0"},
            "no trader is in zone 'suoth'. Did you mean 'south'",
        ),
        ({"traders": f"{TRADERS}c,buy,0.3"}, "'c' is in no pair"),
        ({"case": "[approval.weights]\nsolr = 2"}, "Did you mean 'solar'?"),
        ({"case": "[network]\nv_min_pu = 0.9"}, "no trade is checked"),
        ({"traders": TRADERS.replace("resource", "bus")}, "no trade is checked"),
        ({"network_json": "{}"}, 'write file = "network.json"'),
    ],
)
def test_what_would_go_unused_gets_a_warning(market, changes, words):
    (warning,) = market(**changes).warnings
    assert words in warning
