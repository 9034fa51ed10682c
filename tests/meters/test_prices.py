import json

import pytest

from offchain.errors import InputError
from offchain.meters.prices import read_prices
from offchain.tables.findings import Report
from tests.meters.exports import SAMPLES, sample


def test_the_newer_entsoe_table_gives_the_main_auction(desk):
    periods = (
        "25/10/2026 02:45:00 (CEST) - 25/10/2026 02:00:00 (CET)",
        "25/10/2026 02:00:00 (CET) - 25/10/2026 02:15:00 (CET)",
    )
    path = desk.write(
        "prices.csv",
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        *(
            f'"{period}","BZN|AT","Sequence Sequence {sequence}","{sequence}{n}.50",""'
            for n, period in enumerate(periods)
            for sequence in (2, 1)
        ),
    )
    prices = read_prices(path, Report())
    assert prices.starts.tolist() == [1792889100, 1792890000]
    assert prices.price.tolist() == [10_500, 11_500]


def test_several_areas_need_one_named(desk):
    document = json.loads(sample("price_nord_pool.json"))
    for entry in document["multiIndexEntries"]:
        entry["entryPerArea"]["FI"] = -5
    path = desk.write("prices.json", json.dumps(document))
    with pytest.raises(InputError, match="'FI', 'SE3'"):
        read_prices(path, Report())
    assert set(read_prices(path, Report(), area="FI").price.tolist()) == {-5000}


def test_a_window_has_the_mean_of_its_prices():
    prices = read_prices(SAMPLES / "price_awattar.json", Report())
    assert prices.on_windows(int(prices.starts[0]) + 2700, 60, 1)[0].tolist() == [71_750]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("price_awattar.json", "Eur/MWh", "ct/kWh"),
        ("price_awattar.json", "70.25", "NaN"),
        ("price_entsoe.xml", "<position>5<", "<position>500<"),
        ("price_entsoe.xml", "A44", "A25"),
    ],
)
def test_damaged_prices_are_refused(desk, name, old, new):
    with pytest.raises(InputError, match="cannot be read"):
        read_prices(desk.write(name, sample(name).replace(old, new)), Report())
