"""The parties against anvil."""

import os
import re
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from contracts.abi import TOKEN
from offchain.chain.interface import Call
from offchain.chain.node import NodeChain
from offchain.ledger.client import Contract
from offchain.ledger.terms import Phase
from tests.anvil import Anvil
from tests.commands import peerwatt
from tests.live.pilot import PASSWORD, PERIODS, TRADERS, Pilot
from tests.live.processes import PATIENCE_S, eventually
from tests.programs import need

CONTRACTS_PAGE = Path(__file__).parents[2] / "docs" / "contracts.md"


def bid_apart(pilot, window):
    bidders = [pilot.start(t, "bid", *pilot.bid_options(t), "--window", window) for t in TRADERS]
    assert [bidder.status() for bidder in bidders] == [0] * len(TRADERS), bidders[0].log
    assert {bid.state for bid in pilot.market.window(window).bids.values()} == {"sealed"}


def test_separate_processes_settle_sealed_windows_as_the_embedded_chain_does(timed, expected):
    newcomer = timed.addresses["stranger"]
    assert timed.start("operator", "admit", "newcomer", newcomer, "--max-kw", 5).status() == 0
    oracle = timed.start("oracle", "serve", "--health-port", 0)
    watchers = [timed.start(trader, "watch") for trader in TRADERS]
    assert timed.start("utility", "open", "tiny", *PERIODS).status() == 0
    bid_apart(timed, 1)
    timed.end_wait(1)
    for watcher in watchers:
        watcher.says("window 1: checked the result: right")
    timed.end_wait(1)
    oracle.says(r"(?s)window 1: cleared 3 bids into 2 trades.*20 kW curtailed.*settled 3 traders")

    # This time the utility keeps the approval.
    assert timed.start("utility", "open", "tiny", *PERIODS, "--approver", "utility").status() == 0
    bid_apart(timed, 2)
    timed.end_wait(2)
    timed.reach(2, Phase.CLEARED)
    approver = timed.start("utility", "approve", 2)
    approver.says("waiting, as challenges may come")
    timed.end_wait(2)
    assert approver.status() == 0
    assert "settled 3 traders" in approver.log

    eventually(lambda: oracle.health()[1]["windows"] == [])
    status, health = oracle.health()
    assert (status, health["last_step"]) == (200, oracle.says("window 2: cleared.*")[0])
    assert "window 2: approved" not in oracle.log
    for process, number in zip(
        [oracle, *watchers], [signal.SIGTERM, signal.SIGINT] * 2, strict=True
    ):
        assert process.stop(number) == 0
        assert process.log.endswith(" info stopped\n")
        assert "warning" not in process.log
    timed.check_books(expected, 1, 2)


