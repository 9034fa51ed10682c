"""Small communities on disk."""

from datetime import UTC, datetime, timedelta

from ledger_ui.reports.community import share_community
from offchain.community.outcome import BatteryOptions
from offchain.community.settings import Options
from offchain.tables.writing import write_csv

PRICES = 'retail_price = 0.30\nfeed_in_price = 0.08\ntariff = 0.10\ncurrency = "EUR"\n'
NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)


def stamp(number, start=NOON, minutes=15):
    return f"{start + timedelta(minutes=minutes * number):%Y-%m-%dT%H:%M:%SZ}"


def write_meters(path, nets, start=NOON, minutes=15):
    """`nets` has each meter's kWh drawn less fed in, or both as a pair. `None` is a gap."""
    rows = [
        (stamp(number, start, minutes), meter, *(kwh if isinstance(kwh, tuple) else _sides(kwh)))
        for meter, values in nets.items()
        for number, kwh in enumerate(values)
        if kwh is not None
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_csv(path, ("time", "member", "import_kwh", "export_kwh"), rows)


def _sides(kwh):
    return max(kwh, 0), max(-kwh, 0)


def community(folder, nets, settings=PRICES, start=NOON, minutes=15, **tables):
    write_meters(folder / "meters.csv", nets, start, minutes)
    (folder / "community.toml").write_text(settings, "utf-8")
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return folder


def share(folder, out=None, batteries=None, **options):
    """The JSON result, with its members by name and the warnings beside them."""
    warnings = []
    result = share_community(
        [folder], Options(**options), batteries or BatteryOptions(), out, warnings.extend
    )
    members = {row["member"]: row for row in result["members"]}
    return result | {"members": members, "warnings": "\n".join(warnings)}


def column(result, key):
    return {name: row[key] for name, row in result["members"].items()}
