"""Read the rules that a planner runs today: a policy, or a table of min and max."""

from contextlib import suppress

import numpy as np

from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.fields import NUMBER, POSITIVE
from lotwise.formulations.inputs.problem import Problem, labels
from lotwise.tables.catalogue.todays_stock import min_and_max
from lotwise.tables.problem.policies import policy_rows
from lotwise.tables.reader.chain import read_table
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import MIN_AND_MAX, POLICY
from lotwise.tables.reader.matching import keys_of_rows, places_of, require_keys
from lotwise.tables.reader.reading import Reading


def from_min_and_max(least: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and r. At or under its min, a site orders up to its max. With no max it holds nothing."""
    least, most = np.floor(np.nan_to_num(least)), np.round(np.nan_to_num(most))
    point = np.where(most > 0, np.minimum(least, most - 1), -1.0)
    return np.maximum(most - point, 1.0), point


def _opened(source: object, reading: Reading) -> Export:
    with suppress(InputError):
        rows, _ = policy_rows(source, reading.reader.afresh())
        if {"order_quantity", "reorder_point"} <= set(rows):
            return read_table(POLICY, rows.reset_index(drop=True), reading)
    return read_table(MIN_AND_MAX, source, reading)


def read_todays_rules(
    source: object, problem: Problem, reading: Reading
) -> tuple[Problem, tuple[np.ndarray, np.ndarray]]:
    """The problem under those rules' terms, and each node's Q and r."""
    known, count, reader = problem.nodes[["item", "name"]], len(problem.parent), reading.reader
    export = _opened(source, reading)
    require_keys(export, known)
    reading.raise_questions()
    nodes = places_of(keys_of_rows(export, known, reader.notes), known)
    if len(lacking := known[~np.isin(np.arange(count), nodes)]):
        reader.notes.append(
            f"{export.source} has no rule for {some(labels(lacking), 3)}. With none, a site holds nothing."
        )
    if ends := min_and_max(export, nodes, count):
        return problem.with_columns(order_rule=np.full(count, "up-to", object)), from_min_and_max(*ends)

    def by_node(values: np.ndarray, absent: np.ndarray) -> np.ndarray:
        absent[nodes[nodes >= 0]] = values[nodes >= 0]
        return absent

    periods = by_node(export.numbers("review_period", NUMBER.optional()), np.full(count, np.nan))
    problem = problem.with_columns(
        order_rule=by_node(export.names("order_rule"), np.full(count, "", object)),
        review_period=np.where(periods > 0, periods, problem.by_node("review_period")),
    )
    quantity = by_node(export.numbers("order_quantity", POSITIVE), np.ones(count))
    return problem, (quantity, by_node(export.numbers("reorder_point", NUMBER), -np.ones(count)))
