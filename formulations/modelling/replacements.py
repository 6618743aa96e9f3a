"""What a user has put in place of a model's inputs or hooks, and what does not follow it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations.errors import some
from lotwise.formulations.losses.hooks import POWERS, Hook, by_site
from lotwise.formulations.modelling.components import Column, Formula
from lotwise.formulations.pyomo_types import Block


def replaced_inputs(block: Block) -> list[str]:
    return [name for name in block.roles.inputs if not isinstance(block.component(name), Column)]


def _hooks(block: Block) -> dict[str, bool]:
    """Whether each is still the one that was built."""
    found = {f"{kind}_loss": block.component(f"{kind}_loss") for kind in (*POWERS, "time_weighted")}
    return {
        name: isinstance(hook, Hook) and getattr(hook.batch, "func", None) is by_site
        for name, hook in found.items()
        if hook is not None
    }


def has_replacements(block: Block) -> bool:
    return bool(replaced_inputs(block)) or not all(_hooks(block).values())


def _has_edited_members(model: Block) -> bool:
    return any(each.edited for each in model.component_objects(pyo.Expression) if isinstance(each, Formula))


def fits_templates(model: Block) -> bool:
    """Whether each formula still reads alike in every row. A `Var` may stand for an input that no hub adds up."""
    parts = getattr(model, "parts", {})
    own = [block.component(name) for block in parts.values() for name in replaced_inputs(block)]
    return not _has_edited_members(model) and all(each.ctype is pyo.Var and "hubs" not in parts for each in own)


def has_own_formulas(model: Block) -> bool:
    """Whether the model may cost a policy otherwise than its problem does."""
    return _has_edited_members(model) or any(map(has_replacements, model.parts.values()))


def _derived_from(model: Block, part: str, column: str) -> list[str]:
    """The numbers that a build works out from this column, other than its own tolerances."""
    table = model.problem.table(part)
    if column not in table or table[column].dtype.kind != "f":
        return []
    moved = table.assign(**{column: np.where(table[column] == 0, 0.01, 0.9 * table[column])})
    before, after = (model.builder(replace(model.problem, **{part: each})) for each in (table, moved))
    return [
        data.local_name
        for name, block in before.parts.items()
        for data in block.component_objects(pyo.Param, descend_into=False)
        if isinstance(data, Column)
        and (name, data.local_name) != (part, column)
        and not data.local_name.startswith(("eps_", "typical_", "step"))
        and not np.array_equal(data.array(), after.parts[name].component(data.local_name).array())
    ]


def what_does_not_follow(model: Block) -> Iterator[str]:
    for part, block in model.parts.items():
        for name in replaced_inputs(block):
            if derived := _derived_from(model, part, block.roles.inputs[name]):
                yield (
                    f"model.{block.local_name}.{name} is your own. These were worked out from its old values, and do "
                    f"not follow it: {some(list(dict.fromkeys(derived)))}."
                )
        hooks = _hooks(block)
        if 0 < len(kept := [name for name, is_built in hooks.items() if is_built]) < len(hooks):
            yield (
                f"Some hooks of model.{block.local_name} are your own, and {some(kept)} still follow `distribution`. "
                "register_distribution replaces them all."
            )
