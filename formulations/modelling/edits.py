"""Take up a user's changes to a model's inputs, so that it is what a fresh build from those inputs would be."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.problem_checks import checked
from lotwise.formulations.modelling.components import Column, Formula
from lotwise.formulations.modelling.constraints import rows_of
from lotwise.formulations.modelling.replacements import has_replacements
from lotwise.formulations.pyomo_types import Block

_SWITCHES = {"distribution": ("normal", "gamma"), "order_rule": ("batch", "up-to")}  # what 0 and 1 stand for
_EMPTY_AT_ZERO = ("production_rate",)


def _edited_table(problem: Problem, part: str, block: Block) -> pd.DataFrame | None:
    table, changed = problem.table(part), {}
    for name, column in block.roles.inputs.items():
        component = block.component(name)
        if not isinstance(component, Column):  # the user has put something of their own in its place
            continue
        values = component.array()
        if not (rows := values != component.as_built).any():
            continue
        where = f"model.{block.local_name}.{name}[{block.rows.keys[int(rows.argmax())]!r}]"
        if column not in problem.schema.fields(part):
            raise InputError(f"{where}: the {problem.model} model takes no '{column}' there.")
        if column in _SWITCHES:
            if not np.isin(values[rows], (0, 1)).all():
                raise InputError(f"{where}: must be 0 or 1.")
            values = np.array(_SWITCHES[column], dtype=object)[(values * rows).astype(int)]
        elif column in _EMPTY_AT_ZERO and problem.schema.is_tree:
            values = np.where(values == 0, np.nan, values)
        changed[column] = np.where(rows, values, table[column].to_numpy())
    return table.assign(**changed) if changed else None


def _edited_problem(model: Block) -> Problem | None:
    problem = model.problem
    tables = {part: _edited_table(problem, part, block) for part, block in model.parts.items()}
    if all(table is None for table in tables.values()):
        return None
    try:
        edited = checked(replace(problem, **{k: table for k, table in tables.items() if table is not None}), "model")
        if rejected := edited.rejected.keys() - problem.rejected.keys():
            raise InputError(edited.rejected[min(rejected)])
    except InputError as error:
        raise InputError(f"After the edit to the model: {error}") from None
    return edited


def _copy_variables(block: Block, fresh: Block) -> None:
    """Bounds and pins follow the fresh build, except where the user has set their own."""
    for name, variable in block.variables.items():
        before, now = block.roles.bounds[name], fresh.roles.bounds[name]
        for position in np.flatnonzero(before != now):
            member = variable[block.rows.keys[position]]
            if (-np.inf if member.lb is None else member.lb) == before[position]:
                member.setlb(float(now[position]))
    for name, now in fresh.roles.pinned.items():
        for position in np.flatnonzero(block.roles.pinned[name] != now):
            key = block.rows.keys[position]
            member = block.variables[name][key]
            equation = block.component(f"{name}_equation")[key]
            if now[position]:
                member.fix(0.0)
                equation.deactivate()
            else:
                member.unfix()
                member.set_value(fresh.variables[name][key].value)
                equation.activate()


def _copy_block(block: Block, fresh: Block) -> None:
    for column in fresh.component_objects(pyo.Param, descend_into=False):
        if isinstance(own := block.component(column.local_name), Column):
            own.assign(column.array())
            own.as_built = column.array()
    _copy_variables(block, fresh)
    for name in ("lowest", "bounds", "pinned", "textbook", "whole_units"):
        setattr(block.roles, name, getattr(fresh.roles, name))
    _forget_members(block)


def _forget_members(block: Block) -> None:
    for formula in block.component_objects(pyo.Expression, descend_into=False):
        if isinstance(formula, Formula):
            formula.forget()


def _copy_constraints(model: Block, fresh: Block) -> None:
    """Constraints that take their weights or bounds from an edited column."""
    for name, expansion in fresh.expansions.items():
        before, constraint = model.expansions.get(name), model.component(name)
        if before is None or constraint is None or before.terms.equals(expansion.terms):
            continue
        if not before.rows[["item", "site"]].equals(expansion.rows[["item", "site"]]):
            raise InputError(f"The edit changes which sites '{expansion.limit.label}' covers. Build the model again.")
        for row, expression in rows_of(model, expansion).items():
            constraint[row].set_value(expression)
        model.expansions[name] = expansion


def count_whole_units(model: Block, whole: bool) -> bool:
    """Have the formulas price a whole-unit policy, or a continuous one. Returns whether that changed any."""
    changed = False
    for block in model.parts.values():
        for name, values in block.roles.whole_units.items():
            changed |= not np.array_equal(block.component(name).array(), values * whole)
            block.component(name).assign(values * whole)
    for block in model.parts.values() if changed else ():
        _forget_members(block)
    return changed


def counts_exactly(model: Block) -> bool:
    """Whether any site is so slow that a whole-unit policy is priced by discrete demand."""
    return any(np.any(block.roles.whole_units.get("counted", 0)) for block in model.parts.values())


def take_up_edits(model: Block) -> None:
    """Check any edited inputs, and derive from them anew all that the build derived."""
    count_whole_units(model, False)
    for block in model.parts.values() if any(map(has_replacements, model.parts.values())) else ():
        _forget_members(block)  # some may have been built on what was replaced
    if (problem := _edited_problem(model)) is None:
        return
    fresh = model.builder(problem)
    for part, block in model.parts.items():
        _copy_block(block, fresh.parts[part])
    _copy_constraints(model, fresh)
    model.problem, model.start_is_stale = problem, True


def is_lotwise_model(model: object) -> bool:
    return isinstance(model, pyo.Block) and isinstance(getattr(model, "problem", None), Problem)
