"""A bill as a PDF. The same bill always gives the same bytes."""

import io
import unicodedata
from dataclasses import astuple
from datetime import date
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from reportlab.lib.colors import HexColor
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph, SimpleDocTemplate, Spacer, Table

from offchain.community.bills.bill import Bill, Line, money_text
from offchain.errors import PeerwattError
from offchain.units import decimal_text

_REGULAR, _BOLD = "DejaVuSans", "DejaVuSans-Bold"
_INK, _MUTED, _RULE, _WASH = map(HexColor, ("#1a1f24", "#57606a", "#c9d1d9", "#f1f4f6"))
_MARGIN = 20 * mm
# A frame has 6 points of padding on each side.
_WIDTH = A4[0] - 2 * _MARGIN - 12
_BODY = ParagraphStyle("body", fontName=_REGULAR, fontSize=9.5, leading=14, textColor=_INK)
_SMALL = ParagraphStyle("small", _BODY, fontSize=8.5, leading=12.5, textColor=_MUTED)
_STRONG = ParagraphStyle("strong", _BODY, fontName=_BOLD)
_HEADING = ParagraphStyle("heading", _STRONG, fontSize=11, spaceBefore=20, spaceAfter=5)
_TITLE = ParagraphStyle("title", _STRONG, fontSize=20, leading=26, alignment=TA_RIGHT)
_ITEMS = {
    "bought": "Energy bought from members",
    "tariff": "Grid tariff on that energy",
    "sold": "Energy sold to members",
    "fee": "Membership fee",
    "shortfall": "Sold ahead and not fed in",
    "surplus": "Bought ahead and not used",
}
_AHEAD = (
    "Trades ahead were paid on the ledger, and are not billed again. What you traded and did not "
    "deliver or use was shared like other energy, and the utility took the rest, as billed above."
)
_AHEAD_SHARES = [0.18, 0.21, 0.21, 0.17, 0.23]
_FLUSH = [
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    ("FONT", (0, 0), (-1, -1), _REGULAR, 9.5, 14),
    ("TEXTCOLOR", (0, 0), (-1, -1), _INK),
    ("LEFTPADDING", (0, 0), (0, -1), 0),
    ("RIGHTPADDING", (-1, 0), (-1, -1), 0),
]


@cache
def _letters() -> frozenset[str]:
    """Register the fonts that Matplotlib ships, and give the letters that both have."""
    package = find_spec("matplotlib")
    if not package or not package.origin:
        raise PeerwattError("bills need the fonts that come with matplotlib")
    folder = Path(package.origin).parent / "mpl-data/fonts/ttf"
    fonts = [TTFont(name, str(folder / f"{name}.ttf")) for name in (_REGULAR, _BOLD)]
    for font in fonts:
        registerFont(font)
    return frozenset(map(chr, fonts[0].face.charToGlyph.keys() & fonts[1].face.charToGlyph.keys()))


def _prints(letter: str) -> bool:
    return letter.isspace() or (letter in _letters() and unicodedata.category(letter)[0] != "C")


def unprintable(bill: Bill) -> bool:
    texts = (*astuple(bill.issuer), *astuple(bill.member), bill.note, bill.currency)
    return not all(map(_prints, "".join(texts)))


def _text(text: str, style: ParagraphStyle = _BODY) -> Paragraph:
    """Everything goes through here, so that no name can be taken for markup."""
    shown = "".join(c if _prints(c) else f"[U+{ord(c):04X}]" for c in text)
    return Paragraph("<br/>".join(map(escape, shown.splitlines())), style)


def _table(rows: list[list[Any]], shares: list[float], *style: tuple[Any, ...]) -> Table:
    widths = [_WIDTH * share for share in shares]
    return Table(rows, widths, style=[*_FLUSH, *style], splitInRow=1)


def _day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _kwh(energy_wh: int) -> str:
    return f"{'-' * (energy_wh < 0)}{abs(energy_wh) // 1000:,}.{abs(energy_wh) % 1000:03}"


def _money(cents: int, bill: Bill) -> str:
    return f"{money_text(cents)} {bill.currency}".rstrip()


def bill_pdf(bill: Bill) -> bytes:
    _letters()
    output = io.BytesIO()
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), _MARGIN)
    document = SimpleDocTemplate(
        output,
        pagesize=A4,
        title=f"{bill.kind.capitalize()} {bill.number}",
        author=bill.issuer.name,
        creator="Peerwatt",
        subject=bill.month,
        lang="en",
        invariant=True,
        initialFontName=_REGULAR,
        **margins,
    )
    story = [*_head(bill), Spacer(0, 10 * mm), _lines(bill), Spacer(0, 6 * mm), _payment(bill)]
    if bill.note:
        story += [Spacer(0, 4 * mm), _text(bill.note)]
    document.build(story + _month(bill))
    return output.getvalue()


def _head(bill: Bill) -> list[Any]:
    issuer, member = bill.issuer, bill.member
    sender = [_text(issuer.name, _STRONG), _text(issuer.address, _SMALL)]
    if issuer.vat_id:
        sender.append(_text(f"VAT number {issuer.vat_id}", _SMALL))
    facts = {
        "Number": bill.number,
        "Date": _day(bill.issued),
        "Period": f"{bill.first.day} to {_day(bill.last)}",
        "Corrects": bill.corrects,
    }
    said = {label: value for label, value in facts.items() if value}
    receiver = [_text(member.name, _STRONG), _text(member.address)]
    return [
        _table([[sender, _text(bill.kind.capitalize(), _TITLE)]], [0.62, 0.38]),
        Spacer(0, 14 * mm),
        _table(
            [[receiver, "\n".join(said), "\n".join(said.values())]],
            [0.56, 0.13, 0.31],
            ("TEXTCOLOR", (1, 0), (1, 0), _MUTED),
            ("ALIGN", (2, 0), (2, 0), "RIGHT"),
        ),
    ]


