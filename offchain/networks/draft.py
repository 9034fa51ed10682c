"""Gathering a file's elements into a checked network, whichever format they came from."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from offchain.errors import Fault, InputError
from offchain.grid.islands import live_part
from offchain.grid.network import Branch, Bus, Load, Network, Source, VoltageControl
from offchain.tables.findings import Report, listed

# No voltage limit is written as 0 to 2 p.u., so that every figure of a network is finite.
HIGHEST_PU = 2.0
_LARGEST = 1e12
_TAPS = 0.01, 100.0


@dataclass(frozen=True)
class Unit:
    """A load, plant or store of a network file, as the file has it and not scaled.

    A load draws `kw` and `kvar`, and the others deliver them. `rated_kw` and `kwh` are 0 where
    the file does not say.
    """

    kind: Literal["load", "plant", "storage"]
    name: str
    bus: str
    kw: float
    kvar: float
    phases: str | None = None
    profile: str = ""
    resource: str = ""
    rated_kw: float = 0.0
    kwh: float = 0.0


@dataclass(frozen=True)
class NetworkFile:
    """A file's live network. `aliases` pairs the labels that it gives buses with their names.

    `files` are those that were read, the one that was named first. `holding` are OpenDSS
    commands that fix its taps and capacitors where their controls have left them.
    """

    network: Network
    warnings: tuple[str, ...]
    dead_buses: tuple[str, ...]
    aliases: tuple[tuple[str, str], ...]
    units: tuple[Unit, ...] = ()
    files: tuple[Path, ...] = field(default=(), compare=False)
    holding: tuple[str, ...] = ()


def left_out(dead: Collection[str], units: Iterable[Unit]) -> str:
    """The warning of buses that no source reaches, with what the file has on them."""
    names = set(dead)
    lost = [unit for unit in units if unit.bus in names]
    load_kw = sum(unit.kw for unit in lost if unit.kind == "load")
    plants_kw = sum(unit.kw for unit in lost if unit.kind == "plant")
    plants = f" and {plants_kw:g} kW of generation" if plants_kw else ""
    return f"no source reaches bus {listed(dead)}: left out, with {load_kw:g} kW of load{plants}"


def rating(value: float) -> float | None:
    """A limit, where zero, infinity and a blank all mean none."""
    return value if 0 < value < _LARGEST else None


class Draft:
    """Each element is checked as it is added, under the name that the file knows it by."""

    def __init__(self, file: str) -> None:
        self.buses: dict[str, Bus] = {}
        self.aliases: list[tuple[str, str]] = []
        self.units: list[Unit] = []
        self._loads: list[Load] = []
        self._file = file
        self._report = Report()
        self._branches: list[Branch] = []
        self._parallel: Counter[tuple[str, str]] = Counter()
        self._sources: dict[str, Source] = {}
        self._controls: dict[str, VoltageControl] = {}
        self._demands_kva: dict[str, complex] = defaultdict(complex)
        self._shunts_kva: dict[str, complex] = defaultdict(complex)

    def refuse(self, problem: str, remedy: str = "Correct it in the file.") -> None:
        self._report.add(Fault(problem, remedy, self._file))
        if self._report.is_full(self._file):
            self._report.add(Fault("further faults", file=self._file))
            self.raise_faults()

    def refuse_element(self, element: str, why: str = "") -> None:
        remedy = "Take it out of service, or replace it with fixed load or generation."
        self.refuse(f"{element} cannot be modelled{why and f': {why}'}", remedy)

    def warn(self, kind: str, problem: str) -> None:
        self._report.warn(kind, Fault(problem, file=self._file))

    def raise_faults(self) -> None:
        self._report.raise_faults()

    def limit_count(self, what: str, count: int, most: int) -> None:
        if count > most:
            problem = f"{count:,} {what} are past the limit of {most:,}"
            raise InputError(Fault(problem, "Reduce the network.", self._file))

    def _check(self, element: str, figures: dict[str, complex]) -> None:
        for what, value in figures.items():
            if not (abs(value.real) < _LARGEST and abs(value.imag) < _LARGEST):
                self.refuse(f"the {what} of {element} is missing, infinite or far too large")

    def _check_set_point(self, element: str, voltage_pu: float) -> None:
        if not 0 < voltage_pu <= HIGHEST_PU:
            problem = f"{element} has a set-point of {voltage_pu:g} p.u."
            self.refuse(problem, f"Give one above 0 and up to {HIGHEST_PU:g}.")

    def add_bus(self, name: str, kv: float, v_min_pu: float, v_max_pu: float) -> None:
        self._check(f"bus {name}", {"base voltage": kv})
        if name in self.buses:
            self.refuse(f"bus {name} is listed twice")
        if kv < 0:
            self.refuse(f"bus {name} has a negative base voltage")
        low, high = max(v_min_pu, 0.0), min(v_max_pu or HIGHEST_PU, HIGHEST_PU)
        if not low <= high:
            self.refuse(f"bus {name} has voltage limits from {v_min_pu:g} to {v_max_pu:g} p.u.")
        self.buses[name] = Bus(name, kv, v_min_pu=low, v_max_pu=high)

    def add_demand(self, element: str, bus: str, power_kva: complex) -> None:
        self._check(element, {"power": power_kva})
        self._demands_kva[bus] += power_kva

    def vary(self, element: str, load: Load) -> None:
        """Make a part of a bus's demand depend on the voltage."""
        self._check(element, {"share that depends on the voltage": complex(load.kw, load.kvar)})
        if load.kw or load.kvar:
            self._loads.append(load)

    def add_shunt(self, element: str, bus: str, admittance_kva: complex) -> None:
        self._check(element, {"shunt admittance": admittance_kva})
        self._shunts_kva[bus] += admittance_kva

    def add_branch(self, element: str, branch: Branch) -> None:
        """Add a branch, numbering its name if a parallel one has it."""
        figures = {
            "impedance": complex(branch.r_pu, branch.x_pu),
            "shunt admittance": branch.y_from_pu + branch.y_to_pu,
            "phase shift": branch.shift_deg,
        }
        self._check(element, figures)
        if not _TAPS[0] <= branch.tap <= _TAPS[1]:
            self.refuse(f"{element} has a turns ratio of {branch.tap:g} times the nominal one")
        if branch.from_bus == branch.to_bus:
            self.refuse(f"{element} joins bus {branch.from_bus} to itself")
        self._parallel[branch.kind, branch.name] += 1
        number = self._parallel[branch.kind, branch.name]
        self._branches.append(
            replace(branch, name=f"{branch.name} ({number})") if number > 1 else branch
        )

    def add_source(self, element: str, source: Source) -> None:
        """Sources at one bus count as one, with the sum of their limits."""
        self._check(element, {"angle": source.angle_deg})
        self._check_set_point(element, source.voltage_pu)
        if other := self._sources.get(source.bus):
            source = replace(
                source,
                limit_kw=source.limit_kw and other.limit_kw and source.limit_kw + other.limit_kw,
                limit_kvar=source.limit_kvar
                and other.limit_kvar
                and source.limit_kvar + other.limit_kvar,
            )
        self._sources[source.bus] = source

    def add_control(self, element: str, bus: str, voltage_pu: float) -> None:
        self._check_set_point(element, voltage_pu)
        self._controls[bus] = VoltageControl(bus, voltage_pu)

    def _loaded(self, bus: Bus) -> Bus:
        demand, shunt = self._demands_kva[bus.name], self._shunts_kva[bus.name]
        return replace(
            bus,
            load_kw=demand.real,
            load_kvar=demand.imag,
            shunt_kw=shunt.real,
            shunt_kvar=shunt.imag,
        )

    def finish(self, how_to_add_a_source: str) -> NetworkFile:
        self.raise_faults()
        if not self._sources:
            raise InputError(Fault("the network has no source", how_to_add_a_source, self._file))
        network, dead = live_part(
            Network(
                tuple(map(self._loaded, self.buses.values())),
                tuple(self._branches),
                tuple(self._sources.values()),
                controls=tuple(c for c in self._controls.values() if c.bus not in self._sources),
                loads=tuple(self._loads),
            )
        )
        if dead:
            self.warn("dead", left_out(dead, self.units))
        gone = set(dead)
        units = tuple(unit for unit in self.units if unit.bus not in gone)
        return NetworkFile(network, self._report.warnings, dead, tuple(self.aliases), units)
