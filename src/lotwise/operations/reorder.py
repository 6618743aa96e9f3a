"""`reorder`: given today's stock positions, whether to order now, and why."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_numbers
from lotwise.formulations.inputs.fields import NUMBER, WHOLE
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.models.shared_information import is_steady
from lotwise.operations.keywords import ReaderKeywords
from lotwise.operations.load import load
from lotwise.results.advice import Advice
from lotwise.solvers.heuristics.marginal_savings import reorder_points, units_awaited
from lotwise.solvers.simulation.indicator import batch_worth, tabulate
from lotwise.tables.problem.assembly import Source
from lotwise.tables.problem.policies import matched_rows
from lotwise.tables.problem.sections import read_section

_FATES = ("wait at the warehouse", "go on a shelf", "meet a waiting customer")


def _positions(problem: Problem, source: Mapping[str, float] | TableSource, reader: Reader) -> list[np.ndarray]:
    """The sites' positions, and the warehouse's if there is one."""
    if isinstance(source, Mapping):
        source = [{"name": name, "position": position} for name, position in source.items()]
    rows = read_section(source, "positions", "the", Path(), ["position"], reader)
    known = [*problem.sites["name"], *problem.hubs.get("name", [])]
    if "position" not in rows or "name" not in rows:
        raise InputError(
            "The positions need the columns 'name' and 'position', with a row for each site and the warehouse."
        )
    if len(unknown := rows["name"][~rows["name"].isin([*known, *["warehouse"] * len(problem.hubs)])]):
        raise InputError(f"{unknown.index[0]}: unknown site '{unknown.iat[0]}'.{suggest(unknown.iat[0], known)}")
    complaints, rule = Complaints(), NUMBER if is_steady(problem).all() else WHOLE
    tables = matched_rows(rows, problem, ("sites", "hubs")[: 1 + len(problem.hubs)], "the positions", reader.notes)
    positions = [check_numbers(table, "position", rule, complaints) for table in tables.values()]
    complaints.raise_any()
    return positions


def _at_one_site(problem: Problem, position: np.ndarray) -> tuple[list[float], list[float]]:
    if len(position) > 1:
        raise InputError(
            "Without a [warehouse], each site decides alone: give one site, or run `lotwise "
            "solve` for all their reorder points."
        )
    Q, h, p = (column[0] for column in columns(problem.sites, "order_quantity", "holding_cost", "backorder_cost"))
    awaited = float(units_awaited(problem, position)[0])
    return [Q - awaited, awaited], [h * (Q - awaited), -p * awaited]


def _at_warehouse(
    problem: Problem, positions: np.ndarray, hub: int, backlog: Sequence[str], notes: list[str]
) -> tuple[list[float], list[float]]:
    names, points = problem.sites["name"].tolist(), reorder_points(problem)
    Q, h, p = columns(problem.sites, "order_quantity", "holding_cost", "backorder_cost")
    if unknown := sorted(set(backlog) - set(names)):
        raise InputError(f"`backlog=` names an unknown site '{unknown[0]}'.{suggest(unknown[0], names)}")
    queue = [names.index(name) for name in backlog]
    if Q[queue].sum() < -hub:
        raise InputError(
            f"The warehouse's position is {hub}, so retailers' orders for at least {-hub} units "
            "are waiting, but `backlog=` "
            f"accounts for {Q[queue].sum():g}. List the site of each waiting order, oldest first."
        )
    due = np.maximum((points - positions) // Q + 1, 0).astype(int)
    if due.sum() > 1e6:
        raise InputError("A site's position is over a million orders below its reorder point.")
    for site in np.flatnonzero(due):
        notes.append(
            f"{names[site]} is at or below its reorder point of {points[site]:g}, so its "
            "order is counted as placed now."
        )
        queue += [site] * due[site]
    positions, hub = positions + due * Q, hub - int(due @ Q)

    def total(on_shelf: np.ndarray, if_awaited: np.ndarray) -> float:
        return batch_worth(
            tabulate(problem, points, hub, (on_shelf, if_awaited)), positions, hub, np.array(queue, dtype=np.int64)
        )

    batch, h0 = (column[0] for column in columns(problem.hubs, "order_quantity", "holding_cost"))
    one, none = np.ones(len(Q)), np.zeros(len(Q))
    asked, awaited = total(one, none), total(none, one)
    return [batch - asked, asked - awaited, awaited], [h0 * (batch - asked), total(h, -h), total(none, -p)]


@takes_options(Reader)
def reorder(
    problem: Source,
    positions: Mapping[str, float] | TableSource,
    *,
    backlog: Sequence[str] = (),
    **keywords: Unpack[ReaderKeywords],
) -> Advice:
    """Whether the warehouse of a shared-information problem, or its one site, should order now.

    `positions` maps each name to stock on hand plus on order less backorders, or is a table with the columns
    name and position. `backlog` names the site of each order that is waiting at the warehouse, oldest first.

    >>> import lotwise, tomllib
    >>> problem = tomllib.loads(lotwise.example("shared-information"))
    >>> advice = reorder(problem, {"R1": 4, "R2": 17, "R3": 16, "warehouse": 10})
    >>> advice.order_now, round(advice.indicator, 2)
    (True, -60.93)
    """
    reader = grouped(Reader, keywords)
    problem = load(problem)
    if problem.model != "shared-information":
        raise InputError(
            f"reorder needs a shared-information problem. For {problem.model}, `lotwise "
            "solve` gives the reorder points."
        )
    sites, *hub = _positions(problem, positions, reader)
    units, costs = (
        _at_warehouse(problem, sites, int(hub[0][0]), backlog, reader.notes) if hub else _at_one_site(problem, sites)
    )
    table = pd.DataFrame({"fate": _FATES[-len(units) :], "units": units, "cost": costs})
    indicator = float(sum(costs))
    return Advice(
        order_now=indicator <= 0,
        indicator=indicator,
        units=table,
        warnings=[*problem.notes, *reader.notes],
        _inputs=(*problem.files, *reader.files),
    )
