"""Every command, flag, function and route of an earlier release is still there."""

import inspect
from pathlib import Path

import pytest
import typer.main

from ledger_ui.explorer.app import create_app
from offchain import api
from offchain.cli.main import app

LINES = (Path(__file__).parent / "data" / "released.txt").read_text(encoding="utf-8").splitlines()


def released(kind):
    return [(name, rest) for own, name, *rest in map(str.split, LINES) if own == kind]


@pytest.mark.parametrize(("path", "flags"), released("command"))
def test_a_command_keeps_its_flags(path, flags):
    command = typer.main.get_command(app)
    for name in path.split("."):
        command = command.commands[name]
    offered = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    assert set(flags) - offered == set()


@pytest.mark.parametrize(("name", "arguments"), released("function"))
def test_a_function_keeps_its_arguments(name, arguments):
    assert list(inspect.signature(getattr(api, name)).parameters)[: len(arguments)] == arguments


def test_the_explorer_keeps_its_routes():
    offered = {rule.rule for rule in create_app(lambda: None).url_map.iter_rules()}
    assert {route for route, _ in released("route")} - offered == set()


def test_the_embedded_chain_is_where_the_first_manual_said():
    from offchain.ledger.embedded import EmbeddedChain

    assert EmbeddedChain().web3.eth.get_block("latest")["number"] == 0
