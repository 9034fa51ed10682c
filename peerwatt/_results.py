"""What the functions give: the command's JSON, shaped for a notebook."""

import copy
from collections.abc import Iterator, Mapping
from datetime import UTC, tzinfo
from decimal import Decimal
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from peerwatt._frames import frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from offchain.cases.case import Case

Json = dict[str, Any]
_ROWS_SHOWN = 12


class Answer(Mapping[str, Any]):
    """A command's JSON, which can be read by key as `offchain.api`'s is."""

    def __init__(self, data: Json) -> None:
        self._data = data

    def to_dict(self) -> Json:
        """What the command prints with `--json`. Money is in exact decimal strings."""
        return copy.deepcopy(self._data)

    def __getitem__(self, key: str) -> Any:
        return self._data[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)

    def _headline(self) -> str:
        return ", ".join(self._data)

    def _tables(self) -> Mapping[str, "DataFrame"]:
        return {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline()}>"

    def _repr_html_(self) -> str:
        shown = (
            f"<p><code>.{name}</code></p>{table.to_html(index=False, max_rows=_ROWS_SHOWN)}"
            for name, table in self._tables().items()
        )
        return f"<p><strong>{escape(self._headline())}</strong></p>{''.join(shown)}"


class Result(Answer):
    """Of `solve` or `run`. `window` counts from 1, and on a ledger is the window's number there."""

    def __init__(self, data: Json, case: "Case") -> None:
        super().__init__(data)
        self._case = case
        self._numbered = [(w.get("window", n), w) for n, w in enumerate(data["windows"], 1)]

    @property
    def currency(self) -> str:
        return str(self._data["currency"])

    def _rows(self, key: str) -> Iterator[Json]:
        return ({"window": n} | row for n, window in self._numbered for row in window.get(key, ()))

    @cached_property
    def trades(self) -> "DataFrame":
        """A row for each trade. A missing `buyer` or `seller` is the utility."""
        numbers = "cleared_kw approved_kw buyer_price seller_price tariff"
        return frame(self._rows("trades"), "buyer seller", numbers, "window")

    @cached_property
    def traders(self) -> "DataFrame":
        """A row for each bid, with its money, its savings and its reason."""
        numbers = "price cleared_kw approved_kw backup_kw unserved_kw net savings"
        return frame(self._rows("traders"), "trader side reason", numbers, "window")

    @cached_property
    def windows(self) -> "DataFrame":
        """A row for each window. `start` is in the case's time zone."""
        rows = [_window_row(number, window) for number, window in self._numbered]
        counts = [key for key in ("window", "sealed_bids", "rounds", "messages") if key in rows[0]]
        table = frame(rows, "start status", counts=" ".join(counts))
        return table.assign(start=local_times(table["start"], self._case.timezone))

    @cached_property
    def voltages(self) -> "DataFrame":
        """A row for each window and bus, after the approval. Empty with no network."""
        rows = (
            {"window": number, "bus": bus, "voltage_pu": voltage_pu}
            for number, window in self._numbered
            for bus, voltage_pu in window["grid"]["voltages_pu"].items()
        )
        return frame(rows, "bus", "voltage_pu", "window")

    @cached_property
    def breaches(self) -> "DataFrame":
        """Each way in which a rule of your own breaks one of the four conditions."""
        return frame(self._rows("breaches"), "breach", counts="window condition")

    @cached_property
    def batteries(self) -> "DataFrame":
        """A row for each window and battery."""
        return frame(self._rows("batteries"), "trader", "kw stored_kwh", "window")

    def plot(
        self, what: Literal["prices", "trades", "voltages"] | None = None, window: int | None = None
    ) -> "Figure":
        """A matplotlib figure of all three, or of one. Several windows are drawn over time."""
        from peerwatt._plots import plot

        return plot(self, self._case, what, window)

    def _headline(self) -> str:
        from offchain.units import counted

        windows = self._data["windows"]
        saved = sum(Decimal(row["savings"]) for window in windows for row in window["traders"])
        trades = sum(len(window["trades"]) for window in windows)
        statuses = " or ".join(sorted({window["grid"]["status"] for window in windows}))
        line = (
            f"{self._data['case']}, {counted(len(windows), 'window')}, {counted(trades, 'trade')}. "
            f"Traders saved {saved:z,.2f} {self.currency}. The grid is {statuses}."
        )
        if "welfare_missed" not in windows[0]:
            return line
        missed = sum(Decimal(window["welfare_missed"]) for window in windows)
        broken = sorted({n for window in windows for n in window["conditions_broken"]})
        which = f"condition{'s' * (len(broken) > 1)} {', '.join(map(str, broken))}"
        verdict = f"breaks {which}" if broken else "meets the four conditions"
        return f"{line} The rule {verdict}, and misses {missed:z,.2f} of welfare."

    def _tables(self) -> Mapping[str, "DataFrame"]:
        if len(self._numbered) > 1:
            columns = ["window", "start", "status", "cleared_kw", "approved_kw", "savings"]
            return {"windows": self.windows[columns]}
        return {
            "trades": self.trades.drop(columns="window").fillna(
                {"buyer": "(utility)", "seller": "(utility)"}
            ),
            "traders": self.traders[["trader", "side", "approved_kw", "net", "savings", "reason"]],
        }


