"""Simulated cost and service, with intervals, beside the model's prediction."""

from dataclasses import dataclass, field

import pandas as pd

from lotwise.formulations.contracts import DECISIONS
from lotwise.results.rendering.cells import heading
from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report
from lotwise.results.result import one_table

_COMPARED = ("fill_rate", "average_stock", "shortfall", "delay", "transfers")


@dataclass(kw_only=True, repr=False, eq=False)
class Simulation(Report):
    """Each measure in the tables comes with `<measure>_half_width` (95%) and, if modelled, `predicted_<measure>`."""

    model: str
    formulation: str
    total_cost: float
    total_cost_half_width: float
    predicted_cost: float | None
    costs: pd.DataFrame  # by kind
    sites: pd.DataFrame
    warehouses: pd.DataFrame = field(default_factory=pd.DataFrame)
    pools: pd.DataFrame = field(default_factory=pd.DataFrame)
    seed: int
    replications: int
    horizon: float  # of each replication; the longest, if items differ
    events: int

    def _content(self) -> dict[str, object]:
        names = (
            "model formulation total_cost total_cost_half_width predicted_cost costs seed "
            "replications horizon events sites warehouses"
        )
        by_kind = dict(zip(self.costs["kind"], self.costs["cost"], strict=True))
        pools = {"pools": self.pools} if len(self.pools) else {}
        return (
            {"status": "simulated"}
            | {name: getattr(self, name) for name in names.split()}
            | {"cost_by_kind": by_kind}
            | pools
        )

    def _view(self) -> View:
        facts: dict[str, object] = {
            "Simulated cost": self.total_cost,
            "± (95%)": float(f"{self.total_cost_half_width:.3g}"),
        }
        if self.predicted_cost is not None:
            facts[f"Predicted ({self.formulation})"] = self.predicted_cost
        facts["Run"] = (
            f"{self.replications} × {self.horizon:,.4g} time units, {self.events:,} demands, seed {self.seed}"
        )
        brief = ["item", "name", *DECISIONS]
        for name in _COMPARED:
            brief += [name, *[f"{name}_half_width"] * (name == "fill_rate"), f"predicted_{name}"]
        costs = self.costs.assign(kind=self.costs["kind"].map(heading))
        series = costs.rename(columns={"cost": "simulated", "predicted_cost": "predicted"})
        shown = ["simulated"] + ["predicted"] * (self.predicted_cost is not None)
        charts = [Chart("Cost by kind", "bars", series, shown, "Cost per time unit", "half_width")]
        if "predicted_fill_rate" in self.sites:
            rates = self.sites[["predicted_fill_rate", "fill_rate", "fill_rate_half_width"]]
            charts.append(
                Chart(
                    "Fill rate at each site",
                    "points",
                    rates,
                    ["fill_rate"],
                    "Simulated fill rate",
                    "fill_rate_half_width",
                )
            )
        table = one_table(self.sites, self.warehouses, self.pools)
        return View(
            f"{self.model.capitalize()}: simulation",
            facts,
            [Section("Policy", table, brief), Section("Cost by kind", costs)],
            charts,
        )
