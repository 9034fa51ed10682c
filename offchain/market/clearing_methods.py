"""The choice among the ways to solve stage 1."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from offchain.errors import InputError
from offchain.market.clearing import clear, exact_welfare
from offchain.market.consensus import find_consensus
from offchain.market.own_rule import as_clearing, judge
from offchain.market.private import clear_privately
from offchain.market.types import Clearing, Market, Trade
from offchain.units import decimal_text


@dataclass(frozen=True)
class Cleared:
    """`extras` join the window's result. `is_optimal` says that the four conditions hold."""

    clearing: Clearing
    extras: Mapping[str, Any] = field(default_factory=dict)
    is_optimal: bool = True


Method = Callable[[Market], Cleared]


def central(market: Market) -> Cleared:
    return Cleared(clear(market))


def by_own_rule(market: Market, trades: Iterable[Trade]) -> Cleared:
    clearing = as_clearing(market, trades)
    verdict = judge(market, clearing)
    extras = {
        "welfare": decimal_text(verdict.welfare),
        "welfare_missed": decimal_text(verdict.best_welfare - verdict.welfare),
        "conditions_broken": sorted({breach.condition for breach in verdict.breaches}),
        "breaches": [{"condition": n, "breach": text} for n, text in verdict.breaches],
    }
    return Cleared(clearing, extras, is_optimal=not verdict.breaches)


def private(market: Market) -> Cleared:
    found = clear_privately(market)
    return Cleared(found.clearing, {"rounds": found.rounds, "messages": found.messages})


def consensus(market: Market) -> Cleared:
    """`gap` is the share of the best gain from peer trade that the trades miss."""
    found = find_consensus(market)
    clearing = as_clearing(market, found.trades)
    own, best, alone = (
        exact_welfare(market, each)
        for each in (clearing, clear(market), clear(replace(market, tariffs={})))
    )
    extras = {
        "rounds": found.rounds,
        "messages": found.messages,
        "gap": (best - own) / (best - alone) if best > alone else 0.0,
    }
    return Cleared(clearing, extras, is_optimal=False)


METHODS: dict[str, Method] = {"central": central, "private": private, "consensus": consensus}


def choose_method(name: object) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no clearing {name!r}. Choose central, private or consensus.")
    return METHODS[name]
