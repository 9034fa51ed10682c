"""What a study compares, of one window or added up over many."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from offchain.market.study import Accounts, Outcome, Study
from offchain.market.study.accounting import cleared_accounts
from offchain.market.study.sweep import Rise, tariff_sweep
from offchain.market.types import Market
from offchain.market.zones import repriced


@dataclass(frozen=True)
class Comparison:
    """Over several windows, each power is the sum of theirs, and lasts for one of `seconds`."""

    seconds: int
    wholesale_price: int
    traditional: Accounts
    untaxed: Accounts
    cleared: Accounts
    approved: Accounts
    savings: Mapping[str, int]
    sweep: Sequence[Rise]


def of_study(study: Study) -> Comparison:
    own = study.outcome
    others = study.traditional, study.untaxed, own.cleared, own.approved, own.savings, study.sweep
    return Comparison(study.market.seconds, study.rates.wholesale_price, *others)


def of_window(market: Market, own: Outcome, wholesale_price: int) -> Comparison:
    traditional, untaxed = (
        cleared_accounts(replace(market, tariffs=tariffs), wholesale_price)
        for tariffs in ({}, repriced(market.tariffs, lambda _: 0))
    )
    others = traditional, untaxed, own.cleared, own.approved, own.savings, tariff_sweep(market)
    return Comparison(market.seconds, wholesale_price, *others)


def added_up(windows: Sequence[Comparison]) -> Comparison:
    def accounts(name: str) -> Accounts:
        each = [vars(getattr(window, name)) for window in windows]
        return Accounts(**{field: _sum([one[field] for one in each]) for field in each[0]})

    return Comparison(
        windows[0].seconds,
        windows[0].wholesale_price,
        accounts("traditional"),
        accounts("untaxed"),
        accounts("cleared"),
        accounts("approved"),
        _sum([window.savings for window in windows]),
        [_rise(rises) for rises in zip(*(window.sweep for window in windows), strict=True)],
    )


def _sum(values: Sequence[Any]) -> Any:
    """Of numbers, or of numbers by trader."""
    if not isinstance(values[0], Mapping):
        return sum(values)
    total: Counter[str] = Counter()
    for each in values:
        total.update(each)
    return total


def _rise(rises: Sequence[Rise]) -> Rise:
    """Each window with a pair counts once in the average over pairs."""
    return Rise(
        percent=rises[0].percent,
        peer_w=sum(rise.peer_w for rise in rises),
        traded_price=mean([(rise.traded_price or 0, rise.peer_w) for rise in rises]),
        pair_price=mean([(r.pair_price, 1) for r in rises if r.pair_price is not None]),
        welfare=sum(rise.welfare for rise in rises),
        tariff_income=sum(rise.tariff_income for rise in rises),
    )


def mean(weighted: Sequence[tuple[int, int]]) -> int | None:
    """Of prices, each with its weight."""
    weight = sum(each for _, each in weighted)
    return (2 * sum(p * each for p, each in weighted) + weight) // (2 * weight) if weight else None
