"""The `peerwatt` command as a process of its own.

Each is forked from one server that has done the imports, which would otherwise take most of the
time of these tests.
"""

import multiprocessing
import os
import re
import signal
import sys
import time

import requests

from offchain.cli import service
from offchain.cli.main import main

PATIENCE_S = 120
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "offchain.cases.party_input",
        "offchain.cli.main",
        "offchain.chain.embedded",
        "offchain.ledger.opening",
        "offchain.chain.node",
        "offchain.parties.approver",
        "offchain.parties.oracle",
        "offchain.parties.window_opener",
        "offchain.parties.trader",
        "requests",
        "waitress",
    ]
)


def eventually(condition, explain=lambda: "it never happened"):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.05)
    return found


def _run(arguments, environment, output, settings):
    descriptor = os.open(output, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(descriptor, stream)
    os.environ.clear()
    os.environ.update(environment)
    vars(service).update({"POLL_SECONDS": 0.1} | settings)
    sys.argv = ["peerwatt", *arguments]
    main()


class Process:
    """`settings` replace the services' waiting times."""

    def __init__(self, arguments, output, **settings):
        self.output = output
        output.touch()
        given = list(map(str, arguments)), dict(os.environ), output, settings
        self._process = _CONTEXT.Process(target=_run, args=given, daemon=True)
        self._process.start()

    @property
    def log(self):
        return self.output.read_text()

    def says(self, pattern):
        """Wait for this in the output."""

        def found():
            is_alive = self._process.is_alive()
            match = re.search(pattern, self.log)
            assert match or is_alive, self.log
            return match

        return eventually(found, lambda: f"no {pattern!r} in:\n{self.log}")

    def health(self):
        with requests.Session() as session:
            session.trust_env = False
            answer = session.get(self.says(r"health is at (\S+)\n")[1], timeout=PATIENCE_S)
        return answer.status_code, answer.json()

    def status(self):
        self._process.join(PATIENCE_S)
        return self._process.exitcode

    def stop(self, number=signal.SIGTERM):
        os.kill(self._process.pid, number)
        return self.status()

    def kill(self):
        self._process.kill()
        self._process.join()
