import csv
import random
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from scripts import fuzz_community
from tests.commands import peerwatt, result_of
from tests.community.folders import PRICES, column, community, share, stamp, write_meters

STREET = {"ann": [3, 1], "bob": [1, 1], "sun": [-2, -6]}
FLAGS = "--retail-price", "0.30", "--feed-in-price", "0.08", "--tariff", "0.10"


def test_a_pile_of_exports_and_three_prices_give_savings(tmp_path):
    for name, values in STREET.items():
        write_meters(tmp_path / f"{name}.csv", {name: values})
    result = result_of("share", *sorted(tmp_path.iterdir()), *FLAGS)
    assert result == result_of("share", tmp_path, *FLAGS)
    keys = "member", "bought_kwh", "sold_kwh", "cost_alone", "cost", "savings"
    assert [[row[key] for key in keys] for row in result["members"]] == [
        ["ann", 2.5, 0, "1.2", "1.05", "0.15"],
        ["bob", 1.5, 0, "0.6", "0.51", "0.09"],
        ["sun", 0, 4, "-0.64", "-0.88", "0.24"],
    ]
    totals = result["totals"]
    assert (totals["shared_kwh"], totals["savings"], totals["tariff_income"]) == (4, "0.48", "0.4")
    assert result["grid"] == {"status": "unchecked", "windows": 0, "violated": 0}
    assert "4.00 kWh shared, 0.48 saved" in peerwatt("share", tmp_path, *FLAGS).out


@pytest.mark.parametrize(
    ("price", "savings"),
    [
        ("market", {"ann": "0.12", "bob": "0.12", "sun": "0.24"}),
        ("0.1", {"ann": "0.25", "bob": "0.15", "sun": "0.08"}),
    ],
)
def test_the_price_rule_divides_the_gain(tmp_path, price, savings):
    assert column(share(community(tmp_path, STREET), price=price), "savings") == savings


@pytest.mark.parametrize(
    ("options", "why"),
    [({"price": "0.25"}, "somebody would lose"), ({"tariff": "0.23"}, "below the feed-in price")],
)
def test_nothing_is_shared_at_a_loss(tmp_path, options, why):
    result = share(community(tmp_path, STREET), **options)
    assert result["totals"]["shared_kwh"] == 0
    assert why in result["warnings"]


def test_money_balances_exactly_and_matches_a_plain_sum(tmp_path):
    random = np.random.default_rng(1)
    nets = {f"m{at}": random.normal(0.1, 1, 96).round(3).tolist() for at in range(7)}
    start, retail = datetime(2026, 1, 30, tzinfo=UTC), random.uniform(0.2, 0.4, 96).round(5)
    prices = "".join(f"{stamp(n, start, 60)},{price}\n" for n, price in enumerate(retail))
    folder = community(tmp_path, nets, PRICES, start, 60, prices=f"time,retail_price\n{prices}")
    result = share(folder)

    def total(key):
        return sum(map(Decimal, column(result, key).values()))

    assert total("paid") == total("earned")
    assert total("tariff") == Decimal(result["totals"]["tariff_income"])
    assert total("cost") == total("tariff") + Decimal(result["totals"]["utility_net"])
    assert total("savings") == sum(Decimal(month["savings"]) for month in result["months"])
    net = np.array(list(nets.values())).sum(axis=0)
    takings = np.where(net > 0, net * retail, net * 0.08).sum()
    assert float(total("utility_net")) == pytest.approx(takings, abs=2e-5)
    assert share(folder, first="2026-02", last="2026-02")["months"] == result["months"][1:]


def test_a_missing_reading_takes_out_its_member_alone(tmp_path):
    nets = {"ann": [1, None, 1], "bob": [1, 1, 1], "sun": [-1, -1, -1]}
    result = share(community(tmp_path, nets), out=tmp_path / "out")
    assert column(result, "bought_kwh") == {"ann": 1, "bob": 2, "sun": 0}
    assert column(result, "missing") == {"ann": 1, "bob": 0, "sun": 0}
    assert "readings are missing" in result["warnings"]
    with (tmp_path / "out/windows.csv").open() as file:
        rows = [list(row.values()) for row in csv.DictReader(file) if row["time"] == stamp(1)]
    assert rows == [[stamp(1), "bob", "1", "0"], [stamp(1), "sun", "0", "1"]]


