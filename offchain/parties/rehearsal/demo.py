"""The demo's scripted rounds on the 33-bus feeder."""

from dataclasses import replace
from typing import NamedTuple

from offchain.cases import read_case
from offchain.cases.case import Case
from offchain.cases.reading import BUNDLED
from offchain.market.zones import repriced


class Round(NamedTuple):
    case: Case
    sealed: bool


def rounds() -> list[Round]:
    """Open bids, and then sealed ones with tariffs up by half."""
    case = read_case(BUNDLED / "ieee33")
    (window,) = case.windows
    tariffs = repriced(window.market.tariffs, lambda tariff: tariff * 3 // 2)
    dearer = replace(window, market=replace(window.market, tariffs=tariffs))
    return [
        Round(case, sealed=False),
        Round(replace(case, windows=(dearer,)), sealed=True),
    ]
