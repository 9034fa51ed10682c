"""The process in which OpenDSS reads a model: a request on its input, and facts on its output.

It is a process of its own because OpenDSS keeps global state and can crash or hang on a bad file.
"""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

from dss import DSS, DSSException

from offchain.errors import Fault, InputError
from offchain.networks.opendss import devices
from offchain.networks.opendss.facts import BusFacts, Facts, Request
from offchain.networks.opendss.parts import linear_parts
from offchain.networks.opendss.script import UNMODELLED_REMEDY, Script
from offchain.networks.opendss.vocabulary import UNMODELLED
from offchain.networks.opendss.words import Word
from offchain.tables.findings import cause, listed, quoted

_MOST_MEMORY_BYTES = 4 * 2**30
# Each control's property that names what it moves, the classes of that, and what moves in it.
_CONTROLS = {
    "regcontrol": ("transformer", ("Transformer", "AutoTrans"), "taps"),
    "capcontrol": ("capacitor", ("Capacitor",), "states"),
}
_CONTROLS_HUNT = 485  # OpenDSS's number for "Max Control Iterations Exceeded"


def _confine() -> None:
    """A second fence: where the system can, it lets this process put no byte into a file."""
    DSS.AllowChangeDir = DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowForms = False
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES,) * 2)


def _refuse_unmodelled(circuit: Any, file: str) -> None:
    faults = [
        Fault(f"{quoted(element.Name)} cannot be modelled", UNMODELLED_REMEDY, file)
        for kind in sorted(UNMODELLED)
        for element in devices.in_service(circuit, kind)
    ]
    if faults:
        raise InputError(*faults)


def _set_sources(circuit: Any, request: Request) -> None:
    if request.source_pu is None:
        return
    first_pu: dict[str, float] = {}
    for source in circuit.Vsources:
        bus = circuit.ActiveCktElement.BusNames[0].partition(".")[0].lower()
        if (request.source_bus or bus).lower() == bus:
            source.pu *= request.source_pu / (first_pu.setdefault(bus, source.pu) or 1)


def _settle(circuit: Any, file: str, warnings: list[str]) -> None:
    """Let taps and capacitors move at the fixed load, and then hold them."""
    DSS.Text.Command = "set mode=snapshot maxiterations=1000 maxcontroliter=200"
    try:
        DSS.Text.Command = "solve"
    except DSSException as error:
        if error.args[0] != _CONTROLS_HUNT:
            raise
        warnings.append("its controls do not settle, so they are held where OpenDSS left them")
        DSS.Text.Command = "solve controlmode=off"
    if not circuit.Solution.Converged:
        remedy = "Check the units of loads and impedances, or set load_scale in case.toml."
        raise InputError(Fault("OpenDSS finds no power flow for the fixed load", remedy, file))
    DSS.Text.Command = "set controlmode=off tolerance=1e-10"


def _holding(circuit: Any) -> Iterator[str]:
    for kind, (target, classes, setting) in _CONTROLS.items():
        controls = [(c.Name, c.Properties[target].Val) for c in devices.in_service(circuit, kind)]
        for control, name in controls:
            for element in (f"{each}.{name}" for each in classes):
                if circuit.SetActiveElement(element) >= 0:
                    value = circuit.ActiveCktElement.Properties[setting].Val.strip("[], ")
                    yield f"Edit {Word('', element)} {setting}=[{value}]"
            yield f"Disable {Word('', control)}"


def _hold_loads(circuit: Any, warnings: list[str]) -> bool:
    """Solve with every load on its own model, and say whether that converged."""
    if strays := list(devices.strays(circuit)):
        warnings.append(
            f"load {listed(strays, most=3)} would be an impedance in OpenDSS, as its voltage is "
            "outside vminpu to vmaxpu. Here a load keeps its model at any voltage"
        )
    DSS.Text.Command = "batchedit load..* vminpu=0.02 vlowpu=0.01 vmaxpu=100"
    DSS.Text.Command = "solve"
    if not circuit.Solution.Converged:
        # Rounding can keep a floating system from the last digits.
        DSS.Text.Command = "solve tolerance=1e-7"
    return bool(circuit.Solution.Converged)


def _buses(circuit: Any) -> list[BusFacts]:
    return [
        BusFacts(
            bus.Name.lower(),
            bus.kVBase * 1000,
            bus.Nodes.tolist(),
            bus.Voltages.reshape(-1, 2).tolist(),
        )
        for bus in circuit.Buses
    ]


def _read(request: Request, script: Script) -> Facts:
    file, circuit = request.master, DSS.ActiveCircuit
    script.run(script.files.master)
    if not DSS.NumCircuits:
        remedy = "Give the model's master file, which has `New Circuit`."
        raise InputError(Fault("the file defines no circuit", remedy, file))
    _refuse_unmodelled(circuit, file)
    warnings = []
    if script.passed_over:
        names = listed(script.passed_over)
        warnings.append(f"not run, as a network writes nothing and stays in its folder: {names}")
    found = list(devices.devices(circuit))
    devices.scale(circuit, request.load_scale, request.generation_scale)
    _set_sources(circuit, request)
    _settle(circuit, file, warnings)
    parts = list(linear_parts(circuit, script.rated))
    buses, plants = _buses(circuit), list(devices.plant_draws(circuit))
    # OpenDSS's own method can fail on loads that are held, where Newton's does not.
    if solved := _hold_loads(circuit, warnings):
        buses, plants = _buses(circuit), list(devices.plant_draws(circuit))
    loads = list(devices.load_draws(circuit))
    if solved and (odd := [name for name, _, agrees in loads if not agrees]):
        problem = f"{listed(odd)} cannot be modelled: its power is not that of its kW and model"
        raise InputError(Fault(problem, "Remove its growth, or its cut-off voltage.", file))
    return Facts(
        buses,
        parts,
        [*(draw for _, draws, _ in loads for draw in draws), *plants],
        found,
        [circuit.Settings.NormVminpu, circuit.Settings.NormVmaxpu],
        solved,
        warnings,
        [path.relative_to(script.files.root).as_posix() for path in script.files.read],
        list(_holding(circuit)),
    )


def main() -> None:
    request = Request(*json.load(sys.stdin))
    # OpenDSS prints some messages itself.
    answer = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    _confine()
    script = Script(DSS, Path(request.master))
    result: dict[str, object]
    try:
        DSS.DataPath = str(script.files.root)
        result = {"facts": _read(request, script)}
    except InputError as error:
        result = {"faults": [astuple(fault) for fault in error.faults]}
    except (DSSException, ValueError, ArithmeticError) as error:
        fault = Fault(f"OpenDSS cannot use this network: {cause(error)}", file=request.master)
        result = {"faults": [astuple(fault)]}
    with answer:
        answer.write(json.dumps(result))


if __name__ == "__main__":
    main()
