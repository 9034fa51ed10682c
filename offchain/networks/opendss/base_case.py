"""Holding a network that was read against OpenDSS's own power flow of it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from offchain.errors import Fault, InputError
from offchain.grid.circuits import circuit_of
from offchain.grid.equations import NoPowerFlow, State
from offchain.grid.flow import describe
from offchain.grid.network import Network
from offchain.grid.unbalanced import UnbalancedCircuit
from offchain.networks.opendss.facts import Facts
from offchain.networks.opendss.parts import NORMAL_OVERLOAD
from offchain.tables.findings import quoted

_AGREEMENT_PU = 1e-5


def checked(network: Network, facts: Facts, file: str, warnings: list[str]) -> Network:
    """Refuse a network on which our power flow is not OpenDSS's, whatever the cause."""
    try:
        circuit = circuit_of(network)
        state = circuit.solve(circuit.spread({}))
    except NoPowerFlow:
        return network  # The check of the fixed load says which load is to blame.
    assert isinstance(circuit, UnbalancedCircuit)
    if facts.solved:
        _check_agreement(circuit, state, facts, file)
    return _rated_as_wholes(network, _lopsided(circuit, state, facts, warnings))


def _check_agreement(circuit: UnbalancedCircuit, state: State, facts: Facts, file: str) -> None:
    theirs = np.zeros_like(state.phasors)
    for bus in facts.buses:
        for node, volts in zip(bus.nodes, bus.volts, strict=True):
            if (at := circuit.nodes.get((bus.name, node))) is not None:
                theirs[at] = complex(*volts) / circuit.outlets[bus.name].base_v
    gaps_pu = np.abs(circuit.across @ theirs - state.voltages) / circuit.nominal_pu
    if not gaps_pu.max(initial=0) <= _AGREEMENT_PU:
        node = circuit.across[[int(gaps_pu.argmax())]].indices[0]
        where = quoted(list(circuit.nodes)[node][0])
        problem = (
            f"something at or near bus {where} cannot be modelled: "
            f"the voltage there would be {gaps_pu.max():.2g} p.u. from OpenDSS's"
        )
        raise InputError(Fault(problem, "Simplify what is connected there.", file))


def _lopsided(
    circuit: UnbalancedCircuit, state: State, facts: Facts, warnings: list[str]
) -> dict[str, float]:
    """The normal kVA of the transformers that the fixed load overloads in a phase but not in all.

    A nameplate is stated for all phases together. A third of it for each is our inference, which
    such a file contradicts.
    """
    nameplates = {p.name: p.nameplate_kva for p in facts.parts if p.nameplate_kva}
    whole = {}
    for flow in describe(circuit, state).branches if nameplates else ():
        name, loading = flow.branch.name, flow.loading or 0
        limit_kva = nameplates.get(name, 0) * NORMAL_OVERLOAD
        if flow.branch.kind == "transformer" and loading > 1 and abs(flow.from_kva) < limit_kva:
            whole[name] = limit_kva
            warnings.append(
                f"the fixed load takes a phase of transformer {quoted(name)} to {loading:.0%} of "
                f"its share of the nameplate, so only its {limit_kva:g} kVA in all are held. "
                "State its normhkva to hold each phase"
            )
    return whole


def _rated_as_wholes(network: Network, limits_kva: Mapping[str, float]) -> Network:
    if not ((conductors := network.conductors) and limits_kva):
        return network
    elements = tuple(
        replace(
            element,
            terminals=tuple(replace(terminal, limits_a=()) for terminal in element.terminals),
            limit_kva=limits_kva[element.name],
        )
        if element.kind == "transformer" and element.name in limits_kva
        else element
        for element in conductors.elements
    )
    return replace(network, conductors=replace(conductors, elements=elements))
