"""A trader: bids, checks its own result, and opens its sealed bid when it must."""

from collections.abc import Sequence
from typing import Literal

from eth_account.signers.local import LocalAccount

from contracts.limits import MAX_STEPS
from offchain.chain.interface import Call
from offchain.errors import InputError
from offchain.ledger import sealing
from offchain.ledger.client import MarketClient
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase, Seat, stakes
from offchain.market.conditions import is_best_answer
from offchain.market.types import Bid, Clearing, Side, Step
from offchain.parties.accounts import spelled
from offchain.parties.keeper import Keeper
from offchain.units import kilowatts

Verdict = Literal["no bid", "not cleared", "unreadable", "right", "wrong"]


class Trader:
    """Without `opens_private`, a private bid that the oracle marks sits out and stays secret."""

    def __init__(self, market: MarketClient, key: LocalAccount, opens_private: bool = True) -> None:
        self.market = market
        self.key = key
        self.opens_private = opens_private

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
        binding = sealing.binding_for(self.market, record.number, self.key.address, side)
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
        seat = self._seat(record, side)
        max_w = sum(step.power_w for step in steps)
        if not 0 < len(steps) <= MAX_STEPS:
            raise InputError(f"A bid has 1 to {MAX_STEPS} steps, and this one has {len(steps)}.")
        if min_w > max_w:
            raise InputError(
                f"The minimum of {kilowatts(min_w)} kW is above the {kilowatts(max_w)} kW bid."
            )
        self._check_account(record, seat, max_w)
        self.market.chain.send([self.bid_call(record, seat.side, min_w, steps, sealed, private)])
        return seat

    def _seat(self, record: WindowRecord, side: Side | None) -> Seat:
        seats = [
            s for s in record.seats if s.address == self.key.address and side in (None, s.side)
        ]
        if not seats:
            raise InputError(
                f"The utility has given {self.key.address} no seat to {side or 'trade'} in "
                f"window {record.number}. Ask it to list you in its traders table."
            )
        if len(seats) > 1:
            raise InputError(f"You may buy or sell in window {record.number}: give --side.")
        return seats[0]

    def _check_account(self, record: WindowRecord, seat: Seat, max_w: int) -> None:
        account = self.market.account(self.key.address)
        if account.standing != "active":
            raise InputError(f"This trader is {account.standing}. Ask the operator to admit it.")
        if account.creditors:
            raise InputError("A meter reading left a debt. Clear it with `peerwatt trader repay`.")
        if max_w > account.limit_w:
            raise InputError(
                f"The bid of {kilowatts(max_w)} kW is above the {kilowatts(account.limit_w)} kW "
                "that the operator admitted."
            )
        short = stakes(record.terms, seat, max_w).trader - account.free
        if earlier := record.bids.get(self.key.address):
            short -= stakes(record.terms, earlier.seat, earlier.max_w).trader
        if short > 0:
            raise InputError(
                f"Deposit {spelled(self.market, short)} more to cover this bid's lock."
            )

    def own_bid(self, record: WindowRecord) -> Bid | None:
        """This trader's bid with its steps, read back from the chain alone."""
        placed = record.bids.get(self.key.address)
        if placed is None:
            return None
        steps = placed.steps
        if steps is None and (opening := self._opening(record)):
            steps = opening.steps
        seat = placed.seat
        name = record.name(seat.address)
        return Bid(name, seat.side, seat.utility_price, placed.min_w, steps) if steps else None

    def _opening(self, record: WindowRecord) -> sealing.Opening | None:
        placed = record.bids[self.key.address]
        binding = sealing.binding_for(
            self.market, record.number, self.key.address, placed.seat.side
        )
        return sealing.unseal(binding, placed, self.key)

    def check(self, record: WindowRecord, clearing: Clearing | None) -> Verdict:
        """Whether this trader's cleared total is its best answer to its price."""
        placed, bid = record.bids.get(self.key.address), self.own_bid(record)
        if placed is None:
            return "no bid"
        if bid is None or placed.state == "unreadable":
            return "unreadable"
        if clearing is None:
            return "not cleared"
        (position,) = (each for each in clearing.positions if each.trader == bid.trader)
        return "right" if is_best_answer(bid, position.price, position.cleared_w) else "wrong"

    def defence(self, record: WindowRecord, clearing: Clearing | None, now: int) -> Call | None:
        """The call that opens this trader's bid, if it was wronged and there is still time."""
        placed = record.bids.get(self.key.address)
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
        self.market.chain.send([call])
        if record.phase == Phase.ANSWERING:
            return "opened the bid, which the oracle had marked unreadable"
        return "challenged the result, which is not the bid's best answer to its price"

    def recover(self, record: WindowRecord, now: int) -> str | None:
        """Finish an overdue window that holds this trader's money."""
        is_held = self.key.address in record.unsettled + record.unmetered
        return Keeper(self.market, self.key).act_if_late(record, now) if is_held else None


def require_bidding(record: WindowRecord, now: int) -> None:
    if record.phase != Phase.BIDDING or now >= record.until:
        state = "has not begun" if record.phase == Phase.LISTING else "is closed"
        raise InputError(f"Bidding {state} in window {record.number}. See `peerwatt status`.")
