"""Change one input of a problem, or one bound, by the name that a sweep gives it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData

from lotwise.files.values.numbers import as_number
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.constraint import parse_limit
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.problem_checks import checked, correlation_of
from lotwise.formulations.pyomo_types import Block, Component

MOST_POINTS = 10_000


def parse_values(values: str | Iterable[float | str]) -> tuple[list[float], bool]:
    """The values, and whether they are multiples of the present ones: "1,2,3", "0.9:0.99:10" or "0.5x,2x"."""
    words = [str(value).strip() for value in (values.split(",") if isinstance(values, str) else values)]
    relative = any(word.endswith("x") for word in words)
    if relative and not all(word.endswith("x") for word in words):
        raise InputError("`vary=`: either every value is a multiple, such as 2x, or none is.")
    numbers: list[float] = []
    for word in words:
        parts = [as_number(part, ".") for part in word.removesuffix("x").split(":")]
        if len(parts) not in (1, 3) or not all(part is not None and np.isfinite(part) for part in parts):
            raise InputError(f"`vary=`: '{word}' is neither a number nor FIRST:LAST:COUNT.")
        first, last, count = np.array(parts if len(parts) == 3 else [*parts, *parts, 1])
        if count != int(count) or not 1 <= count <= MOST_POINTS - len(numbers):
            raise InputError(f"`vary=`: a sweep has a whole number of points, from 1 to {MOST_POINTS:,}.")
        numbers += [float(f"{value:.15g}") for value in np.linspace(first, last, int(count))]
    if not numbers:
        raise InputError("`vary=`: give at least one value.")
    return numbers, relative


def _with_bound(problem: Problem, name: str, value: float, relative: bool) -> Problem | None:
    target, _, side = name.rpartition(".") if name.endswith((".min", ".max")) else (name, "", "")
    numbered = re.fullmatch(r"constraints?[._](\d+)", target)
    limits = list(problem.constraints)
    found = [
        k
        for k, limit in enumerate(limits)
        if (k + 1 == int(numbered[1]) if numbered else target in (limit.name, limit.measure))
        and (not side or numbered or target == limit.name or getattr(limit, side) is not None)
    ]
    if len(found) > 1:
        choices = " or ".join(f"constraint_{k + 1}" for k in found)
        raise InputError(f"`vary=`: several constraints match '{name}'. Write {choices}.")
    if found:
        entry = limits[found[0]].model_dump(exclude_none=True)
        if not side and "min" in entry and "max" in entry:
            raise InputError(f"`vary=`: that constraint has two bounds. Write {name}.min or {name}.max.")
        side = side or ("min" if "min" in entry else "max")
    elif side and target in (*problem.schema.site_measures, *problem.schema.hub_measures):
        entry, found = {"measure": target}, [len(limits)]
    else:
        return None
    if relative and not isinstance(entry.get(side), float):
        raise InputError(f"`vary=`: '{name}' has no number to take a multiple of.")
    limits[found[0] : found[0] + 1] = [
        parse_limit(entry | {side: value * entry[side] if relative else value}, "`vary=`")
    ]
    return replace(problem, constraints=tuple(limits))


def _inputs(problem: Problem, part: str) -> list[str]:
    fields = problem.schema.site_fields if part == "sites" else problem.schema.hub_fields
    own = [column for limit in problem.constraints for column in limit.own_columns]
    return [
        name
        for name in (*(name for name, rule in fields.items() if not rule.is_text), *own)
        if name in problem.table(part)
    ]


def _with_column(problem: Problem, name: str, value: float, relative: bool) -> Problem | None:
    owner, _, column = name.rpartition(".")
    wholes = {"sites": ("", "sites", "defaults"), "hubs": ("", problem.schema.hub_name, problem.schema.hub_section)}
    changed: dict[str, Any] = {}
    for part, whole in wholes.items():
        table = problem.table(part)
        if (
            len(table)
            and column in _inputs(problem, part)
            and (rows := (table["name"] == owner).to_numpy() | (owner in whole)).any()
        ):
            present = table[column].to_numpy(float)
            changed[part] = table.assign(**{column: np.where(rows, value * present if relative else value, present)})
            if not problem.schema.is_tree or owner:
                break
            # In a network, an input that is named alone also changes at the hubs that have customers.
            if (sells := problem.sells("hubs")).any() and part == "sites" and column in problem.schema.hub_fields:
                present = problem.hubs[column].to_numpy(float)
                changed["hubs"] = problem.hubs.assign(
                    **{column: np.where(sells, value * present if relative else value, present)}
                )
            break
    return replace(problem, **changed) if changed else None


def varied(problem: Problem, name: str, value: float, relative: bool) -> Problem:
    """The problem with that input at that value, checked again."""
    changed = _with_column(problem, name, value, relative) or _with_bound(problem, name, value, relative)
    if changed is None and name.removeprefix("costs.") == "correlation" and problem.schema.takes_correlation:
        changed = replace(
            problem, correlation=correlation_of(value * problem.correlation if relative else value, "`vary=`")
        )
    if changed is None:
        known = _inputs(problem, "sites") + [
            f"{problem.schema.hub_section}.{column}" for column in _inputs(problem, "hubs")
        ]
        known += [limit.name or limit.measure for limit in problem.constraints] + ["fill_rate.min"]
        raise InputError(f"`vary=`: unknown input '{name}'.{suggest(name, known)}")
    try:
        changed = checked(changed, "`vary=`")
        if items := changed.rejected.keys() - problem.rejected.keys():
            raise InputError(changed.rejected[min(items)])
    except InputError as error:
        raise InputError(f"`vary=` {name}={value:g}: {error}") from None
    return changed


def _can_be_set(member: Component) -> bool:
    return member.parent_component().mutable if isinstance(member, ParamData) else getattr(member, "fixed", False)


def parameters_named(model: Block, name: str) -> list[Component]:
    """The members of a model's mutable parameter or fixed variable. An input that is named alone is the sites'."""
    found = None
    for owner in (model, model.parts["sites"]):
        with suppress(OSError, ValueError, KeyError, AssertionError):  # as Pyomo's parser of names raises them
            found = owner.find_component(name) if found is None else found
    members = [] if found is None else [found[key] for key in found.index_set()] if found.is_indexed() else [found]
    if not members or not all(_can_be_set(each) for each in members):
        known = [each.name for each in model.component_objects(pyo.Param, descend_into=False)]
        known += [f"{block.local_name}.{column}" for block in model.parts.values() for column in block.roles.inputs]
        raise InputError(f"`vary=`: '{name}' is no mutable Param or fixed Var of the model.{suggest(name, known)}")
    return members
