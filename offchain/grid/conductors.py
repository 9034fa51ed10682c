"""An unbalanced network conductor by conductor, as plain data in volts, amperes and siemens."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

GROUND = 0

# Two nodes of one bus, between which something is connected.
Leg = tuple[int, int]


@dataclass(frozen=True)
class Outlet:
    """How a customer can be connected at a bus: each leg, with its nominal volts.

    `base_v` is 1 p.u. to ground. `neutral` is the node that a single phase returns by: ground, a
    conductor of its own, or `None` on an ungrounded system. A leg names its neutral last, and
    the lower of two phases first.
    """

    bus: str
    base_v: float
    neutral: int | None
    legs: tuple[tuple[int, int, float], ...]

    @property
    def phases(self) -> list[int]:
        return sorted({node for leg in self.legs for node in leg[:2] if node != self.neutral})

    @property
    def wye(self) -> list[Leg]:
        return [(first, second) for first, second, _ in self.legs if second == self.neutral]

    @property
    def usual(self) -> list[Leg]:
        """The legs of a customer on all of the bus: to neutral, if every phase has such a leg."""
        if len(self.wye) == len(self.phases):
            return self.wye
        return [(first, second) for first, second, _ in self.legs if second != self.neutral]

    def label(self, leg: Leg) -> str:
        """As a trader's `phases` would name it."""
        return str(leg[0]) if leg[1] == self.neutral else f"{leg[0]}-{leg[1]}"


@dataclass(frozen=True)
class Terminal:
    """The node of each conductor at one end of an element, and its rating, where 0 is none."""

    bus: str
    nodes: tuple[int, ...]
    limits_a: tuple[float, ...] = ()


@dataclass(frozen=True)
class Element:
    """A linear part. The currents into its conductors are `siemens @ (volts - emf)`.

    `admittance` is that matrix, packed. Only a source has `emf_v`, given for a set-point of 1 p.u.
    `limit_kva` holds for all phases together.
    """

    kind: str
    name: str
    terminals: tuple[Terminal, ...]
    admittance: bytes
    emf_v: tuple[complex, ...] = ()
    limit_kva: float | None = None

    @property
    def siemens(self) -> NDArray[np.complex128]:
        size = sum(len(terminal.nodes) for terminal in self.terminals)
        return np.frombuffer(self.admittance, "<c16").reshape(size, size)

    @property
    def is_branch(self) -> bool:
        return not self.emf_v and len({terminal.bus for terminal in self.terminals}) > 1


@dataclass(frozen=True)
class Conductors:
    outlets: tuple[Outlet, ...]
    elements: tuple[Element, ...]

    @cached_property
    def by_bus(self) -> dict[str, Outlet]:
        return {outlet.bus: outlet for outlet in self.outlets}


def packed(siemens: NDArray[Any]) -> bytes:
    return siemens.astype("<c16").tobytes()
