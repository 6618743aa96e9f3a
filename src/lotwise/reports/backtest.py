"""What a policy promised, beside what it delivered on sales that it never saw."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lotwise.formulations.contracts import DECISIONS
from lotwise.formulations.inputs.problem import labels
from lotwise.reports.rendering.cells import heading, number
from lotwise.reports.rendering.view import Chart, Section, View
from lotwise.reports.report import Report
from lotwise.reports.result import one_table

_BRIEF = [
    "item",
    "name",
    *DECISIONS,
    "promised_fill_rate",
    "fill_rate",
    "baseline_fill_rate",
    "average_stock",
    "predicted_cost",
    "cost",
]
# Fill rates are the same service if they differ by less than this, and by less than this share of what is unmet.
_SAME_SERVICE, _SAME_SHORTFALL = 0.002, 0.2


def saving_on(other: dict[str, float], fill_rate: float, total_cost: float) -> float | None:
    allowed = max(min(_SAME_SERVICE, _SAME_SHORTFALL * (1 - fill_rate)), 1e-4)
    if abs(other["fill_rate"] - fill_rate) > allowed or not other["total_cost"]:
        return None
    return 1 - total_cost / other["total_cost"]


@dataclass(kw_only=True, repr=False, eq=False)
class Backtest(Report):
    """Overall fill rates are weighted by demand, and costs are for one period.

    `baseline` is the spreadsheet rule as it stands, and `tuned_baseline` that rule at the same delivered fill rate.
    """

    model: str
    formulation: str
    split: str | None  # the last period that was fitted on; None if a given policy was replayed on all
    period: str
    fill_rate: float
    promised_fill_rate: float | None
    total_cost: float
    predicted_cost: float | None
    average_stock: float
    cost_by_kind: dict[str, float]
    baseline: dict[str, float]
    tuned_baseline: dict[str, float]
    sites: pd.DataFrame
    warehouses: pd.DataFrame = field(default_factory=pd.DataFrame)
    periods: pd.DataFrame

    @property
    def saving(self) -> float | None:
        """What the policy saves on the tuned baseline, as a share of its cost. None unless both serve alike."""
        return saving_on(self.tuned_baseline, self.fill_rate, self.total_cost)

    def _verdict(self) -> str:
        if (saving := self.saving) is None:
            return "which is not the same service, so the costs cannot be compared."
        return f"so this policy is {abs(saving):.1%} {'cheaper' if saving >= 0 else 'dearer'}."

    def _content(self) -> dict[str, Any]:
        names = (
            "model formulation split period fill_rate promised_fill_rate total_cost predicted_cost average_stock "
            "cost_by_kind baseline tuned_baseline saving sites warehouses periods"
        )
        return {name: getattr(self, name) for name in names.split()}

    def _summary(self) -> dict[str, str]:
        first, last = self.periods["period"].iloc[[0, -1]]
        unseen = ", which the plan never saw" if self.split else ""
        promise = "" if self.promised_fill_rate is None else f", against a promise of {self.promised_fill_rate:.1%}"
        predicted = "" if self.predicted_cost is None else f", against a prediction of {number(self.predicted_cost)}"
        return {
            "Service": f"From {first} to {last}{unseen}, {self.fill_rate:.1%} of demand was met from stock{promise}.",
            "Cost": (
                f"It cost {number(self.total_cost)} a {self.period}{predicted}, with {number(self.average_stock)} "
                "units in stock."
            ),
            "Against the spreadsheet rule": (
                f"The spreadsheet rule met {self.baseline['fill_rate']:.1%} for "
                f"{number(self.baseline['total_cost'])}. Tuned with hindsight to "
                f"{self.tuned_baseline['fill_rate']:.1%}, it cost {number(self.tuned_baseline['total_cost'])}, "
                f"{self._verdict()}"
            ),
        }

    def _view(self) -> View:
        own = {name: getattr(self, name) for name in ("fill_rate", "total_cost", "average_stock")}
        rows = {
            "Promised": {"fill_rate": self.promised_fill_rate, "total_cost": self.predicted_cost},
            "Delivered": own,
            "Spreadsheet rule": self.baseline,
            "Spreadsheet rule, tuned": self.tuned_baseline,
        }
        methods = pd.DataFrame(rows.values(), dtype=float)[list(own)]
        methods.insert(0, "policy", list(rows))
        worst_first = self.sites.sort_values("fill_rate", kind="stable")
        kinds = pd.DataFrame({"kind": map(heading, self.cost_by_kind), "cost": self.cost_by_kind.values()})
        charts = [
            Chart("Stock over time", "lines", self.periods, ["average_stock", "baseline_average_stock"], "Units"),
            Chart("Demand not met from stock", "lines", self.periods, ["unmet", "baseline_unmet"], "Units"),
            Chart("Cost by kind", "bars", kinds, ["cost"], f"Cost per {self.period}"),
        ]
        worst = worst_first.dropna(subset="fill_rate").head(12)
        rates = pd.DataFrame(
            {"site": labels(worst), "fill_rate": worst["fill_rate"], "promised": worst["promised_fill_rate"]}
        )
        charts.insert(2, Chart("The worst sites", "gaps", rates, ["fill_rate", "promised"], "Demand met from stock, %"))
        sections = [
            Section("Sites, the worst first", one_table(worst_first, self.warehouses, pd.DataFrame()), _BRIEF),
            Section("Overall", methods),
            Section("Periods", self.periods, listed=False, folded=True),
        ]
        return View(f"{self.model.capitalize()}: backtest", {}, sections, charts, self._summary())
