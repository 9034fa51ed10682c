"""What a pilot tells its pages. Money is in millionths, positive where the member pays."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

from offchain.community.bills.bill import Bill
from offchain.ledger.bills import Receipt
from offchain.ledger.client import Standing

Kind = Literal["join", "recover", "organiser"]


class Member(NamedTuple):
    """One who has joined. `address` is its account, which stays when its key changes."""

    name: str
    address: str
    standing: Standing


class Invitation(NamedTuple):
    name: str
    kind: Kind
    expires_at: int


class Recovery(NamedTuple):
    """From `ready_at`, `key` may take the account, unless the old key has refused."""

    account: str
    key: str
    ready_at: int


class Prices(NamedTuple):
    """For each kWh. A member pays `shortfall` for what it sold ahead and did not feed in, and
    gets `surplus` for what it bought ahead and did not use."""

    retail: int
    feed_in: int
    tariff: int
    shortfall: int
    surplus: int


class Day(NamedTuple):
    day: date
    import_wh: int
    export_wh: int
    cost: int
    savings: int


@dataclass(frozen=True)
class Month:
    """All that a member's energy has cost so far, wherever it is paid, before the fee and VAT.

    `bought_wh` and `sold_wh` were shared after delivery. `missing` counts those of the `windows`
    that have no reading, in which a trade is taken to have been delivered. Of the cost,
    `cost_ahead` was paid on the ledger, `cost_shared` goes on the bill, and the retailer bills the
    rest. `undelivered_wh` were sold ahead and not fed in, and `unused_wh` bought and not drawn.
    """

    month: str
    cost: int = 0
    cost_alone: int = 0
    import_wh: int = 0
    export_wh: int = 0
    bought_ahead_wh: int = 0
    sold_ahead_wh: int = 0
    bought_wh: int = 0
    sold_wh: int = 0
    cost_ahead: int = 0
    cost_shared: int = 0
    undelivered_wh: int = 0
    unused_wh: int = 0
    windows: int = 0
    missing: int = 0
    read_until: int | None = None
    days: tuple[Day, ...] = ()

    @property
    def savings(self) -> int:
        return self.cost_alone - self.cost


class IssuedBill(NamedTuple):
    """A month's last bill has the receipt, once the month is on the ledger."""

    bill: Bill
    receipt: Receipt | None
