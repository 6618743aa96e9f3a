"""Put the results of several batches together, in the problem's order."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import Status
from lotwise.formulations.errors import InputError, LotwiseError
from lotwise.formulations.inputs.problem import Problem, item_and
from lotwise.formulations.modelling.blocks import keys_of
from lotwise.results.result import Result
from lotwise.solvers.decomposition.coordinator import PROVEN_GAP


def in_input_order(tables: list[pd.DataFrame], given: pd.DataFrame) -> pd.DataFrame:
    if not (tables := [table for table in tables if len(table)]):
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]
    position = {key: k for k, key in enumerate(keys_of(given))}
    return table.iloc[np.argsort([position[key] for key in keys_of(table)])].reset_index(drop=True)


def set_lower_bound(result: Result, bound: float | None) -> None:
    """A proved bound decides whether the policy is called optimal."""
    if bound is not None and bound > 0:
        result.lower_bound = min(bound, result.total_cost)
        result.gap = result.total_cost / result.lower_bound - 1
        result.status = (Status.OPTIMAL if result.gap <= PROVEN_GAP else Status.FEASIBLE).value


def merged(problem: Problem, parts: list[Result]) -> Result:
    first = parts[0]
    if len(parts) == 1:
        return first
    order = {item: k for k, item in enumerate(problem.items)}
    kinds = dict.fromkeys(kind for part in parts for kind in part.cost_by_kind)
    constraints = pd.concat([part.constraints for part in parts], ignore_index=True)
    if len(constraints):
        constraints = constraints.sort_values(
            "item", key=lambda items: items.map(order), kind="stable", ignore_index=True
        )
    result = Result(
        model=first.model,
        formulation=first.formulation,
        method=first.method,
        status=next(
            (part.status for part in parts if not part.feasible or part.status == Status.FEASIBLE), first.status
        ),
        total_cost=sum(part.total_cost for part in parts),
        cost_by_kind={kind: sum(part.cost_by_kind.get(kind, 0.0) for part in parts) for kind in kinds},
        sites=in_input_order([part.sites for part in parts], problem.sites),
        warehouses=in_input_order([part.warehouses for part in parts], problem.hubs),
        pools=in_input_order([part.pools for part in parts], problem.hubs),
        constraints=constraints,
        iterations=max(part.iterations for part in parts),
        seconds=sum(part.seconds for part in parts),
        solved_by_prices=any(part.solved_by_prices for part in parts),
        _inputs=problem.files,
        _unfinished=tuple(dict.fromkeys(cause for part in parts for cause in part._unfinished)),
        _timings={stage: sum(part._timings.get(stage, 0.0) for part in parts) for stage in first._timings},
        _notes=tuple(note for part in parts for note in part._notes),
        _elsewhere={item: costs for part in parts for item, costs in part._elsewhere.items()},
    )
    if all(part.continuous_cost is not None for part in parts):
        result.continuous_cost = sum(part.continuous_cost or 0.0 for part in parts)
        result.gap = (result.total_cost - result.continuous_cost) / (abs(result.continuous_cost) or 1.0)
    if all(part.lower_bound is not None for part in parts):
        set_lower_bound(result, sum(part.lower_bound or 0.0 for part in parts))
    return result


def record_failures(result: Result, problem: Problem, errors: dict[str, LotwiseError]) -> None:
    errors = {item: InputError(cause) for item, cause in problem.rejected.items()} | errors
    if errors:
        rows = [
            {"item": item, "status": error.status, "message": " ".join(str(error).split())}
            for item, error in errors.items()
        ]
        result.failures, result.status = pd.DataFrame(rows), Status.PARTIAL.value
        result.exit_status = min(error.exit_status for error in errors.values())


def in_order_of_names(problem: Problem) -> Problem:
    """Searches break ties by position, so they get the rows in one order however the user listed them."""
    keys = [name for name in ("item", "name") if name in problem.sites]
    sites, hubs = (
        table.sort_values(keys, kind="stable") if len(table) else table for table in (problem.sites, problem.hubs)
    )
    return replace(problem, sites=sites, hubs=hubs)


def _order_of_constraints(rows: pd.DataFrame, nodes: pd.DataFrame) -> np.ndarray:
    """Constraint by constraint, and within each in the order of the nodes."""
    place: dict[tuple[str, str], int] = {}
    for k, (item, site) in enumerate(item_and(nodes, "name")):
        for key in ((item, site), (item, ""), ("", site)):  # a total for an item or a site stands where that first does
            place.setdefault(key, k)
    seen: Counter[tuple[str, tuple[str, str]]] = Counter()
    numbers: dict[tuple[str, int], int] = {}
    ranks = []
    for name, key in zip(rows["name"].tolist(), item_and(rows, "site"), strict=True):
        seen[name, key] += 1  # two constraints may have one name
        ranks.append((numbers.setdefault((name, seen[name, key]), len(numbers)), place.get(key, -1)))
    return np.array(sorted(range(len(ranks)), key=ranks.__getitem__))


def as_listed(result: Result, problem: Problem) -> Result:
    """The result of `in_order_of_names(problem)`, with its rows as the user listed them."""
    result.sites = in_input_order([result.sites], problem.sites)
    result.warehouses = in_input_order([result.warehouses], problem.hubs)
    if len(rows := result.constraints) > 1:
        order = _order_of_constraints(rows, problem.nodes)
        if "item" in rows and not problem.tied and not result.solved_by_prices:
            order = order[np.argsort(pd.Index(problem.items).get_indexer(rows["item"].iloc[order]), kind="stable")]
        result.constraints = rows.iloc[order].reset_index(drop=True)
    return result
