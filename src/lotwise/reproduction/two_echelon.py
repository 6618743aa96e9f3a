"""Tables 2, 3 and 5 to 7 of the two-echelon paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lotwise.evaluation.prediction import priced, workspace_for
from lotwise.reproduction.figures import Figure, paper_example, solved
from lotwise.reproduction.instances import printed, table_4_network
from lotwise.results.result import Result
from lotwise.solvers.heuristics import CONVERGED, network
from lotwise.solvers.heuristics.alternation import Sites
from lotwise.tables.problem.assembly import read_problem

_UNIT, _DELAY, _COST = 1.0, 5e-4, 0.05
_PAPERS_STOPPING_RULE = 1e-5  # its Table 2 stops when the cost moves by about this share


def _figure(
    table: str, case: str, entry: str, value: float, computed: float, tolerance: float, note: str = ""
) -> Figure:
    for misprint in printed("two-echelon")["misprints"]:
        if (misprint["entry"], misprint["printed"]) == (entry, value):
            meant = misprint.get("meant")
            amended = None if meant is None else (meant, computed)
            return Figure(
                table,
                case + entry,
                value,
                computed,
                tolerance,
                f"misprint for {meant}" if meant else "misprint",
                amended,
                note,
            )
    return Figure(table, case + entry, value, computed, tolerance, note=note)


def _column(table: str, case: str, column: dict[str, Any], result: Result) -> Iterator[Figure]:
    note = "not what equations (18), (19), (31) and (32) give"
    for name in ("order_quantity", "reorder_point"):
        for site, value, computed in zip(result.sites["name"], column[name], result.sites[name], strict=True):
            yield _figure(table, case, f"{name.replace('_', ' ')} at {site}", value, computed, _UNIT, note)
    for name, value in column["warehouse"].items():
        tolerance = _DELAY if name == "delay" else _UNIT
        yield _figure(
            table, case, f"warehouse {name.replace('_', ' ')}", value, result.warehouses[name].iat[0], tolerance, note
        )
    yield _figure(table, case, "total cost", column["total_cost"], result.total_cost, _COST, note)


def figures(seed: int, precision: float) -> Iterator[Figure]:
    tables, inputs = printed("two-echelon"), paper_example("two-echelon")
    problem = read_problem(inputs)
    quantities = zip(
        problem.sites["name"],
        tables["table_2"]["economic_order_quantity"],
        Sites.of(problem).economic_quantity(),
        strict=True,
    )
    for site, value, computed in quantities:
        yield _figure("Table 2", "", f"EOQ at {site}", value, computed, _UNIT)
    for rounds, column in enumerate(tables["table_2"]["iterations"], 1):
        policy = network.run(problem, CONVERGED, most_rounds=rounds).policy
        yield from _column(
            "Table 2", f"round {rounds}: ", column, priced(workspace_for(problem, "paper"), policy, "heuristic", "")
        )

    for column in tables["table_3"]:
        beta = column["backorder_fraction"]
        problem = read_problem(inputs | {"defaults": inputs["defaults"] | {"backorder_fraction": beta}})
        yield from _column("Table 3", f"β = {beta:g}: ", column, solved(problem, method="heuristic"))
        names = ("order_quantity", "reorder_point")
        policy = {
            "sites": {n: np.array(column[n], float) for n in names},
            "hubs": {n: np.array([column["warehouse"][n]], float) for n in names},
        }
        own = priced(workspace_for(problem, "paper"), policy, "given", "")
        case = f"β = {beta:g}, the printed policy's "
        note = "the printed policy does not give the figure printed with it"
        yield _figure(
            "Table 3",
            case,
            "warehouse delay",
            column["warehouse"]["delay"],
            own.warehouses["delay"].iat[0],
            _DELAY,
            note,
        )
        yield _figure("Table 3", case, "total cost", column["total_cost"], own.total_cost, _COST, note)

    for experiment in tables["experiments"]:
        for number, rounds in enumerate(experiment["iterations"], 1):
            table, size = f"Table {experiment['table']}", experiment["retailers"]
            problem = read_problem(table_4_network(size, np.random.default_rng([seed, experiment["table"], number])))
            attempt = network.run(problem, _PAPERS_STOPPING_RULE)
            best = solved(problem).total_cost
            note = attempt.breakdowns.get("", "a seeded instance from Table 4's ranges")
            yield Figure(
                table, f"problem {number}, {size} retailers: rounds", rounds, attempt.iterations, None, note=note
            )
            gap = attempt.trace[-1]["total_cost"] / best - 1
            yield Figure(
                table, f"problem {number}, {size} retailers: gap to the joint optimum", np.nan, gap, None, note=note
            )
