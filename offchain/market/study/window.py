"""Every analysis of one window."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from offchain.errors import PeerwattError
from offchain.market.approval import approve_all
from offchain.market.outcomes import Meters
from offchain.market.paper import PaperOptions, PaperResult, approve_paper
from offchain.market.study.accounting import Accounts, cleared_accounts
from offchain.market.study.outcomes import Outcome, outcome, try_assess
from offchain.market.study.sweep import Rise, tariff_sweep
from offchain.market.tariffs import Rates, derive_tariffs
from offchain.market.types import Assessment, Grid, Market
from offchain.market.zones import repriced


@dataclass(frozen=True)
class Study:
    """`derived` is the window played with tariffs derived from the network, on the same pairs.

    `uncut` is `None` where the cleared trades have no power flow. `derived` and `paper` hold the
    error that stopped them, if one did.
    """

    market: Market
    grid: Grid
    rates: Rates
    options: PaperOptions
    outcome: Outcome
    traditional: Accounts
    untaxed: Accounts
    sweep: tuple[Rise, ...]
    uncut: Assessment | None
    derived: Outcome | PeerwattError
    paper: PaperResult | PeerwattError
    paper_s: float


def study_window(
    market: Market,
    grid: Grid,
    resources: Mapping[str, str],
    rates: Rates,
    options: PaperOptions,
    meters: Meters | None = None,
) -> Study:
    """The time limit in `options` holds for each approval, by either model."""
    price = rates.wholesale_price
    played = outcome(market, grid, price, options.time_limit_s, meters)
    began = time.perf_counter()
    paper: PaperResult | PeerwattError
    try:
        grid.network_for("the paper's model")
        paper = approve_paper(played.clearing, grid, options)
    except PeerwattError as error:
        paper = error
    paper_s = time.perf_counter() - began
    return Study(
        market=market,
        grid=grid,
        rates=rates,
        options=options,
        outcome=played,
        traditional=cleared_accounts(replace(market, tariffs={}), price),
        untaxed=cleared_accounts(
            replace(market, tariffs=repriced(market.tariffs, lambda _: 0)), price
        ),
        sweep=tariff_sweep(market),
        uncut=try_assess(played.clearing, grid, approve_all(played.clearing)),
        derived=_with_derived_tariffs(market, grid, resources, rates, options.time_limit_s),
        paper=paper,
        paper_s=paper_s,
    )


def _with_derived_tariffs(
    market: Market, grid: Grid, resources: Mapping[str, str], rates: Rates, time_limit_s: float
) -> Outcome | PeerwattError:
    buyers, sellers = (
        [bid.trader for bid in market.bids if bid.side == side] for side in ("buy", "sell")
    )
    try:
        grid.network_for("deriving tariffs")
        derived = derive_tariffs(grid, buyers, sellers, resources, rates, bids=market.bids)
    except PeerwattError as error:
        return error
    tariffs = {pair: tariff.total for pair, tariff in derived.items() if pair in market.tariffs}
    return outcome(replace(market, tariffs=tariffs), grid, rates.wholesale_price, time_limit_s)
