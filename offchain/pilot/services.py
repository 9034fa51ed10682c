"""Trading and indexing in a process of their own, so that no page waits for the interpreter.

That process reports its health and its log through a pipe, and ends when the pipe does: so it
cannot outlive a server that is killed.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

from eth_account import Account

from offchain.errors import PeerwattError
from offchain.parties.following import Health, Watcher
from offchain.pilot.folder import Role
from offchain.pilot.pilot import Pilot

POLL_SECONDS = 0.5
STOP_SECONDS = 4
RESTART_SECONDS = 5
ABSENT = "It is starting, or has ended and will start again. If that lasts, see the log."

log = logging.getLogger("peerwatt")


class _Report(NamedTuple):
    health: dict[Role, Health]
    misfit: str
    logged: logging.LogRecord | None


class Services:
    """The server's side. It unlocks the keys, since only it can ask for their password."""

    def __init__(self, pilot: Pilot) -> None:
        pilot.books.setup()
        pilot.start()  # Here too, so that bad files and keys are refused in the command's words.
        self._pilot, self._keys = pilot, {party: bytes(k.key) for party, k in pilot.keys.items()}
        self._stopping, self._sending = threading.Event(), threading.Lock()
        self._note_absence()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run those of the pilot's roles meanwhile, and keep `pilot.health` up to date."""
        if not self._start():
            raise PeerwattError("The pilot's services did not start.")
        thread = threading.Thread(target=self._supervise, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            self._send("stop")
            thread.join(STOP_SECONDS)
            self._process.kill()

    def _start(self) -> bool:
        pilot, context = self._pilot, multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        opening = pilot.folder.path, ",".join(pilot.roles), pilot.rpc
        arguments = theirs, opening, self._keys, log.getEffectiveLevel()
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        with theirs:
            self._process.start()
        threading.Thread(target=self._hand_over_index, daemon=True).start()
        return self._listen()

    def _supervise(self) -> None:
        while True:
            while self._listen():
                pass
            self._note_absence()
            if self._stopping.is_set():
                return
            log.warning("the services have ended, and start again in %s s", RESTART_SECONDS)
            if self._stopping.wait(RESTART_SECONDS):
                return
            self._start()

    def _note_absence(self) -> None:
        self._pilot.health = {role: Health(problems={"": ABSENT}) for role in self._pilot.roles}

    def _listen(self) -> bool:
        """Take one report. There is none once the process has ended."""
        try:
            report: _Report = self._pipe.recv()
        except (EOFError, OSError):
            return False
        self._pilot.health = report.health
        if "utility" in self._pilot.roles:
            self._pilot.utility.misfit = report.misfit
        if report.logged:
            log.handle(report.logged)
        return True

    def _hand_over_index(self) -> None:
        """An index that is far behind is brought up here, where pages can wait any time for it."""
        with suppress(PeerwattError):  # The services will meet it too, and report it.
            self._pilot.follow()
        self._send("follow")

    def _send(self, word: str) -> None:
        with self._sending, suppress(OSError):
            self._pipe.send(word)


def _serve(
    pipe: Connection, opening: tuple[Path, str, str | None], keys: dict[str, bytes], level: int
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches both, and the server decides.
    told = {"follow": threading.Event(), "stop": threading.Event()}
    threading.Thread(target=_obey, args=(pipe, told), daemon=True).start()
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logging.basicConfig(format="%(message)s", handlers=[QueueHandler(records)], force=True)
    log.setLevel(level)
    try:
        pilot = Pilot(*opening)
        pilot.keys = {party: Account.from_key(key) for party, key in keys.items()}
        watchers = pilot.start(told["follow"].is_set)
    except PeerwattError as error:
        sys.exit(str(error))
    threads = [_thread(watcher, told["stop"]) for watcher in watchers.values()]
    with suppress(OSError):
        pipe.send(_report(pilot, None))
        while any(thread.is_alive() for thread in threads) or not records.empty():
            try:
                record = records.get(timeout=POLL_SECONDS)
            except Empty:
                record = None
            pipe.send(_report(pilot, record))


def _obey(pipe: Connection, told: dict[str, threading.Event]) -> None:
    with suppress(EOFError, OSError):
        while True:
            told[pipe.recv()].set()
    os._exit(1)


def _thread(watcher: Watcher, stop: threading.Event) -> threading.Thread:
    def work() -> None:
        while not stop.is_set():
            if not watcher.look():
                stop.wait(POLL_SECONDS)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def _report(pilot: Pilot, logged: logging.LogRecord | None) -> _Report:
    health = {role: replace(h, problems=h.problems.copy()) for role, h in pilot.health.items()}
    return _Report(health, pilot.utility.misfit if "utility" in pilot.roles else "", logged)
