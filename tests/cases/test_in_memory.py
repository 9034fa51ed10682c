"""Tables in memory give the case, and the faults, that their files give."""

import csv
import io
from dataclasses import replace
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from offchain.cases import build_case, read_case
from offchain.cases.editing import with_bid
from offchain.errors import InputError
from offchain.market.types import Step
from scripts.fuzz_tables import NOON, SAMPLE

TEXTS = {name[:-4]: text for name, text in SAMPLE.items() if name.endswith(".csv")}
SETTINGS = {
    **{"name": "Mühlental", "currency": "EUR", "window_minutes": 15, "timezone": "UTC"},
    **{"substation": "station", "substation_pu": 1.02, "substation_kw": 2500.5, "load_scale": 0.5},
    **{"backup_penalty": 12, "shortfall_price": 0.4, "surplus_price": Decimal("0.02")},
    "ancillary": {"biogas": 0.002},
}
TRADERS = [
    {"trader": "home", "side": "buy", "utility_price": 0.3},
    {"trader": "roof", "side": "sell", "utility_price": 0.08},
]
BID = {"trader": "home", "kw": 6, "price": 0.25}


def frame(text):
    return pd.read_csv(io.StringIO(text))


def timed(table):
    return table.assign(window=pd.to_datetime(table["window"])) if "window" in table else table


def narrow(table):
    return table.astype(dict.fromkeys(table.select_dtypes(float), "float32"))


FORMS = {
    "a frame": frame,
    "nullable types": lambda text: timed(frame(text)).convert_dtypes(),
    "narrow floats": lambda text: narrow(frame(text)),
    "nullable narrow floats": lambda text: narrow(frame(text)).convert_dtypes(),
    "categories": lambda text: frame(text).astype("category"),
    "a named index": lambda text: frame(text).set_index(text.split(",")[:2]),
    "records": lambda text: timed(frame(text)).to_dict("records"),
    "dicts of text": lambda text: csv.DictReader(io.StringIO(text)),
    "dicts with gaps": lambda text: [row.dropna().to_dict() for _, row in frame(text).iterrows()],
    "arrays": lambda text: {name: each.to_numpy() for name, each in timed(frame(text)).items()},
}


def small(**changes):
    return build_case(**{"traders": TRADERS, "bids": [BID], "tariff": 0.01, **changes})


@pytest.mark.parametrize("form", FORMS)
def test_tables_in_memory_give_the_case_of_their_files(clean, form):
    assert build_case(**{name: FORMS[form](t) for name, t in TEXTS.items()}, **SETTINGS) == clean


def test_a_table_may_be_a_path(write, clean):
    folder = write()
    assert build_case(**{name: str(folder / f"{name}.csv") for name in TEXTS}, **SETTINGS) == clean


def test_a_fault_reads_as_in_a_file_with_rows_counted_from_0(faults):
    bids = TEXTS["bids"].replace("20,0.4", "-20,cheap")
    with pytest.raises(InputError) as caught:
        build_case(**{n: frame(text) for n, text in {**TEXTS, "bids": bids}.items()}, **SETTINGS)
    expected = [replace(fault, file="bids", row=0) for fault in faults(bids=bids)]
    assert list(caught.value.faults) == expected


@pytest.mark.parametrize("price", [0.1 + 0.2, np.float32(0.3), Decimal("0.30"), 1000.3 - 1000])
def test_the_noise_of_floats_is_neither_kept_nor_warned_of(price):
    traders = [{**row, "min_kw": 0.3 - 0.1 - 0.2} for row in TRADERS]
    case = small(traders=traders, bids=[{**BID, "kw": np.int64(6), "price": price}])
    assert (case.windows[0].market.bids[0].steps, case.warnings) == ((Step(6_000, 300_000),), ())


def test_buses_that_pandas_made_floats_keep_their_numbers():
    case = small(
        traders=pd.DataFrame(TRADERS).assign(bus=[1.0, 1000.0]),
        buses=pd.DataFrame({"kv": 0.4}, index=pd.Index([1, 1000], name="bus")),
        lines=[{"from_bus": 1.0, "to_bus": 1000, "r_ohm": 0.01, "x_ohm": 0.01}],
    )
    assert [each.bus for each in case.windows[0].grid.connections.values()] == ["1", "1000"]