def _line(line: Line) -> list[Any]:
    label = _ITEMS[line.item]
    text = _text(f"Billed before: {label.lower()}" if line.reversal else label)
    if line.item == "fee":
        return [text, "", "", money_text(line.cents)]
    whole, _, fraction = decimal_text(line.price).partition(".")
    return [text, _kwh(line.energy_wh), f"{whole}.{fraction:0<2}", money_text(line.cents)]


def _lines(bill: Bill) -> Table:
    vat = f"VAT {decimal_text(100 * bill.vat_rate)}%" if bill.vat_rate else "No VAT"
    if bill.corrects and (before := bill.month_vat_cents - bill.vat_cents):
        vat += f": {money_text(bill.month_vat_cents)} now, less {money_text(before)} billed before"
    rows = [
        ["", "kWh", "Price per kWh", "Amount"],
        *(map(_line, bill.lines) if bill.lines else [["No energy was shared", "", "", ""]]),
        ["Net", "", "", money_text(bill.net_cents)],
        [vat, "", "", money_text(bill.vat_cents)],
        [_text(f"Total in {bill.currency}" if bill.currency else "Total", _STRONG), "", "", ""],
    ]
    rows[-1][-1] = money_text(bill.total_cents)
    return _table(
        rows,
        [0.52, 0.15, 0.18, 0.15],
        ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
        ("TEXTCOLOR", (0, 0), (-1, 0), _MUTED),
        ("LINEBELOW", (0, 0), (-1, 0), 0.6, _RULE),
        ("LINEABOVE", (0, -3), (-1, -3), 0.6, _RULE),
        ("LINEABOVE", (0, -1), (-1, -1), 1, _INK),
        ("FONT", (0, -1), (-1, -1), _BOLD, 9.5, 14),
        ("TOPPADDING", (0, 0), (-1, -1), 4),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 4),
    )


def _payment(bill: Bill) -> Table:
    amount = _money(abs(bill.total_cents), bill)
    if bill.on_ledger and bill.total_cents > 0:
        text = (
            f"{amount} is due from your balance on the ledger. What that does not cover stays "
            "there as a debt until you repay it. Your account shows what is left."
        )
    elif bill.on_ledger and bill.total_cents:
        text = (
            f"{amount} is due to you on the ledger, less any debt of yours there. What the utility "
            "cannot pay at once, it owes you. Your account shows that."
        )
    elif bill.total_cents > 0:
        account = f" to {bill.issuer.iban}" if bill.issuer.iban else ""
        text = f"Please pay {amount}{account}, quoting {bill.number}."
    else:
        text = f"You are owed {amount}." if bill.total_cents else "There is nothing to pay."
    if bill.corrects:
        whole = _money(bill.month_total_cents, bill)
        text += f"\nWhat was billed before still stands. With this, the month comes to {whole}."
    sides = (f"{side}PADDING" for side in ("LEFT", "RIGHT", "TOP", "BOTTOM"))
    padding = ((side, (0, 0), (0, 0), 9) for side in sides)
    return _table([[_text(text)]], [1], ("BACKGROUND", (0, 0), (0, 0), _WASH), *padding)


def _month(bill: Bill) -> list[Any]:
    usage = bill.usage
    if not usage.windows:
        return [Spacer(0, 6 * mm), _text("You are no longer listed as a member in this month.")]
    shared = {line.item: line.energy_wh for line in bill.standing}
    rows = [["", "At your meter", "With members", "With your retailer"]]
    for label, metered, own in (
        ("Drawn, kWh", usage.import_wh, shared.get("bought", 0)),
        ("Fed in, kWh", usage.export_wh, shared.get("sold", 0)),
    ):
        rows.append([label, _kwh(metered), _kwh(own), _kwh(metered - own)])
    if usage.ahead_wh:
        rows[0][2:3] = "Traded ahead", "Shared"
        for row, ahead, rest in zip(rows[1:], usage.ahead_wh, usage.retailer_wh, strict=True):
            row[2:] = _kwh(ahead), row[2], _kwh(rest)
    effect = "saved you" if usage.savings_cents >= 0 else "cost you"
    cause = "Trading and sharing" if usage.ahead_wh else "Sharing"
    notes = [
        f"{cause} {effect} {_money(abs(usage.savings_cents), bill)}, before the fee and VAT. "
        "Your retailer bills the energy that was not shared. A price that varied is the mean.",
        *([_AHEAD] if usage.ahead_wh else []),
        _coverage(bill),
        f"Meters: {', '.join(usage.meters)}" if usage.meters else "",
    ]
    style = (
        ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
        ("TEXTCOLOR", (0, 0), (-1, 0), _MUTED),
        ("LINEBELOW", (0, 0), (-1, 0), 0.6, _RULE),
    )
    table = _table(rows, _AHEAD_SHARES if usage.ahead_wh else [0.28, 0.24, 0.24, 0.24], *style)
    return [
        _text("Your month", _HEADING),
        table,
        Spacer(0, 4 * mm),
        _text("\n".join(notes), _SMALL),
    ]


def _coverage(bill: Bill) -> str:
    usage = bill.usage
    readings = f"{usage.windows:,} readings of {usage.minutes} minutes"
    if not usage.missing and not usage.estimated:
        return f"All {readings} were measured."
    gap = " Nothing is shared where a reading is missing." * bool(usage.missing)
    return f"Of {readings}, missing: {usage.missing:,}; estimated: {usage.estimated:,}.{gap}"
