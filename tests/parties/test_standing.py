"""`run` on standing terms and orders."""

from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from offchain import api
from offchain.errors import InputError
from offchain.ledger.index import Index, first_difference
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.market.models import Model
from offchain.parties.rehearsal.running import run_case
from offchain.parties.rehearsal.window_steps import Script
from tests.commands import copy_case, result_of, settled

QUARTER = timedelta(minutes=15)


def run(case, ledger, warnings=None, **options):
    script = Script(Model(), **{"standing": True} | options)
    warn = [].extend if warnings is None else warnings.extend
    return run_case(api.read_case(case), Location(ledger), script, warn)


def counted(ledger):
    with open_ledger(Location(ledger), read_only=True) as opened:
        market = opened.market
        return Counter(event.name for event in market.events(0, market.chain.head()))


def repeated(name, count, first=datetime(2026, 3, 1, tzinfo=UTC), step=QUARTER):
    case = api.read_case(name)
    (window,) = case.windows
    starts = [first + number * step for number in range(count)]
    windows = (
        replace(window, start=start, market=replace(window.market, start=int(start.timestamp())))
        for start in starts
    )
    return replace(case, windows=tuple(windows))


def check_books(ledger):
    """The audit passes, and every statement adds up to what the contract holds."""
    with open_ledger(Location(ledger)) as opened:
        market = opened.market
        with closing(Index(market, opened.index_path)) as index:
            for address in [*market.names(), market.view("utility")]:
                held = market.account(address)
                assert (
                    sum(line.amount for line in index.statement(address)) == held.free + held.locked
                )
        assert first_difference(market, opened.index_path) is None
    findings = api.audit(ledger)
    assert findings["ok"], findings["fault"]
    return findings


@pytest.mark.parametrize(
    ("name", "form"), [("tiny", "evm"), ("congested", "python"), ("sagging", "python")]
)
def test_one_call_settles_what_solve_finds(name, form, tmp_path):
    assert settled(run(name, tmp_path, form=form)) == settled(api.solve(name))
    events = counted(tmp_path)
    assert (events["Traded"], events["Opened"]) == (1, 0)
    assert "follows the price and tie rules" in " ".join(check_books(tmp_path)["proved"])


def test_a_bid_that_repeats_is_placed_once_and_costs_little(tmp_path):
    case = repeated("ieee33", 2)
    result = run(case, tmp_path, form="evm")
    assert settled(result) == settled(api.solve(case))
    events = counted(tmp_path)
    assert [events[name] for name in ("TermsPosted", "OrderSet", "BidOnce")] == [1, 40, 0]
    first, second = (window["gas"] for window in result["windows"])
    assert first["total"] == first["listing"] + first["bids"] + first["settlement"]
    assert 0 < second["total"] == second["settlement"] <= 25_000 * 40


def test_a_metered_day_goes_by_one_bill(tmp_path):
    day = api.read_case("day")
    case = replace(day, windows=day.windows[44:50])
    result = run(case, tmp_path)
    assert settled(result) == settled(api.solve(case))
    gains = Counter()
    for row in (row for window in result["windows"] for row in window["traders"]):
        gains[row["trader"]] += int(Decimal(row["deviation_net"]) * 10**6)
    assert any(gains.values())
    with open_ledger(Location(tmp_path)) as opened, closing(Index(opened.market)) as index:
        for address, name in opened.market.names().items():
            assert index.read(lambda view, a=address: view.sums(a)).bill == gains[name]
    before = counted(tmp_path)
    assert (before["Metered"], before["Billed"]) == (0, len(gains))
    for receipt in (tmp_path / "receipts").iterdir():
        checked = result_of("trader", "check-bill", receipt, "--ledger", tmp_path)
        assert -Decimal(checked["amount"]) * 10**6 == gains[checked["member"]]

    assert settled(run(case, tmp_path, standing=False)) == settled(result)
    assert counted(tmp_path) == before
    check_books(tmp_path)


def test_bids_by_time_of_day_are_one_order_through_a_change_of_clocks(tmp_path):
    berlin = ZoneInfo("Europe/Berlin")
    case = repeated("tiny", 4, datetime(2026, 3, 28, 12, tzinfo=berlin), timedelta(hours=12))
    night = api.with_bid(case, "solar-farm", [(5, "0.21")])
    windows = tuple((case, night)[n % 2].windows[n] for n in range(4))
    case = replace(case, windows=windows, timezone=berlin)
    assert settled(run(case, tmp_path)) == settled(api.solve(case))
    assert (counted(tmp_path)["OrderSet"], counted(tmp_path)["BidOnce"]) == (3, 0)


def test_a_settled_case_is_only_reported_and_another_takes_its_place(tmp_path):
    other = api.with_bid(api.read_case("tiny"), "solar-farm", [(30, "0.22")])
    numbers = [
        run(case, tmp_path, **options)["windows"][0]["window"]
        for case, options in [
            ("tiny", {}),
            ("tiny", {}),
            ("tiny", {"again": True}),
            (other, {}),
            ("tiny", {"standing": False}),
            ("tiny", {"standing": False, "again": True}),
        ]
    ]
    assert numbers == [1, 1, 2, 3, 2, 4]
    assert counted(tmp_path)["OrderSet"] == 4
    check_books(tmp_path)


def test_another_window_at_the_same_time_is_refused(tmp_path):
    case = repeated("tiny", 1)
    run(case, tmp_path)
    with pytest.raises(InputError, match="with other bids"):
        run(api.with_bid(case, "solar-farm", [(30, "0.22")]), tmp_path)
    with pytest.raises(InputError, match="not both"):
        run(case, tmp_path, sealed=True)


def test_what_does_not_fit_one_call_takes_pages(tmp_path):
    steps = [(5, f"0.2{number}") for number in range(9)]
    case, warnings = api.with_bid(api.read_case("tiny"), "solar-farm", steps), []
    assert settled(run(case, tmp_path, warnings)) == settled(api.solve(case))
    assert "at most 8 steps" in " ".join(warnings) and counted(tmp_path)["Opened"] == 1


ZONED = "trader,side,utility_price,zone\n" + "".join(
    f"{name},{side},{price},{zone}\n"
    for name, side, price, zone in [
        ("a", "buy", 0.3, "north"),
        ("b", "buy", 0.3, "north"),
        ("c", "buy", 0.3, "south"),
        ("x", "sell", 0.1, "north"),
        ("y", "sell", 0.1, "south"),
    ]
)


@pytest.mark.parametrize("standing", [True, False])
@pytest.mark.parametrize(("ties", "form"), [("shared", "evm"), ("names", "python")])
def test_zones_and_either_tie_rule_need_no_network(standing, ties, form, tmp_path):
    case = copy_case(
        "tiny",
        tmp_path / "case",
        case=f'currency = "USD"\n[market]\nties = "{ties}"\n',
        traders=ZONED,
        bids="trader,kw,price\na,10,0.3\nb,10,0.3\nc,4,0.3\nx,10,0.1\ny,9,0.1\n",
        tariffs="buyer_zone,seller_zone,tariff\nnorth,north,0.01\nsouth,south,0.02\nsouth,north,0.5\n",
    )
    for table in ("buses", "lines"):
        (case / f"{table}.csv").unlink()
    result = run(case, tmp_path / "ledger", standing=standing, form=form)
    assert settled(result) == settled(api.solve(case))
    bought = [t["cleared_kw"] for t in result["windows"][0]["trades"] if t["seller"] == "x"]
    assert bought == ([5, 5] if ties == "shared" else [10])
    check_books(tmp_path / "ledger")
