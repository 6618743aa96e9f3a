"""A catalogue's targets as the constraints that they are short for."""

from dataclasses import replace

import numpy as np

from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.constraint import Limit
from lotwise.formulations.inputs.problem import Problem, labels
from lotwise.solvers.models import MODELS
from lotwise.tables.problem.target_options import Targets

OVERALL, FLOOR, BUDGET = "overall fill rate", "floor", "budget"
OWN_TARGET = "has_own_target"  # a column: 1 where a node is no part of the overall target
CLASS_TARGET = "class_target"  # a column: the target of the node's class, which takes the overall one's place


def label_of_class(name: str) -> str:
    return f"fill rate of class {name}"


def weighs_by_value(problem: Problem, targets: Targets) -> bool:
    if targets.weigh_by is None:
        return bool((problem.own_column("unit_cost") > 0).any())
    return targets.weigh_by == "value"


def demand_weights(problem: Problem, targets: Targets) -> np.ndarray:
    """What one unit of each node's demand counts for."""
    return problem.own_column("unit_cost", 0.0) if weighs_by_value(problem, targets) else np.ones(len(problem.parent))


def _with_unit_costs(problem: Problem, why: str) -> Problem:
    """Items that lack one are set aside."""
    lacking = ~(problem.own_column("unit_cost") >= 0)
    bad = np.unique(problem.item_of_node[lacking])
    if len(bad) == len(problem.items):
        where = "" if lacking.all() else f" It is missing, or no number, at {some(labels(problem.nodes[lacking]))}."
        raise InputError(f"{why} needs a column unit_cost.{where}")
    places = np.concatenate([problem.sites.index, problem.hubs.index])
    rejected = {
        problem.items[
            problem.item_of_node[node]
        ]: f"{places[node]}, column 'unit_cost': {why} needs a number, 0 or more."
        for node in np.flatnonzero(lacking)[::-1]
    }
    sound = problem.only([item for item in problem.items if item not in rejected]) if rejected else problem
    return replace(sound, rejected={**problem.rejected, **rejected})


def with_targets(problem: Problem, targets: Targets) -> Problem:
    if not targets.given:
        return problem
    if not MODELS[problem.model].has_reorder_policy:
        raise InputError(
            f"`fill_rate=`, `floor=` and `budget=` are for models with reorder points and order quantities. For the "
            f"{problem.model} model, state constraints in the problem file."
        )
    has_goal = targets.fill_rate is not None or targets.budget is not None
    if targets.budget is not None:
        problem = _with_unit_costs(problem, "`budget=`")
    elif has_goal and weighs_by_value(problem, targets):
        problem = _with_unit_costs(problem, "`weigh_by='value'`")
    columns = {"demand_weight": problem.by_node("demand_mean") * problem.selling * demand_weights(problem, targets)}
    columns["demand_weight"] *= problem.own_column(OWN_TARGET, 0.0) == 0
    if has_goal and not columns["demand_weight"].any():
        raise InputError("Every unit_cost is 0, so demand has no value to weigh it by. Give `weigh_by='units'`.")
    columns |= {"unit_cost": problem.own_column("unit_cost")} if targets.budget is not None else {}
    overall = Limit(
        name=OVERALL, measure="fill_rate", over="mean", weight="demand_weight", min=targets.fill_rate or 1.0
    )
    limits = [overall] if targets.fill_rate is not None else []
    of_the_class, classes = problem.own_column(CLASS_TARGET), problem.texts("class")
    for number, name in enumerate(sorted(set(classes[~np.isnan(of_the_class) & (columns["demand_weight"] > 0)]))):
        weight, least = f"demand_weight_{number + 1}", float(of_the_class[classes == name][0])
        columns[weight] = columns["demand_weight"] * (classes == name)
        limits.append(Limit(name=label_of_class(name), measure="fill_rate", over="mean", weight=weight, min=least))
    if not np.isnan(of_the_class).all() and targets.fill_rate is not None:
        columns["demand_weight"] = columns["demand_weight"] * np.isnan(of_the_class)
        limits = limits if columns["demand_weight"].any() else limits[1:]
    if targets.budget is not None:
        stock = {"measure": "average_stock", "over": "total", "weight": "unit_cost", "include_warehouse": True}
        limits.append(Limit.model_validate(stock | {"name": BUDGET, "max": targets.budget}))
    if targets.floor:
        limits.append(Limit(name=FLOOR, measure="fill_rate", min=targets.floor))
    return replace(
        problem.with_columns(**columns),
        constraints=(*problem.constraints, *limits),
        nobody_waits_on_purpose=True,
        most_service=overall if has_goal and targets.fill_rate is None else None,
    )
