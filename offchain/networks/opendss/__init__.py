"""Reading OpenDSS models, through the optional extra. OpenDSS reads, and solves nothing later."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from offchain.errors import Fault, InputError
from offchain.networks.draft import NetworkFile
from offchain.networks.opendss.facts import BusFacts, Device, Draw, Facts, Part, Request

__all__ = ["Request", "read_opendss"]

_MOST_SECONDS = 300
_MISSING = "reading this file needs OpenDSS, which is not installed"
_INSTALL = 'Run: pip install "peerwatt[opendss]", or in Peerwatt\'s folder pip install ".[opendss]"'


def read_opendss(request: Request) -> NetworkFile:
    from offchain.networks.opendss.assembly import assemble

    answer = _ask(request)
    if "faults" in answer:
        raise InputError(*(Fault(*fault) for fault in answer["faults"]))
    buses, parts, draws, devices, *rest = answer["facts"]
    facts = Facts(
        [BusFacts(*each) for each in buses],
        [Part(*each) for each in parts],
        [Draw(*each) for each in draws],
        [Device(*each) for each in devices],
        *rest,
    )
    return assemble(facts, request.master)


def _is_installed() -> bool:
    try:
        return find_spec("dss") is not None
    except ImportError:
        return False


def _ask(request: Request) -> Any:
    file = request.master
    if not _is_installed():
        raise InputError(Fault(_MISSING, _INSTALL, file))
    paths = os.pathsep.join((str(Path(__file__).parents[3]), *filter(None, sys.path)))
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", f"{__name__}.engine"],
            input=json.dumps(request).encode(),
            capture_output=True,
            timeout=_MOST_SECONDS,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        problem = f"OpenDSS has not read the file after {_MOST_SECONDS} s"
        raise InputError(Fault(problem, "Check that it solves in OpenDSS.", file)) from error
    if done.stdout.endswith(b"}"):
        return json.loads(done.stdout)
    last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if last.startswith(("ImportError", "ModuleNotFoundError")):
        raise InputError(Fault(_MISSING, _INSTALL, file))
    problem = f"OpenDSS crashed on this file ({ascii(last[:200])[1:-1] or done.returncode})"
    raise InputError(Fault(problem, "Check that it solves in OpenDSS.", file))
