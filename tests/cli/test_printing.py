import io
import json
import re
from contextlib import redirect_stdout

from hypothesis import given
from hypothesis import strategies as st

from offchain.cli.console import cents, print_json, print_table
from tests.commands import copy_case, peerwatt, result_of


def test_the_demo_fits_a_screen_and_ends_with_what_to_try(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = peerwatt("demo").out.splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80
    assert "Try next:" in lines[-6:] and "audit --ledger demo-ledger" in "".join(lines[-5:])


def test_names_sort_by_their_numbers():
    out = peerwatt("solve", "sagging").out
    numbers = [int(n) for n in re.findall(r"^B(\d+) +buy", out, re.MULTILINE)]
    assert numbers == sorted(numbers) and {2, 10} <= set(numbers)


def test_decimals_stand_under_each_other_and_money_is_in_cents(capsys):
    print_table(["Name", "kW", "Net"], [["1", 5, cents("0.675")], ["2.5", 0.25, cents("-0.004")]])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    assert rows == [["1", "5.00", "0.68"], ["2.5", "0.25", "0.00"]]


def test_times_are_in_the_cases_zone(tmp_path):
    settings = 'timezone = "Europe/Berlin"\nstart = "2026-06-21 12:00"\n'
    out = peerwatt("solve", copy_case("tiny", tmp_path / "case", case=settings)).out
    assert "2026-06-21 12:00 CEST, 15 minutes" in out


def test_a_shell_can_complete_a_command(monkeypatch):
    monkeypatch.setenv("_PEERWATT_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "peerwatt sol")
    monkeypatch.setenv("COMP_CWORD", "1")
    assert peerwatt().out.split() == ["solve"]


def test_the_largest_cut_is_explained_first():
    traders = result_of("solve", "sagging")["windows"][0]["traders"]
    cuts = {t["trader"]: t["cleared_kw"] - t["approved_kw"] for t in traders}
    named = re.findall(r"^(\w+): ", peerwatt("solve", "sagging").out, re.MULTILINE)
    assert [cuts[name] for name in named] == sorted(cuts.values(), reverse=True)[: len(named)]
    assert cuts[named[0]] > cuts[named[-1]]


FLAT = st.none() | st.booleans() | st.integers() | st.floats(-1e9, 1e9) | st.text(max_size=5)


@given(st.recursive(FLAT, lambda x: st.lists(x) | st.tuples(x) | st.dictionaries(st.text(), x)))
def test_json_is_printed_as_the_standard_library_indents_it(data):
    with redirect_stdout(io.StringIO()) as out:
        print_json(data)
    assert out.getvalue() == json.dumps(data, indent=1) + "\n"


def test_wide_letters_line_up_and_a_table_too_wide_is_folded(capsys):
    print_table(["Name", "kW"], [["家", 5], ["barn", 12]])
    assert capsys.readouterr().out.splitlines()[2:] == ["家      5", "barn   12"]
    print_table(["Name", "kW"], [["x" * 300, 5]])
    out = capsys.readouterr().out
    assert out.count("x") == 300 and max(map(len, out.splitlines())) <= 200
