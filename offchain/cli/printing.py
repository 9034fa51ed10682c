"""The result of `solve` and `run` as readable tables."""

from collections import Counter, defaultdict
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import Any

from offchain.cli.console import cents, print_json, print_table, say, warn

Json = dict[str, Any]
MOST_WINDOWS_IN_FULL = 3
MOST_LIMITS_NAMED = 8
MOST_REASONS = 6


def print_result(result: Json, as_json: bool, zone: tzinfo) -> None:
    windows = result["windows"]
    if broken := [window for window in windows if window["grid"]["status"] == "violated"]:
        limits = _some(broken[0]["grid"]["violated"])
        warn([f"limits are broken in {len(broken)} of {len(windows)} windows, first: {limits}"])
    if as_json:
        print_json(result)
    elif len(windows) > MOST_WINDOWS_IN_FULL:
        say(f"{result['case']}, {len(windows)} windows. Every trade is in --json and the explorer.")
        print_windows("Start", [(_start(w, zone), w) for w in windows], result["currency"])
        print()
        _print_totals(windows, result["currency"])
    else:
        for window in windows:
            number = f"window {window['window']}" if "window" in window else None
            parts = result["case"], number, _start(window, zone), f"{window['minutes']} minutes"
            say(", ".join(filter(None, parts)))
            _print_window(window, result["currency"])
    for battery in () if as_json else result.get("batteries", ()):
        say(
            f"The battery {battery['trader']} took {battery['taken_kwh']:,.1f} kWh and gave "
            f"{battery['given_kwh']:,.1f}, for a net of {cents(battery['net'])} "
            f"{result['currency']} before {cents(battery['wear'])} of wear."
        )


def _start(window: Json, zone: tzinfo) -> str:
    if not window["start"]:
        return ""
    start = datetime.fromisoformat(window["start"]).astimezone(zone)
    return f"{start:%Y-%m-%d %H:%M}{f':{start:%S}' if start.second else ''} {start:%Z}"


def _print_window(window: Json, currency: str) -> None:
    print_trades(window["trades"], currency)
    print_traders(window["traders"], currency)
    _print_reasons(window["traders"])
    utility = window["utility"]
    cleared_kw, cut_kw = _quantities(window)
    print()
    say(
        f"Welfare   {cents(window['welfare'])} {currency} on {cleared_kw} kW cleared, "
        f"{cut_kw} curtailed"
    )
    say(
        f"Utility   {cents(utility['tariff_income'])} {currency} in tariffs, "
        f"{cents(utility['energy_net'])} {currency} for energy"
    )
    if "rounds" in window:
        gap = f", {window['gap']:.2%} of the gain missed" if "gap" in window else ""
        say(f"Clearing  {window['rounds']:,} rounds, {window['messages']:,} messages{gap}")
    _print_grid(window["grid"])
    if gas := window.get("gas"):
        spent = ", ".join(f"{k.replace('_', ' ')} {units:,}" for k, units in gas.items() if units)
        say(f"Gas       {spent}")
    print()


def _print_grid(grid: Json) -> None:
    if grid["status"] == "unchecked":
        say("Grid      unchecked: the case has no network")
        return
    voltages = f"{grid['lowest_pu']:.4f} to {grid['highest_pu']:.4f} p.u."
    say(f"Grid      {grid['status']} by AC power flow: {voltages}, {grid['loss_kw']:.2f} kW lost")
    if grid["violated"]:
        say(f"Broken    {_some(grid['violated'])}")
    if kept := [limit for limit in grid["binding"] if limit not in grid["violated"]]:
        say(f"Binding   {_some(kept)}")
    if grid["capacitors_on"]:
        say(f"Switched  on: {_some(grid['capacitors_on'])}")
    if "even_cost" in grid:
        say(f"Even cuts add {grid['even_cost']:.3f} to an objective of {grid['objective']:.3f}")
    if paper := grid.get("paper"):
        say(
            f"Paper     objective {grid['objective']:.3f}, {paper['loss_kw']:.2f} kW lost, "
            f"voltages within {paper['voltage_error_pu']:.5f} p.u. of AC power flow"
        )


def print_trades(trades: list[Json], currency: str, title: str = "Trades") -> None:
    say(f"{title}, with prices in {currency} per kWh" if trades else "No trades")
    if not trades:
        return
    titles = {
        "buyer": "Buyer",
        "seller": "Seller",
        "cleared_kw": "Cleared kW",
        "approved_kw": "Approved kW",
        "buyer_price": "Buyer pays",
        "seller_price": "Seller gets",
        "tariff": "Tariff",
    }
    rows = (
        ["(utility)" if trade[key] is None else trade[key] for key in titles]
        for trade in _in_order(trades, "buyer", "seller")
    )
    print_table(list(titles.values()), rows, names=2)


