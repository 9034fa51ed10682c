"""The manual's examples run as they stand.

Those that need a server or a key are only parsed here. `live/test_walk_through.py` runs those of
the parties.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer.main

from offchain.cli.main import app
from tests.commands import copy_case, peerwatt
from tests.test_docs import PAGES, text_of

DATA = Path(__file__).parent / "data"
LIVE = re.compile(r"--key|--rpc|\bserve\b|^(utility|trader|operator|oracle|relay|key) ")


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)
    return [block.replace("\\\n", " ") for block in found]


def commands(block):
    lines = re.findall(r"^[ $]*peerwatt (.*)", block, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def runnable(page):
    shown = (block for block in blocks(page, "sh") if "--key" not in block)
    return [c for block in shown for c in commands(block) if not LIVE.search(" ".join(c))]


def scripts(page):
    return blocks(page, "python") if "import peerwatt as pw" in text_of(page) else []


@pytest.fixture
def users_files(tmp_path, monkeypatch):
    """What the pages take a reader to have."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "exports").mkdir()
    for name in ("fluvius_en.csv", "enedis_import.csv", "enedis_export.csv"):
        shutil.copy(next(DATA.parent.glob(f"**/layouts/{name}")), tmp_path / "exports")
    shutil.copytree(DATA / "feeders" / "opendss", tmp_path, dirs_exist_ok=True)
    shutil.copy(tmp_path / "explicit_neutral.dss", tmp_path / "feeder.dss")
    batteries = "trader,bus,battery_kwh,battery_kw\nstore,village,40,10\n"
    copy_case("tiny", tmp_path / "my-case", batteries=batteries)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if runnable(page) or scripts(page)], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, users_files):
    if "--from village" in text_of(page):
        assert peerwatt("new", "village", "--community").status == 0
    for words in runnable(page):
        expanded = [each for w in words for each in (sorted(Path().glob(w)) if "*" in w else [w])]
        status, _, err = peerwatt(*expanded)
        assert status == 0, f"peerwatt {' '.join(words)}\n{err}"
    exec("\n".join(scripts(page)), {})


def test_every_command_that_is_shown_has_the_flags_shown():
    shown = [
        c for page in PAGES for block in blocks(page, "(?:sh|console)") for c in commands(block)
    ]
    assert len(shown) > 40
    for words in shown:
        command, rest = typer.main.get_command(app), list(words)
        while hasattr(command, "commands"):
            command = command.commands[rest.pop(0)]
        flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert {word for word in rest if word.startswith("--")} <= flags, words


def test_the_manual_stays_short():
    assert sum(len(text_of(page).split()) for page in PAGES) < 25_000
