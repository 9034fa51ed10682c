"""The market's functions. Each imports what it needs when it runs."""

import os
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal

from offchain.errors import InputError
from peerwatt._arguments import (
    CaseLike,
    PathLike,
    Table,
    as_case,
    as_path,
    as_seconds,
    check_flags,
    refuse,
    warn,
)
from peerwatt._frames import frame
from peerwatt._results import Audit, Flow, Result, Study
from peerwatt._rules import Rule, method_of

if TYPE_CHECKING:
    from pandas import DataFrame

    from offchain.cases.case import Case
    from offchain.community.batteries.strategy import Strategy
    from offchain.market.models import Model


def case(
    source: "CaseLike | None" = None,
    /,
    *,
    traders: Table = None,
    bids: Table = None,
    tariffs: Table = None,
    network: Any = None,
    **more: Any,
) -> "Case":
    """A checked case, from a folder, a bundled name, or tables. Its fields are not public.

    A table is a frame, a list of dicts or a path, with the columns of its CSV form. `network` is
    a path or a pandapower net. `more` takes the other tables, such as `meters`, and the keys of
    `case.toml`, such as `window_minutes` and `tariff`.
    """
    from offchain.cases import build_case

    named = {"traders": traders, "bids": bids, "tariffs": tariffs, "network": network}
    given = {name: value for name, value in (named | more).items() if value is not None}
    if source is not None:
        read = as_case(source)
        if given:
            raise InputError(f"Give either a case or its tables, not a case and {min(given)}.")
        return read
    built = build_case(**given)
    warn(built.warnings)
    return built


def solve(
    case: CaseLike,
    *,
    clearing: Literal["central", "private", "consensus"] | Rule = "central",
    strategy: "Strategy | None" = None,
    model: Literal["ac", "paper"] = "ac",
    time_limit_s: float | None = None,
) -> Result:
    """Clear and approve every window, with no chain.

    `clearing` may be a rule of your own. It is given each window's `Book`, and gives rows of
    buyer, seller, kw, buyer_price and seller_price, with `None` for the utility. `strategy` bids
    for the case's batteries.
    """
    from offchain.market.clearing_methods import choose_method
    from offchain.parties.solving import solve_case

    read = as_case(case)
    method = method_of(clearing) if callable(clearing) else choose_method(clearing)
    chosen, own = _model(read, model, time_limit_s), _strategy(strategy)
    return Result(solve_case(read, chosen, warn, method=method, strategy=own), read)


def compare_strategies(case: CaseLike, **strategies: "Strategy") -> "DataFrame":
    """A row for each battery under each of these strategies, and under `market`, the usual one."""
    from offchain.community.batteries import playing

    read = as_case(case)
    rows = playing.compare_strategies(read, strategies, lambda s: solve(read, strategy=s).to_dict())
    return frame(rows, "strategy trader")


def run(
    case: CaseLike,
    ledger: PathLike,
    *,
    clearing: Literal["central", "private"] = "central",
    contracts: Literal["python", "evm"] | None = None,
    rpc: str | None = None,
    sealed: bool = False,
    standing: bool = False,
    strategy: "Strategy | None" = None,
    again: bool = False,
    model: Literal["ac", "paper"] = "ac",
    time_limit_s: float | None = None,
    allow_violation: bool = False,
) -> Result:
    """Play every party through every window, on the ledger in that folder."""
    from offchain.ledger.location import Location
    from offchain.parties.rehearsal.running import run_case
    from offchain.parties.rehearsal.window_steps import Script

    read, location = as_case(case), Location(as_path("ledger", ledger), _url(rpc))
    if clearing not in ("central", "private"):
        wanted = "central or private: a ledger settles only what it can prove optimal"
        refuse("clearing", clearing, wanted)
    if contracts not in (None, "python", "evm"):
        refuse("contracts", contracts, "python or evm")
    check_flags(sealed=sealed, standing=standing, again=again, allow_violation=allow_violation)
    script = Script(
        _model(read, model, time_limit_s),
        sealed,
        again,
        allow_violation,
        contracts,
        standing=standing,
        private=clearing == "private",
        strategy=_strategy(strategy),
    )
    return Result(run_case(read, location, script, warn), read)


def audit(ledger: PathLike, *, rpc: str | None = None) -> Audit:
    """Recheck a whole ledger. A fault is reported in the answer, not raised."""
    from offchain import api

    return Audit(api.audit(as_path("ledger", ledger), rpc=_url(rpc)))


def flow(network: Any) -> Flow:
    """The AC power flow of a network with its own loads: a path, a case or a pandapower net."""
    from offchain import api

    return Flow(api.flow(network))


def study(
    case: CaseLike,
    out: PathLike | None = None,
    *,
    window: Any = None,
    wholesale_price: float | str | Decimal | None = None,
    time_limit_s: float | None = None,
) -> Study:
    """The paper's analyses. `out` is a folder for the report, and `window` a window's start."""
    from ledger_ui.reports.studying import study_case
    from offchain.market.paper import PaperOptions

    read = as_case(case)
    options = PaperOptions(time_limit_s=_model(read, "ac", time_limit_s).time_limit_s)
    start, price = (None if given is None else str(given) for given in (window, wholesale_price))
    folder = None if out is None else as_path("out", out)
    made = study_case(read, folder, start, price, options, warn)
    texts = {table.name: list(table.header[: table.texts]) for table in made.report.tables}
    return Study(made.to_json(), made.page(), texts)


def tariffs(case: CaseLike, *, keep_pairs: bool = False, zones: int | None = None) -> "DataFrame":
    """Tariffs derived from the network, in the columns of `tariffs.csv`.

    With `zones`, the network is split into so many, and `attrs["zones"]` maps traders to them.
    """
    from offchain.cases import read_case
    from offchain.parties.tariff_table import tariff_table

    check_flags(keep_pairs=keep_pairs)
    if zones is not None and (not isinstance(zones, int) or zones < 1):
        refuse("zones", zones, "a whole number from 1")
    if isinstance(case, str | os.PathLike) and not keep_pairs:
        case = read_case(os.fspath(case), without=("tariffs",))
        warn(case.warnings)
    made = tariff_table(as_case(case), keep_pairs, zones, warn)
    texts = [name for name in made["columns"] if name.startswith(("buyer", "seller", "window"))]
    numbers = [name for name in made["columns"] if name not in texts]
    rows = ({k: None if cell == "" else cell for k, cell in row.items()} for row in made["tariffs"])
    table = frame(rows, " ".join(texts), " ".join(numbers))
    table.attrs["zones"] = {row["trader"]: row["zone"] for row in made["zones"]}
    return table


def _model(case: "Case", name: str, time_limit_s: object) -> "Model":
    from offchain.market.models import choose_model

    return choose_model(name, as_seconds("time_limit_s", time_limit_s), case.time_limit_s)


def _strategy(strategy: "Strategy | None") -> "Strategy | None":
    if strategy is not None and not callable(strategy):
        refuse("strategy", strategy, "a function")
    return strategy


def _url(rpc: object) -> str | None:
    if rpc is not None and not isinstance(rpc, str):
        refuse("rpc", rpc, "a node's URL")
    return rpc
