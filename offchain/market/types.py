"""What the two stages take and give. Power is in watts and prices in millionths per kWh."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from offchain.errors import Fault, InputError
from offchain.grid.network import Network

Side = Literal["buy", "sell"]
Status = Literal["secure", "violated", "unchecked"]
Ties = Literal["shared", "names"]
Cuts = Literal["least", "even"]
Overloads = Literal["hold", "relieve"]
Cause = Literal["limit", "partner", "minimum", "unexplained"]
Pair = tuple[str, str]  # buyer, seller


class Step(NamedTuple):
    power_w: int
    price: int


@dataclass(frozen=True, slots=True)
class Bid:
    """One trader's steps, each of positive width, in any order."""

    trader: str
    side: Side
    utility_price: int
    min_w: int
    steps: tuple[Step, ...]
    max_w: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_w", sum([power_w for power_w, _ in self.steps]))


@dataclass(frozen=True)
class Market:
    """Stage 1's input. Only pairs in `tariffs` may trade; a pair with no bids is ignored."""

    bids: tuple[Bid, ...]
    tariffs: Mapping[Pair, int]
    seconds: int
    ties: Ties = "shared"
    start: int = 0  # Unix seconds

    @property
    def turn(self) -> int:
        """Rises by one from each window to the next. What cannot be shared is taken in turns."""
        return self.start // self.seconds


@dataclass(frozen=True, slots=True)
class Position:
    """What is public of one trader after clearing."""

    trader: str
    side: Side
    utility_price: int
    min_w: int
    price: int
    cleared_w: int


@dataclass(frozen=True, slots=True)
class Trade:
    """A cleared trade. `None` stands for the utility, and then the two prices are equal."""

    buyer: str | None
    seller: str | None
    cleared_w: int
    buyer_price: int
    seller_price: int

    @property
    def tariff(self) -> int:
        return self.buyer_price - self.seller_price


def trade_order(trade: Trade) -> tuple[bool, str, bool, str]:
    """Sort by buyer and then seller, with the utility after every trader."""
    return trade.buyer is None, trade.buyer or "", trade.seller is None, trade.seller or ""


@dataclass(frozen=True)
class Clearing:
    """Stage 1's result: positions by trader's name, and trades in `trade_order`.

    `turn` is its market's, by which the approval also takes turns.
    """

    positions: tuple[Position, ...]
    trades: tuple[Trade, ...]
    turn: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Connection:
    """What the utility knows of a trader. `full` makes a seller's peer trades all-or-nothing.

    `phases` is "1", "1.2.3" or "1-2" (between two), or `None` for all that its bus has.
    """

    bus: str = ""
    power_factor: float = 1.0
    full: bool = False
    weight: float = 1.0
    phases: str | None = None

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


@dataclass(frozen=True)
class Grid:
    """Stage 2's input besides the clearing: the utility's secret. With no network, nothing is cut.

    A limit that no approval mends is made no worse under `overloads="hold"`. Grids of the first
    stored format "relieve" it at any cost.
    """

    network: Network | None
    connections: Mapping[str, Connection]
    pair_weights: Mapping[Pair, float] = field(default_factory=dict)
    backup_penalty: float = 10.0
    unserved_penalty: float = 1000.0
    cuts: Cuts = "least"
    ties: Ties = "shared"
    overloads: Overloads = "hold"

    def network_for(self, purpose: str) -> Network:
        """The network, or a refusal that names what needs one."""
        if self.network is None:
            raise InputError(Fault(f"{purpose} needs a network, and there is none", "Give one."))
        return self.network


@dataclass(frozen=True)
class Approval:
    """Stage 2's decisions. `approved_w` follows `Clearing.trades`; `backup_w` has no zeros."""

    approved_w: tuple[int, ...]
    backup_w: Mapping[str, int] = field(default_factory=dict)
    capacitors_on: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cut:
    """Why a trader lost `cut_w`. `other` is its partner, or the trader whose minimum it served."""

    cause: Cause
    cut_w: int
    limit: str | None
    other: str | None
    sentence: str


@dataclass(frozen=True)
class Assessment:
    """What a full AC power flow makes of an approval.

    `binding` names the limits that bind or are broken, and `violated` the broken ones alone.
    `voltages_pu` are to ground, and `voltage_range_pu` is of what customers get.
    """

    status: Status
    objective: float
    loss_kw: float
    substation_kw: float
    substation_kvar: float
    voltages_pu: Mapping[str, float]
    binding: tuple[str, ...]
    violated: tuple[str, ...]
    cuts: Mapping[str, Cut] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    phases: int = 1
    voltage_range_pu: tuple[float, float] | None = None


@dataclass(frozen=True)
class Metering:
    """The prices at which a metered window settles deviations."""

    shortfall_price: int
    surplus_price: int
