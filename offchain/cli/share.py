"""`peerwatt share`: from a community's meters to each member's savings."""

import sys
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from offchain.cli import console
from offchain.cli.options import JsonFlag
from offchain.units import counted

MOST_MEMBERS_PRINTED = 200


def _text(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


RetailOption = Annotated[
    str | None, _text("--retail-price", "PRICE", "What the utility charges for a kWh.")
]
FeedInOption = Annotated[
    str | None, _text("--feed-in-price", "PRICE", "What it pays for a kWh that is fed in.")
]
TariffOption = Annotated[
    str | None, _text("--tariff", "PRICE", "What it charges for a kWh that is shared.")
]
PriceOption = Annotated[
    str | None,
    _text("--price", "RULE", "What a seller gets: middle, market or a price.  [default: middle]"),
]
TimezoneOption = Annotated[
    str | None, _text("--timezone", "ZONE", "Of days, months and times with no offset.")
]
PricesOption = Annotated[
    str | None, _text("--prices", "FILE", "Prices that change with time, such as day-ahead ones.")
]
RetailMarkupOption = Annotated[
    str | None, _text("--retail-markup", "PRICE", "Retail is the day-ahead price plus this.")
]
FeedInMarkupOption = Annotated[
    str | None, _text("--feed-in-markup", "PRICE", "Feed-in is the day-ahead price plus this.")
]
CurrencyOption = Annotated[str | None, _text("--currency", "CODE", "Such as EUR.")]


def share(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="FOLDER | FILE...", help="A community's folder, or meter exports."),
    ],
    retail_price: RetailOption = None,
    feed_in_price: FeedInOption = None,
    tariff: TariffOption = None,
    price: PriceOption = None,
    prices: PricesOption = None,
    retail_markup: RetailMarkupOption = None,
    feed_in_markup: FeedInMarkupOption = None,
    currency: CurrencyOption = None,
    timezone: TimezoneOption = None,
    first: Annotated[str | None, _text("--from", "DAY", "The first day or month.")] = None,
    last: Annotated[str | None, _text("--to", "DAY", "The last day or month, included.")] = None,
    battery: Annotated[
        Literal["none", "own", "market", "best"],
        typer.Option(help="Run the batteries of members.csv by this rule."),
    ] = "none",
    try_battery: Annotated[
        str | None, _text("--try-battery", "MEMBER", "Try batteries of several sizes here.")
    ] = None,
    sizes: Annotated[
        str | None, _text("--sizes", "KWH,...", "The sizes to try.  [default: 5,10,20,40,80]")
    ] = None,
    battery_price: Annotated[
        str | None, _text("--battery-price", "PRICE", "Of a kWh of battery, for the payback.")
    ] = None,
    out: Annotated[
        Path | None, _text("--out", "DIR", "Write report.html, members.csv and windows.csv.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Share what a community's members fed in, and say what each saves."""
    from ledger_ui.reports.community import share_community
    from ledger_ui.reports.files import PAGE
    from offchain.community.outcome import BatteryOptions
    from offchain.community.settings import Options

    options = Options(
        *(retail_price, feed_in_price, tariff, price, timezone, prices, first, last),
        *(retail_markup, feed_in_markup, currency),
    )
    batteries = BatteryOptions(battery, try_battery, sizes, battery_price)
    result = share_community(sources, options, batteries, out, console.warn, console.progress)
    if as_json:
        console.print_json(result)
    else:
        _print(result)
    if out:
        print(console.plain(f"The report is {out / PAGE}"), file=sys.stderr if as_json else None)


def _figures(row: dict[str, Any], keys: Sequence[str]) -> list[str]:
    return ["" if row[key] is None else console.cents(str(row[key])) for key in keys]


def _print(result: dict[str, Any]) -> None:
    totals, members, unit = result["totals"], result["members"], f" {result['currency']}".rstrip()
    header = "Member", "Drew kWh", "Fed in kWh", "Bought kWh", "Sold kWh", "Alone", "Cost", "Saves"
    keys = "import_kwh", "export_kwh", "bought_kwh", "sold_kwh", "cost_alone", "cost", "savings"
    rows = [[row["member"], *_figures(row, keys)] for row in members[:MOST_MEMBERS_PRINTED]]
    if len(members) > len(rows):
        rows.append([f"and {len(members) - len(rows):,} more"])
    shared = dict.fromkeys(("bought_kwh", "sold_kwh"), totals["shared_kwh"])
    console.print_table(header, [*rows, ["Total", *_figures(totals | shared, keys)]])
    kwh, savings, tariff = _figures(totals, ("shared_kwh", "savings", "tariff_income"))
    print()
    console.say(f"Sharing   {kwh} kWh shared, {savings}{unit} saved, {tariff}{unit} in tariffs")
    console.say(f"Grid      {_grid(result['grid'])}")
    if "batteries" in result:
        gain = sum(Decimal(row["battery_gain"]) for row in members)
        bound = ", a bound that knows the future" * (result["batteries"][0]["rule"] == "best")
        console.say(f"Batteries {console.cents(gain)}{unit} of the savings, before wear{bound}")
    if "sizing" in result:
        _print_sizing(result["sizing"])


def _grid(grid: dict[str, Any]) -> str:
    if grid["status"] == "unchecked":
        return "not checked, with no network"
    if not grid["violated"]:
        return f"within its limits in all {grid['windows']:,} windows, by AC power flow"
    where = next((f", most often {name}" for name in grid["limits"]), "")
    return f"past a limit in {grid['violated']:,} of {grid['windows']:,} windows{where}"


def _print_sizing(sizing: dict[str, Any]) -> None:
    titles = {
        "battery_kwh": "kWh",
        "owner_gain": "Owner gains",
        "community_gain": "All gain",
        "owner_payback_years": "Owner's payback, years",
        "community_payback_years": "Payback for all, years",
    }
    keys = [key for key in titles if any(size[key] is not None for size in sizing["sizes"])]
    print()
    console.say(f"A battery at {sizing['member']}, by the rule {sizing['rule']}")
    console.print_table([titles[k] for k in keys], (_figures(s, keys) for s in sizing["sizes"]), 0)
    if any("payback" in key for key in keys) and sizing["years"] < 0.99:
        days = counted(max(round(sizing["years"] * 365), 1), "day")
        console.say(f"The payback takes {days} for the whole year, though seasons differ.")
