"""A pilot's folder, and its `pilot.toml`."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from contracts.limits import MAX_CAP
from contracts.scheduled import DAY_SECONDS
from offchain.errors import Fault, InputError
from offchain.tables import numbers
from offchain.tables.findings import BadValueError, Report, quoted
from offchain.tables.settings import Schema, read_toml
from offchain.tables.table import Folder
from offchain.units import MILLION, decimal_text, kilowatts

FORMAT = 1
FILE = "pilot.toml"
Role = Literal["agent", "utility"]
# Each role's parties, of which each has a key.
PARTIES: dict[Role, tuple[str, ...]] = {
    "agent": ("operator", "oracle", "relay"),
    "utility": ("utility",),
}
ROLES = tuple(PARTIES)


@dataclass(frozen=True)
class Settings:
    """The keys of `pilot.toml`. Money is in millionths, and `max_kw` is held in watts."""

    url: str = ""
    utility_url: str = ""
    window_seconds: int = 900
    lead_seconds: int = 300
    bidding_seconds: int = 900
    challenge_seconds: int = 120
    notice_seconds: int = 60
    max_kw: int = 50_000
    bill_cap: int = 500 * MILLION
    play_money: int = 100 * MILLION
    invitation_days: int = 7
    shortfall_price: int | None = None
    surplus_price: int | None = None
    confirmations: int | None = None


def read_url(text: str) -> str:
    if not re.fullmatch(r"https?://([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d{1,5})?/?", text.lower()):
        problem = f"{quoted(text)} is not a site's address"
        raise BadValueError(problem, "Write it as https://energy.example, with no path.")
    url = urlsplit(text.lower())
    return f"{url.scheme}://{url.netloc}".removesuffix(":443" if url.scheme == "https" else ":80")


def _whole(most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (re.fullmatch(r"[0-9]{1,9}", text) and 0 < int(text) <= most):
            raise BadValueError(f"{quoted(text)} is out of range", f"Give 1 to {most:,}.")
        return int(text)

    return read


_SCHEMA = Schema(
    {
        "format": _whole(FORMAT),
        "url": read_url,
        "utility_url": read_url,
        "confirmations": _whole(1000),
        **{f.name: _whole(DAY_SECONDS) for f in fields(Settings) if f.name.endswith("_seconds")},
        "max_kw": numbers.POWER,
        "bill_cap": numbers.AMOUNT,
        "play_money": numbers.AMOUNT,
        "invitation_days": _whole(365),
        "shortfall_price": numbers.PRICE,
        "surplus_price": numbers.PRICE,
    }
)
_NOTES = {
    "url": "where members reach the portal, behind your HTTPS proxy",
    "utility_url": "where the utility's pages are, if it runs alone",
    "confirmations": "on a node that can reorganise, the blocks to wait for",
    "window_seconds": "the length of a window; settle it before the first trade",
    "lead_seconds": "bidding closes this long before delivery",
    "bidding_seconds": "sealed bids are taken for this long before that",
    "challenge_seconds": "the time to challenge the result of a sealed bid",
    "notice_seconds": "the time allowed for new terms to reach the ledger",
    "max_kw": "the largest bid of a new member",
    "bill_cap": "the most that a new member lets a month's bill take",
    "play_money": "what a new member is given, on the test token",
    "invitation_days": "how long a link holds",
    "shortfall_price": "for energy sold ahead and not fed in; default: the retail price",
    "surplus_price": "for energy bought ahead and not used; default: the feed-in price",
}
_EXAMPLES = {
    "utility_url": '"https://grid.example"',
    "confirmations": "2",
    "url": '"https://energy.example"',
    "shortfall_price": "0.40",
    "surplus_price": "0.05",
}


def check(settings: Settings) -> None:
    needs = {
        "window_seconds must divide an hour": not 3600 % settings.window_seconds,
        "lead_seconds must be over twice challenge_seconds": (
            settings.lead_seconds > 2 * settings.challenge_seconds
        ),
        "max_kw must be above zero": settings.max_kw,
        f"bill_cap and play_money must be under {MAX_CAP // MILLION:,}": (
            max(settings.bill_cap, settings.play_money) <= MAX_CAP
        ),
    }
    if unmet := [need for need, is_met in needs.items() if not is_met]:
        raise InputError(*(Fault(need, file=FILE) for need in unmet))


def read_roles(text: str) -> tuple[Role, ...]:
    names = {name.strip().lower() for name in text.split(",")}
    if not names <= set(ROLES):
        problem = f"{quoted(text)} are not roles"
        raise InputError(Fault(problem, "Give agent, utility or agent,utility.", "--roles"))
    return tuple(role for role in ROLES if role in names)


@dataclass(frozen=True)
class PilotFolder:
    """Each role has a folder of secrets, which the other never opens."""

    path: Path

    @property
    def community(self) -> Path:
        return self.path / "community"

    @property
    def ledger(self) -> Path:
        return self.path / "ledger"

    def of(self, role: Role) -> Path:
        return self.path / role

    def key(self, party: str) -> Path:
        return self.of("utility" if party == "utility" else "agent") / f"{party}.json"

    def roles(self, asked: str | None = None) -> tuple[Role, ...]:
        """Those that are asked for, or else those whose keys are here."""
        held = tuple(role for role in ROLES if self.key(PARTIES[role][0]).exists())
        names = held if asked is None else read_roles(asked)
        if lacking := [name for name in names or ROLES if name not in held]:
            problem = f"the {lacking[0]}'s keys are not here"
            raise InputError(Fault(problem, "Give --roles, or restore them.", str(self.path)))
        return names

    def settings(self) -> Settings:
        if not (self.path / FILE).is_file():
            remedy = "Make one with `peerwatt pilot new`."
            raise InputError(Fault("this is not a pilot's folder", remedy, str(self.path)))
        stated = re.search(rb"(?m)^format *= *(\d{1,9})", (self.path / FILE).read_bytes())
        if stated and int(stated[1]) > FORMAT:
            raise InputError(f"{self.path} was written by a newer Peerwatt. Upgrade to open it.")
        report = Report()
        values = read_toml(Folder(self.path, report), FILE, _SCHEMA).values
        report.raise_faults()
        if "format" not in values:
            remedy = "Restore the file from a backup."
            raise InputError(Fault("it states no format", remedy, str(self.path / FILE)))
        settings = Settings(**{key: value for key, value in values.items() if key != "format"})
        check(settings)
        return settings

    def write_settings(self, settings: Settings) -> None:
        lines = [f"format = {FORMAT}  # of this folder", ""]
        for key, value in vars(settings).items():
            line = f"# {key} = {_EXAMPLES[key]}" if value in (None, "") else _line(key, value)
            lines.append(f"{line:<38} # {_NOTES[key]}")
        (self.path / FILE).write_text("\n".join(lines) + "\n", "utf-8")


def _line(key: str, value: int | str) -> str:
    if isinstance(value, str) or key.endswith(("_seconds", "_days", "confirmations")):
        return f"{key} = {json.dumps(value)}"
    return f"{key} = {kilowatts(value) if key == 'max_kw' else decimal_text(value)}"
