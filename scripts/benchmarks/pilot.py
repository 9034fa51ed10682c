"""A pilot of 240 members on standing orders for a day, whose server is killed ten times.

Fifty of them are on the portal throughout. Each opens a page, reads it for five seconds on average,
and after one page in ten changes its order. The ledger's clock is moved to each window's close as
soon as the last is traded, so the server never rests. Then four windows come five seconds apart,
where a real pilot has 900. A page at rest is one member's, alone.
"""

import json
import random
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import requests
from eth_account import Account
from eth_account.signers.local import LocalAccount

from contracts.limits import MAX_START
from contracts.scheduled import Rule
from ledger_ui.portal.client import Data, Member, Refused
from offchain.chain.embedded import EmbeddedChain
from offchain.market.payments import payments
from offchain.market.types import Step
from offchain.meters.series import Series
from offchain.pilot.creating import Deployment, new_pilot
from offchain.pilot.folder import Settings
from offchain.pilot.pilot import Pilot
from scripts.benchmarks.figure import Figure

PAGES = "/portal/me", "/portal/me/order", "/portal/me/trades", "/portal/me/money"
READING_SECONDS = 5
PACED_WINDOWS, PACE_SECONDS = 4, 5
SLOWDOWN_TARGET = 10
PATIENCE_SECONDS = 240


class _Server:
    """`pilot serve`, on the same port after every kill."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.url = folder, "http://127.0.0.1:0"
        self.start()

    def start(self) -> None:
        program, port = Path(sys.executable).with_name("peerwatt"), self.url.rpartition(":")[2]
        command = [str(program), "pilot", "serve", str(self.folder), "--port", port, "--json"]
        with (self.folder.parent / "server.log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)
        assert self.process.stdout
        self.url = json.loads("".join(iter(self._line, "}\n")) + "}")["url"]

    def _line(self) -> str:
        if not (line := self.process.stdout and self.process.stdout.readline()):
            raise RuntimeError((self.folder.parent / "server.log").read_text()[-2000:])
        return str(line)

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()


class _Member(Member):
    """Its signatures must outlast the jumps of the ledger's clock."""

    def ask(self, path: str, body: Data | None = None) -> Data:
        return super().ask(path, body) | ({"expiry": MAX_START} if "/keys/" in path else {})


