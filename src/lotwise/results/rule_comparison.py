"""The marginal-savings rule beside the best fixed reorder points."""

from dataclasses import dataclass

import pandas as pd

from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report
from lotwise.results.result import Result


@dataclass(kw_only=True, repr=False, eq=False)
class RuleComparison(Report):
    """`policies` has a row for each way to order, with what the rule saves on it and that saving's paired interval."""

    policies: pd.DataFrame
    rule: Result

    def _content(self) -> dict[str, object]:
        return {
            "model": self.rule.model,
            "policies": self.policies,
            "sites": self.rule.sites,
            "warehouses": self.rule.warehouses,
        }

    def _view(self) -> View:
        sections = [*self.rule._view().sections[:1], Section("Policies", self.policies)]
        chart = Chart("Simulated cost", "bars", self.policies, ["total_cost"], "Cost per time unit", "half_width")
        return View("Marginal savings against the best fixed reorder points", {}, sections, [chart])
