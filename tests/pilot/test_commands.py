"""The commands as a script runs them."""

import json
import signal
import subprocess
import time
from contextlib import closing, contextmanager

import requests
from eth_account import Account

from ledger_ui.portal.client import Member
from offchain.pilot.demo import keep_up, open_demo
from tests.ledger_ui.explorer.visits import PROGRAM
from tests.pilot.making import Rig, order


def run(*arguments):
    command = [PROGRAM, "pilot", *map(str, arguments), "--json"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextmanager
def served(folder):
    command = [PROGRAM, "pilot", "serve", folder, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.url = process.stdout.readline().partition(" served at ")[2].split()[0]
            yield process
        finally:
            process.kill()
            process.communicate(timeout=30)  # The services hold its output open while they live.


def test_two_commands_serve_a_pilot_that_carries_on_after_a_kill(tmp_path):
    folder = tmp_path / "street"
    assert run("new", folder, "--from", "tiny")["members"]
    with served(folder) as server:
        link = run("invite", folder, "ann")["url"]
        assert link.startswith(f"{server.url}portal/join/")
        member = Member(link, Account.create())
        member.join(link.rpartition("/")[2])
        member.act("order", side="buy", kw="2", price="9")
    with closing(Rig(folder)) as rig, served(folder) as server:
        start, terms = rig.next_window()
        rig.advance(terms.closes_at(start) - rig.market.chain.now())
        deadline = time.monotonic() + 120
        while not rig.market.view("window_at", start):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert list(rig.market.window(1).bids) == [member.key.address]
        assert requests.get(f"{server.url}windows/1", timeout=60).status_code == 200
        assert requests.get(f"{server.url}health", timeout=60).json()["roles"].keys() == {
            *("agent", "utility")
        }
        server.send_signal(signal.SIGTERM)
        assert server.wait(60) == 0


def test_readings_are_added_and_corrected_by_command(rig, tmp_path):
    def export(kwh):
        rows = (f"2026-06-01T10:{m:02}Z,{name},{kwh},0\n" for m in (0, 15) for name in ("ann", "x"))
        (tmp_path / "june.csv").write_text("time,member,import_kwh,export_kwh\n" + "".join(rows))
        return tmp_path / "june.csv"

    rig.join("ann")
    command = [PROGRAM, "pilot", "readings", rig.path, export(1)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "no member has the meter 'x'" in done.stderr
    assert ["ann", "ann", "2", "0", "2.0", "0.0"] in map(str.split, done.stdout.splitlines())
    own, _ = run("readings", rig.path, export(1.5))["meters"]
    assert (own["member"], own["replaces"], own["import_kwh"]) == ("ann", 2, 3)
    export("lots")
    refused = subprocess.run(command, capture_output=True, text=True, check=False)
    assert refused.returncode == 2 and "june.csv" in refused.stderr
    assert rig.pilot.books.month("ann", "2026-06").import_wh == 3000


def test_a_visitor_to_the_demo_trades_with_its_neighbours_within_a_minute(tmp_path):
    open_demo(tmp_path / "demo").close()
    with closing(open_demo(tmp_path / "demo")) as demo, closing(Rig(tmp_path / "demo")) as rig:
        rig.work()
        key, began = Account.create(), rig.market.chain.now()
        demo.accept(demo.visitor_token(), key.address)
        order(rig, key, 40, 0.31)
        record = rig.market.window(rig.market.view("window_at", rig.trade_next()))
        assert rig.market.chain.now() - began < 60
        assert {t.seller for t in record.clearing().trades if t.buyer == "home-1"} - {None}
        assert demo.books.usual_load_w("home-1")

        rig.market.act(key, "agree_bills", demo.settings.bill_cap, demo.books.bills_since())
        rig.advance(600)
        for _ in range(2):
            keep_up(demo)
        (issued,) = demo.books.bills("home-1")
        assert issued.receipt and not issued.bill.usage.missing
        month = demo.books.month("home-1", demo.books.this_month())
        assert rig.market.chain.now() - month.read_until < 330
        assert month.unused_wh > 0
