"""A June of three synthetic members, whose bills can be worked out by hand."""

import csv
import shutil
from decimal import Decimal
from pathlib import Path

import pytest
from pypdf import PdfReader

from offchain.community.bills.bill import rounded
from offchain.community.bills.record import Record
from offchain.tables.writing import csv_text, unguard
from tests.commands import peerwatt, result_of

SETTINGS = """
name = "Hill"
currency = "EUR"
timezone = "Europe/Berlin"
retail_price = 0.30
feed_in_price = 0.08
tariff = 0.10
[billing]
vat = 0.2
fee_per_month = 1.5
issuer = "Hill Energy"
iban = "XX00 0000"
"""


def write_meters(folder, names=("anna", "bo", "sun"), anna=30):
    """In each of two quarter hours of June and July, 20 kWh go to two who draw `anna` and 10."""
    rows = [
        (f"2026-{month}-10T10:{minute}:00Z", name, *energies)
        for month in ("06", "07")
        for minute in ("00", "15")
        for name, energies in zip(names, [(anna, 0), (10, 0), (0, 20)], strict=True)
        if name
    ]
    text = csv_text(("time", "member", "import_kwh", "export_kwh"), rows)
    (folder / "meters.csv").write_text(text, encoding="utf-8")


@pytest.fixture
def hill(tmp_path):
    folder = tmp_path / "hill"
    folder.mkdir()
    (folder / "community.toml").write_text(SETTINGS)
    write_meters(folder)
    return folder


def bill(folder, *more, month="2026-06", out="out"):
    return result_of("bill", folder, "--month", month, "--out", folder.parent / out, *more)["bills"]


def amounts(bills):
    return [(b["member"], b["kind"], b["net"], b["vat"], b["total"]) for b in bills]


def text_of(each):
    return " ".join(" ".join(p.extract_text() for p in PdfReader(each["file"]).pages).split())


def table(folder):
    with (folder.parent / "out/bills-2026-06.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.pdf")}


def test_a_bill_is_its_lines_and_an_earner_gets_a_credit_note(hill):
    anna, _, sun = bills = bill(hill)
    assert amounts(bills) == [
        ("anna", "bill", "8.70", "1.74", "10.44"),
        ("bo", "bill", "3.90", "0.78", "4.68"),
        ("sun", "credit note", "-4.10", "-0.82", "-4.92"),
    ]
    for said in ("Hill Energy", anna["number"], "1 to 30 June 2026", "30.000 0.14 4.20"):
        assert said in text_of(anna)
    for said in ("30.000 0.10 3.00", "pay 10.44 EUR to XX00 0000", "2,880 readings", "2,878"):
        assert said in text_of(anna)
    assert "You are owed 4.92 EUR" in text_of(sun)
    for row, each in zip(table(hill), bills, strict=True):
        parts = (Decimal(row[key]) for key in ("bought", "tariff", "sold", "fee", "vat"))
        assert sum(parts) == Decimal(row["total"]) == Decimal(each["total"])


def test_a_member_has_its_own_vat_and_period(hill):
    (hill / "members.csv").write_text("member,vat,joined\nanna,10%,2026-06-05\nbo,,\nsun,0,\n")
    anna, _, sun = bills = bill(hill)
    assert [each["vat"] for each in bills] == ["0.87", "0.78", "0.00"]
    assert "5 to 30 June 2026" in text_of(anna)
    assert "No VAT" in text_of(sun)


def test_billing_again_gives_the_same_bills_anywhere(hill):
    first = bill(hill)
    before = files(hill.parent / "out")
    (hill / "community.toml").write_text(SETTINGS.replace("Hill Energy", "Renamed"))
    assert bill(hill) == first
    bill(hill, out="elsewhere")
    assert files(hill.parent / "out") == files(hill.parent / "elsewhere") == before
    assert len({each["number"] for each in first + bill(hill, month="2026-07")}) == 6


