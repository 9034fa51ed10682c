import pytest

from tests.commands import peerwatt, result_of
from tests.meters.exports import PLAIN, SAMPLES, sample, stamps


def test_it_says_what_it_understood_and_writes_the_plain_form(tmp_path):
    files = sorted((SAMPLES / "spring_gap").glob("enedis_*"))
    (meter,) = result_of("meters", *files, "--out", tmp_path / "plain.csv")["meters"]
    assert meter == {
        "meter": "00000000000001",
        "layout": "enedis",
        "minutes": 30,
        "first": "2026-03-28T23:00:00Z",
        "last": "2026-03-29T21:30:00Z",
        "timezone": "Europe/Paris",
        "intervals": 44,
        "missing": 2,
        "estimated": 0,
        "import_kwh": 12.795,
        "export_kwh": 15.1,
    }
    lines = (tmp_path / "plain.csv").read_text().splitlines()
    assert lines[:2] == [PLAIN, "2026-03-28T23:00:00Z,00000000000001,0.202,0"]
    out = peerwatt("meters", files[0], SAMPLES / "price_entsoe.xml").out
    assert "enedis; end stamps with offsets; mean W" in out
    assert "100 prices" in out


@pytest.mark.parametrize(
    ("file", "options", "period"),
    [
        ("p1_homewizard.csv", (), ("2026-10-25 00:00 CEST", "2026-10-25 23:45 CET")),
        ("octopus_export.csv", ("--timezone", "Europe/London"), ("2026-10-24 23:00 BST",)),
        ("octopus_export.csv", (), ("2026-10-24 22:00 UTC", "give --timezone")),
    ],
)
def test_times_are_printed_in_the_zone_given_or_else_the_suppliers(file, options, period):
    out = peerwatt("meters", SAMPLES / file, *options).out
    assert [text for text in period if text not in out] == []


def test_a_name_stays_text_through_the_plain_form(desk):
    path = desk.write("a.csv", PLAIN, "2026-06-01T12:00Z,=1+1,1,0", '2026-06-01T12:00Z,"Δ, b",1,0')
    before = result_of("meters", path, "--out", desk.folder / "out.csv")["meters"]
    assert ",'=1+1," in (desk.folder / "out.csv").read_text(encoding="utf-8")
    assert result_of("meters", desk.folder / "out.csv")["meters"] == before
    assert peerwatt("meters", path, "--out", path).status == 2


def test_options_settle_what_a_file_leaves_open(desk):
    path = desk.write("anna.csv", sample("octopus_export.csv"))
    assert peerwatt("meters", path).status == 2
    assert result_of("meters", path, "--direction", "export")["meters"][0]["export_kwh"] == 16.7
    own = desk.write("own.toml", "[layouts.mine]", 'end = "t"', 'net = "p"', 'unit = "W"')
    path = desk.write("bo.csv", "t,p", "2026-06-01 12:00,-400", "2026-06-01 12:15,800")
    (meter,) = result_of("meters", path, "--layouts", own, "--timezone", "UTC+1")["meters"]
    assert (meter["first"], meter["import_kwh"], meter["export_kwh"]) == (
        "2026-06-01T10:45:00Z",
        0.2,
        0.1,
    )


def totals(*paths):
    meters = result_of("meters", *paths)["meters"]
    return {each["meter"]: (each["import_kwh"], each["export_kwh"]) for each in meters}


@pytest.mark.parametrize("mark", [" (1)", "(2)", " - Copy", " copy 2", " - Kopie (2)"])
def test_a_second_download_is_no_second_meter(desk, mark):
    desk.write(f"Tom consumption{mark}.csv", sample("octopus_import.csv"))
    desk.write("Tom export.csv", sample("octopus_export.csv"))
    assert totals(desk.folder) == {"Tom": (15.822, 16.7)}
    desk.write(f"Tom export{mark}.csv", sample("octopus_export.csv"))
    assert totals(desk.folder) == {"Tom": (15.822, 16.7)}
    assert "another download of the meter 'Tom'" in peerwatt("meters", desk.folder).err


def test_numbered_meters_stay_apart_if_their_readings_or_own_names_say_so(desk):
    header = "Interval start,Import (kWh)"
    for name, kwh in (("flat", 1), ("flat (1)", 2)):
        desk.write(f"{name}.csv", header, *(f"{t},{kwh}" for t in stamps("2026-06-01", 4)))
    desk.write("all.csv", PLAIN, *(f"{t},flat (2),1,0" for t in stamps("2026-06-01", 4)))
    assert totals(desk.folder) == {"flat": (4, 0), "flat (1)": (8, 0), "flat (2)": (4, 0)}


def test_papers_and_notes_among_the_exports_are_left_out_aloud(desk):
    desk.write("marie.txt", sample("enedis_import.csv"))
    desk.write("invoice.pdf", "%PDF-1.4")
    desk.write("notes.txt", "Call Tom on 0171 555 by 3 June.")
    for paths in ([desk.folder], sorted(desk.folder.iterdir())):
        status, out, err = peerwatt("meters", *paths)
        assert status == 0 and "marie.txt: meter 00000000000001; enedis" in out
        assert (err.count("invoice.pdf"), err.count("notes.txt")) == (1, 1)
    desk.write("odd.txt", "t;x", "5;1")
    assert peerwatt("meters", desk.folder).status == 2
