"""Solve a model to which the user has added binary or integer variables.

With few combinations, each is solved. With more, branch and bound finds one, and its neighbours are tried, since
the relaxation of a stock model is seldom convex.
"""

import heapq
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations, count, product
from time import time

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from lotwise.formulations.contracts import Method, Status
from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError, some
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.pyomo_types import Block, Component
from lotwise.policy.one_model import Settings, first_point, solve_network
from lotwise.results.result import Result
from lotwise.solvers.joint import solve_jointly
from lotwise.solvers.models import MODELS
from lotwise.solvers.vectors.workspace import Workspace

_FEW_COMBINATIONS, _MOST_LISTED = 64, 4096  # to solve each; and to look through for those that the user's rules allow
_MOST_RELAXATIONS = 150
_WHOLE, _SAME = 1e-5, 1e-6


@dataclass(frozen=True)
class _Solved:
    objective: float  # to minimise
    choices: np.ndarray
    x: np.ndarray


def _rules_among(model: Block, choices: list[Component]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The linear constraints that hold nothing but choices, as a matrix and its bounds."""
    column, rows, bounds = {id(each): k for k, each in enumerate(choices)}, [], []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if _has_only(constraint.body, column) and (terms := generate_standard_repn(constraint.body)).is_linear():
            rows.append(row := np.zeros(len(choices)))
            row[[column[id(each)] for each in terms.linear_vars]] = terms.linear_coefs
            ends = (
                -np.inf if constraint.lb is None else constraint.lb,
                np.inf if constraint.ub is None else constraint.ub,
            )
            bounds.append(np.array(ends) - terms.constant)
    lower, upper = np.reshape(bounds, (-1, 2)).T
    return np.reshape(rows, (-1, len(choices))), lower, upper


def _has_only(node: Component, choices: dict[int, int]) -> bool:
    """It never opens a named expression, since the model's own are huge."""
    if not getattr(node, "is_potentially_variable", bool)():
        return True
    if node.is_variable_type():
        return id(node) in choices
    return not node.is_named_expression_type() and all(_has_only(each, choices) for each in node.args)


@contextmanager
def _continuous(choices: list[Component]) -> Iterator[None]:
    given = [(each.domain, each._lb, each._ub) for each in choices]
    for each in choices:
        each.bounds, each.domain = each.bounds, pyo.Reals
    try:
        yield
    finally:
        for each, (domain, lower, upper) in zip(choices, given, strict=True):
            each.domain, each.bounds, each.fixed = domain, (lower, upper), False


class _Search:
    """The model is read once, with its choices continuous. Each solve only narrows their bounds."""

    def __init__(self, settings: Settings, model: Block, choices: list[Component]) -> None:
        self._settings, self._rules, self.space = settings, _rules_among(model, choices), Workspace(model)
        self._columns = np.array([self.space.variables.column(each) for each in choices])
        self._own_start = MODELS[model.problem.model].formulation(model.formulation).own_start
        self._first = self.space.nlp.start()
        if model.start_is_stale:
            self._first = first_point(self.space, self._first)[0]
        low, high = self.space.variables.bounds(self._columns)
        self.low, self.high = np.ceil(low - _WHOLE) + 0.0, np.floor(high + _WHOLE)
        self.starts = settings.starts or 2
        self.best: _Solved | None = None
        self.doubts: list[str] = []
        self._tried: set[tuple[float, ...]] = set()

    def _may_meet_the_rules(self, low: np.ndarray, high: np.ndarray) -> bool:
        rows, lower, upper = self._rules
        ends = rows * low.clip(-1e15), rows * high.clip(max=1e15)
        least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        return bool(((least <= upper + _WHOLE) & (most >= lower - _WHOLE)).all())

    def _solved(self, low: np.ndarray, high: np.ndarray, start: _Solved | None) -> _Solved | None:
        if not self._may_meet_the_rules(low, high):
            return None
        if time() > self._settings.deadline:
            self.doubts.append("The time limit passed before the search over your integer variables ended")
            return None
        nlp, x = self.space.nlp, (start.x if start else self._first).copy()
        nlp.x_lower[self._columns], nlp.x_upper[self._columns] = low, high
        x[self._columns] = np.nan_to_num(x[self._columns]).clip(low, high)
        options, deadline = self._settings.options, self._settings.deadline
        try:
            solution = solve_jointly(
                self.space,
                self.starts,
                start=x,
                near=False,
                options=options,
                deadline=deadline,
                own_start=self._own_start,
            )
        except InfeasibleError:
            return None
        except ConvergenceError:
            self.doubts.append("Ipopt found no solution at some values of your integer variables")
            return None
        self.doubts += filter(None, [solution.unfinished])
        x = solution.run.x
        return _Solved(solution.run.objective, x[self._columns].clip(low, high), x)

    def _beats_the_best(self, objective: float) -> bool:
        return self.best is None or objective < self.best.objective - _SAME * abs(self.best.objective)

    def improves(self, choices: np.ndarray, start: _Solved | None = None) -> bool:
        if tuple(choices) in self._tried:
            return False
        self._tried.add(tuple(choices))
        solved = self._solved(choices, choices, start or self.best)
        if is_better := solved is not None and self._beats_the_best(solved.objective):
            self.best = solved
        return is_better

    def few_combinations(self) -> list[np.ndarray] | None:
        if math.prod(self.high - self.low + 1) > _MOST_LISTED:
            return None
        every = map(np.array, product(*map(np.arange, self.low, self.high + 1)))
        allowed = [each for each in every if self._may_meet_the_rules(each, each)]
        return allowed if len(allowed) <= _FEW_COMBINATIONS else None

    def branch_and_bound(self) -> None:
        """The nearer branch first, until there is a solution; then the lowest bound first."""
        order = count()
        waiting: list[tuple[float, int, np.ndarray, np.ndarray, _Solved | None]] = [
            (-np.inf, 0, self.low, self.high, None)
        ]
        for _ in range(_MOST_RELAXATIONS):
            if self.best:
                waiting = [each for each in waiting if self._beats_the_best(each[0])]
                heapq.heapify(waiting)
            if not waiting:
                return
            _, _, low, high, parent = heapq.heappop(waiting) if self.best else waiting.pop()
            if (solved := self._solved(low, high, parent)) is None or not self._beats_the_best(solved.objective):
                continue
            rounded = solved.choices.round()
            off = np.abs(solved.choices - rounded)
            if parent is None or off.max() < _WHOLE:
                self.improves(rounded, solved)
            if off.max() > 0 and self._beats_the_best(solved.objective):
                k, below, above = off.argmax(), high.copy(), low.copy()
                below[k] = min(max(math.floor(solved.choices[k]), low[k]), high[k] - 1)
                above[k] = below[k] + 1
                branches = [(above, high), (low, below)][:: 1 if rounded[k] <= below[k] else -1]
                waiting += [(solved.objective, -1 - next(order), *each, solved) for each in branches]
        self.doubts.append(f"The search over your integer variables stopped after {_MOST_RELAXATIONS} relaxations")

    def _moves(self) -> Iterator[np.ndarray]:
        """One choice up or down; or one up and another down, where a rule of the user's ties them."""
        steps, tied = np.eye(len(self.low)), self._rules[0] != 0
        yield from (*steps, *-steps)
        for j, k in combinations(range(len(steps)), 2):
            if (tied[:, j] & tied[:, k]).any():
                yield from (steps[j] - steps[k], steps[k] - steps[j])

    def try_neighbours(self) -> None:
        moved = True
        while moved and self.best:
            moved = False
            for move in self._moves():
                near = self.best.choices + move
                moved |= bool(((near >= self.low) & (near <= self.high)).all()) and self.improves(near)


def _free_choices(model: Block) -> list[Component]:
    variables = {id(each): each for each in model.component_data_objects(pyo.Var, active=True)}
    return [each for each in variables.values() if not each.fixed and each.is_integer()]


@contextmanager
def choices_as_they_stand(model: Block) -> Iterator[tuple[str, ...]]:
    """For a policy that is only priced, such as the heuristic's. It gives the notes for the result."""
    choices = _free_choices(model) if model is not None else []
    if unset := [each.name for each in choices if each.value is None]:
        raise InputError(f"Only the joint solve chooses {some(unset)}. Give each a value, or solve the model first.")
    for each in choices:
        each.fix()
    try:
        yield ("Your integer variables are taken as they stand in the model.",) if choices else ()
    finally:
        for each in choices:
            each.unfix()


def solve_with_choices(problem: Problem, settings: Settings, model: Block) -> Result:
    """The model ends with the best choices in it. Whole units, if asked for, are found for those choices."""
    if settings.method != Method.JOINT:
        with choices_as_they_stand(model) as notes:
            result = solve_network(problem, settings, model)
        result._notes += notes
        return result
    if not (choices := _free_choices(model)):
        return solve_network(problem, settings, model)
    with _continuous(choices):
        search = _Search(settings, model, choices)
        if (every := search.few_combinations()) is not None:
            for each in every:
                search.improves(each)
        else:
            search.starts = settings.starts or 1
            search.branch_and_bound()
            search.try_neighbours()
        if search.best is None and search.doubts:
            raise ConvergenceError(f"{search.doubts[0]}, and no policy was found.")
        if search.best is None:
            raise InfeasibleError("No values of your integer variables let a policy meet the constraints.")
        search.space.variables.store(search.best.x, search.space.nlp.free)
        model.start_is_stale = False
        for choice, value in zip(choices, search.best.choices.tolist(), strict=True):
            choice.fix(value)
        result = solve_network(problem, replace(settings, deadline=np.inf), model)
    if search.doubts:
        result.status, result._unfinished = Status.FEASIBLE.value, (*result._unfinished, search.doubts[0])
    return result
