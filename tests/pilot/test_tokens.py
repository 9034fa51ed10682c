"""A pilot on a node, with another's token, a funder and keys under a password."""

import json
import shlex
import subprocess
from contextlib import closing

import pytest
import requests
from eth_account import Account
from typer.testing import CliRunner

from contracts.abi import TOKEN, TOKEN_2
from ledger_ui.portal.client import Member, Refused
from offchain.chain import keys
from offchain.chain.interface import Call
from offchain.chain.node import NodeChain
from offchain.cli.main import app
from offchain.errors import InputError
from offchain.ledger.client import Contract
from offchain.pilot.attention import matters
from offchain.pilot.pilot import Pilot
from tests.anvil import Anvil
from tests.ledger_ui.explorer.visits import PROGRAM
from tests.pilot.test_commands import served
from tests.pilot.test_services import wait_for


@pytest.fixture
def node(tmp_path, monkeypatch):
    """With a `chain`, and a `funder` that holds one ether."""
    monkeypatch.setenv(keys.PASSWORD_VARIABLE, "sesame")
    monkeypatch.setattr(keys, "SCRYPT_COST", 16)
    monkeypatch.chdir(tmp_path)
    with Anvil() as node, closing(NodeChain(node.url)) as node.chain:
        node.funder = keys.create_key(tmp_path / "funder.json")
        node.chain.fund([node.funder.address])
        yield node


def token_on(node, interface):
    (mined,) = node.chain.send([Call(node.funder, None, interface.bytecode)])
    return Contract(node.chain, mined.created, interface)


def new(*options):
    return CliRunner().invoke(app, ["pilot", "new", "street", *options], catch_exceptions=False)


def new_on(node, token):
    return new("--rpc", node.url, "--funder", "funder.json", "--token", token)


def join(pilot, name):
    member = Member(pilot.url, Account.create())
    member.join(pilot.invite(name).rpartition("/")[2])
    return member


def test_members_trade_the_token_that_they_deposit(node, tmp_path):
    token = token_on(node, TOKEN_2)  # The test token's code, which the pilot cannot mint.
    said = new_on(node, token.address).stdout
    utility = keys.key_address(tmp_path / "street/utility/utility.json")
    assert utility in said
    token.send(node.funder, "mint", utility, 10**9)
    advice = said.partition("then: peerwatt ")[2].splitlines()[0].replace("AMOUNT", "1000")
    assert CliRunner().invoke(app, shlex.split(advice)).exit_code == 0
    with served("street") as server, closing(Pilot(tmp_path / "street")) as pilot:
        ann, bo, market = join(pilot, "ann"), join(pilot, "bo"), pilot.market
        assert "play money" not in ann.get("/portal/me").text
        advice = ann.ask("/me/money")["how_to_add"]
        assert "organiser" in advice and token.address in advice and ann.key.address in advice
        with pytest.raises(InputError, match="not play money"):
            pilot.agent.top_up("ann", 1)
        token.send(node.funder, "mint", ann.key.address, 5 * 10**6)
        ann.act("deposit", amount="all")
        ann.act("order", side="buy", kw="2", price="0.28")
        bo.act("order", side="sell", kw="2", price="0.1")
        wait_for(lambda: (t := market.timetable_at(2**36)) and len(t.members) == 2)
        terms = market.timetable_at(2**36)
        node.skip(terms.closes_at(terms.schedule.first_start) - node.chain.now() + 2)
        wait_for(lambda: market.view("window_count"))
        (trade,) = bo.ask("/me/trades")["trades"]
        assert trade["kwh"] == 0.5
        bo.act("withdrawal", amount="all")
        assert token.view("balanceOf", bo.key.address) == round(float(trade["net"]) * 10**6) > 0
        assert requests.get(f"{server.url}health", timeout=60).ok

        def low_on_gas():
            return [m.text for m in matters(pilot) if "low on gas" in m.text]

        node.rpc("anvil_setBalance", utility, hex(10**18))
        assert low_on_gas() == []
        relay = keys.key_address(pilot.folder.key("relay"))
        node.rpc("anvil_setBalance", relay, hex(10**12))
        (text,) = low_on_gas()
        assert "relay's key" in text and relay in text


def test_a_token_with_no_permit_is_named_to_the_organiser_and_the_member(node, tmp_path):
    assert "no permit" in new_on(node, token_on(node, TOKEN).address).stderr
    with (
        served("street"),
        closing(Pilot(tmp_path / "street")) as pilot,
        pytest.raises(Refused, match="no signed deposits"),
    ):
        join(pilot, "ann").act("deposit", amount="1")


def test_a_mistaken_token_costs_no_gas_and_leaves_no_folder(node, tmp_path, monkeypatch):
    held = node.chain.ether(node.funder.address)
    with pytest.raises(InputError, match="no ERC-20"):
        new_on(node, node.funder.address)
    for options in (("--token", node.funder.address), ("--funder", "funder.json")):
        with pytest.raises(InputError, match="--rpc"):
            new(*options)
    monkeypatch.delenv(keys.PASSWORD_VARIABLE)
    with pytest.raises(InputError, match=keys.PASSWORD_VARIABLE):
        new_on(node, node.funder.address)
    assert node.chain.ether(node.funder.address) == held
    assert not (tmp_path / "street").exists()


def test_locked_keys_are_needed_to_serve_and_not_to_invite(tmp_path, monkeypatch):
    def run(*arguments):
        command = [PROGRAM, "pilot", *arguments]
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
        )

    monkeypatch.setenv(keys.PASSWORD_VARIABLE, "sesame")
    monkeypatch.setattr(keys, "SCRYPT_COST", 16)
    monkeypatch.chdir(tmp_path)
    new()
    stores = [json.loads(path.read_text()) for path in tmp_path.glob("street/[au]*/*.json")]
    assert [store["crypto"]["kdf"] for store in stores] == ["scrypt"] * 4
    monkeypatch.setenv(keys.PASSWORD_VARIABLE, "barley")
    refused = run("serve", "street", "--port", "0")
    assert refused.returncode == 2 and "password is wrong" in refused.stderr
    monkeypatch.delenv(keys.PASSWORD_VARIABLE)
    assert "/portal/join/" in run("invite", "street", "ann").stdout
