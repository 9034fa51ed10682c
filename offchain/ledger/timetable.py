"""The utility's standing terms as posted: when windows fall, and the prices of each time of day."""

from functools import cached_property
from typing import NamedTuple

from contracts.codec import checksummed
from contracts.scheduled import Member, Schedule, Table, in_force, local_minute
from offchain.ledger.events import Event
from offchain.ledger.terms import Seat, Terms
from offchain.market.types import Side
from offchain.market.zones import ZoneTariffs


class Sheet(NamedTuple):
    """The contract keeps only hashes of a window's terms, so its calls bring these along."""

    period: int
    members: list[int]
    table: list[int]


class Timetable:
    """One `TermsPosted` event. Members are keyed by address."""

    def __init__(self, posted: Event) -> None:
        args = posted.args
        self.event = posted
        self.number: int = args["terms"]
        self.utility: str = args["utility"]
        self.schedule = Schedule(**args["schedule"])
        self.network_hash: bytes = args["network_hash"]
        self.clock = [(since, offset) for since, offset in map(dict.values, args["clock"])]
        self.minutes: list[int] = args["minutes"]

    @cached_property
    def members(self) -> dict[str, Member]:
        members = map(Member.read, self.event.args["members"])
        return {checksummed(member.account): member for member in members}

    def next_start(self, earliest: int) -> int:
        first, seconds = self.schedule.first_start, self.schedule.seconds
        return first + -(-max(earliest - first, 0) // seconds) * seconds

    def closes_at(self, start: int) -> int:
        return start - self.schedule.lead_seconds

    def bidding_begins(self, start: int) -> int:
        return self.closes_at(start) - self.schedule.bidding_seconds

    def minute(self, start: int) -> int:
        """The local minute of the day, by which tables and standing orders go."""
        return local_minute(start, self.clock)

    def sheet(self, start: int) -> Sheet:
        period, size = in_force(self.minutes, self.minute(start)), self.schedule.table_words
        args = self.event.args
        return Sheet(period, args["members"], args["tables"][period * size : (period + 1) * size])

    def table(self, start: int) -> Table:
        schedule = self.schedule
        return Table.read(self.sheet(start).table, schedule.buy_zones, schedule.sell_zones)

    def seats(self, start: int) -> list[Seat]:
        """Buyers first. A side on which the utility offers a member nothing is left out."""
        table, sides = self.table(start), tuple[Side, ...](("buy", "sell"))
        return [
            Seat(address, side, price, member.full and side == "sell")
            for side in sides
            for address, member in self.members.items()
            if (price := table.utility_price(member, side == "sell")) is not None
        ]

    def tariffs(self, start: int, names: dict[str, str]) -> ZoneTariffs:
        """By name."""
        named = {names.get(address, address): member for address, member in self.members.items()}
        return ZoneTariffs(
            {name: str(member.buy_zone) for name, member in named.items()},
            {name: str(member.sell_zone) for name, member in named.items()},
            {
                (str(buy_zone), str(sell_zone)): tariff
                for buy_zone, row in enumerate(self.table(start).tariffs)
                for sell_zone, tariff in enumerate(row)
                if tariff is not None
            },
        )

    def terms(self, start: int, buyers: int, sellers: int) -> Terms:
        """A scheduled window is not metered: its deviations go by bills."""
        schedule = self.schedule
        times = schedule.seconds, self.closes_at(start), schedule.step_seconds
        seats = buyers, sellers, schedule.oracle_approves
        return Terms(start, *times, schedule.challenge_seconds, 0, 0, 0, *seats)
