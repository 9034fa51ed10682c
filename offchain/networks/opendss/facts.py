"""What OpenDSS makes of a model, as plain values that pass between processes as JSON."""

from typing import NamedTuple

Leg = list[int]
Phasor = list[float]


class Request(NamedTuple):
    """`source_pu` sets the source at `source_bus`, or else every source."""

    master: str
    load_scale: float
    generation_scale: float
    source_pu: float | None
    source_bus: str | None


class Part(NamedTuple):
    """A linear element. Its lists go by terminal, and `siemens` is its packed matrix in base64.

    `winding_v` is the rated voltage of one winding or source phase. `nameplate_kva` is given for
    a transformer whose `limits_a` are no more than a third of that in each phase.
    """

    kind: str
    name: str
    buses: list[str]
    nodes: list[list[int]]
    siemens: str
    limits_a: list[list[float]]
    winding_v: list[float]
    nameplate_kva: float = 0.0
    emf_v: list[Phasor] | None = None
    voltage_pu: float = 0.0
    angle_deg: float = 0.0


class Draw(NamedTuple):
    """Power drawn on one leg at `rated_v`, and its exponents in the voltage."""

    bus: str
    leg: Leg
    kw: float
    kvar: float
    p_exponent: float
    q_exponent: float
    rated_v: float


class Device(NamedTuple):
    """A load, plant or store as the file has it. A load draws its power, the others deliver it."""

    kind: str
    name: str
    bus: str
    legs: list[Leg]
    kw: float
    kvar: float
    profile: str
    rated_kw: float = 0.0
    kwh: float = 0.0


class BusFacts(NamedTuple):
    """`base_v` is 0 where the file sets none. `volts` is OpenDSS's own power flow."""

    name: str
    base_v: float
    nodes: list[int]
    volts: list[Phasor]


class Facts(NamedTuple):
    """`solved` says that the buses' volts are a power flow of just these parts and draws.

    `holding` are the commands that would fix taps and capacitors where their controls left them.
    """

    buses: list[BusFacts]
    parts: list[Part]
    draws: list[Draw]
    devices: list[Device]
    band_pu: list[float]
    solved: bool
    warnings: list[str]
    files: list[str]
    holding: list[str]
