"""Pass multipliers, scaling factors and the solution between an NLP and the Pyomo model's suffixes."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolverResults
from pyomo.opt.results.solution import Solution, SolutionStatus

from lotwise.formulations.errors import InputError
from lotwise.formulations.pyomo_types import Block, Component
from lotwise.solvers.bridge.ipopt import SOLVED, Duals, Run, Scale
from lotwise.solvers.bridge.nlp import Nlp


def _suffix(model: Block, name: str) -> Component:
    suffix = getattr(model, name, None)
    return suffix if isinstance(suffix, pyo.Suffix | ISuffix) and suffix.active else None


def _free_members(nlp: Nlp) -> list[Component]:
    return [nlp.variables.members[column] for column in nlp.free.tolist()]


def _lookup(model: Block, name: str, members: list[Component], default: float) -> np.ndarray:
    """Each member's value in the suffixes of that name, on the model or on the blocks down to the member."""
    if isinstance(model, IBlock):
        suffix = _suffix(model, name) or {}
        return np.array([default if member is None else suffix.get(member, default) for member in members], float)
    finder = SuffixFinder(name, default, model)
    owned = (member is not None and member.parent_block() is not None for member in members)
    return np.array(
        [finder.find(member) if own else default for member, own in zip(members, owned, strict=True)], float
    )


def _padded(nlp: Nlp, members: list[Component]) -> list[Component]:
    return members + [None] * len(nlp.reading.lifted)


def scale_from(model: Block, nlp: Nlp) -> Scale:
    sizes = []
    for members in (nlp.variables.members, _padded(nlp, [nlp.reading.objective, *nlp.constraints])):
        factors = np.abs(_lookup(model, "scaling_factor", members, 1.0))
        if not (usable := np.isfinite(factors) & (factors > 0)).all():
            raise InputError(f"The scaling_factor of '{members[int(np.argmin(usable))].name}' is 0 or not finite.")
        sizes.append(1 / factors)
    return Scale(*sizes)


def duals_from(model: Block, nlp: Nlp) -> Duals:
    free = _free_members(nlp)
    return Duals(
        -nlp.sign * _lookup(model, "dual", _padded(nlp, nlp.constraints), 0.0),
        nlp.sign * _lookup(model, "ipopt_zL_in", free, 0.0),
        -nlp.sign * _lookup(model, "ipopt_zU_in", free, 0.0),
    )


def _reported_duals(nlp: Nlp, run: Run) -> dict[str, tuple[list[Component], np.ndarray]]:
    """Pyomo's convention: each is the rise of the objective per unit rise of the bound."""
    free = _free_members(nlp)
    return {
        "dual": (nlp.constraints, -nlp.sign * run.duals.rows),
        "ipopt_zL_out": (free, nlp.sign * run.duals.lower),
        "ipopt_zU_out": (free, -nlp.sign * run.duals.upper),
    }


def load_solution(model: Block, nlp: Nlp, run: Run) -> None:
    """Write the point to the model's variables, and the multipliers to the suffixes that it has."""
    StaleFlagManager.mark_all_as_stale()
    nlp.variables.store(run.x, nlp.free)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        if (suffix := _suffix(model, name)) is not None and suffix.direction & pyo.Suffix.IMPORT:
            members, values = _reported_duals(nlp, run)[name]
            suffix.clear()
            suffix.update(zip(members, values.tolist(), strict=False))


def deferred_solution(nlp: Nlp, run: Run, results: SolverResults) -> None:
    """Put the solution in the results, for `model.solutions.load_from(results)`."""
    solution, names = Solution(), pyo.SymbolMap()
    solution.status = SolutionStatus.optimal if run.status == SOLVED else SolutionStatus.other
    entries: dict[int, dict[str, float]] = {}
    stand_ins = {column for column, _ in nlp.reading.lifted}
    for column, member, value in zip(nlp.free, _free_members(nlp), run.x[nlp.free].tolist(), strict=True):
        if column not in stand_ins:
            solution.variable[names.getSymbol(member, lambda v: v.name)] = entries[id(member)] = {"Value": value}
    for member in nlp.constraints:
        solution.constraint[names.getSymbol(member, lambda c: c.name)] = entries[id(member)] = {}
    for name, (members, values) in _reported_duals(nlp, run).items():
        for member, value in zip(members, values.tolist(), strict=False):
            entries.get(id(member), {})["Dual" if name == "dual" else name] = value
    results.solution.insert(solution)
    results._smap = solution.symbol_map = names
    solution.default_variable_value = None
