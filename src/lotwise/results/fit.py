"""The demand that a history gives."""

from dataclasses import dataclass, field

import pandas as pd

from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report


@dataclass(kw_only=True, repr=False, eq=False)
class Fit(Report):
    """`sites` has the demand of one `period`. `left_out` has the other series, each with the reason."""

    sites: pd.DataFrame
    period: str
    missing: str
    returns: str
    left_out: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _content(self) -> dict[str, object]:
        return {
            "period": self.period,
            "missing": self.missing,
            "returns": self.returns,
            "sites": self.sites,
            "left_out": self.left_out,
        }

    def _view(self) -> View:
        facts = {
            "Series": len(self.sites),
            "Time unit": f"one {self.period}; give lead times and cost rates in it",
            "Missing periods": self.missing,
            "Returns": self.returns,
        }
        spread = pd.DataFrame({"deviation over mean": self.sites["demand_sd"] / self.sites["demand_mean"]})
        chart = Chart("How variable demand is", "histogram", spread, list(spread), "Series")
        return View(
            "Demand fitted from history",
            facts,
            [Section("Sites", self.sites), *([Section("Left out", self.left_out)] if len(self.left_out) else [])],
            [chart],
        )
