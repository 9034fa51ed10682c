"""Making, editing, splitting and restoring a pilot's folder."""

import re
import shutil
import tarfile
from contextlib import closing

import numpy as np
import pytest

from offchain.cases.reading import read_case
from offchain.errors import InputError
from offchain.ledger.grid_store import Report
from offchain.meters.series import Series
from offchain.pilot.attention import matters
from offchain.pilot.backup import back_up
from offchain.pilot.pilot import Pilot
from offchain.pilot.readings import overlaid
from tests.pilot.making import Rig, make_pilot, order


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("case", ["congested", "european_lv"])
def test_a_case_gives_its_network_and_its_traders_prices(tmp_path, case):
    (window, *_) = read_case(case).windows
    buyer, seller = (next(o for o in window.offers if o.side == s) for s in ("buy", "sell"))
    with closing(make_pilot(tmp_path, case)) as rig:
        order(rig, rig.join(buyer.trader), 1, buyer.utility_price / 10**6)
        order(rig, rig.join(seller.trader), -1, seller.utility_price / 10**6)
        rig.join("stranger")
        record = rig.market.window(rig.market.view("window_at", rig.trade_next()))
        positions = {p.trader: p.utility_price for p in record.clearing().positions}
        assert positions == {each.trader: each.utility_price for each in (buyer, seller)}
        grid = rig.pilot.utility.networks.get(record.network_hash).grid
        assert grid.network.buses == window.grid.network.buses
        assert grid.network.phases == window.grid.network.phases
        assert grid.connections[seller.trader].bus == window.grid.connections[seller.trader].bus
        assert any("No bus is known for 'stranger'" in m.text for m in matters(rig.pilot))


def test_windows_that_settled_beyond_a_limit_need_attention_for_a_week(tmp_path):
    def about_the_grid():
        return [matter for matter in matters(rig.pilot) if matter.window]

    with closing(make_pilot(tmp_path, "congested")) as rig:
        order(rig, rig.join("B18"), 1, 0.5)
        rig.trade_next()
        assert not about_the_grid()
        settings = rig.path / "community/community.toml"
        # No trade can lift the voltage so far.
        settings.write_text(re.sub("v_min_pu = .*", "v_min_pu = 1.04", settings.read_text()))
        for _ in range(4):
            rig.trade_next()
        reports = [Report.decode(rig.market.window(n).report) for n in range(1, 6)]
        count = sum(report.violated for report in reports)
        (matter,) = about_the_grid()
        assert 1 < count < 5 and f"{count} windows settled with a limit" in matter.text
        assert matter.window == 5
        rig.advance(8 * 86_400)
        assert not about_the_grid()


def test_new_prices_reach_the_terms_with_no_restart(rig):
    rig.join("ann")
    rig.work()
    edit(rig.path / "community/community.toml", "retail_price = 0.3", "retail_price = 0.41")
    start, terms = rig.next_window()
    assert terms.table(start).buy_prices == [410_000]
    assert rig.pilot.books.prices("ann", start).retail == 410_000


def test_nothing_is_traded_where_the_price_file_has_ended(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    (source / "community.toml").write_text("tariff = 0.1")
    rows = (f"2026-06-0{1 + h // 24}T{h % 24:02}:00Z,0.{300 + h},0.08\n" for h in range(48))
    (source / "prices.csv").write_text("time,retail_price,feed_in_price\n" + "".join(rows))
    with closing(make_pilot(tmp_path, source)) as rig:
        order(rig, rig.join("ann"), 1, 0.5)
        rig.work()
        start, terms = next(rig.market.scheduled_from(0))
        assert rig.market.live_bids(terms, start) == []
        assert rig.pilot.books.prices("ann", start).retail == (324 + start // 3600 % 24) * 1000
        assert any("do not cover the next hour" in m.text for m in matters(rig.pilot))


def test_a_newcomer_has_prices_where_all_others_have_their_own(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    (source / "members.csv").write_text("member;retail_price;feed_in_price\nann;0,25;0,07\n")
    with closing(make_pilot(tmp_path, source)) as rig:
        rig.join("bo")
        start, terms = rig.next_window()
        assert [seat.utility_price for seat in terms.seats(start)] == [250_000, 70_000]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "newer Peerwatt"),
        ("window_seconds = 900", "window_seconds = 700", "divide an hour"),
        ("format = 1", "", "states no format"),
        ("max_kw", "max_kws", "max_kw"),
        ('# url = "https://energy.example"', 'url = "energy.example/x"', "site's address"),
    ],
)
def test_bad_settings_are_refused_by_name(rig, old, new, complaint):
    edit(rig.path / "pilot.toml", old, new)
    with pytest.raises(InputError, match=complaint):
        Pilot(rig.path)


def test_a_backup_restores_the_money_the_links_and_the_readings(rig, tmp_path):
    key, link = rig.join("ann"), rig.pilot.invite("bo").rpartition("/")[2]
    order(rig, key, 2, 0.35)
    rig.trade_next()
    month = rig.pilot.books.this_month()
    rig.read("ann", month, 1)
    back_up(rig.path, tmp_path / "all.tar.gz")
    with pytest.raises(InputError, match="new file"):
        back_up(rig.path, tmp_path / "all.tar.gz")
    with tarfile.open(tmp_path / "all.tar.gz") as tar:
        tar.extractall(tmp_path / "restored", filter="data")
    with closing(Rig(tmp_path / "restored/pilot")) as again:
        assert again.pilot.books.month("ann", month) == rig.pilot.books.month("ann", month)
        assert again.pilot.invitation(link).name == "bo"
        assert again.market.view("window_at", again.trade_next()) == 2
        assert again.market.account(key.address).free == 100 * 10**6 - 2 * 150_000


def test_the_utility_trades_with_none_of_the_agents_secrets(rig, tmp_path):
    order(rig, rig.join("ann"), 2, 0.35)
    back_up(rig.path, tmp_path / "utility.tar.gz", "utility")
    with tarfile.open(tmp_path / "utility.tar.gz") as tar:
        assert {name.split("/")[1] for name in tar.getnames()} == {
            *("pilot.toml", "ledger", "community", "utility")
        }
    shutil.rmtree(rig.path / "agent")
    with pytest.raises(InputError, match="agent's keys are not here"):
        Pilot(rig.path, "agent,utility")
    with closing(Rig(rig.path)) as utility:
        assert utility.market.view("window_at", utility.trade_next()) == 1
        with pytest.raises(InputError, match="agent's to do"):
            utility.pilot.invite("bo")


def test_newer_readings_replace_older_ones_and_keep_the_other_direction():
    def series(start, minutes, drawn, fed):
        flags = np.zeros(len(drawn), np.uint8)
        return Series("m", start, minutes, np.array(drawn), np.array(fed), flags)

    both = overlaid(series(0, 30, [2, 4], [6, 8]), series(2700, 15, [9, 9], [0, 0]))
    assert both.import_micro_kwh.tolist() == [1, 1, 2, 9, 9]
    assert both.export_micro_kwh.tolist() == [3, 3, 4, 4, 0]
