"""The walk-through of docs/parties.md, run by bash as it stands.

Only its ports and its waiting differ: blocks come faster, keys are cheap to open, and the node's
clock skips the half hour.
"""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import requests

from tests.commands import result_of
from tests.live import forked
from tests.live.processes import eventually
from tests.programs import need
from tests.test_docs import ROOT, text_of

LEAD_SECONDS = 300
PRELUDE = """
set -eu
peerwatt() { "$PYTHON" -IS "$FORKED" "$SOCKET" "$@"; }
sleep() { if [ "$1" -gt 1 ]; then touch waiting; fi; command sleep 0.1; }
"""


def walk_through():
    section = text_of(ROOT / "docs" / "parties.md").split("\n## ")[1]
    return "".join(re.findall(r"^```sh\n(.*?)^```", section, re.MULTILINE | re.DOTALL))


def free_ports(*wanted):
    with contextlib.ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in wanted]
        return {port: str(s.getsockname()[1]) for port, s in zip(wanted, sockets, strict=True)}


@contextlib.contextmanager
def started(*command, **settings):
    """A process, which is ended with all that it has started."""
    with subprocess.Popen(command, start_new_session=True, text=True, **settings) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_the_walk_through_ends_in_a_trade_that_passes_the_audit(tmp_path, monkeypatch):
    ports = free_ports("8545", "8600", "8700")
    script = re.sub("|".join(ports), lambda port: ports[port[0]], walk_through())
    script = PRELUDE + script.replace("--block-time 1 ", "--block-time 0.1 ")
    tools = [str(Path(need(program)).parent) for program in ("anvil", "cast")]
    monkeypatch.setenv("PATH", os.pathsep.join([*tools, os.environ["PATH"]]))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # A socket's path must be short, so it is given from the script's folder, `pilot`.
    names = {"PYTHON": sys.executable, "FORKED": forked.__file__, "SOCKET": "../socket"}
    settings = {"cwd": tmp_path, "env": os.environ | names}
    url, output = f"http://127.0.0.1:{ports['8545']}", tmp_path / "output"

    def log(name):
        path = tmp_path / "pilot" / f"{name}.log"
        return path.read_text() if path.exists() else ""

    def everything():
        return "\n".join([output.read_text(), *map(log, ("utility", "oracle", "relay"))])

    with contextlib.ExitStack() as stack:
        serving = sys.executable, "-P", forked.__file__, "socket"
        server = stack.enter_context(started(*serving, stdout=subprocess.PIPE, **settings))
        assert server.stdout.readline() == "ready\n"
        file = stack.enter_context(output.open("w"))
        streams = {"stdin": subprocess.PIPE, "stdout": file, "stderr": file}
        shell = stack.enter_context(started(need("bash"), "-c", script, **streams, **settings))

        def until(holds):
            eventually(lambda: holds() or shell.poll() is not None, everything)
            assert holds(), everything()

        until(lambda: "Listening" in log("anvil"))
        print("a password", file=shell.stdin, flush=True)
        until((tmp_path / "pilot" / "waiting").exists)
        where = "--rpc", url, "--market", re.search("market (0x\\w+)", log("oracle"))[1]
        start = datetime.fromisoformat(result_of("status", *where)["next_scheduled"][:19] + "Z")
        close = int(start.timestamp()) - LEAD_SECONDS
        skip = {"jsonrpc": "2.0", "id": 1, "method": "evm_setTime", "params": [close]}
        assert "result" in requests.post(url, json=skip, timeout=30).json()
        until(lambda: shell.poll() == 0)
        traders = {
            row["trader"]: row for row in result_of("status", *where, "--window", 1)["traders"]
        }

    told = output.read_text()
    assert not re.search("error|warning", everything()), everything()
    assert "Checked: your cleared quantity" in told and "The audit passed." in told
    assert traders["dairy"]["approved_kw"] >= 15
    earned = Decimal(traders["turbine"]["net"])
    assert earned > 0 and f"Withdrew {100 + earned} USD." in told
