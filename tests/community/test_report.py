import csv
import html
import re
from decimal import Decimal

import pytest

from offchain.community.outcome import BatteryOptions
from offchain.community.starter import new_community
from offchain.tables.writing import unguard
from tests.community.folders import PRICES, community, share

HOSTILE = ["=1+1", "<b>x</b>", "../x", 'a,"b"', "Ελένη", "</script><script>alert(1)"]


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_names_stay_text_in_the_page_and_the_tables(tmp_path):
    nets = {name: [1 - at, 2] for at, name in enumerate(HOSTILE)}
    folder, out = community(tmp_path, nets, PRICES + 'name = "<i>x"\n'), tmp_path / "out"
    share(folder, out, BatteryOptions(member="<b>x</b>", sizes="1"))
    assert {path.name for path in out.iterdir()} == {"report.html", "members.csv", "windows.csv"}
    page = (out / "report.html").read_text(encoding="utf-8").partition("<script>")[0]
    assert page.endswith("</footer>\n")
    assert not re.search("<[bi]>", page)
    assert set(HOSTILE) <= set(map(html.unescape, re.findall("<td>(.*?)</td>", page)))
    for table in ("members.csv", "windows.csv"):
        names = {row["member"] for row in rows_of(out / table)}
        assert "=1+1" not in names
        assert set(map(unguard, names)) == set(HOSTILE)


def test_the_page_and_the_tables_give_the_results_figures(tmp_path):
    new_community(tmp_path / "village")
    out, batteries = tmp_path / "out", BatteryOptions("market", "farm", "10", "400")
    share(tmp_path / "village", out, last="2026-06-01")
    result = share(tmp_path / "village", out, batteries, last="2026-06-07")
    page = (out / "report.html").read_text(encoding="utf-8")
    sections = ["savings", "energy", "prices", "batteries", "sizes", "grid", "data"]
    assert re.findall('<section id="(.*?)"', page) == sections
    assert f"<dd>{Decimal(result['totals']['savings']):,.2f} EUR</dd>" in page
    windows = rows_of(out / "windows.csv")
    for row in rows_of(out / "members.csv"):
        member = result["members"][row["member"]]
        assert row == {key: str(value) for key, value in member.items()}
        assert f'<td>{row["member"]}</td><td class="figure">{Decimal(row["savings"]):.2f}<' in page
        bought = sum(float(w["bought_kwh"]) for w in windows if w["member"] == row["member"])
        assert bought == pytest.approx(member["bought_kwh"], abs=1e-3)
    assert {w["member"] for w in windows if float(w["battery_kwh"])} == {"school", "house-1"}
