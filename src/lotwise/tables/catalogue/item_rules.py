"""An item's own rules: a least stock, sites that hold none, and its class's target."""

import numpy as np
import pandas as pd

from lotwise.files.values.names import folded
from lotwise.formulations.errors import InputError, counted, some, suggest
from lotwise.formulations.inputs.expansion import expand
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.tables.problem.target_options import share_given
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.options import Pairs
from lotwise.tables.reader.reading import pairs_of

BY_SALES = {"A": 0.8, "B": 0.95, "C": np.inf}  # the share of all sales that lies before a class ends


def shelf_limits(problem: Problem) -> np.ndarray:
    """For each node, the lowest bound on its own `max_stock`."""
    limits = np.full(len(problem.parent), np.inf)
    for limit in problem.constraints:
        if limit.measure == "max_stock" and limit.over == "each" and (expansion := expand(limit, problem)):
            bounds = expansion.rows["max"].fillna(np.inf).to_numpy(float)[expansion.terms["row"]]
            np.minimum.at(limits, expansion.nodes(problem), bounds / expansion.terms["weight"].to_numpy())
    return limits


def _refuse(problem: Problem, export: Export | None, nodes: np.ndarray, role: str, cause: str) -> None:
    item, name = problem.nodes[["item", "name"]].iloc[int(nodes.argmax())]
    if export is not None and role in export:
        rows = np.isin(export.names("item"), (item, "")) & np.isin(export.names("name"), (name, ""))
        export.refuse(rows & (np.cumsum(rows) == 1), role, cause, quote=False)
    raise InputError(f"{item} at {name}, {role}: {cause}.")


def with_item_rules(problem: Problem, export: Export | None, notes: list[str]) -> Problem:
    """A rule that names no site is for the sites that sell. One that says "not stocked" spares a hub."""
    holds_none = (problem.own_column("stocked", 1.0) == 0) & problem.selling
    supplies = np.arange(len(holds_none)) >= len(problem.sites)
    if (
        export is not None
        and "name" in export
        and len(hubs := problem.nodes["item"][(problem.own_column("stocked") == 0) & supplies])
    ):
        notes.append(f"A hub holds what its sites need, so 'stocked' plays no part there ({some(hubs.unique(), 3)}).")
    holds_none &= ~supplies
    if len(alone := problem.nodes["item"][holds_none & (problem.parent == OUTSIDE)].unique()):
        notes.append(
            f"{counted(len(alone), 'item is', 'items are')} not stocked at a site with no hub ({some(alone, 3)}). "
            "There they are bought only for what customers have ordered."
        )
    least = (
        np.ceil(problem.own_column("min_stock", 0.0)) * problem.selling * (problem.own_column("discontinued", 0.0) == 0)
    )
    if export is not None and "name" in export:
        least = np.ceil(problem.own_column("min_stock", 0.0)) * (problem.own_column("discontinued", 0.0) == 0)
        if (both := holds_none & (least > 0)).any():
            _refuse(problem, export, both, "min_stock", "must be empty where the item is not stocked")
    if (over := least * ~holds_none > (limits := shelf_limits(problem))).any():
        cause = f"{least[over][0]:,g} is over the shelf's limit, a max_stock of {limits[over][0]:,g}"
        _refuse(problem, export, over, "min_stock", cause)
    problem = problem.with_columns(stocked=1.0 - holds_none, min_stock=least * ~holds_none)
    if (for_them := np.isin(np.arange(len(least)), problem.parent[holds_none]) & ~problem.selling).any():
        demand = {name: problem.by_node(name) + for_them for name in ("demand_mean", "demand_sd")}
        problem = problem.with_columns(**demand)
    return problem


def served_from(problem: Problem) -> np.ndarray:
    """For each node, the one whose shelf its customers buy from."""
    moves = (problem.own_column("stocked", 1.0) == 0) & (problem.parent != OUTSIDE)
    return np.where(moves, problem.parent, np.arange(len(moves)))


def class_targets(given: Pairs, problem: Problem) -> dict[str, float]:
    listed = {folded(name): name for name in sorted(set(problem.texts("class")) - {""}, reverse=True) or BY_SALES}
    targets = {}
    for name, share in pairs_of(given, "fill_rate_of", "CLASS=SHARE, such as A=99%"):
        if folded(name) not in listed:
            raise InputError(f"`fill_rate_of=`: no item is of the class '{name}'.{suggest(name, listed.values())}")
        targets[listed[folded(name)]] = share_given("fill_rate_of", share)
    return targets


def classes_of(problem: Problem, sales: np.ndarray) -> np.ndarray:
    """For each node: its item's own class, or else A, B or C by the value of these `sales`."""
    if problem.texts("class").any():
        given = pd.Series(problem.texts("class"))
        return given.mask(given.map(folded) != "", given.groupby(given.map(folded)).transform("min")).to_numpy(object)
    values = np.bincount(problem.item_of_node, sales * np.nan_to_num(problem.own_column("unit_cost"), nan=1.0))
    order, before = np.argsort(-values, kind="stable"), np.zeros(len(values))
    before[order] = (np.cumsum(values[order]) - values[order]) / max(values.sum(), 1e-300)
    places = np.searchsorted(list(BY_SALES.values()), before + 1e-9, "right")
    return np.array(list(BY_SALES), object)[np.where(values > 0, places, -1)][problem.item_of_node]
