"""The commands that serve, on the embedded chain and on a node."""

import signal
import socket
import subprocess
from contextlib import closing, suppress
from unittest import mock

import pytest
import requests

from ledger_ui.explorer import server
from ledger_ui.explorer.server import Explorer
from offchain.chain.node import NodeChain
from offchain.ledger.location import Location
from tests.anvil import Anvil
from tests.commands import peerwatt
from tests.ledger_ui.explorer.story import BAKERY, begin_on
from tests.ledger_ui.explorer.visits import PROGRAM, served, text_of, visit


def get(url):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, timeout=120)


def test_the_demo_goes_straight_to_the_explorer_and_stops_cleanly(tmp_path):
    with served("demo", "--ledger", tmp_path, "--serve") as process:
        assert f"serve --ledger {tmp_path}" in process.said
        assert process.url.startswith("http://127.0.0.1:")
        response = get(f"{process.url}/.json")
        assert [row["status"] for row in response.json()["windows"]] == ["settled", "settled"]
        assert response.headers["Server"] == "peerwatt"
        process.send_signal(signal.SIGINT)
        assert (process.wait(120), process.stderr.read()) == (0, "")


def test_windows_appear_while_another_process_writes(tmp_path):

    command = [PROGRAM, "run", "tiny", "--ledger", tmp_path, "--sealed"]
    with (
        visit(Location(tmp_path)) as client,
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as writer,
    ):
        while writer.poll() is None:
            data = client.get("/.json").json
            assert "windows" in data or data["error"]["title"] == "The ledger is empty"
            with suppress(subprocess.TimeoutExpired):
                writer.wait(0.02)
        assert writer.returncode == 0
        assert client.get("/.json").json["totals"]["peer_kwh"] == 15


def test_a_missing_ledger_or_folder_of_networks_is_refused(story, tmp_path):
    missing = tmp_path / "missing"
    status, _, error = peerwatt("serve", "--ledger", missing, "--port", 0)
    assert status == 2 and "holds no market yet" in error and not missing.exists()
    status, _, error = peerwatt("serve", "--ledger", story.folder, "--networks", missing)
    assert status == 2 and "is not a folder" in error


def test_a_port_in_use_is_named(story):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, error = peerwatt("serve", "--ledger", story.folder, "--port", port)
    assert status == 1 and f"Cannot listen on 127.0.0.1, port {port}" in error


@pytest.mark.parametrize("asked", [False, True])
def test_beyond_loopback_the_grid_is_shown_only_when_asked_for(story, monkeypatch, asked):
    listener = mock.MagicMock()
    listener.__enter__().getsockname.return_value = ("0.0.0.0", 8000)
    monkeypatch.setattr(server.socket, "create_server", lambda *_, **__: listener)
    networks = story.networks.folder if asked else None
    with closing(Explorer(Location(story.folder), networks, "0.0.0.0")) as explorer:
        (warning,) = explorer.prepare()
        client = explorer.app.test_client()
        assert "Anyone who can reach" in warning and ("grids" in warning) == asked
        assert (client.get("/windows/1/grid").status_code == 200) == asked
        assert ("village-farm" in client.get("/windows/1").text) == asked


def test_on_a_node_pages_follow_a_reorganisation_and_outlast_an_outage(tmp_path):
    with Anvil() as node, closing(NodeChain(node.url, patience_s=60)) as chain:
        story = begin_on(node, chain, tmp_path)
        cleared = chain.head()
        story.act(story.approver)
        place = Location(rpc=f"{node.url}/?key=secret-key", market=story.market.address)
        statement = f"/accounts/{story.addresses[BAKERY]}/statement.json"
        with visit(place) as client:
            assert client.get(statement).json["funds"]["statement_total"] == "996.75"
            assert "byte for byte" in text_of(client, "/contracts/market")
            assert "logged an event" in text_of(client, "/transactions")
            lost = client.get(statement).json["lines"][0]["transaction"]

            node.reorganise(chain.head() - cleared)
            funds = client.get(statement).json["funds"]
            assert funds["statement_total"] == funds["balance"] == "1000"
            assert client.get("/windows/1.json").json["status"] == "cleared"
            assert client.get(f"/transactions/{lost}").status_code == 404

            node.stop()
            with visit(place) as latecomer:
                for each in (client, latecomer):
                    page = each.get("/")
                    assert page.status_code == 503 and "Cannot reach the node" in page.text
                    assert "secret-key" not in page.text
                node.start()
                assert client.get("/").status_code == latecomer.get("/").status_code == 200
