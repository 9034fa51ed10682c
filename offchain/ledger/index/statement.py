"""Statements: every change to an account's funds, free and locked together, and to its debts."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from contracts.scheduled import DAY_SECONDS, Result, read_bids
from offchain.ledger.events import Event
from offchain.ledger.one_call import address_of

Kind = Literal[
    "deposit", "withdrawal", "settlement", "meter", "repayment", "bill", "fee", "forgiveness"
]
Debt = tuple[str, str]  # debtor, creditor


@dataclass(frozen=True)
class Sums:
    """An account's lines so far, added up by kind, with what it owes and is owed."""

    deposit: int = 0
    withdrawal: int = 0
    settlement: int = 0
    meter: int = 0
    repayment: int = 0
    bill: int = 0
    fee: int = 0
    owes: int = 0
    is_owed: int = 0

    @property
    def balance(self) -> int:
        moved = self.settlement + self.meter + self.repayment + self.bill + self.fee
        return self.deposit + self.withdrawal + moved


@dataclass(frozen=True)
class Line:
    """What one transaction did to one account. `amount` is negative where money left it."""

    number: int
    block: int
    timestamp: int
    transaction: bytes
    kind: Kind
    window: int | None
    amount: int
    sums: Sums
    scheduled_w: int | None = None  # What a trader's settlement is for: negative if it bought.

    @property
    def balance(self) -> int:
        return self.sums.balance


def day_of(start: int, end: int) -> int:
    """A delivery or a bill counts on the day of its middle, numbered from 1970 in UTC."""
    return (start + end) // 2 // DAY_SECONDS


class Change(NamedTuple):
    account: str
    kind: Kind
    window: int | None
    amount: int
    owes: int = 0
    is_owed: int = 0

    def added_to(self, sums: Sums) -> Sums:
        moved = {self.kind: getattr(sums, self.kind) + self.amount} if self.amount else {}
        return replace(
            sums, owes=sums.owes + self.owes, is_owed=sums.is_owed + self.is_owed, **moved
        )


class Movements:
    """One transaction's changes. `debts` ends up holding each debt that it changed."""

    def __init__(
        self, utility_of: Callable[[int], str], debt_of: Callable[[str, str], int]
    ) -> None:
        self._utility_of, self._debt_of = utility_of, debt_of
        self.debts: dict[Debt, int] = {}

    def changes(self, events: Iterable[Event]) -> list[Change]:
        """Netted, so that a batch is one line for the utility."""
        netted: dict[tuple[str, Kind, int | None], tuple[int, int, int]] = {}
        for event in events:
            for account, kind, window, amount, owes, is_owed in self._changes(event):
                before = netted.get((account, kind, window), (0, 0, 0))
                netted[account, kind, window] = (
                    before[0] + amount,
                    before[1] + owes,
                    before[2] + is_owed,
                )
        return [Change(*key, *figures) for key, figures in netted.items() if any(figures)]

    def _changes(self, event: Event) -> Iterator[Change]:
        args, window = event.args, event.args.get("window")
        match event.name:
            case "Deposited":
                yield Change(args["account"], "deposit", None, args["amount"])
            case "Withdrawn":
                yield Change(args["account"], "withdrawal", None, -args["amount"])
            case "Repaid":
                yield from _paid(
                    args["debtor"], args["creditor"], "repayment", None, args["amount"]
                )
                yield from self._owed(
                    args["debtor"], args["creditor"], "repayment", None, -args["amount"]
                )
            case "Forgiven":
                yield from self._owed(
                    args["debtor"], args["creditor"], "forgiveness", None, -args["amount"]
                )
            case "FeePaid":
                yield from _paid(args["account"], args["payee"], "fee", None, args["amount"])
            case "Settled":
                utility = self._utility_of(args["window"])
                yield from _paid(utility, args["trader"], "settlement", window, args["net"])
            case "Traded":
                for live, word in zip(read_bids(args["bids"]), args["results"], strict=True):
                    net = Result.read(word).net
                    yield from _paid(args["utility"], address_of(live), "settlement", window, net)
            case "Metered" | "Corrected":
                utility = self._utility_of(args["window"])
                yield from self._settled_up(utility, args["trader"], "meter", event)
            case "Billed":
                yield from self._settled_up(args["issuer"], args["account"], "bill", event)

    def _settled_up(self, utility: str, trader: str, kind: Kind, event: Event) -> Iterator[Change]:
        """Corrections and bills first set off a debt that runs the other way."""
        window, owed = event.args.get("window"), event.args["owed"]
        yield from _paid(utility, trader, kind, window, event.args["paid"])
        debtor, creditor = (utility, trader) if owed > 0 else (trader, utility)
        set_off = 0 if event.name == "Metered" else min(abs(owed), self._debt(creditor, debtor))
        yield from self._owed(creditor, debtor, kind, window, -set_off)
        yield from self._owed(debtor, creditor, kind, window, abs(owed) - set_off)

    def _debt(self, debtor: str, creditor: str) -> int:
        known = self.debts.get((debtor, creditor))
        return self._debt_of(debtor, creditor) if known is None else known

    def _owed(
        self, debtor: str, creditor: str, kind: Kind, window: int | None, more: int
    ) -> Iterator[Change]:
        if more:
            self.debts[debtor, creditor] = self._debt(debtor, creditor) + more
            yield Change(debtor, kind, window, 0, owes=more)
            yield Change(creditor, kind, window, 0, is_owed=more)


def _paid(payer: str, payee: str, kind: Kind, window: int | None, amount: int) -> Iterator[Change]:
    yield Change(payee, kind, window, amount)
    yield Change(payer, kind, window, -amount)
