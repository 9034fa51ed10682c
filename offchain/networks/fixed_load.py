"""Checking that a network can carry its fixed load, and finding the load to blame if not."""

import math

from offchain.errors import Fault, InputError
from offchain.grid.network import Bus, Network
from offchain.tables.findings import quoted
from offchain.tables.table import Table

_SHARES = (0.75, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6, 1e-9)


def _voltages(network: Network, share: float) -> dict[str, float] | None:
    """Each bus's voltage, or on three phases its lowest."""
    from offchain.grid.circuits import circuit_of
    from offchain.grid.equations import NoPowerFlow

    try:
        circuit = circuit_of(network if share == 1 else network.scaled(share))
        sizes_pu = abs(circuit.solve(circuit.spread({})).voltages).tolist()
    except NoPowerFlow:
        return None
    outlets = network.conductors.by_bus if network.conductors else None
    return {
        bus.name: min(sizes_pu[leg] for leg in circuit.legs(bus.name, None))
        if outlets is None or outlets[bus.name].legs
        else 0.0
        for bus in network.buses
    }


def _culprit(network: Network, idle: dict[str, float]) -> tuple[Bus, float]:
    """The load that moves voltages most, and a share of all loads that can be carried."""
    tries = ((share, _voltages(network, share)) for share in _SHARES)
    share, voltages = next(((share, found) for share, found in tries if found), (0.0, idle))

    def strain(bus: Bus) -> tuple[float, float]:
        load_kva = math.hypot(bus.load_kw, bus.load_kvar)
        return load_kva * abs(voltages[bus.name] - idle[bus.name]), load_kva

    return max(network.buses, key=strain), share


def check_fixed_load(network: Network, file: str, buses: Table | None, load_scale: float) -> None:
    """`buses` is the table that holds the loads, unless they came from a network file."""
    if _voltages(network, 1.0):
        return
    idle = _voltages(network, 0.0)
    if idle is None:
        problem = "the network has no power flow, even with no load"
        raise InputError(Fault(problem, "Check its impedances and voltage levels.", file))
    bus, share = _culprit(network, idle)
    problem = (
        f"no power flow can carry the fixed load, of which {bus.load_kw:.10g} kW and "
        f"{bus.load_kvar:.10g} kvar at bus {quoted(bus.name)} strain the network most"
    )
    remedy = (
        "Check the units of loads, impedances and base voltages, or scale the loads down: "
        f"load_scale = {share * load_scale:g} in case.toml's [network] can be carried."
    )
    if buses is None:
        raise InputError(Fault(problem, remedy, file))
    row = next(row for row in buses.rows if row["bus"] == bus.name)
    column = "load_kw" if abs(bus.load_kw) >= abs(bus.load_kvar) else "load_kvar"
    raise InputError(Fault(problem, remedy, file, row.number, column))
