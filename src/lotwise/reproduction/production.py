"""Tables 1 and 2 of the production paper."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lotwise.reproduction.figures import Figure, paper_example
from lotwise.reproduction.instances import printed
from lotwise.solvers.heuristics import CONVERGED
from lotwise.solvers.heuristics.alternation import Conditions, Sites
from lotwise.solvers.heuristics.production import continuation
from lotwise.tables.problem.assembly import read_problem

_ERRATUM = "the tables use y(r)² for y₂(r)"


def _optimum(sites: Sites, squared_loss: bool) -> dict[str, np.ndarray]:
    R, r, _, _ = continuation(sites, CONVERGED, squared_loss)
    cost = Conditions(sites, r, squared_loss).cost(R)
    return {"cycle_demand": R, "order_quantity": sites.order_quantity(R, r), "reorder_point": r, "cost": cost}


def _tolerance(name: str) -> float:
    return 0.1 if name.startswith("cost") else 0.4


def figures(seed: int, precision: float) -> Iterator[Figure]:
    tables = printed("production")
    site = Sites.of(read_problem(paper_example("production")))
    certain = _optimum(replace(site, S=0 * site.S), False)
    for name, value in tables["deterministic"].items():
        yield Figure("Section 5", f"deterministic {name.replace('_', ' ')}", value, certain[name][0], _tolerance(name))

    betas, sigmas = (
        np.array(tables[table][key])
        for table, key in (("table_1", "backorder_fraction"), ("table_2", "lead_time_sigma"))
    )
    cases = {
        "table_1": ("β", betas, replace(site[np.zeros(len(betas), int)], beta=betas)),
        "table_2": ("σ", sigmas, replace(site[np.zeros(len(sigmas), int)], S=sigmas / np.sqrt(site.l))),
    }
    for table, (symbol, values, sites) in cases.items():
        exact, amended = _optimum(sites, False), _optimum(sites, True)
        for optimum in (exact, amended):
            optimum["cost_of_uncertainty"] = optimum["cost"] - certain["cost"]
        for k, setting in enumerate(values):
            for name in (name for name in tables[table] if name in exact):
                value = tables[table][name][k]
                entry = f"{symbol} = {setting:g}: {name.replace('_', ' ')}"
                yield Figure(
                    table.replace("table_", "Table "),
                    entry,
                    value,
                    exact[name][k],
                    _tolerance(name),
                    _ERRATUM,
                    (value, amended[name][k]),
                )
