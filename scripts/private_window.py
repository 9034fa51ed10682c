"""One live window of private bids, with the oracle and every trader in a process of its own.

They run the real commands on an embedded ledger, whose clock is moved past each wait. Between
them stands a relay that delays every message.
"""

import asyncio
import gc
import multiprocessing
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar
from unittest import mock

from offchain.cases.case import Case
from offchain.chain.keys import key_address
from offchain.cli.main import main
from offchain.ledger.grid_store import Networks
from offchain.ledger.location import Location
from offchain.ledger.opening import connect
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.market.private.answers import Answer, Answerer
from offchain.parties.oracle import Oracle
from offchain.parties.rehearsal.participants import Participants
from offchain.parties.trader import Trader
from offchain.parties.utility import Rules, Utility

T = TypeVar("T")
Fault = Literal["killed", "silent", "inconsistent"]

FUNDS = 10**9
_WAIT_SECONDS = 3600
_GIVE_UP_SECONDS = 120
_CONTEXT = multiprocessing.get_context("forkserver")
_PRELOADED = (
    "scripts.private_window",
    "offchain.chain.embedded.tester",
    "offchain.cli.oracle",
    "offchain.cli.trader",
    "offchain.parties.approver",
    "offchain.parties.following",
    "offchain.parties.private.agent",
    "offchain.parties.private.switchboard",
)


@dataclass(frozen=True)
class Played:
    """`seconds` run from the close of bidding to the proof, less the wait after marks."""

    record: WindowRecord
    gains: Mapping[str, int]
    rounds: int
    seconds: float
    oracle_log: str


def play(
    folder: Path, case: Case, faults: Mapping[str, Fault], delay_s: float, patience_s: float
) -> Played:
    _CONTEXT.set_forkserver_preload(list(_PRELOADED))
    with ExitStack() as stack:
        chain = stack.enter_context(closing(connect(Location(folder), create=True, scripted=True)))
        parties = Participants(chain, Location(folder), folder / "keys", "python", case.currency)
        market, number = parties.market, _open_with_bids(parties, case, folder)
        keys = {key_address(path): path for path in (folder / "keys").glob("*.json")}
        addresses = {
            b.trader: parties.trader(b.trader).address for b in case.windows[0].market.bids
        }

        def start(address: str, *arguments: object, fault: Fault | None = None) -> "_Service":
            where = "--ledger", folder, "--key", keys[address]
            service = _Service([*arguments, *where], folder / f"{address}.log", fault)
            return stack.enter_context(closing(service))

        def after_wait(*phases: Phase) -> float:
            chain.wait_until(market.status(number).until)
            began = time.monotonic()
            _eventually(lambda: market.status(number).phase in phases, oracle)
            return time.monotonic() - began

        before = {name: market.account(address) for name, address in addresses.items()}
        options = "--listen", 0, "--patience", patience_s
        oracle = start(parties.oracle.address, "oracle", "serve", *options)
        port = int(oracle.says(r"call ws://\S+:(\d+)")[1])
        url = stack.enter_context(closing(_Relay(port, delay_s))).url
        traders = {
            name: start(address, "trader", "watch", "--oracle", url, fault=faults.get(name))
            for name, address in addresses.items()
        }
        for name, trader in traders.items():
            trader.says("is serving")
            if faults.get(name) == "killed":
                trader.close()
        time.sleep(len(traders) / 20)  # for their first look at the chain
        seconds = after_wait(Phase.ANSWERING, Phase.CLEARED)
        while market.status(number).phase == Phase.ANSWERING:
            seconds += after_wait(Phase.CLEARED)
        after_wait(Phase.SETTLED)
        gains = {
            name: market.account(addresses[name]).free - account.free - account.locked
            for name, account in before.items()
        }
        rounds = int(oracle.says(r"in (\d+) rounds")[1])
        return Played(market.window(number), gains, rounds, seconds, oracle.log)


def _open_with_bids(parties: Participants, case: Case, folder: Path) -> int:
    market, window = parties.market, case.windows[0]
    names = [bid.trader for bid in window.market.bids]
    Oracle(market, parties.oracle).publish_key()
    parties.prepare(dict.fromkeys(names, 10**7), dict.fromkeys(names, FUNDS), FUNDS)
    utility = Utility(market, parties.utility, Networks(folder / "networks"))
    addresses = {name: parties.trader(name).address for name in names}
    listing = utility.listing(window, addresses, Rules(10 * _WAIT_SECONDS, _WAIT_SECONDS), 0)
    closes_at = max(market.chain.now(), int(time.time())) + _WAIT_SECONDS
    start = utility.next_free_start(closes_at + 10 * _WAIT_SECONDS, window.market.seconds)
    record = utility.open(listing, start, closes_at)
    utility.list_seats(record, listing)
    record = market.window(record.number)
    for bid in window.market.bids:
        trader = Trader(market, parties.trader(bid.trader))
        trader.bid(record, bid.side, bid.min_w, bid.steps, sealed=True, private=True)
    return record.number


def _eventually(condition: Callable[[], T | None], service: "_Service") -> T:
    deadline = time.monotonic() + _GIVE_UP_SECONDS
    while not (found := condition()):
        if time.monotonic() > deadline or not service.process.is_alive():
            raise RuntimeError(f"the window is stuck:\n{service.log}")
        time.sleep(0.05)
    return found


class _Service:
    def __init__(self, arguments: Sequence[object], output: Path, fault: Fault | None) -> None:
        self._output = output
        output.touch()
        given = list(map(str, arguments)), output, fault
        self.process = _CONTEXT.Process(target=_serve, args=given, daemon=True)
        self.process.start()

    @property
    def log(self) -> str:
        return self._output.read_text()

    def says(self, pattern: str) -> re.Match[str]:
        return _eventually(lambda: re.search(pattern, self.log), self)

    def close(self) -> None:
        self.process.kill()
        self.process.join()


def _serve(arguments: list[str], output: Path, fault: Fault | None) -> None:
    gc.freeze()  # or each process would copy all the memory that it shares with the others
    honest = Answerer.answer

    def answer(answerer: Answerer, prices: Sequence[int]) -> list[Answer] | None:
        if fault == "silent":
            threading.Event().wait()
        if fault == "inconsistent" and answerer.answered:
            return [(0, 0)] * len(prices)  # less than it wanted at the utility's worse price
        return honest(answerer, prices)

    descriptor = os.open(output, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(descriptor, stream)
    sys.argv = ["peerwatt", *arguments]
    with mock.patch.object(Answerer, "answer", answer):
        main()


class _Relay:
    """Passes bytes to a local port and back, each `delay_s` late."""

    def __init__(self, port: int, delay_s: float) -> None:
        self._port, self._delay_s, self._runner = port, delay_s, asyncio.Runner()
        server = self._runner.run(asyncio.start_server(self._take, "127.0.0.1", 0))
        self.url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        self._server, self._loop = server, self._runner.get_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    async def _take(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, asyncio.CancelledError):
            back, onward = await asyncio.open_connection("127.0.0.1", self._port)
            with closing(onward):
                await asyncio.gather(self._pass(reader, onward), self._pass(back, writer))

    async def _pass(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while data := await reader.read(2**16):
            self._loop.call_later(self._delay_s, writer.write, data)
        self._loop.call_later(self._delay_s, writer.close)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._server.close()
        self._runner.close()