def test_a_member_that_drew_and_fed_in_is_on_both_sides(tmp_path):
    result = share(community(tmp_path, {"ann": [(1, 2)] * 2, "bob": [3] * 2}))
    assert column(result, "bought_kwh") == {"ann": 1, "bob": 3}
    assert column(result, "sold_kwh") == {"ann": 4, "bob": 0}


@pytest.mark.parametrize("shares", [("0.25", "0.75"), ("25", "75"), ("25%", "75%")])
def test_a_fixed_share_that_is_not_used_goes_to_the_utility(tmp_path, shares):
    members = "member,share\nann,{}\nbob,{}\nsun,\n".format(*shares)
    result = share(community(tmp_path, STREET, members=members))
    assert column(result, "bought_kwh") == {"ann": 1.5, "bob": 2, "sun": 0}


def test_the_dearest_supplier_is_replaced_first(tmp_path):
    members = "member,retail_price\nann,\nbob,0.40\nsun,\n"
    result = share(community(tmp_path, STREET, members=members))
    assert column(result, "bought_kwh") == {"ann": 2, "bob": 2, "sun": 0}
    assert result["members"]["bob"]["cost_alone"] == "0.8"


@pytest.mark.parametrize(
    ("settings", "tables"),
    [
        ("zone_tariff = 0.04\n", {}),
        ("", {"tariffs": "buyer_zone,seller_zone,tariff\nwest,west,0.04\n"}),
    ],
)
def test_zones_share_within_themselves_first(tmp_path, settings, tables):
    members = "member,zone\nann,east\nbob,west\nsun,West\n"
    result = share(community(tmp_path, STREET, PRICES + settings, members=members, **tables))
    assert column(result, "bought_kwh") == {"ann": 2, "bob": 2, "sun": 0}
    assert column(result, "tariff") == {"ann": "0.2", "bob": "0.08", "sun": "0"}


def test_a_meter_passes_to_the_next_member_at_local_midnight(tmp_path):
    members = "member,meters,joined,left\nold,m,,2026-06-01\nnew,m,2026-06-02,\nsun,,,\n"
    settings = PRICES + 'timezone = "Europe/Berlin"\n'
    nets = {"m": [1] * 24, "sun": [-1] * 24}
    result = share(community(tmp_path, nets, settings, minutes=60, members=members))
    assert column(result, "bought_kwh") == {"new": 14, "old": 10, "sun": 0}
    assert not any(column(result, "missing").values())


def test_meters_add_up_and_one_may_replace_another(tmp_path):
    nets = {"a": [1, 1, 1, 1], "b": [2, None, 2, 2], "c": [-1, -1], "d": [None, None, -2, -2]}
    result = share(community(tmp_path, nets, members='member,meters\nann,"a; b"\nsun,c d\n'))
    assert column(result, "import_kwh") == {"ann": 9, "sun": 0}
    assert column(result, "export_kwh") == {"ann": 0, "sun": 6}
    assert column(result, "missing") == {"ann": 1, "sun": 0}


def test_windows_suit_the_coarsest_meter_unless_told(tmp_path):
    write_meters(tmp_path / "meters/ann.csv", {"ann": [4, 0, 0, 0] * 2})
    write_meters(tmp_path / "meters/sun.csv", {"sun": [-4, -4]}, minutes=60)
    (tmp_path / "community.toml").write_text(PRICES)
    result = share(tmp_path)
    assert (result["minutes"], result["totals"]["shared_kwh"]) == (60, 8)
    assert "windows of 60 minutes" in result["warnings"]
    (tmp_path / "community.toml").write_text(PRICES + "window_minutes = 15\n")
    result = share(tmp_path)
    assert (result["totals"]["shared_kwh"], result["members"]["sun"]["estimated"]) == (2, 8)