def print_traders(traders: list[Json], currency: str) -> None:
    titles = {
        "trader": "Trader",
        "side": "Side",
        "price": "Price",
        "cleared_kw": "Cleared kW",
        "approved_kw": "Approved kW",
        "backup_kw": "Backup kW",
        "unserved_kw": "Unserved kW",
        "net": f"Net {currency}",
        "metered_kw": "Metered kW",
        "deviation_net": "Deviation",
        "savings": "Savings",
    }
    shown = [key for key in titles if any(t.get(key) for t in traders) or key == "approved_kw"]
    if traders:
        print()
        rows = ([_cell(t, key) for key in shown] for t in _in_order(traders, "trader"))
        print_table([titles[key] for key in shown], rows, names=2)


def _cell(trader: Json, key: str) -> object:
    """The price of a trader that trades nothing is no price of the market, and is left out."""
    if trader[key] is None or (key == "price" and not trader["cleared_kw"]):
        return ""
    return cents(trader[key]) if key in ("net", "deviation_net", "savings") else trader[key]


def _print_reasons(traders: list[Json]) -> None:
    """Of the bids that were cut, the largest cuts first, and then of those left out."""
    hit = [t for t in traders if not t["cleared_kw"] or t["approved_kw"] < t["cleared_kw"]]
    if hit:
        print()
    ranked = sorted(_in_order(hit, "trader"), key=lambda t: t["approved_kw"] - t["cleared_kw"])
    shown = ranked if len(hit) == MOST_REASONS + 1 else ranked[:MOST_REASONS]
    for trader in shown:
        say(f"{trader['trader']}: {trader['reason']}")
    if len(hit) > len(shown):
        say(f"{len(hit) - MOST_REASONS} more were left out or cut. --json has every bid's reason.")


def print_windows(title: str, windows: list[tuple[str, Json]], currency: str) -> None:
    """A line for each named window, and their total."""
    figures = [
        (
            len(w["trades"]),
            *_quantities(w),
            sum(Decimal(trader["savings"]) for trader in w["traders"]),
            Decimal(w["utility"]["tariff_income"]),
        )
        for _, w in windows
    ]
    rows = [
        (name, w["grid"]["status"], *row[:3], *map(cents, row[3:]))
        for (name, w), row in zip(windows, figures, strict=True)
    ]
    trades, _, _, saved, tariffs = map(sum, zip(*figures, strict=True))
    header = title, "Grid", "Trades", "Cleared kW", "Cut kW", f"Saved {currency}", "Tariffs"
    total = "Total", "", trades, "", "", cents(saved), cents(tariffs)
    print_table(header, [*rows, total], names=2)


def _print_totals(windows: list[Json], currency: str) -> None:
    sums: dict[str, Counter[str]] = defaultdict(Counter)
    for window in windows:
        hours = Decimal(str(window["minutes"])) / 60
        for row in window["traders"]:
            cleared, approved, backup = (
                Decimal(str(row[f"{key}_kw"])) * hours for key in ("cleared", "approved", "backup")
            )
            sums[row["trader"]].update(
                {
                    row["side"]: approved + backup,
                    "cut": cleared - approved,
                    "net": Decimal(row["net"]) + Decimal(row.get("deviation_net", 0)),
                    "savings": Decimal(row["savings"]),
                }
            )
    totals = _in_order([{"trader": name, "sums": own} for name, own in sums.items()], "trader")
    rows = (
        [
            each["trader"],
            *(f"{each['sums'][key]:.1f}" for key in ("buy", "sell", "cut")),
            *(cents(each["sums"][key]) for key in ("net", "savings")),
        ]
        for each in totals
    )
    print_table(("Trader", "Bought kWh", "Sold kWh", "Cut kWh", f"Net {currency}", "Savings"), rows)


def _in_order(rows: list[Json], *keys: str) -> list[Json]:
    """B2 before B10, and the utility last."""
    from offchain.tables.words import natural_order

    return sorted(rows, key=lambda r: [(r[k] is None, natural_order(r[k] or "")) for k in keys])


def _quantities(window: Json) -> tuple[float, float]:
    """The kW cleared and the kW curtailed."""
    cleared, approved = (
        sum(t[key] for t in window["trades"]) for key in ("cleared_kw", "approved_kw")
    )
    return round(cleared, 3), round(abs(cleared - approved), 3)


def _some(names: list[str]) -> str:
    more = len(names) - MOST_LIMITS_NAMED
    return "; ".join(names[:MOST_LIMITS_NAMED]) + (f"; and {more} more" if more > 0 else "")
