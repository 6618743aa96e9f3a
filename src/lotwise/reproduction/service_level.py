"""The centre's figures and Table 3.1 of the service-level paper."""

from collections.abc import Iterator
from typing import Any

from lotwise.evaluation.prediction import priced, workspace_for
from lotwise.formulations.modelling.blocks import replace_data
from lotwise.reproduction.figures import Figure, paper_example
from lotwise.reproduction.instances import printed
from lotwise.results.result import Result
from lotwise.solvers.heuristics import CONVERGED, service_level
from lotwise.tables.problem.assembly import read_problem

_FITTED_FACTOR, _TOLERANCE = 2 / 3, 0.006
_ERRATUM = "every exponential's mean times 2/3, a fitted factor that the paper does not state"


def _delivered(system: dict[str, Any], factor: float) -> Result:
    """What the planned levels deliver, with the mean of every exponential times the factor."""
    centre = paper_example("service-level")["warehouse"]
    sites = [
        {
            "name": str(k),
            "demand_share": share,
            "lead_time": lead_time,
            "planned_fill_rate": system["planned_fill_rate"],
            "order_quantity": system["order_months"] * share * centre["demand_mean"],
        }
        for k, (share, lead_time) in enumerate(zip(system["demand_share"], system["lead_time"], strict=True), 1)
    ]
    centre |= {name: factor * centre[name] for name in ("mean_late_by", "mean_early_by")}
    problem = read_problem({"model": "service-level", "sites": sites, "warehouse": centre})
    space = workspace_for(problem, "paper")
    replace_data(space.parts["sites"], mean_late_by=lambda branch: factor * branch.centre.stockout_duration)
    return priced(space, service_level.run(problem, CONVERGED).policy, "heuristic", "")


def figures(seed: int, precision: float) -> Iterator[Figure]:
    tables = printed("service-level")
    for number, system in enumerate(tables["systems"], 1):
        exact, amended = _delivered(system, 1.0), _delivered(system, _FITTED_FACTOR)
        for name, value in tables["centre"].items() if number == 1 else ():
            computed, fitted = (result.warehouses[name].iat[0] for result in (exact, amended))
            yield Figure(
                "Section 3.3",
                f"centre's {name.replace('_', ' ')}",
                value,
                computed,
                _TOLERANCE,
                _ERRATUM,
                (value, fitted),
                fitted=True,
            )
        for k, value in enumerate(system["fill_rate"]):
            computed, fitted = (result.sites["fill_rate"].iat[k] for result in (exact, amended))
            yield Figure(
                "Table 3.1",
                f"system {number}, branch {k + 1}: fill rate",
                value,
                computed,
                _TOLERANCE,
                _ERRATUM,
                (value, fitted),
                fitted=True,
            )