def test_cast_places_an_open_bid_and_reads_a_balance_as_the_docs_say(on_demand):
    pilot, blocks = on_demand, re.findall(r"```sh\n(.*?)```", CONTRACTS_PAGE.read_text(), re.S)
    (commands,) = (block for block in blocks if "cast send" in block)
    window = pilot.open()
    (pilot.folder / "keys").mkdir()
    (pilot.folder / "keys" / "dairy.json").write_bytes(pilot.keys["bakery"].read_bytes())
    (pilot.folder / "password").write_text(PASSWORD)
    programs = Path(need("cast")).parent, Path(sys.executable).parent, os.environ["PATH"]
    environment = {
        "PATH": os.pathsep.join(map(str, programs)),
        "HOME": str(pilot.folder),
        "PEERWATT_MARKET": pilot.address,
        "PEERWATT_RPC": pilot.node.url,
        "ETH_PASSWORD": "password",  # These two stand in for the prompt.
        "ETH_KEYSTORE": "keys/dairy.json",
    }
    done = subprocess.run(
        ["bash", "-ec", commands],
        cwd=pilot.folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == 0, done.stderr
    figures = [int(line.split()[0]) for line in done.stdout.splitlines()[-5:]]
    assert figures == [96_625_000, 3_375_000, 100_000, 0, 1]  # 45 kW at 0.30 for 15 minutes
    assert pilot.balance("bakery")["locked"] == "3.375"

    pilot.ok("solar-farm", "bid", "--step", "100@0.25")
    pilot.settle(window)
    shown = pilot.ok("bakery", "result")
    assert "15 kW at 0.4, 30 kW at 0.27" in shown
    assert re.search(r"bakery +solar-farm +45 +45 +0\.26 ", shown)
    pilot.audit()


def test_a_wrong_place_or_an_empty_purse_is_named(on_demand, key_folder):
    pilot, nobody = on_demand, on_demand.addresses["stranger"]
    deposit = "bakery", "withdraw", 1
    assert "on chain 31337, not on chain 5" in pilot.refused(*deposit, "--chain-id", 5)
    assert "holds no contract" in pilot.refused(*deposit, "--market", nobody)
    assert "other code" in pilot.refused(*deposit, "--market", pilot.market.token.address)
    assert "must be an address" in pilot.refused(
        *deposit, "--market", pilot.account("bakery").key.hex()
    )
    assert "URL is not valid" in pilot.refused(*deposit, "--rpc", "127.0.0.1")
    status, _, err = peerwatt("status", "--rpc", pilot.node.url)
    assert (status, "--market" in err) == (2, True)

    pilot.node.rpc("anvil_setBalance", pilot.addresses["bakery"], "0x0")
    assert "Send it some ether" in pilot.refused(*deposit, status=1)
    assert pilot.balance("bakery")["ether"] == "0"
    assert pilot.balance("school")["ether"].startswith("9.99")

    pilot.node.stop()
    status, _, err = pilot.do(*deposit, "--rpc", f"{pilot.node.url}/v3/api-token")
    assert (status, "Cannot reach the node" in err, "api-token" in err) == (1, True, False)


def token_of_18_decimals(node, minter):
    """The test token, with the one constant changed that `decimals` returns."""
    with closing(NodeChain(node.url)) as chain:
        (mined,) = chain.send([Call(minter, None, TOKEN.bytecode)])
    six, eighteen = (bytes.fromhex(f"60{n:02x}604052") for n in (6, 18))
    assert TOKEN.runtime.count(six) == 1
    node.rpc("anvil_setCode", mined.created, "0x" + TOKEN.runtime.replace(six, eighteen).hex())
    return mined.created


@pytest.fixture
def bare(tmp_path, key_folder):
    with Anvil() as node, closing(Pilot(tmp_path, key_folder, node)) as pilot:
        yield pilot


def test_an_existing_token_is_counted_in_its_own_decimals(bare):
    minter, bakery = bare.account("stranger"), bare.addresses["bakery"]
    for party in ("stranger", "operator"):
        bare.node.rpc("anvil_setBalance", bare.addresses[party], hex(10**19))
    parties = "--utility", bare.addresses["utility"], "--oracle", bare.addresses["oracle"]
    status, _, err = bare.do("operator", "deploy", *parties, "--token", bakery)
    assert (status, "not an ERC-20" in err) == (2, True)

    address = token_of_18_decimals(bare.node, minter)
    bare.deploy("--token", address, "--currency", "EUR")
    token = Contract(bare.market.chain, address, TOKEN)
    token.send(minter, "mint", bakery, 5 * 10**18 + 7)
    token.send(bare.account("bakery"), "approve", bare.address, 1)
    assert "holds 5 EUR" in bare.refused("bakery", "deposit", "5.000001")
    assert bare.ok("bakery", "deposit", "2.5") == "Deposited 2.5 EUR.\n"
    assert token.view("balanceOf", bare.address) == 25 * 10**17
    bare.ok("bakery", "withdraw", "all")
    assert token.view("balanceOf", bakery) == 5 * 10**18 + 7
    assert "not Peerwatt's test token" in bare.refused("operator", "mint", bakery, 1)


def test_a_folder_remembers_the_market_but_no_secret_in_the_url(bare):
    folder = bare.folder / "remembered"
    bare.deploy("--ledger", folder)
    status, out, _ = peerwatt("status", "--ledger", folder)
    assert (status, bare.address in out) == (0, True)

    folder, url = bare.folder / "secret", f"{bare.node.url}/?key=api-token"
    bare.where = ["--rpc", url]
    bare.deploy("--ledger", folder)
    assert "api-token" not in (folder / "node.json").read_text()
    assert "Give its URL with --rpc" in peerwatt("status", "--ledger", folder).err
    assert bare.address in peerwatt("status", "--ledger", folder, "--rpc", url).out
    (folder / "node.json").write_text("[" * 100_000)
    assert "is damaged" in peerwatt("status", "--ledger", folder).err
