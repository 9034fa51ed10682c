"""Running a party until it is told to stop, with a log and a health page."""

import json
import logging
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from offchain.cli.console import plain
from offchain.errors import InputError

if TYPE_CHECKING:
    from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

    from offchain.parties.following import Health, Watcher

POLL_SECONDS = 0.5
# It is ill health if the chain does not answer, or a step does not end, in this time.
SILENT_SECONDS = 15
STEP_SECONDS = 300
# The time that a step is given to end after a signal. Docker waits ten seconds.
GRACE_SECONDS = 5

HealthOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=0, max=65535, help="Report health on this loopback port; 0 takes any."
    ),
]

log = logging.getLogger("peerwatt")


class _LogLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{stamp} {record.levelname.lower()} {plain(record.getMessage())}"


class _Abandoned(BaseException):
    """The current step is given up. Whoever starts next takes it again."""


def serve(watcher: "Watcher", role: str, health_port: int | None) -> None:
    """Watch until a signal comes."""
    _start_log()
    with suppress(_Abandoned), _health_page(watcher.health, health_port), _signals() as stop:
        log.info("%s is serving the market %s", role, watcher.market.address)
        while not stop.is_set():
            if not watcher.look():
                time.sleep(POLL_SECONDS)
    log.info("stopped")


def serve_http(app: "WSGIApplication", role: str, host: str, port: int) -> None:
    """Answer requests until a signal comes."""
    with running() as stop:
        log.info("%s is serving at http://%s:%s/", role, host, _listen(app, host, port, threads=4))
        while not stop.is_set():
            time.sleep(POLL_SECONDS)


@contextmanager
def running(is_quiet: bool = False) -> Iterator[threading.Event]:
    """Keep a log, unless quiet, and give what a signal sets."""
    if not is_quiet:
        _start_log()
    with suppress(_Abandoned), _signals() as stop:
        yield stop
    log.info("stopped")


def _start_log() -> None:
    for handler in logging.getLogger().handlers:
        handler.setFormatter(_LogLine())
    log.setLevel(logging.INFO)


def log_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        log.warning("%s", message)


@contextmanager
def _signals() -> Iterator[threading.Event]:
    """The first signal asks for a stop. A second, or the end of the grace, abandons the step."""
    stop = threading.Event()
    grace = threading.Timer(GRACE_SECONDS, os.kill, (os.getpid(), signal.SIGTERM))

    def on_signal(_number: int, _frame: object) -> None:
        if stop.is_set():
            raise _Abandoned
        stop.set()
        grace.start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    try:
        yield stop
    finally:
        grace.cancel()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def health_json(health: "Health") -> dict[str, Any]:
    idle_s, problems = time.monotonic() - health.looked_at, list(health.problems.values())
    if health.is_in_step and idle_s > STEP_SECONDS:
        problems.append(f"A step has not ended in {STEP_SECONDS} s.")
    if not health.is_in_step and idle_s > SILENT_SECONDS:
        problems.append(f"The chain has not been read for over {SILENT_SECONDS} s.")
    return {
        "healthy": not problems,
        "problems": problems,
        "seconds_since_look": round(idle_s, 1),
        "block": health.block,
        "windows": health.windows,
        "last_step": health.last_step,
    }


@contextmanager
def _health_page(health: "Health", port: int | None) -> Iterator[None]:
    if port is None:
        yield
        return

    def page(_environ: "WSGIEnvironment", respond: "StartResponse") -> list[bytes]:
        body = health_json(health)
        status = "200 OK" if body["healthy"] else "503 Service Unavailable"
        respond(status, [("Content-Type", "application/json")])
        return [json.dumps(body).encode() + b"\n"]

    log.info("health is at http://127.0.0.1:%s/", _listen(page, "127.0.0.1", port, threads=1))
    yield


def _listen(app: "WSGIApplication", host: str, port: int, threads: int) -> int:
    """Serve in the background until the process ends. Gives the port."""
    from waitress import create_server

    try:
        server = create_server(
            app, host=host, port=port, threads=threads, max_request_body_size=2**20
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "no such address"
        raise InputError(f"Cannot use port {port} of {host}: {cause}. Choose another.") from None
    threading.Thread(target=server.run, daemon=True).start()
    return int(getattr(server, "effective_port", port))
