"""The best policy at each value of an input."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import DECISIONS
from lotwise.formulations.errors import LotwiseError
from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report
from lotwise.results.result import Result

_MOST_LINES = 5


def _summary(result: Result) -> dict[str, Any]:
    row = {"status": result.status, "total_cost": result.total_cost}
    row |= {} if result.objective is None else {"objective": result.objective}
    if len(result.sites) == 1:
        row |= {name: result.sites[name].iat[0] for name in DECISIONS if name in result.sites}
    row |= {"mean_fill_rate": result.sites["fill_rate"].mean(), "lowest_fill_rate": result.sites["fill_rate"].min()}
    row |= {
        f"total_{name}": result.sites[name].sum() for name in ("safety_stock", "average_stock") if name in result.sites
    }
    row |= result.overall
    if len(result.constraints) and result.constraints["name"].nunique() == 1:
        row["shadow_price"] = result.constraints["shadow_price"].sum()
    return row | {"iterations": result.iterations}


@dataclass(kw_only=True, repr=False, eq=False)
class Sweep(Report):
    """`results` has a `Result` for each of `values`, or None where there is no policy; `table` sums them up.

    With a second input, `values` and `second_values` have an entry for each pair.
    """

    name: str
    values: list[float]
    results: list[Result | None]
    _errors: dict[int, LotwiseError]
    _relative: bool
    second_name: str | None = None
    second_values: list[float] = field(default_factory=list)
    _second_relative: bool = False

    def _points(self) -> list[dict[str, float]]:
        if self.second_name is None:
            return [{"value": value} for value in self.values]
        return [{"value": a, "second_value": b} for a, b in zip(self.values, self.second_values, strict=True)]

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            _summary(result) if result else {"status": self._errors[k].status} for k, result in enumerate(self.results)
        ]
        return pd.DataFrame([point | row for point, row in zip(self._points(), rows, strict=True)])

    def _content(self) -> dict[str, object]:
        points = [
            point
            | (
                result.to_dict()
                if result
                else {"status": self._errors[k].status, "total_cost": None, "message": str(self._errors[k])}
            )
            for k, (point, result) in enumerate(zip(self._points(), self.results, strict=True))
        ]
        second = {"second_vary": self.second_name, "second_relative": self._second_relative} if self.second_name else {}
        return {"vary": self.name, "relative": self._relative, **second, "points": points}

    def _lines_by_second(self, label: str) -> list[Chart]:
        """A line for each of the second input's values, or for five spread over them."""
        charts = []
        for title, measure, axis in (
            ("Total cost", "total_cost", "Cost per time unit"),
            ("Service", "mean_fill_rate", "Fill rate"),
        ):
            lines = self.table.pivot_table(measure, "value", "second_value").rename_axis(label)
            lines = lines.iloc[:, np.unique(np.linspace(0, lines.shape[1] - 1, _MOST_LINES).round().astype(int))]
            lines.columns = [f"{self.second_name} {value:g}{'x' * self._second_relative}" for value in lines]
            charts.append(Chart(title, "lines", lines.reset_index(), list(lines), axis))
        return charts

    def _view(self) -> View:
        table, label = self.table, self.name + " (multiple)" * self._relative
        pieces = [
            result._policy_table().assign(**point)
            for point, result in zip(self._points(), self.results, strict=True)
            if result
        ]
        policies = pd.concat(pieces, ignore_index=True)
        for position, name in enumerate(self._points()[0]):
            policies.insert(position, name, policies.pop(name))
        sections = [Section("Sweep", table), Section("Policies", policies, listed=False)]
        if self.second_name:
            return View(f"Sweep over {label} and {self.second_name}", {}, sections, self._lines_by_second(label))
        ordered = table.sort_values("value").rename(columns={"value": label if label not in table else f"{label} "})
        charts = [
            Chart("Total cost", "lines", ordered, ["total_cost"], "Cost per time unit"),
            Chart("Service", "lines", ordered, ["mean_fill_rate", "lowest_fill_rate"], "Fill rate"),
        ]
        if "objective" in table:
            charts.insert(0, Chart("Your objective", "lines", ordered, ["objective"], "Objective"))
        if "stock_value" in table:
            curve = table.dropna(subset="stock_value").sort_values("stock_value")[
                ["stock_value", "fill_rate_by_value", "fill_rate_by_units"]
            ]
            charts.insert(0, Chart("Service against stock", "lines", curve, list(curve)[1:], "Fill rate"))
        return View(f"Sweep over {label}", {}, sections, charts)
