"""A go-ethereum node in development mode, on loopback."""

import contextlib
import re
import subprocess
import time

from scripts.processes import START_TIMEOUT_S
from tests.programs import need


@contextlib.contextmanager
def geth(folder):
    """Gives the node's URL. It makes a block every second, and has no peers."""
    command = [need("geth"), "--dev", "--dev.period", "1", "--ipcdisable", "--nodiscover"]
    command += ["--maxpeers", "0", "--http", "--http.addr", "127.0.0.1", "--http.port", "0"]
    command += ["--http.api", "eth,net,web3", "--datadir", str(folder / "geth")]
    output = folder / "geth.txt"
    with output.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT)
    try:
        deadline = time.monotonic() + START_TIMEOUT_S
        started = re.compile(r"HTTP server started +endpoint=(127\.0\.0\.1:\d+) auth=false")
        while not (ready := started.search(output.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, output.read_text()
            time.sleep(0.05)
        yield f"http://{ready[1]}"
    finally:
        process.kill()
        process.wait()
