"""A bill as a plain value. Money is in cents, and is positive where the member pays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

from offchain.community import accounts
from offchain.community.types import Community, Member, next_month
from offchain.units import MILLION

Item = Literal["bought", "tariff", "sold", "fee", "shortfall", "surplus"]
Kind = Literal["bill", "credit note", "correction"]

CENT = MILLION // 100


@dataclass(frozen=True)
class Line:
    """`price` is in millionths per kWh. A `reversal` takes back a line of an earlier bill."""

    item: Item
    energy_wh: int
    price: int
    cents: int
    reversal: bool = False


@dataclass(frozen=True)
class Party:
    name: str
    address: str = ""
    vat_id: str = ""
    iban: str = ""


@dataclass(frozen=True)
class Usage:
    """The member's month at its meters. `savings_cents` is before the fee and VAT.

    One that has traded ahead has `ahead_wh` and `retailer_wh`, each as bought and sold.
    """

    meters: tuple[str, ...] = ()
    import_wh: int = 0
    export_wh: int = 0
    savings_cents: int = 0
    minutes: int = 0
    windows: int = 0
    missing: int = 0
    estimated: int = 0
    ahead_wh: tuple[int, ...] = ()
    retailer_wh: tuple[int, ...] = ()


@dataclass(frozen=True)
class Bill:
    """`vat_rate` is in millionths. A correction names the bill whose lines it takes back.

    A bill `on_ledger` is paid there. Its corrections are paid in the same way as it was.
    """

    number: str
    issued: date
    issuer: Party
    member: Party
    first: date
    last: date
    currency: str
    lines: tuple[Line, ...]
    vat_rate: int
    vat_cents: int
    usage: Usage
    note: str = ""
    corrects: str | None = None
    on_ledger: bool = False

    @property
    def month(self) -> str:
        return f"{self.first:%Y-%m}"

    @property
    def net_cents(self) -> int:
        return sum(line.cents for line in self.lines)

    @property
    def total_cents(self) -> int:
        return self.net_cents + self.vat_cents

    @property
    def kind(self) -> Kind:
        if self.corrects:
            return "correction"
        return "credit note" if self.total_cents < 0 else "bill"

    @property
    def standing(self) -> tuple[Line, ...]:
        """The lines of the whole month, as of this bill."""
        return tuple(line for line in self.lines if not line.reversal)

    @property
    def month_vat_cents(self) -> int:
        return vat_on(self.standing, self.vat_rate)

    @property
    def month_total_cents(self) -> int:
        """What this bill and those that it corrects come to."""
        return sum(line.cents for line in self.standing) + self.month_vat_cents


def rounded(amount: int, unit: int) -> int:
    """Whole units. A half goes away from zero, so that a credit mirrors a charge."""
    size = (2 * abs(amount) + unit) // (2 * unit)
    return size if amount >= 0 else -size


def vat_on(lines: Sequence[Line], rate: int) -> int:
    return rounded(sum(line.cents for line in lines) * rate, MILLION)


def money_text(cents: int) -> str:
    return f"{'-' * (cents < 0)}{abs(cents) // 100}.{abs(cents) % 100:02}"


def energy_line(item: Item, shared: accounts.Line, sign: int) -> Line:
    """The amount comes from the figures as printed, so that a member can check it."""
    energy_wh = rounded(shared.micro_kwh, 1000)
    return Line(
        item, energy_wh, shared.price, sign * rounded(energy_wh * shared.price, 1000 * CENT)
    )


def draft(community: Community, member: Member, month: accounts.Statement, today: date) -> Bill:
    """A member's bill for a whole month, with no number yet."""
    billing, first = community.billing, date.fromisoformat(f"{month.month}-01")
    lines = (
        energy_line("bought", month.bought, 1),
        energy_line("tariff", month.tariff, 1),
        energy_line("sold", month.sold, -1),
        Line("fee", 0, 0, rounded(billing.fee_per_month, CENT)),
    )
    rate = billing.vat if member.vat is None else member.vat
    return Bill(
        number="",
        issued=today,
        issuer=Party(
            billing.issuer or community.name, billing.address, billing.vat_id, billing.iban
        ),
        member=Party(member.name, member.address),
        first=max(first, member.joined or first),
        last=min(next_month(first) - timedelta(days=1), member.left or date.max),
        currency=community.currency,
        lines=tuple(
            line for line in lines if line.cents or (line.energy_wh and line.item != "tariff")
        ),
        vat_rate=rate,
        vat_cents=vat_on(lines, rate),
        usage=Usage(
            member.meters,
            rounded(month.import_micro_kwh, 1000),
            rounded(month.export_micro_kwh, 1000),
            rounded(month.savings, CENT),
            community.seconds // 60,
            month.windows,
            month.missing,
            month.estimated,
        ),
        note=billing.note,
    )


def _money(bill: Bill) -> tuple[dict[Item, int], int]:
    return {line.item: line.cents for line in bill.standing if line.cents}, bill.month_vat_cents


def _correction(earlier: Bill, now: Bill) -> Bill:
    back = (
        replace(line, energy_wh=-line.energy_wh, cents=-line.cents, reversal=True)
        for line in earlier.standing
    )
    vat_cents = now.month_vat_cents - earlier.month_vat_cents
    now = replace(now, on_ledger=earlier.on_ledger)
    return replace(now, lines=(*now.lines, *back), vat_cents=vat_cents, corrects=earlier.number)


def still_to_issue(issued: Sequence[Bill], drafts: Sequence[Bill], today: date) -> list[Bill]:
    """What brings one month's `issued` bills up to its `drafts`, numbered on from them.

    A member whose amounts have not changed gets nothing, and one with no draft gets all back.
    """
    latest = {bill.member.name: bill for bill in issued}
    wanted = {bill.member.name: bill for bill in drafts}
    for name, bill in latest.items():
        wanted.setdefault(name, replace(bill, issued=today, lines=(), usage=Usage()))
    due = [
        _correction(latest[name], bill) if name in latest else bill
        for name, bill in wanted.items()
        if name not in latest or _money(latest[name]) != _money(bill)
    ]
    numbered = enumerate(due, len(issued) + 1)
    return [replace(bill, number=f"{bill.month}-{place:04}") for place, bill in numbered]
