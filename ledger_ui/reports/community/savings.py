"""The sections on money: who saves what, and how the price rule divides it."""

from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from ledger_ui.charts import Chart
from ledger_ui.reports.community.wording import (
    cents,
    energy_kwh,
    in_unit,
    month_name,
    percent,
    priced,
    series,
)
from ledger_ui.reports.parts import Cell, Section, Table, price
from offchain.community.outcome import Outcome
from offchain.community.results import Sums, by_member, by_month, summed
from offchain.community.sharing import PriceRule, share
from offchain.community.types import Community, UtilityPrice
from offchain.units import MILLION, counted

_MOST_BARS = 12
_MOST_MONTHS = 13


def savings(outcome: Outcome) -> Section:
    currency, members, months = outcome.community.currency, by_member(outcome), by_month(outcome)
    everyone = summed(outcome.accounts.statements)
    ranked = sorted(members, key=lambda name: -members[name]["savings"])
    most, least = (members[ranked[at]]["savings"] for at in (0, -1))
    middle = median(sums["savings"] for sums in members.values())
    findings = [
        f"Together the members pay {priced(everyone['cost'], currency)} for their energy, after "
        f"what they earn. Alone with the utility it would be {cents(everyone['cost_alone'])}, so "
        f"they save {cents(everyone['savings'])}. A member saves from {cents(least)} to "
        f"{cents(most)}, and half of them {cents(round(middle))} or more.",
        f"{_terms(outcome.community)} A negative cost is income.",
    ]
    if outcome.storage:
        findings.append("Savings include the batteries' part. Alone means with no battery either.")
    top, axis = ranked[:_MOST_BARS], currency or "Savings"
    title = "Savings by member" if top == ranked else f"The {len(top)} members that save most"
    charts = [Chart(title, "", axis, [series("Savings", top, _saved(members, top), "bar")])]
    money = (in_unit(label, currency) for label in ("Saves", "Cost alone", "Cost"))
    header = ["Member", *money, "Drew (kWh)", "of it shared", "Fed in (kWh)", "of it shared"]
    rows = [_row(name, sums) for name, sums in members.items()] + [_row("All members", everyone)]
    tables = [Table("", "Each member", header, rows, main=True)]
    if len(months) > 1:
        bars = series("Savings", map(month_name, months), _saved(months, list(months)), "bar")
        charts.append(Chart("Savings by month", "", axis, [bars]))
        tables += _monthly(outcome, months)
    return Section("savings", "Savings", "", findings, charts, tables, outcome.warnings)


def _saved(groups: dict[str, Sums], names: list[str]) -> list[float]:
    return [round(groups[name]["savings"] / MILLION, 2) for name in names]


def _row(name: str, sums: Sums) -> list[Cell]:
    return [
        name,
        *(cents(sums[key]) for key in ("savings", "cost_alone", "cost")),
        energy_kwh(sums["import_kwh"]),
        percent(sums["bought_kwh"], sums["import_kwh"]),
        energy_kwh(sums["export_kwh"]),
        percent(sums["sold_kwh"], sums["export_kwh"]),
    ]


def _monthly(outcome: Outcome, months: dict[str, Sums]) -> list[Table]:
    """One table, or one for each year where the months would not fit across a page."""
    saved = {(s.member, s.month): cents(s.savings) for s in outcome.accounts.statements}
    years = dict.fromkeys(month[:4] for month in months) if len(months) > _MOST_MONTHS else [""]
    title, tables = in_unit("Savings by member and month", outcome.community.currency), []
    for year in years:
        shown = [month for month in months if month.startswith(year)]
        rows: list[list[Cell]] = [
            [member.name, *(saved.get((member.name, month)) for month in shown)]
            for member in outcome.community.members
        ]
        rows.append(["All members", *(cents(months[month]["savings"]) for month in shown)])
        header = ["Member", *map(month_name, shown)]
        tables.append(Table("", f"{title} {year}".rstrip(), header, rows))
    return tables


def _span(values: list[float]) -> str:
    low, high = price(round(min(values))), price(round(max(values)))
    return f"{low}" if low == high else f"{low} to {high}"


def _price_span(prices: UtilityPrice) -> str:
    own = prices.own[~np.isnan(prices.own)].tolist()
    common = [prices.common.min(), prices.common.max()] if len(own) < len(prices.own) else []
    return _span(own + common)


def _terms(community: Community) -> str:
    tariffs = [community.tariff, *(zone.tariff for zone in community.zones)]
    return (
        f"For each kWh the utility charges {_price_span(community.retail)}, pays "
        f"{_price_span(community.feed_in)} for feed-in, and takes a tariff of "
        f"{_span([tariff for tariff in tariffs if tariff is not None])} on what is shared."
    )


class _Split(NamedTuple):
    kwh: float
    earned: float
    buyers: float
    sellers: float


def _split(community: Community, rule: PriceRule) -> _Split:
    sums = np.zeros(len(_Split._fields))
    for _, rows in community.windows.months():
        terms = replace(community.terms(rows), price=rule)
        shared = share(community.drawn[rows], community.fed[rows], terms)
        sums += [each.sum() for each in (shared.sold, shared.earned, *shared.gains(terms))]
    return _Split(*sums.tolist())


def price_rules(outcome: Outcome) -> Section:
    community, currency = outcome.community, outcome.community.currency
    rules: list[PriceRule] = [community.price, "middle", "market"]
    names = {r: f"Fixed at {price(r)}" if isinstance(r, int) else r.capitalize() for r in rules}
    names[community.price] += " (in use)"
    splits = {name: _split(community, rule) for rule, name in names.items()}
    rows: list[list[Cell]] = [
        [
            name,
            price(round(split.earned / split.kwh)) if split.kwh else None,
            cents(split.buyers),
            cents(split.sellers),
            percent(split.sellers, split.buyers + split.sellers),
        ]
        for name, split in splits.items()
    ]
    buyers = [round(split.buyers / MILLION, 2) for split in splits.values()]
    sellers = [round(split.sellers / MILLION, 2) for split in splits.values()]
    bars = [
        series("Buyers", splits, buyers, "bar"),
        series("Sellers", splits, sellers, "bar", "orange"),
    ]
    findings = [
        "The price rule divides the gain of sharing between those who buy and those who sell. "
        "Middle gives each side half. Market is the price that an auction would reach: buyers "
        "gain all while energy is left over, and sellers gain all while it is scarce.",
    ]
    if outcome.storage:
        findings.append("These gains are those of sharing alone, with the batteries running.")
    if holders := sum(bool(member.share) for member in community.members):
        findings.append(f"Energy goes by fixed shares, which {counted(holders, 'member')} hold.")
    header = ["Rule", "Seller's mean price", "Buyers gain", "Sellers gain", "Sellers' part"]
    chart = Chart("Who gains under each rule", "", currency or "Gain", bars, stacked=True)
    table = Table("", in_unit("The rules side by side", currency), header, rows)
    return Section("prices", "Price rules", "", findings, [chart], [table])