class _Crowd:
    """`accepted` holds each order that the portal said it had placed, with its transaction."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.times: list[float] = []
        self.accepted: list[tuple[str, int, str]] = []
        self.faults: list[str] = []
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=self._browse, args=[m]) for m in members]
        for thread in self._threads:
            thread.start()

    def _browse(self, member: Member) -> None:
        luck = random.Random(member.key.address)
        while not self._stop.wait(luck.expovariate(1 / READING_SECONDS)):
            try:
                self.times.append(_page_seconds(member, luck.choice(PAGES)))
                if luck.random() < 0.1 or not self.accepted:
                    price = luck.randrange(240_000, 290_000)
                    sent = member.act("order", side="buy", kw="1", price=f"0.{price}")
                    self.accepted.append((member.key.address, price, sent["transactions"][-1]))
            except requests.RequestException:
                pass  # The server is down.
            except (Refused, RuntimeError) as error:
                self.faults += [str(error)] * ("did not answer" not in str(error))

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()


def _page_seconds(member: Member, path: str) -> float:
    began = time.perf_counter()
    if (status := member.get(path).status_code) != 200:
        raise RuntimeError(f"{path} gave {status}.")
    return time.perf_counter() - began


def measure(quick: bool) -> Iterator[Figure]:
    members, windows, at_once, kills = (24, 12, 8, 2) if quick else (240, 96, 50, 10)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "pilot")
        new_pilot(folder, None, Settings(), Deployment(), lambda _: None)
        with closing(Pilot(folder)) as pilot:
            keys = _found(pilot, members)
            with closing(_Server(folder)) as server:
                visitors = [_Member(server.url, key) for key in keys[-at_once:]]
                for visitor in visitors:
                    visitor.sign_in()
                with closing(_Crowd(visitors)) as crowd:
                    starts = _play(pilot, server, windows, kills)
                    rushed = len(crowd.times)
                    for _ in range(PACED_WINDOWS):
                        starts += _play(pilot, server, 1, 0, starts[-1] + 1)
                        time.sleep(PACE_SECONDS)
                at_rest = [_page_seconds(visitors[0], path) for path in PAGES * 12][len(PAGES) :]
            if crowd.faults:
                raise RuntimeError(f"The portal failed: {crowd.faults[:3]}")
            yield _payments(
                pilot, starts, f"{members} members, {len(starts)} windows, {kills} kills"
            )
            yield _orders(pilot, crowd.accepted)
    crowded = f"A page with {at_once} on the portal"
    yield _pages(f"{crowded}, windows back to back and kills", crowd.times[:rushed], at_rest)
    yield _pages(f"{crowded}, and a window every {PACE_SECONDS} s", crowd.times[rushed:], at_rest)


def _pages(what: str, times: list[float], at_rest: list[float]) -> Figure:
    loaded, rest = statistics.median(times), statistics.median(at_rest)
    return Figure(
        f"{what}: the median of {len(times)}",
        f"{loaded * 1000:.0f} ms, and {np.percentile(times, 95) * 1000:.0f} ms for 95%",
        f"{rest * 1000:.0f} ms, at rest",
        f"{loaded / rest:.1f} times",
        f"within {SLOWDOWN_TARGET} times",
        loaded / rest <= SLOWDOWN_TARGET,
    )


def _found(pilot: Pilot, count: int) -> list[LocalAccount]:
    """The first third sell. Each has a week of readings."""
    market, luck, keys = pilot.market, random.Random(0), [Account.create() for _ in range(count)]
    week, start = np.full(672, 250_000), market.chain.now() // 900 * 900 - 7 * 86_400
    for number, key in enumerate(keys):
        name, selling = f"home-{number}", number < count // 3
        pilot.agent.admit(name, key.address, pilot.settings.max_kw)
        price = luck.randrange(90, 150) if selling else luck.randrange(220, 290)
        rule = Rule(0, selling, 0, [Step(luck.randrange(500, 3000), price * 1000)])
        market.act(key, "set_order", [rule], MAX_START, 10**6)
        energies = week * (not selling), week * selling
        pilot.books.readings.add([Series(name, start, 15, *energies, np.zeros(672, np.uint8))])
    return keys


def _play(pilot: Pilot, server: _Server, windows: int, kills: int, first: int = 0) -> list[int]:
    """A kill comes at a random moment of the work on a random window."""
    market, luck, starts = pilot.market, random.Random(), []
    doomed, took_s = luck.sample(range(1, windows), kills), 0.0
    _wait(lambda: market.timetable_at(MAX_START))
    with closing(EmbeddedChain(pilot.folder.ledger / "chain.sqlite", scripted=True)) as clock:
        for number, (start, terms) in zip(
            range(windows), market.scheduled_from(first), strict=False
        ):
            began = time.monotonic()
            clock.wait_until(terms.closes_at(start))
            if number in doomed:
                time.sleep(luck.uniform(0, took_s))
                server.close()
                server.start()
            _wait(lambda start=start: market.view("window_at", start))  # type: ignore[misc]
            took_s = took_s if number in doomed else time.monotonic() - began
            starts.append(start)
    return starts


def _wait(is_done: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not is_done():
        if time.monotonic() > deadline:
            raise RuntimeError("The server has stopped trading.")
        time.sleep(0.05)


def _payments(pilot: Pilot, starts: list[int], what: str) -> Figure:
    """Each balance is held against the trades of each window, counted once."""
    market, due = pilot.market, Counter[str]()
    traded = market.events(market.deployed_block, market.chain.head(), "Traded")
    orders = [
        (event.args["account"], block.number, block.timestamp)
        for event in market.events(market.deployed_block, market.chain.head(), "OrderSet")
        if (block := market.chain.block(event.block))
    ]
    for start in starts:
        record = market.window(market.view("window_at", start))
        clearing, approval = record.clearing(), record.approval()
        assert clearing and approval
        # Only a member that changed its order between the close and the trade may sit out.
        terms, traded_block = market.timetable_at(start), record.events[-1].block
        assert terms
        closes_at = terms.closes_at(start)
        late = {who for who, block, at in orders if block <= traded_block and at >= closes_at}
        assert market.names().keys() - record.bids.keys() <= late
        due.update(payments(clearing, approval, record.terms.seconds).nets)
    twice = len(traded) - len(starts)
    wrong = sum(
        market.account(address).free != pilot.settings.play_money + due[name]
        for name, address in market.addresses().items()
    )
    found = f"{twice} windows paid twice, {wrong} balances wrong"
    return Figure(f"A pilot: {what}", found, target="none", met=not (twice or wrong))


def _orders(pilot: Pilot, accepted: list[tuple[str, int, str]]) -> Figure:
    market = pilot.market
    placed = {
        (e.args["account"], e.args["rules"][0]["steps"][0]["price"], f"0x{e.transaction.hex()}")
        for e in market.events(market.deployed_block, market.chain.head(), "OrderSet")
    }
    lost = len(set(accepted) - placed)
    found = f"{lost} of {len(accepted)} lost"
    return Figure(
        "Orders accepted meanwhile", found, target="none", met=bool(accepted) and not lost
    )
