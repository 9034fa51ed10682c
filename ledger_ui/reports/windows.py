"""The section that sets the windows of a case side by side."""

from collections import Counter
from collections.abc import Callable, Mapping

from ledger_ui.charts import Chart, Point, Series
from ledger_ui.reports.market import savings_table
from ledger_ui.reports.parts import Cell, Number, Section, Table, amount, counted, kwh, plotted
from offchain.market.study import Outcome, curtailed_w


def overview(outcomes: Mapping[str, Outcome], seconds: int, currency: str) -> Section:
    """`outcomes` is by each window's start."""
    energies: dict[str, Callable[[Outcome], Number]] = {
        "Between peers": lambda o: kwh(o.approved.peer_w, seconds),
        "From the utility": lambda o: kwh(o.approved.utility_sells_w, seconds),
        "To the utility": lambda o: kwh(o.approved.utility_buys_w, seconds),
        "Curtailed": lambda o: kwh(curtailed_w(o.clearing, o.approval), seconds),
    }
    sums: dict[str, Callable[[Outcome], Number]] = {
        "Welfare": lambda o: amount(o.approved.welfare),
        "Tariff income": lambda o: amount(o.approved.tariff_income),
        "Cost of losses": lambda o: amount(o.losses.cost),
        "Savings": lambda o: amount(sum(o.savings.values())),
    }
    header = [
        "Window",
        "Status",
        *(f"{e} (kWh)" for e in energies),
        *(f"{s} ({currency})" for s in sums),
    ]
    rows: list[list[Cell]] = [
        [start, o.assessment.status, *(measure(o) for measure in (energies | sums).values())]
        for start, o in outcomes.items()
    ]
    one_day = len({start[:10] for start in outcomes}) == 1
    ticks = [
        start[11 if one_day else 0 : -1].replace("T", " ").removesuffix(":00") for start in outcomes
    ]

    def series(name: str, measure: Callable[[Outcome], Number]) -> Series:
        points = zip(ticks, outcomes.values(), strict=True)
        return Series(name, [Point(tick, plotted(measure(o))) for tick, o in points])

    played = outcomes.values()
    saved: Counter[str] = Counter()
    for each in played:
        saved.update(each.savings)
    cut_w = sum(curtailed_w(o.clearing, o.approval) for o in played)
    finding = (
        f"Over {counted(len(played), 'window')}, peers trade "
        f"{kwh(sum(o.approved.peer_w for o in played), seconds)} kWh, after "
        f"{kwh(cut_w, seconds)} kWh are curtailed. "
        f"Traders save {amount(saved.total())} {currency} against the utility alone. "
        f"The tariff brings in {amount(sum(o.approved.tariff_income for o in played))} {currency}, "
        f"and losses cost {amount(sum(o.losses.cost for o in played))}."
    )
    money = [series(name, sums[name]) for name in ("Tariff income", "Cost of losses")]
    axis = "Window's start (UTC)"
    return Section(
        "windows",
        "All windows",
        "",
        [finding],
        [
            Chart("Energy, after approval", axis, "kWh", [series(*e) for e in energies.items()]),
            Chart("Tariff income and the cost of losses", axis, currency, money),
        ],
        [
            Table("windows", "Each window, after approval", header, rows, texts=2),
            savings_table("total_savings", "Savings over all windows", saved, currency),
        ],
    )
