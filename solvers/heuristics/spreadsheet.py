"""The rule that planners' spreadsheets run: an economic order quantity, and normal safety stock."""

import numpy as np

from lotwise.formulations.inputs.problem import Policy, Problem, columns
from lotwise.formulations.models.reorder_policy import economic_quantity
from lotwise.formulations.models.supply_tree import as_sites, parts_of


def spreadsheet_policy(problem: Problem, scores: dict[str, np.ndarray | float], whole: bool = False) -> Policy:
    """r = D(L + T) + z·S√(L + T), with each part's z. A hub pools the demand below it. Q obeys packs and minimums."""
    policy: Policy = {}
    for part in parts_of(problem):
        table, pack = as_sites(problem, part), problem.given(part, "pack_size")
        D, S, lead_time, spread = columns(table, "demand_mean", "demand_sd", "lead_time", "lead_time_sd")
        time = lead_time + problem.given(part, "review_period")
        least = problem.given(part, "min_order_quantity")
        step = np.where(pack > 0, pack, 1.0)
        quantity = np.maximum(economic_quantity(table), least)
        steps = np.maximum(np.round(quantity / step), np.maximum(np.ceil(least / step - 1e-9), 1.0))
        point = D * time + scores[part] * np.sqrt(S * S * time + (D * spread) ** 2)
        policy[part] = {
            "order_quantity": np.where((pack > 0) | whole, steps * step, quantity),
            "reorder_point": np.maximum(np.round(point) if whole else point, 0.0),
        }
    return policy
