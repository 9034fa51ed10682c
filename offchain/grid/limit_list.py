"""Gathering limits of every kind, each under its name."""

from collections.abc import Sequence
from math import isfinite
from typing import NamedTuple

from offchain.grid.gauges import Form
from offchain.grid.network import BASE_KVA, Bus, Source

VOLTAGE_TOLERANCE_PU = 1e-5
FLOW_TOLERANCE_KW = 0.01

_VOLTAGE = 1 / VOLTAGE_TOLERANCE_PU
_FLOW = BASE_KVA / FLOW_TOLERANCE_KW


class Term(NamedTuple):
    """One term of `Gauges`."""

    voltage: Form
    current: Form
    order: int
    offset: complex = 0j


class Limit(NamedTuple):
    """A bound on `scale` times the sum of some terms, both in tolerances."""

    name: str
    bound: float
    scale: complex
    terms: Sequence[int]
    circular: bool = False
    on_voltage: bool = False
    held: bool = False


class LimitList:
    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.limits: list[Limit] = []

    def band(self, label: str, bus: Bus, voltage: Form, held: bool = False) -> None:
        terms = self._added([Term(voltage, voltage, 1)])
        for word, sign, bound_pu in (("min", -1, bus.v_min_pu), ("max", 1, bus.v_max_pu)):
            name, scale = f"{label}: {word} {bound_pu:.10g} p.u.", sign * _VOLTAGE
            self._keep(Limit(name, sign * bound_pu * _VOLTAGE, scale, terms, False, True, held))

    def unbalance(self, label: str, percent: float, positive: Form, negative: Form) -> None:
        terms = self._added([Term(positive, negative, 2)])
        name = f"{label}: unbalance {figure(percent)}%"
        self._keep(Limit(name, percent / 100 * _VOLTAGE, _VOLTAGE, terms, circular=True))

    def circle(
        self, name: str, kva: float, terms: Sequence[Term], tolerance_kva: float = FLOW_TOLERANCE_KW
    ) -> None:
        """A rating in kVA, or in amperes as their kVA at 1 p.u."""
        scale = BASE_KVA / tolerance_kva
        self._keep(Limit(name, kva / tolerance_kva, scale, self._added(terms), circular=True))

    def both_ways(self, label: str, rating: float, unit: str, terms: Sequence[Term]) -> None:
        name, added = f"{label}: {figure(rating)} {unit}", self._added(terms)
        scale = _FLOW if unit == "kW" else -1j * _FLOW
        for sign in (1, -1):
            self._keep(Limit(name, rating / FLOW_TOLERANCE_KW, sign * scale, added))

    def source(self, source: Source, terms: Sequence[Term]) -> None:
        for rating, unit in ((source.limit_kw, "kW"), (source.limit_kvar, "kvar")):
            if rating is not None:
                self.both_ways(f"substation {source.bus}", rating, unit, terms)

    def _added(self, terms: Sequence[Term]) -> range:
        self.terms += terms
        return range(len(self.terms) - len(terms), len(self.terms))

    def _keep(self, limit: Limit) -> None:
        if isfinite(limit.bound):
            self.limits.append(limit)


def figure(rating: float) -> str:
    return f"{round(rating, 3):.12g}"
