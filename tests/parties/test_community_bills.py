"""`bill --ledger`."""

from contextlib import closing
from decimal import Decimal

import pytest
from pypdf import PdfReader

from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from tests.commands import peerwatt, result_of
from tests.parties.test_standing import check_books, counted

PRICES = "--retail-price", "0.30", "--feed-in-price", "0.08", "--tariff", "0.10"


def bill(folder, drawn_kwh, *options):
    rows = [("anna", drawn_kwh, 0), ("../ben", 0, 100), ("cleo", 0, 0)]
    lines = (f"2026-06-01T12:{m}:00Z,{n},{i},{e}\n" for m in ("00", "15") for n, i, e in rows)
    (folder / "meters.csv").write_text("time,member,import_kwh,export_kwh\n" + "".join(lines))
    where = "--out", folder / "out", "--ledger", folder / "ledger"
    return result_of("bill", folder, "--month", "2026-06", *PRICES, *where, *options)


def charged(ledger):
    with open_ledger(Location(ledger)) as opened, closing(Index(opened.market)) as index:
        sums = {n: index.read(lambda v, a=a: v.sums(a)) for a, n in opened.market.names().items()}
    assert not any(each.owes or each.is_owed for each in sums.values())
    return {name: Decimal(-each.bill).scaleb(-6) for name, each in sums.items()}


@pytest.mark.parametrize("drawn_kwh", [20, 70])
def test_a_month_is_settled_once_and_a_correction_moves_the_difference(tmp_path, drawn_kwh):
    first, ledger = bill(tmp_path, 50), tmp_path / "ledger"
    # 100 kWh at the middle price of 0.14, and the tariff of 0.10 on top.
    assert charged(ledger) == {"anna": 24, "../ben": -14, "cleo": 0}
    events = counted(ledger)
    assert bill(tmp_path, 50) == first and counted(ledger) == events

    mended = bill(tmp_path, drawn_kwh)
    wanted = {"anna": 2 * drawn_kwh * Decimal("0.24"), "../ben": 2 * drawn_kwh * Decimal("-0.14")}
    assert charged(ledger) == wanted | {"cleo": 0}
    for each in mended["bills"]:
        checked = result_of("trader", "check-bill", each["receipt"], "--ledger", ledger)
        assert Decimal(checked["amount"]) == charged(ledger)[each["member"]]
    assert "No bill charged more" in " ".join(check_books(ledger)["proved"])
    assert b"2026-06-01T12" not in (ledger / "chain.sqlite").read_bytes()


def test_only_the_utilitys_key_posts_them(tmp_path):
    bill(tmp_path, 50)
    keys = tmp_path / "ledger" / "keys"
    assert bill(tmp_path, 40, "--key", keys / "utility.json")["bills"][-1]["transaction"]
    where = (
        "--out",
        tmp_path / "out",
        "--ledger",
        tmp_path / "ledger",
        "--key",
        keys / "oracle.json",
    )
    status, _, err = peerwatt("bill", tmp_path, "--month", "2026-06", *PRICES, *where)
    assert (status, "Bills are posted by" in err) == (2, True)


def test_a_part_that_is_left_as_a_debt_is_named(tmp_path):
    bill(tmp_path, 50)
    meters, ledger = tmp_path / "meters.csv", tmp_path / "ledger"
    (anna,) = ledger.glob("keys/**/*anna*.json")
    assert peerwatt("trader", "withdraw", "all", "--ledger", ledger, "--key", anna).status == 0
    meters.write_text(meters.read_text().replace("anna,50", "anna,70"))
    where = "--out", tmp_path / "out", "--ledger", ledger, "--key", ledger / "keys/utility.json"
    status, _, err = peerwatt("bill", tmp_path, "--month", "2026-06", *PRICES, *where)
    assert status == 0 and "anna still owes the utility 9.6" in err


def test_a_bill_that_the_ledger_takes_does_not_ask_for_a_transfer_too(tmp_path):
    bill(tmp_path, 50)
    ledger, fresh = tmp_path / "ledger", tmp_path / "fresh"
    key = "--ledger", ledger, "--key", ledger / "keys/utility.json"
    status, _, err = peerwatt(
        "bill", tmp_path, "--month", "2026-06", *PRICES, "--out", tmp_path / "out", *key
    )
    assert status == 0 and "'anna' are settled on the ledger" in err and "not paid twice" in err

    fresh.mkdir()
    stranger = "2026-06-01T12:00:00Z,dan,5,0\n2026-06-01T12:15:00Z,dan,5,0\n"
    (fresh / "meters.csv").write_text((tmp_path / "meters.csv").read_text() + stranger)
    francs = "--month", "2026-06", *PRICES, "--currency", "CHF", "--out", fresh / "out"
    status, _, err = peerwatt("bill", fresh, *francs, *key)
    assert status == 2 and "in CHF" in err and not list(fresh.rglob("*.pdf"))
    status, _, err = peerwatt(
        "bill", fresh, "--month", "2026-06", *PRICES, "--out", fresh / "out", *key
    )
    assert status == 0 and "not paid twice" not in err
    anna, dan = (
        PdfReader(next(fresh.glob(f"out/*{n}.pdf"))).pages[0].extract_text()
        for n in ("anna", "dan")
    )
    assert "due from your balance on the ledger" in anna and "Please pay" not in anna
    assert "Please pay" in dan
