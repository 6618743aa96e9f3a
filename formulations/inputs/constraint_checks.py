"""Check a constraint against the problem that it is for."""

from typing import TYPE_CHECKING

from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.column_checks import IDENTITY, Complaints, check_numbers
from lotwise.formulations.inputs.fields import NUMBER
from lotwise.formulations.inputs.problem import PARTS, Problem

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit


def check_limit(limit: "Limit", problem: Problem, where: str, complaints: Complaints) -> None:
    """Raise if the constraint names something that the problem does not have."""
    schema, sites, hubs = problem.schema, problem.sites, problem.hubs
    if not schema.site_measures:
        raise InputError(f"{where}: the {problem.model} model is a rule, and takes no constraints.")
    hub_names = [schema.hub_name, *hubs["name"].unique()] if len(hubs) else []
    known = {
        "measure": ([limit.measure], [*schema.site_measures, *schema.hub_measures]),
        "site": (limit.sites or (), [*sites["name"].unique(), *hub_names]),
        "item": (limit.items or (), [item for item in problem.items if item]),
    }
    for kind, (asked, offered) in known.items():
        if unknown := set(asked) - set(offered):
            name = min(unknown)
            raise InputError(f"{where}: unknown {kind} '{name}'.{suggest(name, offered)}")
    covered = {part: problem.covered(limit, part) for part in PARTS}
    if not any(rows.any() for rows in covered.values()):
        raise InputError(f"{where}: it covers no site.")
    for part, measures in (("sites", schema.site_measures), ("hubs", schema.hub_measures)):
        table = problem.table(part)[covered[part]]
        if len(table) and limit.measure not in measures:
            name = table["name"].iat[0]
            raise InputError(f"{where}: '{name}' has no measure '{limit.measure}'.{suggest(limit.measure, measures)}")
        for column in limit.own_columns if len(table) else ():
            if column not in table or column in IDENTITY:
                offered = [name for name in table if name not in IDENTITY]
                owner = "the sites have" if part == "sites" else f"the {schema.hub_name} has"
                raise InputError(f"{where}: {owner} no column '{column}'.{suggest(column, offered)}")
            check_numbers(table, column, NUMBER, complaints)
