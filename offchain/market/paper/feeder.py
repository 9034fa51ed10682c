"""A network as the paper's model sees it: one substation, series impedances and banks."""

import math
from collections.abc import Iterator

from offchain.errors import Fault, InputError
from offchain.grid.network import Branch, Bus, Network

_MOST_NAMED = 20
_REMEDY = "Use the ac model"


def admittance_pu(branch: Branch) -> complex:
    """The paper's G + jB."""
    return 1 / complex(branch.r_pu, branch.x_pu)


def highest_pu(bus: Bus) -> float:
    """(31) needs a finite M, also at a bus with no upper limit."""
    return min(bus.v_max_pu, 2.0)


def check_expressible(network: Network) -> None:
    """Refuse whatever (14) to (46) have no term for, rather than solve another network."""
    if network.phases == 3:
        raise InputError(Fault("the paper's model cannot express a three-phase network", _REMEDY))
    found = list(_beyond_the_model(network))
    if len(found) > _MOST_NAMED:
        found[_MOST_NAMED:] = [f"{len(found) - _MOST_NAMED} more elements"]
    if found:
        *others, last = (f"the paper's model cannot express {element}" for element in found)
        raise InputError(*others, Fault(last, _REMEDY))


def _beyond_the_model(network: Network) -> Iterator[str]:
    for source in network.sources[1:]:
        yield f"a further substation at bus {source.bus}"
    for name in dict.fromkeys(load.bus for load in network.loads):
        yield f"the voltage-dependent load at bus {name}"
    for control in network.controls:
        yield f"the generator that holds the voltage of bus {control.bus}"
    for capacitor in network.capacitors:
        if capacitor.kvar < 0:
            yield f"the negative output of capacitor {capacitor.name}"
    for branch in network.branches:
        features = {
            "zero impedance": branch.r_pu == branch.x_pu == 0,
            "tap ratio": branch.tap != 1,
            "phase shift": branch.shift_deg != 0,
            "shunt admittance": bool(branch.y_from_pu or branch.y_to_pu),
            "kVA limit": branch.limit_kva not in (None, math.inf),
            "current limit": any(map(math.isfinite, branch.limit_current_kva or ())),
        }
        if present := [feature for feature, has in features.items() if has]:
            yield f"the {' and '.join(present)} of {branch.kind} {branch.name}"
    for bus in network.buses:
        if bus.shunt_kw or bus.shunt_kvar:
            yield f"the fixed shunt at bus {bus.name}"