def test_prices_follow_the_day_ahead_market_with_a_markup(tmp_path):
    prices = f"time,day_ahead_price\n{stamp(0)},0.10\n{stamp(1)},-0.30\n"
    settings = "retail_markup = 0.2\nfeed_in_markup = -0.01\ntariff = 0.1\n"
    folder = community(tmp_path, STREET, settings, prices=prices)
    assert column(share(folder), "cost_alone") == {"ann": "0.8", "bob": "0.2", "sun": "1.68"}
    assert share(folder, retail_price="0.5")["members"]["bob"]["cost_alone"] == "1"


@pytest.mark.parametrize(
    ("files", "flags", "message"),
    [
        ({"settings": "tariff = 0.1"}, (), "no retail price is given. Give --retail-price"),
        ({"settings": PRICES + "retail_markup = 0.1"}, (), "needs day-ahead prices"),
        ({"settings": PRICES + "[billing]\nvat = 20"}, (), "'20' is more than the whole"),
        ({}, ("--price", "fair"), "--price: 'fair' is not a number"),
        ({}, ("--tariff", "-1"), "--tariff: '-1' is negative"),
        ({}, ("--timezone", "Berlin"), "--timezone: 'Berlin' is not a time zone"),
        ({}, ("--from", "2026-13"), "--from: '2026-13' is not a day or a month"),
        ({}, ("--to", "2025"), "no reading is in that period"),
        ({}, ("--battery", "own"), "no member has a battery"),
        ({}, ("--try-battery", "anne"), "Did you mean 'ann'?"),
        ({"members": "member,meters\nann,anne\n"}, (), "no file has the meter 'anne'"),
        ({"members": "member\nanne\nbob\nsun\n"}, (), "'anne' has no meter. Is it 'ann'?"),
        ({"members": "member\nflats\nbob\nsun\n"}, (), "remove the row. Nobody has 'ann'."),
        ({"members": "member,meters\nann,\nx,ann\n"}, (), "at the same time"),
        ({"members": "member,share\nann,0.6\nbob,0.6\n"}, (), "add up to 1.2"),
        ({"members": "member,battery_kw\nann,5\n"}, (), "needs both energy and power"),
        ({"members": "member,joined,left\nann,2026-02-01,2026-01-01\n"}, (), "before it joins"),
        ({"members": "member,battery_kwh\nann,5\nTotal,5\n"}, (), "Remove a row of totals"),
        ({"prices": f"time,price\n{stamp(0)},85\n"}, ("--retail-markup", "0.2"), "per MWh"),
        ({"prices": f"time,price\n{stamp(0)},0.1\n"}, (), "no price follows these day-ahead"),
        (
            {"settings": "feed_in_price = 0", "prices": f"time,retail_price\n{stamp(1)},0.3\n"},
            (),
            "from 2026-06-01 12:00 to 2026-06-01 12:00 have no retail_price",
        ),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, files, flags, message):
    status, out, err = peerwatt("share", community(tmp_path, STREET, **files), *flags)
    assert (status, out) == (2, "")
    assert message in err


def test_too_many_readings_are_refused_before_they_are_laid_out(tmp_path):
    nets = {f"m{at}": [1, 1] for at in range(200)}
    write_meters(tmp_path / "now.csv", nets)
    write_meters(tmp_path / "then.csv", {"old": [1, 1]}, datetime(2016, 1, 1, tzinfo=UTC))
    status, _, err = peerwatt("share", tmp_path, *FLAGS)
    assert status == 2
    assert "past the limit of 50,000,000 readings" in err


def test_the_report_never_replaces_the_communitys_own_members(tmp_path):
    folder = community(tmp_path, STREET, members="member\nann\nbob\nsun\n")
    status, _, err = peerwatt("share", folder, "--out", folder)
    assert status == 2
    assert "members.csv" in err
    assert (folder / "members.csv").read_text() == "member\nann\nbob\nsun\n"


def test_damaged_tables_are_shared_or_refused(tmp_path):
    chance = random.Random(0)
    assert {fuzz_community.attempt(chance, tmp_path) for _ in range(40)} == {"shared", "refused"}


def test_a_list_of_members_may_have_everyday_headers(tmp_path):
    members = "Name;Meter\nAnn Lee;ann\nbob;\nsun;\n"
    assert (
        share(community(tmp_path, STREET, members=members))["members"]["Ann Lee"]["import_kwh"] == 4
    )


def test_readings_left_beside_the_exports_are_pointed_out(tmp_path):
    write_meters(community(tmp_path, STREET) / "meters/new.csv", {"new": [1, 1]})
    assert "'meters.csv' are all read" in share(tmp_path)["warnings"]


@pytest.mark.parametrize(
    ("prices", "currency", "warned"),
    [
        (("30", "8", "10"), "EUR", True),
        (("30", "0.08", "0.1"), None, True),
        (("30", "8", "0.5"), "JPY", False),
        (("0.3", "0.001", "0.1"), "EUR", False),
    ],
)
def test_prices_in_cents_are_warned_of(tmp_path, prices, currency, warned):
    options = dict(zip(("retail_price", "feed_in_price", "tariff"), prices, strict=True))
    said = share(community(tmp_path, STREET, ""), currency=currency, **options)["warnings"]
    assert ("30 a kWh, which looks like cents. If so, write 0.3." in said) == warned
    assert ("cents" in said) == warned


def test_a_payback_from_part_of_a_year_says_so(tmp_path):
    folder = community(tmp_path, {"home": [-1, 1] * 96, "shop": [0, 1] * 96})
    flags = "--try-battery", "home", "--sizes", "5", "--battery", "own"
    assert "payback" not in peerwatt("share", folder, *flags).out
    out = peerwatt("share", folder, *flags, "--battery-price", "400").out
    assert "takes 2 days for the whole year" in out


def test_a_report_and_the_prices_may_lie_among_the_exports(tmp_path):
    write_meters(tmp_path / "street.csv", STREET)
    (tmp_path / "spot.csv").write_text(f"time,day_ahead_price\n{stamp(0)},0.1\n")
    flags = "--prices", tmp_path / "spot.csv", "--retail-markup", "0.2", *FLAGS[2:]
    first = result_of("share", tmp_path, *flags, "--out", tmp_path / "report")
    assert first["totals"]["savings"] == "0.48"
    assert result_of("share", tmp_path, *flags) == first
    assert result_of("share", *tmp_path.iterdir(), *flags) == first


def test_a_fixed_offset_is_a_zone_as_it_is_for_meters(tmp_path):
    start = datetime(2026, 6, 30, 23, tzinfo=UTC)
    folder = community(tmp_path, {"ann": [1], "sun": [-1]}, start=start)
    assert [each["month"] for each in share(folder, timezone="UTC+1")["months"]] == ["2026-07"]


def test_half_a_cent_rounds_in_the_table_and_the_report_as_on_a_bill(tmp_path):
    folder = community(tmp_path, {"ann": [0.75], "sun": [-2000]})  # Each saves 0.045.
    out = peerwatt("share", folder, "--out", tmp_path / "out").out
    assert next(line for line in out.splitlines() if "ann" in line).split()[-1] == "0.05"
    assert "2,000.00" in out
    assert "saves from 0.05 to 0.05" in (tmp_path / "out/report.html").read_text()


def test_months_in_utc_are_pointed_out_where_the_meters_have_a_zone():
    export = Path(__file__).parents[1] / "meters/layouts/p1_homewizard.csv"
    assert "in UTC, and the meters in 'Europe/Amsterdam'" in peerwatt("share", export, *FLAGS).err
    assert "UTC" not in peerwatt("share", export, *FLAGS, "--timezone", "Europe/Amsterdam").err
