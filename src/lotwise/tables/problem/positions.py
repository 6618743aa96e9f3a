"""Today's stock positions in a shared-information problem."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_numbers
from lotwise.formulations.inputs.fields import NUMBER, WHOLE
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models.shared_information import is_steady
from lotwise.tables.problem.policies import matched_rows
from lotwise.tables.problem.sections import read_section


def read_positions(problem: Problem, source: Mapping[str, float] | TableSource, reader: Reader) -> list[np.ndarray]:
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
