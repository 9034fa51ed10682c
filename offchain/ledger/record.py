"""One window, folded from its events. Every party, the audit and the explorer read this."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from contracts.limits import MAX_PRICE
from offchain.ledger import packing
from offchain.ledger.events import Event, LostLog
from offchain.ledger.listed_tariffs import listed_tariffs
from offchain.ledger.terms import Phase, Seat, Terms
from offchain.ledger.tie_rule import TieRule, rule_of
from offchain.market.types import (
    Approval,
    Bid,
    Clearing,
    Market,
    Pair,
    Position,
    Side,
    Step,
    Trade,
    trade_order,
)
from offchain.market.zones import among

# "answered" and "challenged" bids were sealed, and have been opened by their traders.
BidState = Literal["open", "sealed", "unreadable", "answered", "challenged"]
Page = Mapping[str, Any]  # the arguments of a Listed, Cleared or Approved event


@dataclass(frozen=True)
class PlacedBid:
    """A bid as the chain shows it: `steps` is `None` while it is sealed."""

    seat: Seat
    state: BidState
    min_w: int
    max_w: int
    steps: tuple[Step, ...] | None
    transaction: bytes
    commitment: bytes = bytes(32)
    envelope: bytes = b""


class Reading(NamedTuple):
    """`paid` and `owed` are to the trader, and negative where it pays or owes."""

    injected_w: int
    paid: int
    owed: int


class WindowRecord:
    """Traders are keyed by address here, and by name in the market's own types."""

    def __init__(self, events: Iterable[Event], names: Mapping[str, str] | None = None) -> None:
        opened, *later = events
        if opened.name != "Opened":
            raise LostLog(f"window {opened.args['window']}")
        self.number: int = opened.args["window"]
        self.terms = Terms(**opened.args["terms"])
        self.utility: str = opened.args["utility"]
        self.oracle: str = opened.args["oracle"]
        self.oracle_key: bytes = opened.args["oracle_key"]
        self.network_hash: bytes = opened.args["network_hash"]
        self.reference: bytes = opened.args["reference"]
        self.tie_rule = rule_of(self.reference)
        self.seller_zones: list[int] = []  # Empty where tariffs go by pair.
        self.names = names or {}
        self.events = [opened]
        self.phase, self.until, self.deadline = Phase.LISTING, 0, 0
        self.seats: list[Seat] = []
        self.bids: dict[str, PlacedBid] = {}
        # Pages by their first seat.
        self.listed: dict[int, Page] = {}
        self.cleared: dict[int, Page] = {}
        self.approved: dict[int, Page] = {}
        self.settled: dict[str, int] = {}
        self.readings: dict[str, Reading] = {}
        self.freed: set[str] = set()
        self._seat_of: dict[tuple[str, Side], Seat] = {}
        self._is_cleared = False
        for event in later:
            self.apply(event)

    def apply(self, event: Event) -> None:
        self.events.append(event)
        try:
            self._fold(event)
        except KeyError:
            raise LostLog(f"window {self.number}") from None

    def _fold(self, event: Event) -> None:
        args = event.args
        match event.name:
            case "Advanced":
                self._advance(Phase(args["phase"]), args["until"], args["deadline"])
            case "Ruled":
                self.tie_rule, self.seller_zones = TieRule.read(args["ties"]), args["seller_zones"]
            case "Restarted":
                (self.cleared if self.phase == Phase.CLEARING else self.approved).clear()
            case "Listed":
                self._list(args)
            case "OpenBid" | "SealedBid":
                self.bids[args["trader"]] = self._placed(event)
            case "BidCancelled":
                del self.bids[args["trader"]]
            case "MarkedUnreadable":
                self.bids[args["trader"]] = replace(self.bids[args["trader"]], state="unreadable")
            case "Revealed":
                self.bids[args["trader"]] = replace(
                    self.bids[args["trader"]],
                    state="challenged" if args["challenge"] else "answered",
                    steps=packing.steps_of(args["steps"]),
                )
            case "Cleared":
                self.cleared[args["first_seat"]] = args
            case "Approved":
                self.approved[args["first_seat"]] = args
            case "Settled":
                self._expect(args["trader"] in self.bids)
                self.settled[args["trader"]] = args["net"]
            case "Metered":
                reading = Reading(args["injected_w"], args["paid"], args["owed"])
                self.readings[args["trader"]] = reading
            case "Corrected":
                _, paid, owed = self.readings[args["trader"]]
                reading = Reading(args["injected_w"], paid + args["paid"], owed + args["owed"])
                self.readings[args["trader"]] = reading
            case "CollateralFreed":
                self.freed.add(args["trader"])

    def _advance(self, phase: Phase, until: int, deadline: int) -> None:
        self.phase, self.until, self.deadline = phase, until, deadline
        if phase == Phase.CLEARING:
            self.cleared.clear()
        if phase in (Phase.CLEARING, Phase.CLEARED):
            self._is_cleared = phase == Phase.CLEARED
        self._expect(self._is_whole(phase))

    def _is_whole(self, phase: Phase) -> bool:
        """Whether all has been seen that the contract needs before it enters this phase."""
        if phase == Phase.BIDDING:
            return len(self.seats) == self.terms.buyers + self.terms.sellers
        if phase == Phase.CLEARED:
            return self.cleared.keys() == self.listed.keys() and self._has_cleared_bids()
        if phase in (Phase.APPROVED, Phase.SETTLED):
            is_paid = phase == Phase.APPROVED or not self.unsettled
            return self._is_cleared and self.approved.keys() == self.listed.keys() and is_paid
        return True

    def _has_cleared_bids(self) -> bool:
        posted = [position for page in self.cleared.values() for position in page["positions"]]
        used = {n for n, each in enumerate(posted) if each["price"] or each["utility_w"]}
        used.update(seat for trade in self._peer_trades() for seat in trade[:2])
        return len(posted) == len(self.seats) and all(self.live_bid(self.seats[n]) for n in used)

    def _expect(self, holds: bool) -> None:
        if not holds:
            raise LostLog(f"window {self.number}")

    def _list(self, page: Page) -> None:
        self._expect(page["first_seat"] == len(self.seats))
        self.listed[page["first_seat"]] = page
        for offer in page["offers"]:
            side: Side = "buy" if len(self.seats) < self.terms.buyers else "sell"
            full = offer["full"] and side == "sell"
            self.seats.append(Seat(offer["trader"], side, offer["utility_price"], full))
            self._seat_of[offer["trader"], side] = self.seats[-1]

    def _placed(self, event: Event) -> PlacedBid:
        args = event.args
        seat = self._seat_of[args["trader"], "sell" if args["selling"] else "buy"]
        if event.name == "SealedBid":
            seal = args["commitment"], args["envelope"]
            bounds = args["min_w"], args["max_w"]
            return PlacedBid(seat, "sealed", *bounds, None, event.transaction, *seal)
        steps = packing.steps_of(args["steps"])
        max_w = sum(step.power_w for step in steps)
        return PlacedBid(seat, "open", args["min_w"], max_w, steps, event.transaction)

    def name(self, address: str) -> str:
        return self.names.get(address, address)

    def seat(self, address: str, side: Side) -> Seat | None:
        return self._seat_of.get((address, side))

    def live_bid(self, seat: Seat) -> PlacedBid | None:
        """The bid on this seat, unless there is none or it sits out."""
        bid = self.bids.get(seat.address)
        return bid if bid and bid.seat == seat and bid.state != "unreadable" else None

    @property
    def open_seats(self) -> list[Seat]:
        """The seats that can be bid on. A scheduled window marks the others with `MAX_PRICE`."""
        return [seat for seat in self.seats if abs(seat.utility_price) != MAX_PRICE]

    @property
    def turn_start(self) -> int:
        return self.terms.start if self.tie_rule.turns else 0

    @property
    def in_one_call(self) -> bool:
        return self.events[0].name == "Traded"

    @property
    def approver(self) -> str:
        return self.oracle if self.terms.oracle_approves else self.utility

    @property
    def is_approved(self) -> bool:
        return self.phase in (Phase.APPROVED, Phase.SETTLED)

    @property
    def report(self) -> bytes:
        """What the approver said of the network with its last page."""
        return self.approved[max(self.approved)]["report"] if self.is_approved else b""

    @property
    def unsettled(self) -> list[str]:
        """Traders whose bids still hold locks."""
        return [address for address in self.bids if address not in self.settled]

    @property
    def unmetered(self) -> list[str]:
        """Settled traders whose collateral still waits for a reading."""
        if not (self.terms.reading_seconds and self.is_approved):
            return []
        due = (a for a in self.settled if self.bids[a].state != "unreadable")
        return [a for a in due if a not in self.readings and a not in self.freed]

    @property
    def is_finished(self) -> bool:
        """Whether nothing is locked for this window, or ever will be."""
        ended = self.phase in (Phase.SETTLED, Phase.CANCELLED)
        return ended and not self.unsettled and not self.unmetered

    def tariffs(self) -> Mapping[Pair, int]:
        """The tariff of every listed pair that may trade. Zones stay zones."""
        names = [self.name(seat.address) for seat in self.seats]
        buyers, sellers = names[: self.terms.buyers], names[self.terms.buyers :]
        return listed_tariffs(self.listed, buyers, sellers, self.seller_zones, self.terms.sellers)

    def known_bids(self, opened: Mapping[str, tuple[Step, ...]] | None = None) -> list[Bid]:
        """The live bids whose steps are public, or given by address in `opened`."""
        bids = []
        for address, bid in self.bids.items():
            steps = bid.steps or (opened or {}).get(address)
            if steps and bid.state != "unreadable":
                seat = bid.seat
                bids.append(
                    Bid(self.name(address), seat.side, seat.utility_price, bid.min_w, steps)
                )
        return sorted(bids, key=lambda bid: bid.trader)

    def market(self, opened: Mapping[str, tuple[Step, ...]] | None = None) -> Market:
        """The market of `known_bids`."""
        bids = self.known_bids(opened)
        buyers, sellers = ([b.trader for b in bids if b.side == side] for side in ("buy", "sell"))
        tariffs = among(self.tariffs(), buyers, sellers)
        return Market(tuple(bids), tariffs, self.terms.seconds, self.tie_rule.ties, self.turn_start)

    def clearing(self) -> Clearing | None:
        """The last clearing, if it was posted whole. A challenge may have overturned it."""
        if not self._is_cleared:
            return None
        posted = [position for page in self.cleared.values() for position in page["positions"]]
        names = [self.name(seat.address) for seat in self.seats]
        totals_w = [position["utility_w"] for position in posted]
        trades = []
        for buyer, seller, power_w in self._peer_trades():
            prices = posted[buyer]["price"], posted[seller]["price"]
            trades.append(Trade(names[buyer], names[seller], power_w, *prices))
            totals_w[buyer] += power_w
            totals_w[seller] += power_w
        positions = []
        for seat, name, each, total_w in zip(self.seats, names, posted, totals_w, strict=True):
            if not self.live_bid(seat):
                continue
            price = each["price"]
            positions.append(
                Position(name, seat.side, seat.utility_price, each["min_w"], price, total_w)
            )
            if each["utility_w"]:
                trades.append(
                    Trade(*utility_pair(name, seat.side), each["utility_w"], price, price)
                )
        positions.sort(key=lambda position: position.trader)
        turn = self.turn_start // self.terms.seconds
        return Clearing(tuple(positions), tuple(sorted(trades, key=trade_order)), turn)

    def approval(self) -> Approval | None:
        """The approval of `clearing()`. Its capacitor states are in `report`."""
        clearing = self.clearing()
        if clearing is None or not self.is_approved:
            return None
        names = [self.name(seat.address) for seat in self.seats]
        pages = self.approved.values()
        approved_w: dict[tuple[str | None, str | None], int] = {
            (names[buyer], names[seller]): power_w
            for (buyer, seller, _), power_w in zip(
                self._peer_trades(), (w for page in pages for w in page["approved_w"]), strict=True
            )
        }
        backups_w = {}
        grants = (packing.grant_of(word) for page in pages for word in page["grants"])
        for seat, name, (utility_w, backup_w) in zip(self.seats, names, grants, strict=True):
            approved_w[utility_pair(name, seat.side)] = utility_w
            if backup_w:
                backups_w[name] = backup_w
        return Approval(tuple(approved_w[t.buyer, t.seller] for t in clearing.trades), backups_w)

    def deviations(self) -> dict[str, tuple[int, int]] | None:
        """By name, each reading and what it is worth to its trader; `None` if not metered."""
        if not self.terms.reading_seconds:
            return None
        return {self.name(a): (r.injected_w, r.paid + r.owed) for a, r in self.readings.items()}

    def _peer_trades(self) -> list[tuple[int, int, int]]:
        """Each peer trade's two seats and its watts, in the order posted."""
        trades = (packing.trade_of(w) for page in self.cleared.values() for w in page["trades"])
        return [(buyer, self.terms.buyers + place, power_w) for buyer, place, power_w in trades]


def utility_pair(trader: str, side: Side) -> tuple[str | None, str | None]:
    """The buyer and the seller of a trader's trade with the utility."""
    return (trader, None) if side == "buy" else (None, trader)
