"""A policy with its cost and service."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import DECISIONS, Method
from lotwise.formulations.inputs.problem import PARTS, Policy, Problem
from lotwise.results.rendering.cells import heading, number
from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report

_BRIEF = [
    "item", "name", "supplied_by", *DECISIONS, "safety_stock", "on_time_fill_rate", "fill_rate", "stockout_probability",
    "average_stock", "shortfall", "delay", "stockout_duration", "transfers", "cost", "cost_of_uncertainty", "saving",
]  # fmt: skip
_FEW_CONSTRAINTS = 20
_TITLES = {
    "joint": "joint solve",
    "heuristic": "the paper's heuristic",
    "given": "given policy",
    "repaired": "repaired heuristic",
}


def by_customers(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables in the problem's order, with the hubs that have customers moved among the sites."""
    if not (sells := problem.sells("hubs")).any():
        return sites, hubs
    return pd.concat([sites, hubs[sells]], ignore_index=True), hubs[~sells].reset_index(drop=True)


def identity(problem: Problem, part: str) -> dict[str, Any]:
    """The columns that say which site a row of a result is, and how it orders if that is not the usual way."""
    table = problem.table(part)
    found = {name: table[name].to_numpy() for name in ("item", "name") if name in table}
    if problem.schema.is_tree:
        found["supplied_by"] = table["supplied_by"].to_numpy()
    if any(problem.orders_up_to(each).any() for each in PARTS):
        found["order_rule"] = np.where(problem.orders_up_to(part), "up-to", "batch").astype(object)
    for name, absent in (("review_period", 0.0), ("pack_size", np.nan), ("production_rate", np.nan)):
        if any(problem.given(each, name).any() for each in PARTS):
            found[name] = problem.given(part, name, absent)
    return found


def overall_facts(overall: dict[str, float]) -> dict[str, str]:
    shown = {
        "fill_rate_by_units": ("Service by units", "{:.1%}".format),
        "fill_rate_by_value": ("Service by value", "{:.1%}".format),
        "stock_value": ("Stock is worth", number),
        "price_of_a_point": ("One more point costs", number),
        "items_not_stocked": ("Items not stocked", "{:,}".format),
    }
    return {label: written(overall[name]) for name, (label, written) in shown.items() if name in overall}


def one_table(sites: pd.DataFrame, warehouses: pd.DataFrame, pools: pd.DataFrame) -> pd.DataFrame:
    """Sites and hubs together, with a column that says which each is."""
    parts = {role: table for role, table in (("site", sites), ("warehouse", warehouses), ("pool", pools)) if len(table)}
    table = pd.concat(parts.values(), ignore_index=True)
    if len(parts) > 1:
        table.insert(
            table.columns.get_loc("name") + 1, "role", [role for role, rows in parts.items() for _ in range(len(rows))]
        )
    return table


