"""Running a community's batteries by a rule, and what its meters would then have shown."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from offchain.community.batteries.fleet import Fleet
from offchain.community.batteries.market import trade
from offchain.community.batteries.worth import DAY_SECONDS, Past
from offchain.community.pool import Reals
from offchain.community.progress import Progress, silent
from offchain.community.sharing import Columns
from offchain.community.types import Community, Reading, UtilityPrice

Rule = Literal["own", "market", "best"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The kWh `put` into the batteries of the members in `columns`, in each window.

    `proven` is false where the search for the best was cut short.
    """

    rule: Rule
    columns: Columns
    fleet: Fleet
    put: Reals
    proven: bool = True

    @property
    def given_kwh(self) -> Reals:
        given: Reals = np.maximum(-self.put, 0).sum(axis=0)
        return given

    @property
    def cycles(self) -> Reals:
        return self.given_kwh / self.fleet.efficiency / self.fleet.energy_kwh

    @property
    def wear(self) -> list[int]:
        return [round(cost) for cost in (self.given_kwh * self.fleet.wear).tolist()]


def schedule(community: Community, rule: Rule, progress: Progress = silent) -> Schedule:
    """Every battery starts empty, and rests while its member has no reading."""
    owned = {at: m.battery for at, m in enumerate(community.members) if m.battery}
    columns, fleet = np.array(list(owned)), Fleet.of(list(owned.values()), community.windows.hours)
    net = np.ascontiguousarray(community.drawn[:, columns] - community.fed[:, columns])
    room = np.ascontiguousarray(fleet.step_kwh * (community.readings[:, columns] < Reading.MISSING))
    if rule == "own":
        return Schedule(rule, columns, fleet, fleet.follow(-net))
    if rule == "market":
        return Schedule(rule, columns, fleet, _trade(community, columns, fleet, net, room))
    return _best(community, columns, fleet, net, room, progress)


def with_batteries(community: Community, planned: Schedule) -> Community:
    """A battery moves its member's balance. What was both drawn and fed in a window stays so."""
    columns = planned.columns
    drawn, fed = community.drawn.copy("F"), community.fed.copy("F")
    both = np.minimum(drawn[:, columns], fed[:, columns])
    net = drawn[:, columns] - fed[:, columns] + planned.put
    drawn[:, columns], fed[:, columns] = both + np.maximum(net, 0), both + np.maximum(-net, 0)
    return replace(community, drawn=drawn, fed=fed)


def _trade(community: Community, columns: Columns, fleet: Fleet, net: Reals, room: Reals) -> Reals:
    """Batteries bid in the widest pool that they are in. One that is in none serves its home."""
    everyone = np.arange(len(community.members))
    pools = community.zones if community.tariff is None else [(everyone, community.tariff)]
    put = fleet.follow(-net) if community.tariff is None else np.zeros_like(net)
    for members, tariff in pools:
        if (inside := np.isin(columns, members)).any():
            part = Fleet(*(values[inside] for values in vars(fleet).values()))
            past = Past(*_pool(community, members, tariff), net[:, inside], room[:, inside])
            put[:, inside] = trade(part, past, community.seconds)
    return put


def _pool(
    community: Community, members: Columns, tariff: int
) -> tuple[Reals, Reals, Reals, Reals, Reals, Reals]:
    """The columns of `Past` that all its batteries have in common."""
    weights = np.isin(np.arange(len(community.members)), members).astype(float)
    short = community.drawn @ weights - community.fed @ weights
    retail, feed_in = _typical(community.retail, members), _typical(community.feed_in, members)
    price = np.where(short > 0, np.maximum(retail - tariff, feed_in), feed_in)
    tariffs = np.full(len(short), float(tariff))
    return retail, feed_in, tariffs, price, np.maximum(short, 0), np.maximum(-short, 0)


def _typical(price: UtilityPrice, members: Columns) -> Reals:
    """The price that most members have."""
    own = price.own[members]
    if np.isnan(own).mean() >= 0.5:
        return price.common
    return np.full(len(price.common), np.nanmedian(own))


def _best(
    community: Community,
    columns: Columns,
    fleet: Fleet,
    net: Reals,
    room: Reals,
    progress: Progress,
) -> Schedule:
    from offchain.community.batteries import best  # Pyomo is slow to import.

    put, stored, proven = np.zeros_like(net), np.zeros(len(columns)), True
    spans = list(best.spans(len(net), DAY_SECONDS // community.seconds))
    with progress("Planning the batteries", len(spans)) as count:
        for rows, kept in spans:
            drawn, fed = community.drawn[rows].copy(), community.fed[rows].copy()
            drawn[:, columns] = fed[:, columns] = np.minimum(drawn[:, columns], fed[:, columns])
            known = drawn, fed, net[rows], room[rows], community.terms(rows)
            planned, is_best = best.plan(best.Problem(fleet, columns, *known, stored))
            put[rows][:kept] = planned[:kept]
            stored = np.clip(stored + fleet.change(planned[:kept]).sum(0), 0, fleet.energy_kwh)
            proven &= is_best
            count()
    return Schedule("best", columns, fleet, put, proven)
