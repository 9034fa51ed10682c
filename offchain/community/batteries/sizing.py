"""What if one member had a battery of this size, or of that?"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from offchain.community.accounts import settle
from offchain.community.batteries.running import Rule, schedule, with_batteries
from offchain.community.progress import Progress
from offchain.community.types import Community
from offchain.errors import InputError
from offchain.market.battery import HOURS, Battery
from offchain.tables import numbers
from offchain.tables.findings import BadValueError, quoted
from offchain.tables.words import Names

YEAR_HOURS = 365.25 * 24
_MOST_SIZES = 12
_USUAL_SIZES_KWH = 5.0, 10.0, 20.0, 40.0, 80.0
_SIZE = numbers.real("0.1", "1e6", "kwh$")


class Size(NamedTuple):
    """Gains over the period against no battery at that member, net of wear."""

    energy_kwh: float
    power_kw: float
    cycles: float
    owner_gain: int
    community_gain: int


@dataclass(frozen=True)
class Sizing:
    """`price` is what a kWh of battery costs to buy, and `years` the length of the period."""

    member: str
    rule: Rule
    price: int | None
    years: float
    sizes: tuple[Size, ...]

    def payback_years(self, size: Size, gain: int) -> float | None:
        if self.price is None or gain <= 0:
            return None
        return self.price * size.energy_kwh / gain * self.years


def try_sizes(
    community: Community,
    rule: Rule,
    member: str,
    sizes: str | None,
    price: str | None,
    progress: Progress,
) -> Sizing:
    """The tried battery takes the place of any that the member has. Others' batteries stay."""
    names, option = [each.name for each in community.members], "--try-battery"
    try:
        column = names.index(Names("member", "the community", names).read(member))
        option = "--sizes"
        sizes_kwh = _USUAL_SIZES_KWH if sizes is None else _read_sizes(sizes)
        option = "--battery-price"
        cost = None if price is None else int(numbers.AMOUNT.read(price)[0])
    except BadValueError as error:
        raise InputError(error.at(option)) from error
    like = community.members[column].battery or Battery(HOURS, 1)
    tried = []
    with progress("Trying sizes", len(sizes_kwh)) as count:
        owner_was, all_was, _ = _costs(community, rule, column, None)
        for kwh in sizes_kwh:
            battery = replace(like, energy_kwh=kwh, power_kw=kwh * like.power_kw / like.energy_kwh)
            owner, everyone, cycles = _costs(community, rule, column, battery)
            tried.append(Size(kwh, battery.power_kw, cycles, owner_was - owner, all_was - everyone))
            count()
    years = community.windows.count * community.windows.hours / YEAR_HOURS
    return Sizing(names[column], rule, cost, years, tuple(tried))


def _read_sizes(sizes: str) -> list[float]:
    cells = sizes.split(",")
    if len(cells) > _MOST_SIZES:
        raise BadValueError(f"{quoted(sizes)} is not 1 to {_MOST_SIZES} sizes", "Write 5,10,20.")
    return sorted({_SIZE.read(cell.strip())[0] for cell in cells})


def _costs(
    community: Community, rule: Rule, column: int, battery: Battery | None
) -> tuple[int, int, float]:
    """The member's cost and everyone's, with wear, and the cycles of the member's battery."""
    members = list(community.members)
    members[column] = owner = replace(members[column], battery=battery)
    community, wear, cycles = replace(community, members=tuple(members)), {}, {}
    if any(member.battery for member in members):
        planned = schedule(community, rule)
        community = with_batteries(community, planned)
        wear = dict(zip(planned.columns.tolist(), planned.wear, strict=True))
        cycles = dict(zip(planned.columns.tolist(), planned.cycles.tolist(), strict=True))
    statements = settle(community).statements
    own = sum(each.cost for each in statements if each.member == owner.name) + wear.get(column, 0)
    return own, sum(each.cost for each in statements) + sum(wear.values()), cycles.get(column, 0.0)
