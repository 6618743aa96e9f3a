"""Helpers that put data, formulas and variables on a Pyomo block with one row per site."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import SumExpression
from scipy import sparse

from lotwise.formulations.contracts import CostKind, Roles
from lotwise.formulations.losses.distributions import GAMMA
from lotwise.formulations.losses.hooks import POWERS, Hook, by_site
from lotwise.formulations.modelling.components import Column, Formula, Key, Rows, Rule, Total
from lotwise.formulations.pyomo_types import Block, Component


def keys_of(table: pd.DataFrame) -> list[Key]:
    """The index of each row in a model: its name, or (item, name) where there are items."""
    names = table["name"].tolist()
    return list(zip(table["item"].tolist(), names, strict=True)) if "item" in table else names


def table_block(table: pd.DataFrame) -> Block:
    """An empty block with a row for each row of the table."""
    block = pyo.Block(concrete=True)
    block.rows, block.roles, block.variables = Rows(keys_of(table)), Roles(), {}
    block.names = pyo.Set(initialize=block.rows.keys, dimen=2 if "item" in table else 1)
    return block


def add_inputs(block: Block, **columns: ArrayLike) -> None:
    """Columns of the problem, under their own names, for users to edit; see `edits`."""
    add_data(block, **columns)
    block.roles.inputs |= {name: name for name in columns}


def add_data(block: Block, **columns: ArrayLike) -> None:
    """Columns that follow from the inputs."""
    for name, values in columns.items():
        block.add_component(name, Column(block.names, values))


def add_formulas(block: Block, **rules: Rule) -> None:
    for name, rule in rules.items():
        block.add_component(name, Formula(block.names, rule))


def replace_data(block: Block, **rules: Rule) -> None:
    """Swap inputs that a block takes as given on its own for the formulas that tie it to another."""
    for name in rules:
        block.del_component(name)
        block.roles.inputs.pop(name, None)
    add_formulas(block, **rules)


def add_measures(block: Block, **rules: Rule) -> None:
    add_formulas(block, **rules)
    block.roles.measures.extend(rules)


def add_total(block: Block, name: str, *parts: tuple[Block, sparse.csr_array, Rule]) -> None:
    """Give each row of `block` a sum of formulas, each over the rows of its own block that its matrix picks."""
    formulas = []
    for number, (source, counted, rule) in enumerate(parts):
        label = f"part_{number + 1}_of_{name}" if number else f"part_of_{name}"
        add_formulas(source, **{label: rule})
        formulas.append((source.component(label), counted))
    block.add_component(name, Total(block.names, formulas))


def add_losses(block: Block, codes: ArrayLike, *kinds: str, compiled: bool = False) -> None:
    """Hooks of (r, μ, σ, is_gamma), so that one formula serves all sites. `is_gamma` has each distribution's code."""
    add_data(block, is_gamma=codes)
    powers = POWERS if np.max(codes, initial=0) <= GAMMA else {}  # only the normal and the gamma are compiled
    block.roles.inputs["is_gamma"] = "distribution"
    for kind in kinds:
        block.add_component(f"{kind}_loss", Hook(partial(by_site, kind), compiled, powers.get(kind)))


def _add_variable(block: Block, name: str, typical: Rule, lower: ArrayLike) -> Component:
    lowest = np.broadcast_to(np.asarray(lower, dtype=float), len(block.names))
    block.add_component(name, pyo.Var(block.names, bounds=(float(lowest[0]), None)))
    for position in np.flatnonzero(lowest != lowest[0]):
        block.component(name)[block.rows.keys[position]].setlb(float(lowest[position]))
    add_formulas(block, **{f"typical_{name}": typical})
    block.variables[name], block.roles.bounds[name] = block.component(name), lowest
    return block.component(name)


def add_decision(block: Block, name: str, start: ArrayLike, typical: Rule, lower: ArrayLike = 0.0) -> None:
    """A variable of the policy. `typical` is the size of a step in it that matters, for scaling."""
    set_values(_add_variable(block, name, typical, lower), start)
    block.roles.textbook[name] = np.asarray(start, dtype=float)
    block.roles.lowest[name] = block.roles.bounds[name]
    block.roles.decisions.append(name)
    block.roles.measures.append(name)


def add_state(block: Block, name: str, typical: Rule, lower: ArrayLike = 0.0, start: ArrayLike = 0.0) -> None:
    """A variable that `add_equations` ties to the formula `implied_<name>`. It keeps the Hessian sparse."""
    set_values(_add_variable(block, name, typical, lower), start)
    block.roles.states.append(name)


def pin_state(block: Block, name: str, where: ArrayLike) -> None:
    """Fix a state that can only sit on its bound, which an interior-point method cannot reach."""
    block.roles.pinned[name] = np.asarray(where, dtype=bool)
    for position in np.flatnonzero(where):
        block.component(name)[block.rows.keys[position]].fix(0.0)


def add_equations(block: Block) -> None:
    """Those of the states. They are slow to build, and a search that settles the states itself does without."""
    for name in block.roles.states:
        variable, implied = block.component(name), block.component(f"implied_{name}")
        equations = {key: variable[key] - implied[key] == 0 for key in block.rows.keys}
        block.add_component(f"{name}_equation", pyo.Constraint(block.names, rule=equations))
        for position in np.flatnonzero(block.roles.pinned.get(name, ())):
            block.component(f"{name}_equation")[block.rows.keys[position]].deactivate()


def add_costs(block: Block, costs: Mapping[str, Rule]) -> None:
    """Cost by kind, each row's `cost`, and an objective so that the block solves on its own."""
    kinds = block.roles.cost_kinds = [kind.value for kind in CostKind if kind in costs]
    add_formulas(block, **{f"cost_of_{kind}": costs[kind] for kind in kinds})
    add_measures(block, cost=lambda s: sum(getattr(s, f"cost_of_{kind}") for kind in kinds))
    block.total_cost = pyo.Expression(expr=SumExpression(block.cost.members(range(len(block.names)))))
    block.objective = pyo.Objective(expr=block.total_cost)


def set_values(variable: Component, values: ArrayLike) -> None:
    members = variable.values()
    for member, value in zip(members, np.broadcast_to(values, len(variable)).tolist(), strict=True):
        member.set_value(value, skip_validation=True)
