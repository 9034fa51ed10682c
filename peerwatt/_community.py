"""A community's functions. Each imports what it needs when it runs."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from offchain.errors import InputError
from offchain.units import counted
from peerwatt._arguments import PathLike, as_path, check_flags, refuse, warn
from peerwatt._frames import frame
from peerwatt._results import Answer, local_times

if TYPE_CHECKING:
    from pandas import DataFrame

    from offchain.community.settings import Options

Files: TypeAlias = "PathLike | DataFrame | Iterable[PathLike]"
Price: TypeAlias = float | str | Decimal | None


class Meters(Answer):
    """Of `meters`."""

    @cached_property
    def meters(self) -> "DataFrame":
        """A row for each meter. `first` and `last` are in UTC."""
        texts, numbers = "meter layout first last timezone", "import_kwh export_kwh"
        table = frame(self["meters"], texts, numbers, "intervals missing")
        return table.assign(first=local_times(table["first"]), last=local_times(table["last"]))

    def _headline(self) -> str:
        return counted(len(self["meters"]), "meter")

    def _tables(self) -> dict[str, "DataFrame"]:
        return {"meters": self.meters}


class Sharing(Answer):
    """Of `share`."""

    @cached_property
    def members(self) -> "DataFrame":
        return frame(self["members"], "member")

    @cached_property
    def months(self) -> "DataFrame":
        return frame(self["months"], "member month")

    @cached_property
    def batteries(self) -> "DataFrame":
        return frame(self.get("batteries", ()), "member rule")

    @cached_property
    def totals(self) -> dict[str, float]:
        return {key: float(value) for key, value in self["totals"].items() if value is not None}

    def _headline(self) -> str:
        return (
            f"{counted(len(self['members']), 'member')} shared {self.totals['shared_kwh']:,.1f} "
            f"kWh, and saved {self.totals['savings']:z,.2f} {self['currency']}"
        ).rstrip()

    def _tables(self) -> dict[str, "DataFrame"]:
        return {"members": self.members}


class Bills(Answer):
    """Of `bill`."""

    @cached_property
    def bills(self) -> "DataFrame":
        """A row for each bill. Its total is positive where the member pays."""
        figures = "net", "vat", "total"
        texts = {key for row in self["bills"] for key in row if key not in figures}
        return frame(self["bills"], " ".join(texts | {"member", "number"}), " ".join(figures))

    def _headline(self) -> str:
        return counted(len(self["bills"]), "bill")

    def _tables(self) -> dict[str, "DataFrame"]:
        return {"bills": self.bills[["number", "member", "net", "vat", "total"]]}


def meters(
    files: Files,
    *more: PathLike,
    timezone: str | None = None,
    out: PathLike | None = None,
    layouts: PathLike | None = None,
    direction: Literal["import", "export"] | None = None,
) -> Meters:
    """Read meter exports. `out` is a file for their plain form."""
    from offchain.meters.summary import summarise_meters

    if direction not in (None, "import", "export"):
        refuse("direction", direction, "import or export")
    zone, described = _text("timezone", timezone), _optional("layouts", layouts)
    plain = _optional("out", out)
    with _paths(files, more) as paths:
        return Meters(summarise_meters(paths, zone, plain, described, direction, warn))


def share(
    files: Files,
    *more: PathLike,
    retail_price: Price = None,
    feed_in_price: Price = None,
    tariff: Price = None,
    battery: Literal["none", "own", "market", "best"] = "none",
    try_battery: str | None = None,
    sizes: Iterable[float] | None = None,
    battery_price: Price = None,
    out: PathLike | None = None,
    **options: Any,
) -> Sharing:
    """Each member's savings, from a community's folder, meter exports or a frame of readings.

    `options` are the command's others, such as `price` and `timezone`. `first` and `last` stand
    for `--from` and `--to`.
    """
    from ledger_ui.reports.community import share_community
    from offchain.community.outcome import BatteryOptions

    if battery not in ("none", "own", "market", "best"):
        refuse("battery", battery, "none, own, market or best")
    if sizes is not None and (isinstance(sizes, str) or not isinstance(sizes, Iterable)):
        refuse("sizes", sizes, "a list of kWh")
    batteries = BatteryOptions(
        battery,
        _text("try_battery", try_battery),
        None if sizes is None else ",".join(map(str, sizes)),
        _text("battery_price", battery_price),
    )
    chosen = _options(
        retail_price=retail_price, feed_in_price=feed_in_price, tariff=tariff, **options
    )
    with _paths(files, more) as paths:
        return Sharing(share_community(paths, chosen, batteries, _optional("out", out), warn))


def bill(
    folder: PathLike,
    month: str,
    out: PathLike,
    *,
    readings: bool = False,
    ledger: PathLike | None = None,
    key: PathLike | None = None,
    **options: Any,
) -> Bills:
    """Bill a month such as "2026-06", and settle it on `ledger` if one is given.

    `options` are the prices and the time zone, as for `share`.
    """
    from offchain.community.bills.issuing import bill_month

    check_flags(readings=readings)
    source, target = as_path("folder", folder), as_path("out", out)
    issue = partial(bill_month, source, str(month), target, _options(**options), readings, warn)
    if ledger is None and key is None:
        return Bills(issue())

    from offchain.ledger.location import Location
    from offchain.parties.community_bills import settle_month

    location = Location(_optional("ledger", ledger))
    return Bills(settle_month(issue, source, location, _optional("key", key), target, warn))


def _options(**given: object) -> "Options":
    import inspect

    from offchain.community.settings import Options
    from offchain.tables.findings import suggestion

    known = inspect.signature(Options).parameters
    if unknown := given.keys() - known.keys():
        remedy = suggestion(min(unknown), known, f"The options are {', '.join(known)}.")
        raise InputError(f"There is no option {min(unknown)}. {remedy}")
    return Options(**{name: _text(name, value) for name, value in given.items()})


@contextmanager
def _paths(files: object, more: Iterable[object]) -> Iterator[list[Path]]:
    """A frame is read as the file that it would be saved as."""
    is_many = isinstance(files, Iterable) and not isinstance(files, str) and not _is_frame(files)
    given = [*(files if is_many else [files]), *more]  # type: ignore[misc]
    if not given:
        raise InputError("There is no file to read.")
    with TemporaryDirectory() as folder:
        yield [
            _saved(each, Path(folder, f"frame-{number}.csv"))
            if _is_frame(each)
            else as_path("files", each)
            for number, each in enumerate(given, 1)
        ]


def _saved(table: Any, path: Path) -> Path:
    """An index that has a name, or holds times, is a column."""
    if table.index.names == [None] and table.index.dtype.kind == "M":
        table = table.rename_axis("time")
    table.to_csv(path, index=any(table.index.names))
    return path


def _is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_csv")


def _optional(name: str, path: object) -> Path | None:
    return None if path is None else as_path(name, path)


def _text(name: str, value: object) -> str | None:
    """As it would be typed after the command's option."""
    if isinstance(value, float):
        return f"{value:.12f}".rstrip("0").removesuffix(".")
    if value is None or isinstance(value, str | Real | Decimal | date | os.PathLike):
        return None if value is None else str(value)
    if not hasattr(value, "key"):  # As a ZoneInfo has.
        refuse(name, value, "text or a number")
    return str(value.key)
