"""The result of `share`, as JSON and as files."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from offchain.community.accounts import Statement
from offchain.community.batteries.sizing import Sizing
from offchain.community.outcome import Outcome, Storage
from offchain.community.types import Community, Reading
from offchain.community.writing import write_long
from offchain.tables.times import time_text
from offchain.tables.writing import write_csv
from offchain.units import MILLION, decimal_text

Json = dict[str, Any]
Sums = dict[str, int]

_ENERGIES: dict[str, Callable[[Statement], int]] = {
    "import_kwh": lambda s: s.import_micro_kwh,
    "export_kwh": lambda s: s.export_micro_kwh,
    "bought_kwh": lambda s: s.bought.micro_kwh,
    "sold_kwh": lambda s: s.sold.micro_kwh,
}
_MONEY: dict[str, Callable[[Statement], int]] = {
    "cost": lambda s: s.cost,
    "cost_alone": lambda s: s.cost_alone,
    "savings": lambda s: s.savings,
    "paid": lambda s: s.bought.amount,
    "earned": lambda s: s.sold.amount,
    "tariff": lambda s: s.tariff.amount,
    "utility_net": lambda s: s.utility_net,
}
_COUNTS: dict[str, Callable[[Statement], int]] = {
    "windows": lambda s: s.windows,
    "missing": lambda s: s.missing,
    "estimated": lambda s: s.estimated,
}


def summed(statements: Sequence[Statement]) -> Sums:
    """Whole numbers under the keys of the JSON: millionths of a kWh or of money, and counts."""
    measures = _ENERGIES | _MONEY | _COUNTS
    return {key: sum(map(measure, statements)) for key, measure in measures.items()}


def by_member(outcome: Outcome) -> dict[str, Sums]:
    names = (member.name for member in outcome.community.members)
    return _grouped(outcome, lambda statement: statement.member, names)


def by_month(outcome: Outcome) -> dict[str, Sums]:
    months = (month for month, _ in outcome.community.windows.months())
    return _grouped(outcome, lambda statement: statement.month, months)


def _grouped(
    outcome: Outcome, key: Callable[[Statement], str], keys: Iterable[str]
) -> dict[str, Sums]:
    groups = defaultdict(list)
    for statement in outcome.accounts.statements:
        groups[key(statement)].append(statement)
    return {name: summed(groups[name]) for name in keys}


def result_json(outcome: Outcome) -> Json:
    community, windows = outcome.community, outcome.community.windows
    members = [{"member": name, **_spelt(sums)} for name, sums in by_member(outcome).items()]
    result = {
        "community": community.name,
        "currency": community.currency,
        "first": time_text(datetime.fromtimestamp(windows.start, UTC)),
        "last": time_text(windows.local(windows.count - 1).astimezone(UTC)),
        "minutes": windows.seconds // 60,
        "members": members,
        "months": [{"month": month, **_totals(sums)} for month, sums in by_month(outcome).items()],
        "totals": _totals(summed(outcome.accounts.statements)),
        "grid": _grid(outcome),
    }
    if outcome.storage:
        result["batteries"] = _batteries(community, outcome.storage)
        for row in members:
            row["battery_gain"] = decimal_text(outcome.storage.gains.get(row["member"], 0))
    if outcome.sizing:
        result["sizing"] = _sizing(outcome.sizing)
    return result


def _spelt(sums: Sums) -> Json:
    return {
        key: n / MILLION if key in _ENERGIES else decimal_text(n) if key in _MONEY else n
        for key, n in sums.items()
    }


def _totals(sums: Sums) -> Json:
    spelt = _spelt(sums)
    same = "import_kwh", "export_kwh", "cost", "cost_alone", "savings", "utility_net"
    return {
        "shared_kwh": spelt["bought_kwh"],
        **{key: spelt[key] for key in same},
        "tariff_income": spelt["tariff"],
    }


def _grid(outcome: Outcome) -> Json:
    stress, cuts = outcome.stress, outcome.cuts
    if stress is None:
        return {"status": "unchecked", "windows": 0, "violated": 0}
    grid = {
        "status": "violated" if stress.violated.any() else "secure",
        "windows": len(stress.violated),
        "violated": int(stress.violated.sum()),
        "unsolved": int(stress.unsolved.sum()),
        "limits": stress.limits,
        "cut_export_kwh": cuts and round(cuts.fed_kwh, 3),
        "cut_import_kwh": cuts and round(cuts.drawn_kwh, 3),
        "cuts_estimated": bool(cuts and cuts.approved < stress.violated.sum()),
    }
    if outcome.storage and outcome.storage.stress_without:
        grid["violated_without_batteries"] = int(outcome.storage.stress_without.violated.sum())
    return grid


def _batteries(community: Community, storage: Storage) -> list[Json]:
    planned = storage.schedule
    figures = zip(planned.columns, planned.given_kwh, planned.cycles, planned.wear, strict=True)
    return [
        {
            "member": community.members[column].name,
            "rule": planned.rule,
            "given_kwh": round(float(given_kwh), 6),
            "cycles": round(float(cycles), 3),
            "wear": decimal_text(wear),
        }
        for column, given_kwh, cycles, wear in figures
    ]


def _sizing(sizing: Sizing) -> Json:
    sizes = []
    for size in sizing.sizes:
        row: Json = {"battery_kwh": size.energy_kwh, "battery_kw": round(size.power_kw, 3)}
        for who, gain in (("owner", size.owner_gain), ("community", size.community_gain)):
            years = sizing.payback_years(size, gain)
            row[f"{who}_gain"] = decimal_text(gain)
            row[f"{who}_payback_years"] = years and round(years, 2)
        sizes.append(row | {"cycles": round(size.cycles, 3)})
    years = round(sizing.years, 3)
    return {"member": sizing.member, "rule": sizing.rule, "years": years, "sizes": sizes}


def write_members(outcome: Outcome, path: Path) -> None:
    rows = result_json(outcome)["members"]
    write_csv(path, list(rows[0]), (list(row.values()) for row in rows))


def write_windows(outcome: Outcome, path: Path) -> None:
    """A row for each member in each window in which it has a reading."""
    community, accounts = outcome.community, outcome.accounts
    columns = {"bought_kwh": accounts.bought, "sold_kwh": accounts.sold}
    if outcome.storage:
        columns["battery_kwh"] = put = np.zeros_like(accounts.bought)
        put[:, outcome.storage.schedule.columns] = outcome.storage.schedule.put
    names = [member.name for member in community.members]
    write_long(path, names, community.windows, columns, community.readings < Reading.MISSING)
