"""A trader: bids, checks its own result, and opens its sealed bid when it must."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

from eth_account.signers.local import LocalAccount

from contracts.limits import MAX_ORDER_STEPS, MAX_STEPS
from contracts.scheduled import Bid as ScheduledBid
from offchain.chain.interface import Call
from offchain.errors import InputError
from offchain.ledger import sealing
from offchain.ledger.client import MarketClient
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase, Seat, stakes
from offchain.ledger.timetable import Timetable
from offchain.market.conditions import is_best_answer
from offchain.market.types import Bid, Clearing, Side, Step
from offchain.parties import orders
from offchain.parties.accounts import spelled
from offchain.parties.keeper import Keeper

Verdict = Literal["no bid", "not cleared", "unreadable", "right", "wrong"]


class Trader:
    """Without `opens_private`, a private bid that the oracle marks sits out and stays secret."""

    def __init__(self, market: MarketClient, key: LocalAccount, opens_private: bool = True) -> None:
        self.market = market
        self.key = key
        self.opens_private = opens_private

    @cached_property
    def address(self) -> str:
        """The account's, which stays when its key changes."""
        return self.market.account_of(self.key.address)

    def bid_call(
        self,
        record: WindowRecord,
        side: Side,
        min_w: int,
        steps: Sequence[Step],
        sealed: bool,
        private: bool = False,
    ) -> Call:
        terms = record.number, side == "sell", min_w
        if not (sealed or private):
            return self.market.call(self.key, "bid", *terms, steps)
        binding = sealing.binding_for(self.market, record.number, self.address, side)
        seal = sealing.seal(binding, steps, record.oracle_key, self.key, private)
        max_w = sum(step.power_w for step in steps)
        return self.market.call(self.key, "bid_sealed", *terms, max_w, *seal)

    def bid(
        self,
        record: WindowRecord,
        side: Side | None,
        min_w: int,
        steps: Sequence[Step],
        sealed: bool,
        private: bool = False,
    ) -> Seat:
        """Place or replace a bid, after the checks that let a refusal name its remedy."""
        require_bidding(record, self.market.chain.now())
        seat = self._seat(record.open_seats, side, f"window {record.number}")
        self._check_steps(min_w, steps)
        self._check_funds(record, seat, sum(step.power_w for step in steps))
        self.market.submit([self.bid_call(record, seat.side, min_w, steps, sealed, private)])
        return seat

    def bid_scheduled(
        self,
        timetable: Timetable,
        start: int,
        side: Side | None,
        min_w: int,
        steps: Sequence[Step],
        sealed: bool,
        private: bool = False,
    ) -> Seat:
        """Bid in a scheduled window. One that is sealed or long has it opened for pages first."""
        market, seat = self.market, self._seat(timetable.seats(start), side, "that window")
        self._check_steps(min_w, steps)
        bid = ScheduledBid(seat.side == "sell", min_w, steps)
        cost = orders.worst_cost(timetable, start, self.address, bid)
        if obstacles := orders.obstacles(market, self.address, [cost]):
            raise InputError(f"The bid would sit out, as {obstacles[0]}.")
        if not (sealed or private) and len(steps) <= MAX_ORDER_STEPS:
            is_early = market.keeps_time and market.chain.now() < timetable.bidding_begins(start)
            if is_early and not market.view("order", self.address)[1]:
                raise InputError(
                    "That window's prices may change until its bidding begins. Wait, or first "
                    "limit what a window may cost you with `peerwatt trader cap`."
                )
            market.act(self.key, "bid_once", start, *bid)
            return seat
        return self.bid(self._opened(timetable, start), seat.side, min_w, steps, sealed, private)

    def _opened(self, timetable: Timetable, start: int) -> WindowRecord:
        market = self.market
        if not timetable.schedule.challenge_seconds:
            raise InputError(
                f"The utility allows only open bids, of up to {MAX_ORDER_STEPS} steps."
            )
        if (
            market.keeps_time
            and (wait_s := timetable.bidding_begins(start) - market.chain.now()) > 0
        ):
            raise InputError(f"That window takes sealed bids in {wait_s} s. Wait, or give --open.")
        market.act(self.key, "open_scheduled", start)
        number = market.view("window_at", start)
        if market.relay is None:  # A relay sees to this.
            Keeper(market, self.key).seat_members(market.window(number), market.chain.now())
        return market.window(number)

    def _seat(self, seats: Sequence[Seat], side: Side | None, window: str) -> Seat:
        own = [s for s in seats if s.address == self.address and side in (None, s.side)]
        if not own:
            raise InputError(
                f"The utility has given {self.address} no seat to {side or 'trade'} in {window}. "
                "Ask it to list you in its traders table."
            )
        if len(own) > 1:
            raise InputError(f"You may buy or sell in {window}: give --side.")
        return own[0]

    def _check_steps(self, min_w: int, steps: Sequence[Step]) -> None:
        if not 0 < len(steps) <= MAX_STEPS:
            raise InputError(f"A bid has 1 to {MAX_STEPS} steps, and this one has {len(steps)}.")
        max_w = sum(step.power_w for step in steps)
        orders.check_size(self.market.account(self.address), min_w, max_w)

    def _check_funds(self, record: WindowRecord, seat: Seat, max_w: int) -> None:
        account = self.market.account(self.address)
        # Version 2 repays a debt to the window's utility out of free funds.
        debt = self.market.view("debts", self.address, record.utility) * (self.market.version > 1)
        if account.creditors > bool(debt):
            raise InputError("You have a debt. Clear it with `peerwatt trader repay`.")
        stake = stakes(record.terms, seat, max_w).trader
        if (
            self.market.version > 1
            and 0 < (cap := self.market.view("order", self.address)[1]) < stake
        ):
            raise InputError(
                f"This bid may cost {spelled(self.market, stake)}, and your cap is "
                f"{spelled(self.market, cap)}. Bid less, or raise it with `peerwatt trader cap`."
            )
        short = stake + debt - account.free
        if earlier := record.bids.get(self.address):
            short -= stakes(record.terms, earlier.seat, earlier.max_w).trader
        if short > 0:
            raise InputError(
                f"Deposit {spelled(self.market, short)} more to cover this bid's lock"
                + (" and your debt." if debt else ".")
            )

    def own_bid(self, record: WindowRecord) -> Bid | None:
        """This trader's bid with its steps, read back from the chain alone."""
        placed = record.bids.get(self.address)
        if placed is None:
            return None
        steps = placed.steps
        if steps is None and (opening := self._opening(record)):
            steps = opening.steps
        seat = placed.seat
        name = record.name(seat.address)
        return Bid(name, seat.side, seat.utility_price, placed.min_w, steps) if steps else None

    def _opening(self, record: WindowRecord) -> sealing.Opening | None:
        placed = record.bids[self.address]
        binding = sealing.binding_for(self.market, record.number, self.address, placed.seat.side)
        return sealing.unseal(binding, placed, self.key, is_own=True)

    def check(self, record: WindowRecord, clearing: Clearing | None) -> Verdict:
        """Whether this trader's cleared total is its best answer to its price."""
        placed, bid = record.bids.get(self.address), self.own_bid(record)
        if placed is None:
            return "no bid"
        if bid is None or placed.state == "unreadable":
            return "unreadable"
        if clearing is None:
            return "not cleared"
        positions = clearing.positions
        position = positions[bisect_left(positions, bid.trader, key=lambda each: each.trader)]
        return "right" if is_best_answer(bid, position.price, position.cleared_w) else "wrong"

    def defence(self, record: WindowRecord, clearing: Clearing | None, now: int) -> Call | None:
        """The call that opens this trader's bid, if it was wronged and there is still time."""
        placed = record.bids.get(self.address)
        if placed is None or now >= record.until:
            return None
        if placed.state == "unreadable" and record.phase == Phase.ANSWERING:
            if sealing.is_private(placed) and not self.opens_private:
                return None
            function = "answer"
        elif (
            placed.state == "sealed"
            and record.phase in (Phase.CLEARED, Phase.CHALLENGED)
            and self.check(record, clearing) == "wrong"
        ):
            function = "challenge"
        else:
            return None
        opening = self._opening(record)
        return opening and self.market.call(
            self.key, function, record.number, placed.min_w, *opening
        )

    def act(self, record: WindowRecord, now: int) -> str | None:
        """Answer or challenge if that is called for, and say which."""
        call = self.defence(record, record.clearing(), now)
        if call is None:
            return None
        self.market.submit([call])
        if record.phase == Phase.ANSWERING:
            return "opened the bid, which the oracle had marked unreadable"
        return "challenged the result, which is not the bid's best answer to its price"

    def recover(self, record: WindowRecord, now: int) -> str | None:
        """Finish an overdue window that holds this trader's money."""
        is_held = self.address in record.unsettled + record.unmetered
        return Keeper(self.market, self.key).act_if_late(record, now) if is_held else None


def require_bidding(record: WindowRecord, now: int) -> None:
    if record.phase != Phase.BIDDING or now >= record.until:
        state = "has not begun" if record.phase == Phase.LISTING else "is closed"
        raise InputError(f"Bidding {state} in window {record.number}. See `peerwatt status`.")
