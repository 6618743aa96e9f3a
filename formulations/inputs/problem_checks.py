"""Check a whole problem. Independent items that are at fault are set aside, so that the rest can be solved."""

from dataclasses import replace

import numpy as np

from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.column_checks import Complaints, check_columns, shown
from lotwise.formulations.inputs.constraint_checks import check_limit
from lotwise.formulations.inputs.expansion import expand
from lotwise.formulations.inputs.problem import Problem


def correlation_of(value: object, origin: str) -> float | np.ndarray:
    """One correlation for every pair of sites, or a matrix in the sites' order."""
    where = f"{origin}, 'correlation'"
    try:
        matrix = np.asarray(value)
    except ValueError:
        raise InputError(f"{where}: the rows of the matrix differ in length.") from None
    if matrix.dtype.kind not in "fiu" or matrix.shape not in ((), matrix.shape[:1] * 2) or not matrix.size:
        raise InputError(f"{where}: must be a number or a square matrix of numbers, not {shown(value)}.")
    if len(outside := matrix[~(np.abs(matrix) <= 1)]):
        raise InputError(f"{where}: must be between −1 and 1, not {outside[0]:g}.")
    if matrix.ndim == 0:
        return float(matrix)
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError(f"{where}: the matrix must be symmetric, with 1 on its diagonal.")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-9:
        raise InputError(
            f"{where}: no demand can have these correlations; the matrix has the negative eigenvalue {lowest:.3g}."
        )
    return matrix.astype(float)


def _check_names(problem: Problem, complaints: Complaints) -> None:
    sites = problem.sites
    identity = [column for column in ("item", "name") if column in problem.sites]
    if "item" in sites:  # without its item, a row cannot be set aside with its network
        nameless = Complaints()
        nameless.add(sites, (sites["item"] == "").to_numpy(), "item", "is missing")
        nameless.raise_any()
    complaints.add(sites, (sites["name"] == "").to_numpy(), "name", "is missing")
    repeated = sites.duplicated(identity).to_numpy() & (sites["name"] != "").to_numpy()
    complaints.add(
        sites,
        repeated,
        "name",
        "is given twice" + "; for several products, add a column 'item'" * ("item" not in sites),
    )
    if len(problem.hubs) and not problem.schema.is_tree:
        taken = (sites["name"] == problem.schema.hub_name) | (
            sites["name"] == problem.hubs["name"].to_numpy()[problem.item_of_site]
        )
        complaints.add(sites, taken.to_numpy(), "name", f"is the name of the {problem.schema.hub_name}")


def _sound_part(problem: Problem, complaints: Complaints) -> Problem:
    sound = [item for item in problem.items if item not in complaints.by_item]
    if not sound or problem.tied:
        complaints.raise_any()
    return problem.only(sound) if complaints.by_item else problem


def checked(problem: Problem, origin: str, complaints: Complaints | None = None) -> Problem:
    """The problem with typed columns and only its sound items, or an `InputError`."""
    schema, complaints = problem.schema, complaints or Complaints()
    _check_names(problem, complaints)
    sites = check_columns(problem.sites, schema.site_fields, complaints)
    hubs = check_columns(problem.hubs, schema.hub_fields, complaints) if len(problem.hubs) else problem.hubs
    problem = replace(problem, sites=sites, hubs=hubs)
    for number, limit in enumerate(problem.constraints, 1):
        check_limit(limit, problem, f"{origin}, constraint {number}", complaints)
    problem = _sound_part(problem, complaints)
    for fault in schema.faults(problem):
        complaints.add(problem.table(fault.table), fault.rows, fault.column, fault.cause)
    problem = _sound_part(problem, complaints)
    for limit in problem.constraints:
        if limit.over != "each":
            expand(limit, problem)  # raises if a column of bounds or weights does not suit the totals
    rejected = {item: " ".join(messages) for item, messages in complaints.by_item.items()}
    return replace(problem, rejected={**problem.rejected, **rejected})
