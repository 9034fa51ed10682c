"""`share`: from a community to its accounts, with its batteries and its grid."""

from collections import Counter
from dataclasses import dataclass, replace

from offchain.community.accounts import Accounts, settle
from offchain.community.batteries.running import (
    Rule,
    Schedule,
    schedule,
    with_batteries,
)
from offchain.community.batteries.sizing import Sizing, try_sizes
from offchain.community.progress import Progress, silent
from offchain.community.stress import Cuts, Stress, check_grid, estimate_cuts
from offchain.community.types import Community
from offchain.errors import Fault, InputError
from offchain.tables.findings import quoted
from offchain.units import decimal_text

_RULES: dict[str, Rule | None] = {"none": None, "own": "own", "market": "market", "best": "best"}


@dataclass(frozen=True)
class BatteryOptions:
    """As typed: the rule, and a member at which to try `sizes` in kWh, at a `price` for each."""

    rule: str = "none"
    member: str | None = None
    sizes: str | None = None
    price: str | None = None

    def __post_init__(self) -> None:
        if self.rule not in _RULES:
            problem = f"there is no rule {quoted(self.rule)}"
            raise InputError(Fault(problem, f"Choose from {', '.join(_RULES)}.", "--battery"))
        if self.member is None and (self.sizes is not None or self.price is not None):
            raise InputError("--sizes and --battery-price go with --try-battery MEMBER.")


@dataclass(frozen=True, eq=False)
class Storage:
    """What the batteries did, what each member pays less for it, and the grid without them."""

    schedule: Schedule
    gains: dict[str, int]
    stress_without: Stress | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """With batteries, `community` has what the meters would then have shown.

    A cost alone is always that of the readings as they are: with no sharing, and no battery.
    """

    community: Community
    accounts: Accounts
    stress: Stress | None = None
    cuts: Cuts | None = None
    storage: Storage | None = None
    sizing: Sizing | None = None

    @property
    def warnings(self) -> list[str]:
        found = []
        if not self.accounts.bought.any():
            found.append(f"nothing is shared: {_why_idle(self.community)}")
        elif len(self.community.members) == 1:
            found.append("there is one member, which shares only with itself within a window")
        if self.storage and not self.storage.schedule.proven:
            found.append("the batteries' plan is the best found in the time allowed, not a bound")
        return found


def work_out(
    community: Community, batteries: BatteryOptions, progress: Progress = silent
) -> Outcome:
    rule, sizing = _RULES[batteries.rule], None
    if batteries.member is not None:
        tried = batteries.member, batteries.sizes, batteries.price
        sizing = try_sizes(community, rule or "market", *tried, progress)
    has_batteries = any(member.battery for member in community.members)
    if rule and not has_batteries and not sizing:
        remedy = "Give battery_kwh in members.csv, or try one with --try-battery MEMBER."
        raise InputError(Fault("no member has a battery", remedy, "--battery"))
    accounts, stress, storage = settle(community), _stress(community, progress), None
    if rule and has_batteries:
        planned = schedule(community, rule, progress)
        community = with_batteries(community, planned)
        accounts, gains = _against(settle(community), accounts)
        storage, stress = Storage(planned, gains, stress), _stress(community, progress)
    cuts = stress and community.network and estimate_cuts(community, community.network, stress)
    return Outcome(community, accounts, stress, cuts or None, storage, sizing)


def _stress(community: Community, progress: Progress) -> Stress | None:
    if community.network is None:
        return None
    with progress("Checking the grid, by month", len(list(community.windows.months()))) as count:
        return check_grid(community, community.network, count)


def _against(stored: Accounts, plain: Accounts) -> tuple[Accounts, dict[str, int]]:
    """Measure savings from the cost alone without batteries, and give each member's gain."""
    gains: Counter[str] = Counter()
    statements = []
    for now, was in zip(stored.statements, plain.statements, strict=True):
        gains[now.member] += was.cost - now.cost
        statements.append(
            replace(now, cost_alone=was.cost_alone, savings=was.cost_alone - now.cost)
        )
    return replace(stored, statements=tuple(statements)), dict(gains)


def _why_idle(community: Community) -> str:
    if not community.fed.any():
        return "no meter shows any feed-in"
    if not (community.fed.any(axis=1) & community.drawn.any(axis=1)).any():
        return "nobody draws while somebody feeds in"
    if isinstance(community.price, int):
        return (
            f"at {decimal_text(community.price)} somebody would lose. The price must lie between "
            "the feed-in price and the retail price less the tariff"
        )
    return "the retail price less the tariff is below the feed-in price, or zones keep them apart"