@pytest.mark.parametrize(
    "start",
    [NOON, pd.Timestamp("2026-06-21 08:00", tz="America/New_York"), np.datetime64("2026-06-21T14")],
)
def test_a_time_is_in_its_own_zone_or_else_the_cases(start):
    zone = ZoneInfo("Europe/Berlin")
    assert small(start=start, timezone=zone).windows[0].start == NOON
    assert small(bids=pd.DataFrame([BID], index=[start]), timezone=zone).windows[0].start == NOON


def test_the_network_may_be_that_of_another_case():
    traders = [{**row, "bus": "village"} for row in TRADERS]
    network = small(traders=traders, network="tiny", substation_pu=1.01).windows[0].grid.network
    assert network.buses == read_case("tiny").windows[0].grid.network.buses
    assert network.sources[0].voltage_pu == 1.01


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_the_network_may_be_a_pandapower_net():
    import pandapower

    net = pandapower.create_empty_network()
    ends = pandapower.create_buses(net, 2, 0.4, name=["station", "street"])
    pandapower.create_ext_grid(net, ends[0])
    pandapower.create_line(net, *ends, 0.1, "NAYY 4x50 SE")
    case = small(traders=pd.DataFrame(TRADERS).assign(bus=[1, "street"]), network=net)
    assert [each.bus for each in case.windows[0].grid.connections.values()] == ["1", "1"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bids": 5}, "bids: the table is of type int"),
        ({"bids": BID}, "not of columns of one length"),
        ({"bids": pd.Series(BID)}, "of type Series"),
        ({"bids": [("home", 6, 0.25)]}, "bids, row 0: the row is of type tuple"),
        ({"bids": [{**BID, "kw": [6]}]}, "row 0, column kw: the value is of type list"),
        ({"bids": [{**BID, "kw": True}]}, "'True' is not a number"),
        ({"bids": [{**BID, "price": np.nan}]}, "column price: the cell is empty"),
        ({"bids": pd.DataFrame([BID]).drop(columns="price")}, "column price: the column is miss"),
        ({"bids": pd.DataFrame([[1, 2]])}, "column trader: the column is missing"),
        ({"bids": "nowhere.csv"}, "nowhere.csv: it cannot be read"),
        ({"traders": None}, "traders: the table is missing"),
        ({"tariff": None}, "or give tariff for all pairs"),
        ({"tariff": pd.DataFrame([BID])}, "tariff: the value is of type DataFrame"),
        ({"window_minuts": 30}, "Did you mean 'window_minutes'?"),
        ({"bid": []}, "Did you mean 'bids'?"),
        ({"ties": "fair"}, "ties: 'fair' is not shared or names"),
        ({"weights": 2}, "Give a dict"),
        ({"network": 5}, "int"),
        ({"network": "nowhere.m"}, "there is no file 'nowhere.m'"),
        ({"network": "tiny", "buses": []}, "there are two networks"),
        ({"meters": [{"trader": "home", "injection_kw": -6}]}, "Give shortfall_price and surplus"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(changes, words):
    with pytest.raises(InputError) as caught:
        small(**changes)
    assert words in str(caught.value)


@pytest.mark.parametrize("wrong", [None, 5, pd.DataFrame([BID])])
def test_what_is_no_case_is_refused(wrong):
    for call in (read_case, lambda case: with_bid(case, "home", [])):
        with pytest.raises(InputError, match="the case is"):
            call(wrong)


@pytest.mark.parametrize("steps", [5, "5, 0.2", (5, 0.2), [(5,)], [{"kw": 5}], [(5, [0.2])]])
def test_steps_of_the_wrong_shape_are_refused(steps):
    with pytest.raises(InputError, match=r"step|of type list"):
        with_bid(small(), "home", steps)


def test_steps_may_be_a_frame():
    case = with_bid(small(), "home", pd.DataFrame({"price": [0.1 + 0.2], "kw": [2]}))
    assert case.windows[0].market.bids[0].steps == (Step(2_000, 300_000),)
