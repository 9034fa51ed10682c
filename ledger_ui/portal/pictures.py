"""The charts of a member's month and day."""

from collections.abc import Sequence

from ledger_ui.charts import Chart, Colour, Point, Series
from ledger_ui.values import Data


def month_charts(month: Data, currency: str) -> list[Chart]:
    def bars(name: str, key: str, colour: Colour, digits: int) -> Series:
        days = month["days"]
        points = [Point(str(int(d["day"][8:])), round(float(d[key]), digits)) for d in days]
        return Series(name, points, "bar", colour)

    if not month["days"]:
        return []
    energy = [bars("Drawn", "import_kwh", "blue", 3), bars("Fed in", "export_kwh", "orange", 3)]
    money = [bars("Cost", "cost", "purple", 2), bars("Saved", "savings", "green", 2)]
    return [
        Chart("Energy each day", "Day", "kWh", energy),
        Chart("Cost and savings each day", "Day", currency, money),
    ]


def day_charts(order: Data) -> list[Chart]:
    """A price that holds all day needs no chart."""
    charts = []
    if usual := order["usual_kw"]:
        load = [
            Series("Drawn", _hourly([max(power, 0) for power in usual]), "bar", "blue"),
            Series("Fed in", _hourly([max(-power, 0) for power in usual]), "bar", "orange"),
        ]
        charts.append(Chart("Your usual day", "Hour", "kW", load, stacked=True))
    if len({(row["retail"], row["feed_in"]) for row in order["prices"]}) > 1:
        prices = [_price(order, "It charges", "retail", "blue")]
        prices.append(_price(order, "It pays", "feed_in", "orange"))
        charts.append(Chart("The utility's prices", "Hour", "ct a kWh", prices))
    return charts


def _hourly(values: Sequence[float]) -> list[Point]:
    return [Point(str(hour), value) for hour, value in enumerate(values)]


def _price(order: Data, name: str, key: str, colour: Colour) -> Series:
    rows = order["prices"]
    points = [Point(str(row["hour"]), round(float(row[key]) * 100, 4)) for row in rows]
    return Series(name, points, "step", colour)