def _window_row(number: int, window: Json) -> Json:
    own = {key: value for key, value in window.items() if not isinstance(value, list | dict)}
    grid = {key: value for key, value in window["grid"].items() if not isinstance(value, dict)}
    sums = {
        key: round(sum(trade[key] for trade in window["trades"]), 3)
        for key in ("cleared_kw", "approved_kw")
    }
    saved = float(sum(Decimal(row["savings"]) for row in window["traders"]))
    rule = {key: window[key] for key in ("conditions_broken",) if key in window}
    return {"window": number, **own, **rule, **sums, "savings": saved, **window["utility"], **grid}


def local_times(texts: Any, zone: tzinfo = UTC) -> Any:
    import pandas as pd

    return pd.to_datetime(texts, utc=True, format="ISO8601").dt.tz_convert(zone)


class Audit(Answer):
    """Of `audit`. It is true where the ledger passed."""

    def __init__(self, data: Json) -> None:
        super().__init__(data)
        self.ok: bool = data["ok"]
        self.fault: str | None = data["fault"]
        self.proved: list[str] = data["proved"]
        self.not_proved: list[str] = data["not_proved"]

    def __bool__(self) -> bool:
        return self.ok

    def _headline(self) -> str:
        return "The audit passed." if self.ok else f"The audit failed. {self.fault}"

    def _repr_html_(self) -> str:
        lists = (
            f"<p>{title}</p><ul>{''.join(f'<li>{escape(claim)}</li>' for claim in claims)}</ul>"
            for title, claims in (("Proved", self.proved), ("Not proved", self.not_proved))
            if claims
        )
        return super()._repr_html_() + "".join(lists)


class Flow(Answer):
    """Of `flow`."""

    def __init__(self, data: Json) -> None:
        super().__init__(data)
        self.load_kw: float = data["load_kw"]
        self.loss_kw: float = data["loss_kw"]

    @cached_property
    def voltages(self) -> "DataFrame":
        rows = ({"bus": bus, "voltage_pu": pu} for bus, pu in self._data["voltages_pu"].items())
        return frame(rows, "bus", "voltage_pu")

    def _headline(self) -> str:
        return f"{self.load_kw:z,.1f} kW of load, and {self.loss_kw:z,.1f} kW lost"

    def _tables(self) -> Mapping[str, "DataFrame"]:
        return {"voltages": self.voltages}


class Study(Answer):
    """Of `study`. `path` is the report's, where one was written. A notebook shows the report."""

    def __init__(self, data: Json, page: str, texts: Mapping[str, list[str]]) -> None:
        super().__init__(data)
        self.path = Path(data["report"]) if data["report"] else None
        self._page, self._texts = page, texts

    @cached_property
    def tables(self) -> dict[str, "DataFrame"]:
        """The report's tables, by the names of their CSV files."""
        import pandas as pd

        tables = {name: pd.DataFrame(rows) for name, rows in self._data["tables"].items()}
        for name, table in tables.items():
            for column in table.columns.difference(self._texts[name]):
                figures = pd.to_numeric(table[column], errors="coerce")
                if figures.count() == table[column].count():
                    table[column] = figures
        return tables

    def _headline(self) -> str:
        return str(self._data["summary"])

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{escape(self._page)}" width="100%" height="600"></iframe>'
