"""Seeded properties of the table reader."""

import random
from collections import Counter
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

from offchain.cases.party_input import parse_time, read_bid
from offchain.errors import InputError
from offchain.market.types import Step
from offchain.tables.writing import csv_text
from scripts.fuzz_tables import NOON, SAMPLE, damaged_case, try_reading

# Decimal mark, thousands mark and separator.
LOCALES = [".,,", ",.;", ", ;", ".';", ".,\t", ",.\t", ",.,"]


def spelt(whole, places, marks, grouped):
    text = format(Decimal(whole).scaleb(-places).normalize(), ",f" if grouped else "f")
    return '"' + text.translate(str.maketrans(".,", marks)) + '"'


def test_numbers_in_any_locale_are_read_exactly_or_called_ambiguous(tmp_path):
    chance, outcomes, path = random.Random(1), Counter(), tmp_path / "bid.csv"
    for _ in range(500):
        *marks, separator = chance.choice(LOCALES)
        style = "".join(marks), chance.random() < 0.5
        steps = [
            Step(
                chance.randint(1, 9999) * 10 ** chance.randrange(4), chance.randint(-99, 999) * 1000
            )
            for _ in range(chance.randint(1, 3))
        ]
        rows = [("kw", "price"), *((spelt(w, 3, *style), spelt(p, 6, *style)) for w, p in steps)]
        path.write_text("\n".join(map(separator.join, rows)))
        try:
            assert sorted(read_bid(path, "home", NOON)) == sorted(steps), rows
            outcomes["read"] += 1
        except InputError as error:
            assert all("is ambiguous" in fault.problem for fault in error.faults)
            outcomes["refused"] += 1
    assert outcomes["read"] > 4 * outcomes["refused"] > 0


def test_a_time_at_any_offset_is_the_same_moment():
    chance = random.Random(2)
    patterns = ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M:%S %z", "%b %d, %Y %I:%M %p %z"]
    for _ in range(500):
        zone = timezone(timedelta(minutes=15 * chance.randint(-48, 56)))
        moment = datetime.fromtimestamp(60 * chance.randrange(10**6, 6 * 10**7), zone)
        assert parse_time(moment.strftime(chance.choice(patterns)), "--start") == moment


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_rows_changes_nothing(read, clean, seed):
    shuffled = {}
    for name in SAMPLE.keys() - {"case.toml"}:
        header, *rows = SAMPLE[name].splitlines()
        random.Random(seed).shuffle(rows)
        shuffled[name.removesuffix(".csv")] = "\n".join([header, *rows])
    assert read(**shuffled) == clean


def test_any_written_name_reads_back(read):
    chance = random.Random(3)
    letters = "aZ9 ,;\"'=+-@|\t\n#ß語🙂"
    names = {"".join(chance.choices(letters, k=chance.randint(1, 6))).strip() for _ in range(500)}
    names.discard("")
    banks = csv_text(["capacitor", "bus", "kvar"], ([name, 7, 1] for name in sorted(names)))
    network = read(capacitors=banks).windows[0].grid.network
    assert {bank.name for bank in network.capacitors} == names


def test_a_damaged_case_is_read_or_refused_with_a_remedy(tmp_path):
    chance = random.Random(4)
    outcomes = Counter(try_reading(damaged_case(chance), tmp_path) for _ in range(150))
    assert outcomes.keys() == {"read", "refused"}
