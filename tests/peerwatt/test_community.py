import pandas as pd
import pytest

import peerwatt as pw
from tests.commands import result_of

PRICES = {"retail_price": 0.1 + 0.2, "feed_in_price": "0.08", "tariff": 0.10}


@pytest.fixture
def readings(tmp_path):
    rows = [
        f"2026-06-01T10:{minute}:00Z,{row}"
        for minute in ("00", "15")
        for row in ("007,2,0", "roof,0,3")
    ]
    path = tmp_path / "meters.csv"
    path.write_text("\n".join(["time,member,import_kwh,export_kwh", *rows, ""]))
    return path


def test_meters_are_summed_up_in_a_frame(readings):
    read = pw.meters(readings)
    assert read.to_dict() == result_of("meters", readings)
    assert read.meters[["meter", "import_kwh"]].to_numpy().tolist() == [["007", 4], ["roof", 0]]
    assert read.meters["last"][0] == pd.Timestamp("2026-06-01 10:15Z")


def test_members_savings_are_numbers(readings):
    shared = pw.share([readings], **PRICES)
    assert shared.members[["member", "savings"]].to_numpy().tolist() == [
        ["007", 0.24],
        ["roof", 0.24],
    ]
    assert shared.months["savings"].sum() == shared.totals["savings"] == 0.48
    assert "2 members shared 4.0 kWh" in shared._repr_html_()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: pw.meters(pd.DataFrame({"time": []})), "frame-1.csv: "),
        (lambda _: pw.meters(None), "files: None cannot be used"),
        (lambda _: pw.share([]), "no file to read"),
        (lambda file: pw.share(file, timezon="UTC"), "Did you mean 'timezone'"),
        (lambda file: pw.share(file, tariff=[1]), "tariff: a list cannot be used"),
        (lambda file: pw.share(file, battery="big", **PRICES), "none, own, market or best"),
    ],
)
def test_bad_input_names_its_cause(readings, call, cause):
    with pytest.raises(pw.InputError, match=cause):
        call(readings)


def test_a_frame_of_readings_is_shared_as_its_file_is(readings):
    table = pd.read_csv(readings, dtype={"member": str}, parse_dates=["time"])
    wanted = pw.share(readings, **PRICES).to_dict()
    for form in (table, table.set_index("time"), table.set_index("time").rename_axis(None)):
        assert pw.share(form, **PRICES).to_dict() == wanted
