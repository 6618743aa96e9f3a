"""The targets that a catalogue is planned for, with the usual ones where none is given."""

from dataclasses import replace

import numpy as np

from lotwise.formulations.inputs.problem import PARTS, Problem
from lotwise.policy.todays_problem import WEEKS_BETWEEN_PURCHASES, WEEKS_BETWEEN_SHIPMENTS
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import OWN_TARGET

USUAL_TARGET, USUAL_FLOOR = 0.95, 0.5


def _has_own_target(problem: Problem) -> np.ndarray:
    """A mask of the nodes whose service a cost or a constraint sets."""
    found = np.any(
        [problem.by_node(name) > 0 for name in ("backorder_cost", "lost_sale_cost", "target_fill_rate")], axis=0
    )
    for limit in (limit for limit in problem.constraints if limit.measure == "fill_rate"):
        found |= np.concatenate([problem.covered(limit, part) for part in PARTS])
    return found


def targets_for(catalogue: Catalogue, targets: Targets) -> Targets:
    """With no target and nothing that makes a shortage costly, the usual target. A target brings the usual floor."""
    problem = catalogue.problem
    stated = _has_own_target(problem)[problem.selling]
    if catalogue.class_targets and targets.fill_rate is None:
        targets = replace(targets, fill_rate=USUAL_TARGET)
        catalogue.assumptions.append(
            f"Items of a class with no target meet {USUAL_TARGET:.0%} of demand from stock. "
            "Change it with --fill-rate 97%."
        )
    if targets.fill_rate is None and targets.budget is None and not stated.all():
        targets = replace(targets, fill_rate=USUAL_TARGET)
        whose = "Where no target or shortage cost is given, the" if stated.any() else "The"
        catalogue.assumptions.append(
            f"{whose} target is to meet {USUAL_TARGET:.0%} of demand from stock. Change it with --fill-rate 97%."
        )
        catalogue.problem = problem = problem.with_columns(**{OWN_TARGET: 1.0 * _has_own_target(problem)})
    if targets.floor is None and (targets.fill_rate is not None or targets.budget is not None):
        targets = replace(targets, floor=USUAL_FLOOR)
        catalogue.assumptions.append(
            f"Every item meets at least {USUAL_FLOOR:.0%} of its demand at every site. Change it with --floor 0."
        )
    if problem.own_column("order_cost_is_assumed").any():
        catalogue.assumptions.append(
            f"An order line costs so much that the middle item is bought every {WEEKS_BETWEEN_PURCHASES} weeks"
            + f", and shipped to a branch every {WEEKS_BETWEEN_SHIPMENTS}" * bool(len(problem.hubs))
            + ". Change it with --set order_cost=5."
        )
    return targets


def likely_service(problem: Problem, targets: Targets) -> float:
    if targets.fill_rate is not None:
        return targets.fill_rate
    stay = problem.by_node("backorder_fraction", 1.0)
    time = np.maximum(problem.by_node("review_period"), 1e-9)
    miss = (1 - stay) * problem.by_node("lost_sale_cost") / time + stay * problem.by_node("backorder_cost")
    service = np.maximum(miss / (miss + problem.by_node("holding_cost")), problem.by_node("target_fill_rate"))
    return float(np.clip(np.median(service[problem.selling]) or USUAL_TARGET, 0.5, 0.995))
