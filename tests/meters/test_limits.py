"""Files that swell, and damaged ones."""

import io
import random
import struct
import zipfile

import pytest

from offchain.errors import InputError
from offchain.meters import limits
from scripts import fuzz_meters
from tests.meters.exports import PLAIN, sample, stamps


def zipped(name, data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return packed.getvalue()


def claiming(size, data):
    """An archive whose directory gives its one file another size."""
    at = data.rindex(b"PK\x01\x02") + 24
    return data[:at] + struct.pack("<I", size) + data[at + 4 :]


NESTED = zipped("a.zip", zipped("b.zip", zipped("c.zip", zipped("d.csv", "x"))))
LAUGHS = b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><feed>&c;</feed>'


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (claiming(2**31, zipped("a.csv", "x")), "unpacks past the limit"),
        (claiming(10, zipped("a.csv", "0" * 10**6)), "cannot be read"),
        (claiming(2**31, zipped("[Content_Types].xml", "x")), "workbook unpacks past"),
        (claiming(60_000_000, zipped("a.csv", "x")), "200 times its size"),
        (NESTED, "3 levels"),
        (LAUGHS, "entities"),
        (b"<a>" * (limits.MAX_XML_TAGS + 1), "tags"),
    ],
    ids=range(7),
)
def test_a_file_that_swells_is_refused(desk, data, said):
    (desk.folder / "file").write_bytes(data)
    with pytest.raises(InputError, match=said):
        desk.read(desk.folder / "file")


def test_a_few_rows_cannot_describe_more_intervals_than_the_limit(desk):
    times = [*stamps("2010-01-01", 4), "2026-01-01T00:00:00Z"]
    rows = (f"{time},m{member},1,0" for member in range(100) for time in times)
    assert "intervals are past the limit" in desk.refusal(PLAIN, *rows)


def test_rows_are_counted_before_they_are_read(desk, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INTERVALS", 1000)
    assert "limit of 1,000 rows" in desk.refusal(sample("fluvius_en.csv") * 9)


def test_damaged_exports_are_read_or_refused(tmp_path):
    chance = random.Random(0)
    assert {fuzz_meters.attempt(chance, tmp_path) for _ in range(150)} == {"read", "refused"}
