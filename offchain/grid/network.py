"""A distribution network, whatever file it came from."""

from dataclasses import dataclass, replace

from offchain.grid.conductors import Conductors, Leg

BASE_KVA = 1000.0


@dataclass(frozen=True)
class Bus:
    """A node with its fixed, untraded demand. Fixed generation is negative load.

    Shunts are given at 1.0 p.u.: `shunt_kw` is consumed and `shunt_kvar` is supplied.
    """

    name: str
    kv: float
    load_kw: float = 0.0
    load_kvar: float = 0.0
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0


@dataclass(frozen=True)
class Branch:
    """A line, transformer or closed switch in service, as a pi model in p.u. on `BASE_KVA`.

    An ideal transformer of ratio `tap` and angle `shift_deg` stands at the from end, as in
    MATPOWER. `y_from_pu` and `y_to_pu` are the shunt admittances on the two sides of the series
    impedance, which may be zero. `kind` and `name` label its limits: "line village-farm".
    Limits hold at both ends; a current limit is given for each end as its kVA at 1.0 p.u.
    """

    name: str
    from_bus: str
    to_bus: str
    r_pu: float
    x_pu: float
    y_from_pu: complex = 0j
    y_to_pu: complex = 0j
    tap: float = 1.0
    shift_deg: float = 0.0
    limit_kw: float | None = None
    limit_kva: float | None = None
    limit_current_kva: tuple[float, float] | None = None
    kind: str = "line"


@dataclass(frozen=True)
class Source:
    """A substation: it holds its bus's voltage and angle, and balances its island."""

    bus: str
    voltage_pu: float = 1.0
    angle_deg: float = 0.0
    limit_kw: float | None = None
    limit_kvar: float | None = None


@dataclass(frozen=True)
class VoltageControl:
    """A generator that holds its bus's voltage with whatever reactive power that takes."""

    bus: str
    voltage_pu: float


@dataclass(frozen=True)
class Capacitor:
    """A switched bank, with its output at 1.0 p.u."""

    name: str
    bus: str
    kvar: float


@dataclass(frozen=True)
class Load:
    """A part of a bus's load that depends on the voltage, or hangs on one `leg`.

    It draws `kw` and `kvar` at `rated_pu`, and each goes as the voltage to its exponent: 0 for
    constant power, 1 for constant current, 2 for constant impedance.
    """

    bus: str
    kw: float
    kvar: float
    p_exponent: float = 0.0
    q_exponent: float = 0.0
    leg: Leg | None = None
    rated_pu: float = 1.0


@dataclass(frozen=True)
class Network:
    """Only what is live: every bus has a path to a source.

    It is balanced unless it has `conductors`. Then they make the power flow, and the impedances
    of `branches` only say how far apart the buses are.
    """

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    sources: tuple[Source, ...]
    capacitors: tuple[Capacitor, ...] = ()
    controls: tuple[VoltageControl, ...] = ()
    loads: tuple[Load, ...] = ()
    conductors: Conductors | None = None
    unbalance_percent: float | None = None

    @property
    def phases(self) -> int:
        return 3 if self.conductors else 1

    def scaled(self, share: float) -> "Network":
        """With this share of its fixed load and generation."""
        buses = (
            replace(bus, load_kw=bus.load_kw * share, load_kvar=bus.load_kvar * share)
            for bus in self.buses
        )
        loads = (replace(load, kw=load.kw * share, kvar=load.kvar * share) for load in self.loads)
        return replace(self, buses=tuple(buses), loads=tuple(loads))
