"""`peerwatt` for a shell script, without the second that each start spends on imports.

`forked.py SOCKET` serves. `forked.py SOCKET ARGUMENT...` has the server fork one command, which
gets this process's streams, folder and environment, and ends with that command's status.
"""

import json
import os
import signal
import socket
import sys
import traceback
from pathlib import Path

PRELOADED = (
    "offchain.cases.party_input",
    "offchain.chain.node",
    "offchain.ledger.audit",
    "offchain.parties.relay_http",
    "offchain.parties.standing_terms",
    "offchain.parties.trader",
)


def call(path, arguments):
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(path)
        socket.send_fds(line, [b"\n"], [0, 1, 2])
        request = arguments, str(Path.cwd()), dict(os.environ)
        line.sendall(json.dumps(request).encode() + b"\n")
        return (line.recv(1) or b"\1")[0]


def serve(path):
    for module in PRELOADED:
        __import__(module)
    from offchain.chain import keys
    from offchain.cli.main import main

    keys.SCRYPT_COST = 2**4
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.create_server(path, family=socket.AF_UNIX) as server:
        print("ready", flush=True)
        while True:
            with server.accept()[0] as line:
                if not os.fork():
                    line.send(bytes([run(main, line)]))
                    os._exit(0)


def run(main, line):
    for stream, descriptor in enumerate(socket.recv_fds(line, 1, 3)[1]):
        os.dup2(descriptor, stream)
        os.close(descriptor)
    arguments, folder, environment = json.loads(line.makefile().readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["peerwatt", *arguments]
    try:
        main()
    except SystemExit as end:
        return end.code or 0
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
    return 0


if __name__ == "__main__":
    sys.exit(call(sys.argv[1], sys.argv[2:]) if sys.argv[2:] else serve(sys.argv[1]))
