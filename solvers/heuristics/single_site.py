"""Section 3 of the two-echelon paper: each site on its own."""

import numpy as np

from lotwise.formulations.contracts import Attempt
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.problem import Problem
from lotwise.solvers.heuristics.alternation import Conditions, Sites, alternate


def site_policy(
    problem: Problem, sites: Sites, R: np.ndarray, r: np.ndarray, settled: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Q and r for each site, and the items at which the alternation gave no policy."""
    Q, breakdowns = sites.order_quantity(R, r), {}
    for failed, cause in (
        (~settled, "the alternation does not settle"),
        (Q <= 0, "the order quantity comes out at 0 or less"),
    ):
        for network in np.unique(problem.item_of_site[failed]):
            names = problem.sites["name"][failed & (problem.item_of_site == network)]
            breakdowns[problem.items[network]] = f"{cause} at {some(names)}"
    return {"order_quantity": np.where(Q > 0, Q, sites.economic_quantity() / 10), "reorder_point": r}, breakdowns


def run(problem: Problem, tolerance: float) -> Attempt:
    sites = Sites.of(problem)
    R, r, rounds, settled = alternate(sites, sites.economic_quantity(), sites.D * sites.l, tolerance)
    policy, breakdowns = site_policy(problem, sites, R, r, settled)
    trace = [{"iteration": int(rounds.max()), "total_cost": float(Conditions(sites, r).cost(R).sum())}]
    return Attempt({"sites": policy}, int(rounds.max()), trace, breakdowns)
