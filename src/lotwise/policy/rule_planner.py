"""The operations on a model that is a rule, whose cost only simulation can give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lotwise.evaluation.simulation import Predicted, check_settings, run_simulation, summarise
from lotwise.files.formats.text import Reader
from lotwise.formulations.contracts import Progress, Status
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Policy, Problem, columns
from lotwise.formulations.models.shared_information import is_steady
from lotwise.policy.one_model import Settings
from lotwise.policy.workers import Pool
from lotwise.results.result import Result
from lotwise.results.rule_comparison import RuleComparison
from lotwise.results.simulation import Simulation
from lotwise.solvers.heuristics.marginal_savings import exact_measures, reorder_points
from lotwise.solvers.models import MODELS
from lotwise.solvers.simulation.experiment import conduct, interval
from lotwise.solvers.simulation.records import ECHELON, INSTALLATION, MARGINAL_SAVINGS
from lotwise.solvers.simulation.shared_information import best_reorder_point, experiment_with
from lotwise.tables.problem.policies import matched_rows, policy_rows, read_policy

RULES = {"marginal-savings": MARGINAL_SAVINGS, "echelon-stock": ECHELON, "installation-stock": INSTALLATION}


def _exact(problem: Problem, points: np.ndarray) -> Result:
    measures = exact_measures(problem, points)
    h, p = columns(problem.sites, "holding_cost", "backorder_cost")
    costs = {"holding": h * measures["average_stock"], "backorder": p * measures["backorders"]}
    sites = problem.sites[["name", "order_quantity"]].assign(reorder_point=points, **measures, cost=sum(costs.values()))
    return Result(
        model=problem.model,
        formulation="paper",
        method="marginal-savings",
        status=Status.EVALUATED.value,
        total_cost=float(sites["cost"].sum()),
        cost_by_kind={kind: float(cost.sum()) for kind, cost in costs.items()},
        sites=sites.reset_index(drop=True),
        warnings=list(problem.notes),
        _inputs=problem.files,
    )


def _policy_and_prediction(problem: Problem, source: object, reader: Reader) -> tuple[Policy, Result | None]:
    """The warehouse follows the rule unless the policy gives it a reorder point. Without one, costs are exact."""
    policy = MODELS[problem.model].heuristic(problem, 0.0).policy
    if source is not None:
        rows, origin = policy_rows(source, reader)
        has_hub = (
            len(problem.hubs) and rows["name"].isin(["warehouse", *problem.hubs["name"]]).any()
            if "name" in rows
            else False
        )
        fixed = (
            has_hub
            and matched_rows(rows, problem, ["hubs"], origin, [])["hubs"]
            .get("reorder_point", pd.Series())
            .notna()
            .any()
        )
        policy = read_policy(
            source, problem, [(part, "reorder_point") for part in ("sites", "hubs")[: 1 + int(fixed)]], reader
        )
        points = policy["sites"]["reorder_point"]
        if (~is_steady(problem) & (points != np.round(points))).any():
            raise InputError(f"{origin}, column 'reorder_point': must be a whole number for Poisson demand.")
    return policy, None if len(problem.hubs) else _exact(problem, policy["sites"]["reorder_point"])


def _as_result(simulation: Simulation, method: str) -> Result:
    return Result(
        model=simulation.model,
        formulation="paper",
        method=method,
        status=Status.SIMULATED.value,
        total_cost=simulation.total_cost,
        total_cost_half_width=simulation.total_cost_half_width,
        cost_by_kind=dict(zip(simulation.costs["kind"], simulation.costs["cost"], strict=True)),
        sites=simulation.sites,
        warehouses=simulation.warehouses,
        warnings=simulation.warnings,
        _inputs=simulation._inputs,
    )


def compare_rules(
    problem: Problem, seed: int = 0, precision: float = 0.002, baselines: Sequence[str] = tuple(RULES)[1:]
) -> RuleComparison:
    """All three on the same customers. The baselines' reorder points are chosen on other customers."""
    check_settings(seed, precision)
    if not len(problem.hubs):
        raise InputError(
            "Without a [warehouse] there is nothing to compare: at one site the rule gives the optimal reorder point."
        )
    points = reorder_points(problem)
    rule, horizon = conduct(experiment_with(problem, points, MARGINAL_SAVINGS), seed, precision)
    rows = []
    for name in ("marginal-savings", *baselines):
        code = RULES[name]
        row: dict[str, Any] = {"policy": name}
        observed = rule
        if code != MARGINAL_SAVINGS:
            row["reorder_point"] = best_reorder_point(problem, points, code, seed, cycles=8 / precision)
            observed = conduct(experiment_with(problem, points, code, row["reorder_point"]), seed, precision, horizon)[
                0
            ]
            saved = observed.total - rule.total
            row["saving"], row["saving_half_width"] = map(float, interval(saved))
            row["saving_share"], row["saving_share_half_width"] = map(float, interval(saved, observed.total))
        row["total_cost"], row["half_width"] = map(float, interval(observed.total))
        rows.append(row)
    order = [
        "policy",
        "reorder_point",
        "total_cost",
        "half_width",
        "saving",
        "saving_half_width",
        "saving_share",
        "saving_share_half_width",
    ]
    result = _as_result(
        summarise(problem, {"sites": {"reorder_point": points}}, [rule], None, seed, horizon), "marginal-savings"
    )
    return RuleComparison(
        policies=pd.DataFrame(rows)[order], rule=result, warnings=list(problem.notes), _inputs=problem.files
    )


@dataclass
class RulePlanner:
    """It has nothing to optimise, so it takes no notice of a solve's settings."""

    problem: Problem
    formulation: str = "paper"

    def solve(self, settings: Settings, pool: Pool, progress: Progress | None = None) -> Result:
        result = self.evaluate(None, Reader())
        if not len(self.problem.hubs) and self.problem.sites["reorder_point"].isna().all():
            result.status = Status.OPTIMAL.value
        return result

    def evaluate(self, policy: object, reader: Reader) -> Result:
        given = self.predicted(policy, reader)
        fixed = "hubs" in given.policy
        result = given.prediction or _as_result(
            run_simulation(given), "installation-stock" if fixed else "marginal-savings"
        )
        result.warnings += dict.fromkeys(reader.notes)
        result._inputs += tuple(reader.files)
        if given.prediction is None and not fixed:
            result.warnings.append(
                "The warehouse has no fixed reorder point under this rule; `lotwise reorder` says when to order."
            )
        return result

    def predicted(self, policy: object, reader: Reader) -> Predicted:
        return Predicted(self.problem, *_policy_and_prediction(self.problem, policy, reader))

    def compare(
        self, settings: Settings, pool: Pool, progress: Progress | None, seed: int, precision: float
    ) -> RuleComparison:
        return compare_rules(self.problem, seed, precision)
