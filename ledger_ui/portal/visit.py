"""One signed-in member's sight of the pilot, for the length of a request."""

from functools import cached_property

from contracts.money import cover
from ledger_ui.portal import wording
from offchain.ledger.client import Account
from offchain.parties import accounts, orders
from offchain.pilot.absences import placed_order
from offchain.pilot.pilot import Pilot
from offchain.pilot.tokens import permit_domain
from offchain.pilot.types import Member, Prices
from offchain.units import decimal_text

_QUARTER_SECONDS = 900


class Visit:
    """`key` is the address that signs for the account, which differs from it after a recovery."""

    def __init__(self, pilot: Pilot, member: Member, key: str) -> None:
        self.pilot, self.market = pilot, pilot.market
        self.name, self.address, self.key = member.name, member.address, key

    @cached_property
    def now(self) -> int:
        return self.market.chain.now()

    @cached_property
    def account(self) -> Account:
        return self.market.account(self.address)

    @cached_property
    def debts(self) -> dict[str, int]:
        return accounts.debts(self.market, self.address)

    @cached_property
    def order(self) -> orders.Order:
        placed = self.pilot.index.read(lambda view: placed_order(view, self.address))
        return orders.Order(placed.rules, *self.market.view("order", self.address))

    @cached_property
    def day_prices(self) -> dict[int, Prices]:
        """The member's prices in the coming day, by the local minute of each quarter hour."""
        first = self.now - self.now % _QUARTER_SECONDS
        starts = range(first, first + 86_400, _QUARTER_SECONDS)
        return {self.minute(t): self.pilot.books.prices(self.name, t) for t in starts}

    def minute(self, timestamp: int) -> int:
        moment = self.local(timestamp)
        return 60 * int(moment[11:13]) + int(moment[14:16])

    def local(self, timestamp: int) -> str:
        return wording.local(timestamp, self.pilot.timezone)

    def spelled(self, millionths: int) -> str:
        return wording.amount(decimal_text(millionths), self.pilot.currency)

    def worst_cost(self, selling: bool, power_w: int, prices: Prices) -> int:
        """What a window costs if the whole bid goes to the utility."""
        price = -prices.feed_in if selling else prices.retail
        return cover(power_w, price, self.pilot.settings.window_seconds)

    def obstacles(self, worst: int, cap: int) -> list[str]:
        """Why a bid that may cost this much would sit out, and what to do."""
        found = []
        if self.account.standing != "active":
            found.append("Your account is suspended, so it cannot trade. Ask the organiser.")
        if 0 < cap < worst:
            found.append(
                f"A window may cost {self.spelled(worst)}, above your limit of "
                f"{self.spelled(cap)}, so you would sit it out. Set the order again."
            )
        debt = sum(self.debts.values())
        if (short := worst + debt - self.account.free) > 0:
            needs = "your debt and what a window may cost" if debt else "what a window may cost"
            found.append(
                f"Your balance is {self.spelled(short)} short of {needs}, so you would sit it out. "
                "Add to it under Money."
            )
        return found

    def how_to_add(self) -> str:
        """Whom to ask for money, and for what."""
        token, chain_id = self.market.token.address, self.market.chain.chain_id
        if self.pilot.is_demo:
            return "The demo gives no more play money. Sign out, and join as another home."
        if self.pilot.play_money:
            return "Ask your organiser to top up your balance. It is play money, and costs nothing."
        if permit_domain(self.market) is None:
            return (
                "Ask your organiser how to pay, and to deposit that sum for your account, "
                f"{self.address}. This pilot's token cannot be deposited from the portal."
            )
        return (
            f"Ask your organiser where to buy this pilot's token, {token} on chain {chain_id}. "
            f"Have it sent to your key's address, {self.key}, then deposit it under Money."
        )
