"""The sections on the trading tariff: its effect, the revenue breakup, and what it covers."""

from collections.abc import Callable

from ledger_ui.charts import Chart, Point, Series
from ledger_ui.reports.comparison import Comparison
from ledger_ui.reports.parts import (
    Number,
    Section,
    Table,
    amount,
    compared,
    kw,
    kwh,
    plotted,
    price,
)
from offchain.market.study import Accounts, Outcome, Study


def sweep(study: Comparison, currency: str) -> Section:
    rises, seconds, unit = study.sweep, study.seconds, f"{currency}/kWh"
    first, last = rises[0], rises[-1]
    traded = _change(kwh(first.peer_w, seconds), kwh(last.peer_w, seconds))
    income = _change(amount(first.tariff_income), amount(last.tariff_income))
    finding = (
        f"With every tariff doubled, the energy between peers {traded} kWh, and tariff income "
        f"{income} {currency}."
    )
    energy = [Point(r.percent, plotted(kwh(r.peer_w, seconds))) for r in rises]
    averages = [
        Series("Over trades", [Point(r.percent, plotted(price(r.traded_price))) for r in rises]),
        Series("Over all pairs", [Point(r.percent, plotted(price(r.pair_price))) for r in rises]),
    ]
    table = Table(
        "tariff_sweep",
        "The market at each rise",
        [
            "Rise (%)",
            "Between peers (kWh)",
            f"Average price over trades ({unit})",
            f"Average price over all pairs ({unit})",
            f"Welfare ({currency})",
            f"Tariff income ({currency})",
        ],
        [
            [
                str(r.percent),
                kwh(r.peer_w, seconds),
                price(r.traded_price),
                price(r.pair_price),
                amount(r.welfare),
                amount(r.tariff_income),
            ]
            for r in rises
        ],
    )
    axis = "Rise in the tariff (%)"
    return Section(
        "sweep",
        "Raising the tariff",
        "Figs. 5 and 6",
        [
            finding,
            "The average over trades is weighted by energy. The average over all pairs counts "
            "each allowed pair once, at its seller's price plus its tariff, trading or not.",
        ],
        [
            Chart("Energy between peers", axis, "kWh", [Series("Cleared", energy)]),
            Chart("Average price to buyers", axis, unit, averages),
        ],
        [table],
    )


def _change(was: Number, now: Number) -> str:
    return f"stays at {was}" if was == now else f"goes from {was} to {now}"


def revenue(study: Comparison, currency: str) -> Section:
    columns: dict[str, Accounts | None] = {
        "Traditional": study.traditional,
        "Without tariff": study.untaxed,
        "With tariff": study.cleared,
        "After approval": study.approved,
    }
    table = compared(
        "revenue",
        f"Revenue ({currency})",
        columns,
        {
            "Buyers pay for peer trades": lambda a: amount(a.buyers_pay_peers),
            "Sellers get for peer trades": lambda a: amount(a.sellers_get_from_peers),
            "Utility's tariff income": lambda a: amount(a.tariff_income),
            "Buyers pay the utility": lambda a: amount(a.buyers_pay_utility),
            "Utility pays sellers": lambda a: amount(a.sellers_get_from_utility),
            "Utility pays at wholesale": lambda a: amount(a.wholesale_cost),
            "Utility's profit on energy": lambda a: amount(a.energy_profit),
        },
    )
    finding = (
        f"The utility makes {amount(study.traditional.utility_income)} {currency} in the "
        f"traditional market, {amount(study.untaxed.utility_income)} when peers trade for free, "
        f"and {amount(study.cleared.utility_income)} with the tariff. It buys what it "
        f"lacks, and sells what it has over, at the wholesale price of "
        f"{price(study.wholesale_price)} {currency}/kWh."
    )
    return Section("revenue", "Revenue breakup", "Table II", [finding], [], [table])


def losses(study: Study, currency: str) -> Section:
    own, seconds = study.outcome, study.market.seconds
    derived = study.derived if isinstance(study.derived, Outcome) else None
    columns = {"The case's tariffs": own, "Derived tariffs": derived}
    sums: dict[str, Callable[[Outcome], Number | None]] = {
        "Tariff income": lambda o: amount(o.approved.tariff_income),
        "Cost of all losses": lambda o: amount(o.losses.cost),
        "Cost of added losses": lambda o: amount(o.added_losses.cost) if o.added_losses else None,
    }
    table = compared(
        "tariff_cover",
        "Income and losses, after approval",
        columns,
        {
            "Between peers (kWh)": lambda o: kwh(o.approved.peer_w, seconds),
            "All losses (kW)": lambda o: kw(o.losses.power_w),
            "Losses that peer trades add (kW)": lambda o: (
                kw(o.added_losses.power_w) if o.added_losses else None
            ),
            **{f"{label} ({currency})": measure for label, measure in sums.items()},
            f"Income less all losses ({currency})": lambda o: amount(
                o.approved.tariff_income - o.losses.cost
            ),
        },
    )
    bars = [
        Series(label, [Point(name, plotted(measure(o))) for name, o in columns.items() if o], "bar")
        for label, measure in sums.items()
    ]
    finding = (
        f"The tariff brings in {amount(own.approved.tariff_income)} {currency}, and the network's "
        f"losses cost {amount(own.losses.cost)} at the wholesale price."
    )
    method = (
        "Added losses are measured against the same window with no peer trades, and are negative "
        "where local supply relieves the network. Derived tariffs are what the "
        "tariffs command gives for the pairs that the case allows."
    )
    return Section(
        "losses",
        "Tariff income against the cost of losses",
        "",
        [finding, method],
        [Chart("Income and cost", "", currency, bars)],
        [table],
        [] if derived else [f"No tariffs could be derived: {study.derived}"],
    )