@dataclass(kw_only=True, repr=False, eq=False)
class Result(Report):
    """`sites`, `warehouses`, `pools`, `constraints` and `failures` are DataFrames; see docs/reference/results.md."""

    model: str
    formulation: str
    method: str
    status: str
    total_cost: float
    cost_by_kind: dict[str, float]
    sites: pd.DataFrame
    warehouses: pd.DataFrame = field(default_factory=pd.DataFrame)
    pools: pd.DataFrame = field(default_factory=pd.DataFrame)
    constraints: pd.DataFrame = field(default_factory=pd.DataFrame)
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)
    objective: float | None = None  # only where the user replaced the objective
    continuous_cost: float | None = None  # only for a whole-unit policy, as is the gap
    gap: float | None = None  # over `lower_bound` where there is one, and else over `continuous_cost`
    lower_bound: float | None = None  # only where it is proved
    solved_by_prices: bool = False
    overall: dict[str, float] = field(default_factory=dict)  # for a catalogue: service, the stock's value and so on
    total_cost_half_width: float | None = None  # only where the cost is simulated
    iterations: int = 0
    seconds: float = 0.0
    trace: list[dict[str, Any]] = field(default_factory=list)
    _unfinished: tuple[str, ...] = ()  # why the policy is only feasible
    problem: Problem | None = None  # as far as it was solved
    _notes: tuple[str, ...] = ()  # warnings that come from how it was solved
    _timings: dict[str, float] = field(default_factory=dict)
    _elsewhere: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def feasible(self) -> bool:
        """Whether the policy meets every constraint."""
        return bool(self.constraints.empty or self.constraints["satisfied"].all())

    def _policy(self) -> Policy:
        """While the tables are still in the problem's order."""
        tables = {part: table for part, table in zip(PARTS, (self.sites, self._hubs), strict=True) if len(table)}
        return {
            part: {name: table[name].to_numpy(float) for name in DECISIONS if name in table}
            for part, table in tables.items()
        }

    @property
    def _hubs(self) -> pd.DataFrame:
        return self.pools if len(self.pools) else self.warehouses

    def _content(self) -> dict[str, object]:
        always = (
            "model formulation method status feasible total_cost cost_by_kind iterations seconds "
            "sites warehouses constraints"
        )
        sometimes = {
            name: getattr(self, name)
            for name in ("objective", "continuous_cost", "lower_bound", "gap", "total_cost_half_width")
        }
        tables = {name: table for name in ("pools", "failures", "trace") if len(table := getattr(self, name))}
        return (
            {name: getattr(self, name) for name in always.split()}
            | {k: v for k, v in sometimes.items() if v is not None}
            | self.overall
            | ({"solved_by_prices": True} if self.solved_by_prices else {})
            | tables
        )

    def _policy_table(self) -> pd.DataFrame:
        return one_table(self.sites, self.warehouses, self.pools)

    def _constraint_section(self) -> Section:
        """What is broken or binds comes first."""
        table = self.constraints
        if len(table):
            table = table.sort_values(["satisfied", "binding"], ascending=[True, False], kind="stable").drop(
                columns="measure"
            )
        in_order = table.empty or len(table) <= _FEW_CONSTRAINTS or not self.feasible or not self.overall
        if not in_order:  # a catalogue's few totals matter more than its bounds at every site
            table = table.sort_values("site", key=lambda sites: sites != "", kind="stable")
        return Section("Constraints", table)

    def _view(self) -> View:
        facts: dict[str, object] = {**overall_facts(self.overall), "Status": self.status, "Total cost": self.total_cost}
        extras = {
            "± (95%)": self.total_cost_half_width,
            "Objective": self.objective,
            "Continuous optimum": self.continuous_cost,
            "No policy costs under": self.lower_bound,
        }
        facts |= {label: value for label, value in extras.items() if value is not None}
        if self.gap is not None:
            facts["Gap to continuous" if self.lower_bound is None else "Gap to that"] = f"{self.gap:.3%}"
        policy = self._policy_table()
        brief = [*_BRIEF[:3], "review_period", *_BRIEF[3:]] if "supplier_orders" in self.cost_by_kind else _BRIEF
        kinds = pd.DataFrame({"kind": map(heading, self.cost_by_kind), "cost": self.cost_by_kind.values()})
        sections = [Section("Policy", policy, brief), Section("Cost by kind", kinds), self._constraint_section()]
        sections.append(Section("Items not solved", self.failures))
        formulation = "" if self.formulation == "paper" else f", {self.formulation} formulation"
        method = _TITLES.get(self.method, self.method) + " by prices" * self.solved_by_prices
        title = f"{self.model.capitalize()}: {method}{formulation}"
        return View(
            title,
            facts,
            [section for section in sections if len(section.frame)],
            [Chart("Cost by kind", "bars", kinds, ["cost"], "Cost per time unit")],
        )

    def _briefing(self) -> tuple[View, list[str]]:
        view = self._view()
        if self.problem is None:
            return view, self.warnings
        from lotwise.results.briefing import Briefing, limits_of_the_model

        briefing = Briefing(self.problem, self._policy_table(), self.cost_by_kind, self.constraints)
        facts = {
            **view.facts,
            "Formulation": self.formulation,
            "Iterations": self.iterations,
            "Seconds": f"{self.seconds:.1f}",
        }
        sections = [
            *briefing.sections(),
            replace(self._constraint_section(), folded=True),
            Section("Items not solved", self.failures),
        ]
        items, sites = len(self.problem.items), briefing.rows["name"].nunique()
        title = (
            f"Stock policy for {f'{items:,} items at ' if items > 1 else ''}{sites:,} site{'s' if sites > 1 else ''}"
        )
        title += "" if self.method == Method.JOINT else f": {_TITLES.get(self.method, self.method)}"
        warnings = [*self.warnings, limits_of_the_model(self.formulation, self.model)]
        return View(title, facts, sections, briefing.charts(), briefing.summary()), warnings
