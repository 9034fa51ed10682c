"""OpenDSS's own answer for a trusted model, with nothing of Peerwatt's in between."""

from functools import cache
from pathlib import Path

import numpy as np
from dss import DSS

from offchain.networks import read_network_file

MODELS = Path(__file__).parents[1] / "data" / "feeders" / "opendss"
PUBLISHED = Path(__file__).parents[3] / "shared" / "feeders" / "three-phase"


@cache
def model(name):
    return read_network_file(MODELS / f"{name}.dss")


@cache
def _engine():
    DSS.AllowChangeDir = False
    return DSS.NewContext()


def solved(master, before=(), after=()):
    """The circuit with its controls settled after `before`, and `after` run with them held."""
    engine = _engine()
    for command in (
        *("clear", "set defaultbasefrequency=60", f'redirect "{master}"', *before),
        *("set maxiterations=1000 maxcontroliter=200", "solve", "set controlmode=off", *after),
        *("batchedit load..* vminpu=0.02 vlowpu=0.01 vmaxpu=100", "solve tolerance=1e-9"),
    ):
        engine.Text.Command = command
    assert engine.ActiveCircuit.Solution.Converged
    return engine.ActiveCircuit


def voltages_pu(circuit):
    """Of the nodes of every live bus."""
    every = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu.tolist(), strict=True))
    live = {node.partition(".")[0] for node, pu in every.items() if pu > 1e-3}
    return {node: pu for node, pu in every.items() if node.partition(".")[0] in live}


def line_amperes(circuit):
    element = circuit.ActiveCktElement
    return {line.Name: np.array(element.CurrentsMagAng[::2]) for line in circuit.Lines}


def large_feeder(poles):
    """A synthetic regulated feeder with a split-phase home at each pole, and 7 nodes for each."""
    lines = [
        "New Circuit.large basekv=115 pu=1.03 r1=0 x1=0.001 r0=0 x0=0.001",
        "New Transformer.sub buses=[sourcebus bar] conns=[delta wye] kvs=[115 12.47] xhl=9",
        "~ kvas=[25000 25000]",
        "New Transformer.reg buses=[bar p0] kvs=[12.47 12.47] kvas=[25000 25000] xhl=0.1",
        "New RegControl.reg transformer=reg winding=2 vreg=125 band=2 ptratio=60",
        "New XfmrCode.ct phases=1 windings=3 kvs=[7.2 0.12 0.12] kvas=[25 25 25] %imag=0.5",
        "~ %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36",
        "New LineCode.main r1=0.2 x1=0.4 r0=0.6 x0=1.3 units=km normamps=600",
        "New LineCode.drop nphases=2 rmatrix=[1.3|0.4 1.3] xmatrix=[0.5|0.4 0.5] normamps=150",
    ]
    for n in range(1, poles + 1):
        parent = n - 1 if n % 12 else n // 2
        lines += [
            f"New Line.m{n} p{parent} p{n} linecode=main length=0.06 units=km",
            f"New Transformer.t{n} xfmrcode=ct buses=[p{n}.{1 + n * n % 7 % 3} x{n}.1.0 x{n}.0.2]",
            f"New Line.d{n} x{n}.1.2 h{n}.1.2 linecode=drop length=0.02",
            f"New Load.a{n} phases=1 bus1=h{n}.1 kv=0.12 kw={1 + n % 4} pf=0.97",
            f"New Load.b{n} phases=1 bus1=h{n}.2 kv=0.12 kw={1 + n % 3} pf=0.97",
        ]
    return "\n".join([*lines, "Set VoltageBases=[115 12.47 0.208]", "CalcVoltageBases"])