def test_corrections_bring_each_member_to_what_a_first_bill_would_be(hill):
    first = bill(hill)
    before = files(hill.parent / "out")
    for anna in (17.77, 21.03):
        write_meters(hill, anna=anna)
        bills = bill(hill)
    assert bills[:3] == first
    assert before.items() <= files(hill.parent / "out").items()
    assert [(each["member"], each["corrects"]) for each in bills[3:]] == [
        ("anna", "2026-06-0001"),
        ("bo", "2026-06-0002"),
        ("anna", "2026-06-0004"),
        ("bo", "2026-06-0005"),
    ]
    assert bill(hill) == bills
    afresh = shutil.copytree(hill, hill.parent / "fresh", ignore=shutil.ignore_patterns("issued"))
    for each in bill(afresh, out="fresh_out"):
        own = [row for row in table(hill) if row["member"] == each["member"]]
        for key in ("net", "vat", "total"):
            assert sum(Decimal(row[key]) for row in own) == Decimal(each[key])


def test_a_changed_rate_or_a_member_that_goes_is_corrected(hill):
    bill(hill)
    (hill / "members.csv").write_text("member,vat\nanna,\nsun,0\n")
    write_meters(hill, ("anna", None, "sun"))
    assert amounts(bill(hill)[3:]) == [
        ("anna", "correction", "2.40", "0.48", "2.88"),
        ("sun", "correction", "0.00", "0.82", "0.82"),
        ("bo", "correction", "-3.90", "-0.78", "-4.68"),
    ]


def test_a_bill_keeps_the_readings_that_it_rests_on(hill):
    bill(hill)
    write_meters(hill, anna=10)
    bill(hill, "--readings")
    record = Record(hill)
    first, _, _, second, _ = record.bills("2026-06")
    for each, drawn in ((first, 60), (second, 20)):
        rows = list(csv.DictReader(record.readings(each).splitlines()))
        assert sum(Decimal(row["import_kwh"] or 0) for row in rows) == drawn
        assert (
            sum(Decimal(row["bought_kwh"] or 0) for row in rows) * 1000 == each.lines[0].energy_wh
        )
    written = hill.parent / "out/readings/2026-06-0001-anna.csv"
    assert (record.months(), written.read_text()) == (["2026-06"], record.readings(first))


@pytest.mark.parametrize("names", [("=1+1", "<b>&amp;", "../x"), ("Ελένη", "Дмитрий", "a/b\\c:")])
def test_names_stay_text(hill, names):
    write_meters(hill, names)
    bills = bill(hill)
    assert {each["member"] for each in bills} == set(names)
    for each, row in zip(bills, table(hill), strict=True):
        assert Path(each["file"]).parent == hill.parent / "out"
        assert text_of(each).count(each["member"]) == 2
        assert unguard(row["member"]) == each["member"]
        assert not row["member"].startswith("=")


def test_letters_beyond_the_font_and_a_long_address_still_print(hill):
    write_meters(hill, ("山田", "bo", "sun"))
    (hill / "community.toml").write_text(SETTINGS + 'address = "' + "Long Lane\\n" * 90 + '"')
    assert (
        "lacks some letters"
        in peerwatt("bill", hill, "--month", "2026-06", "--out", hill.parent / "out").err
    )
    assert "[U+5C71][U+7530]" in text_of(bill(hill)[-1])


def test_a_lost_or_edited_record_never_leads_to_a_number_used_twice(hill):
    arguments = "bill", hill, "--month", "2026-06", "--out", hill.parent / "out"
    bill(hill)
    before, record = files(hill.parent / "out"), hill / "issued/2026-06/bills.json"
    record.write_text(record.read_text().replace('"cents": 420', '"cents": 42'))
    assert "does not add up" in peerwatt(*arguments).err
    record.unlink()
    write_meters(hill, anna=10)
    assert "another bill has this number" in peerwatt(*arguments).err
    assert files(hill.parent / "out") == before


@pytest.mark.parametrize("month", ["2026-13", "../2026-06", "2026", "2025-06"])
def test_a_month_with_nothing_to_bill_is_refused(hill, month):
    assert peerwatt("bill", hill, "--month", month, "--out", hill.parent / "out").status == 2
    assert Record(hill).months() == []


def test_half_a_cent_rounds_the_same_for_a_charge_and_a_credit():
    assert [rounded(n, 10) for n in (14, 15, 25, -14, -15, -25)] == [1, 2, 3, -1, -2, -3]
