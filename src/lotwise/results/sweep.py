"""The best policy at each value of an input."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lotwise.formulations.contracts import DECISIONS
from lotwise.formulations.errors import LotwiseError
from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report
from lotwise.results.result import Result


def _summary(result: Result) -> dict[str, Any]:
    row = {"status": result.status, "total_cost": result.total_cost}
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
    """`results` has a `Result` for each of `values`, or None where there is no policy; `table` sums them up."""

    name: str
    values: list[float]
    results: list[Result | None]
    _errors: dict[int, LotwiseError]
    _relative: bool

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            _summary(result) if result else {"status": self._errors[k].status} for k, result in enumerate(self.results)
        ]
        return pd.DataFrame([{"value": value} | row for value, row in zip(self.values, rows, strict=True)])

    def _content(self) -> dict[str, object]:
        points = [
            {"value": value}
            | (
                result.to_dict()
                if result
                else {"status": self._errors[k].status, "total_cost": None, "message": str(self._errors[k])}
            )
            for k, (value, result) in enumerate(zip(self.values, self.results, strict=True))
        ]
        return {"vary": self.name, "relative": self._relative, "points": points}

    def _view(self) -> View:
        table, label = self.table, self.name + " (multiple)" * self._relative
        pieces = [
            result._policy_table().assign(value=value)
            for value, result in zip(self.values, self.results, strict=True)
            if result
        ]
        policies = pd.concat(pieces, ignore_index=True)
        policies.insert(0, "value", policies.pop("value"))
        ordered = table.sort_values("value").rename(columns={"value": label if label not in table else f"{label} "})
        charts = [
            Chart("Total cost", "lines", ordered, ["total_cost"], "Cost per time unit"),
            Chart("Service", "lines", ordered, ["mean_fill_rate", "lowest_fill_rate"], "Fill rate"),
        ]
        if "stock_value" in table:
            curve = table.dropna(subset="stock_value").sort_values("stock_value")[
                ["stock_value", "fill_rate_by_value", "fill_rate_by_units"]
            ]
            charts.insert(0, Chart("Service against stock", "lines", curve, list(curve)[1:], "Fill rate"))
        return View(
            f"Sweep over {label}", {}, [Section("Sweep", table), Section("Policies", policies, listed=False)], charts
        )
