"""Run HiGHS on a model of today's orders: for its optimum, its prices, or the constraints that conflict."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers.highs import DegreeError, Highs

from lotwise.formulations.errors import InputError
from lotwise.formulations.orders.model import quantities_of
from lotwise.formulations.pyomo_types import Block

GAP = 1e-3  # of what today's orders save; the costs themselves are no more exact
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)


@dataclass(frozen=True)
class HighsOutcome:
    """`quantities` is None if no orders were found. `gap` is None unless time ran out."""

    quantities: np.ndarray | None
    is_infeasible: bool = False
    gap: float | None = None


class HighsRun:
    def __init__(self, model: Block, time_limit: float) -> None:
        self._model, self._solver = model, Highs()
        config = self._solver.config
        config.load_solution, config.warmstart, config.log_level = False, True, logging.DEBUG
        config.time_limit, config.mip_gap = time_limit, GAP
        self._solver.highs_options = {"mip_abs_gap": 1e-9}

    def _run(self) -> Any:
        try:
            return self._solver.solve(self._model)
        except DegreeError:
            raise InputError(
                "The model of today's orders takes only linear constraints and a linear objective."
            ) from None

    def optimum(self) -> HighsOutcome:
        results = self._run()
        if results.termination_condition == TerminationCondition.unbounded:
            raise InputError("The model's objective has no least value. Give each variable that you added a bound.")
        if (found := results.best_feasible_objective) is None or not np.isfinite(found):
            return HighsOutcome(None, results.termination_condition in _INFEASIBLE)
        results.solution_loader.load_vars()
        quantities = np.array([each.value or 0.0 for each in quantities_of(self._model)]).round(5).clip(0) + 0.0
        if results.termination_condition == TerminationCondition.optimal:
            return HighsOutcome(quantities)
        bound = -np.inf if results.best_objective_bound is None else results.best_objective_bound
        return HighsOutcome(quantities, gap=float(abs(found - bound) / max(abs(found), 1e-9)))

    def savings(self, constraints: list[Any]) -> np.ndarray:
        """What one unit more of each bound would save, were lines divisible. NaN where that cannot be found."""
        self._solver.highs_options = {"solve_relaxation": True}
        results = self._run()
        self._solver.highs_options = {"solve_relaxation": False}
        if results.termination_condition != TerminationCondition.optimal:
            return np.full(len(constraints), np.nan)
        duals = results.solution_loader.get_duals(constraints)
        return np.abs([duals[each] for each in constraints])

    def conflict(self, suspects: list[list[Any]]) -> list[int]:
        """The positions of some sets of constraints that cannot all hold, though without any one the rest can."""

        def is_feasible_with(kept: list[int]) -> bool:
            off = [each for k, constraints in enumerate(suspects) if k not in kept for each in constraints]
            for each in off:
                each.deactivate()
            infeasible = self._run().termination_condition in _INFEASIBLE
            for each in off:
                each.activate()
            return not infeasible

        def needed(background: list[int], rest: list[int], has_grown: bool) -> list[int]:
            """Junker's QuickXplain, which halves the suspects."""
            if not rest or (has_grown and not is_feasible_with(background)):
                return []
            if len(rest) == 1:
                return rest
            first, second = rest[: len(rest) // 2], rest[len(rest) // 2 :]
            of_the_second = needed(background + first, second, True)
            return needed(background + of_the_second, first, bool(of_the_second)) + of_the_second

        self._solver.config.mip_gap = 1e9  # any solution answers the question
        return needed([], list(range(len(suspects))), True)
