"""A lotwise model as vectors: policies in and out, measures, and the scales that make units irrelevant."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from lotwise.formulations.inputs.expansion import least_among
from lotwise.formulations.inputs.problem import Policy
from lotwise.formulations.pyomo_types import Block, Component
from lotwise.solvers.bridge.ipopt import Scale
from lotwise.solvers.bridge.nlp import Nlp
from lotwise.solvers.bridge.program import RowFunction
from lotwise.solvers.bridge.tabulate import Tabulators
from lotwise.solvers.bridge.variables import Variables
from lotwise.solvers.vectors.states import Name, States

TOLERANCE = 1e-6  # a constraint counts as met within this share of its bound


class Workspace:
    """x holds every variable of the model: decisions, states, and any that the user added."""

    def __init__(self, model: Block, for_ipopt: bool = True) -> None:
        self.model, self.variables, self.for_ipopt = model, Variables(), for_ipopt
        self.parts: dict[str, Block] = model.parts
        self.decisions = [(part, name) for part, block in self.parts.items() for name in block.roles.decisions]
        self.states = [(part, name) for part, block in self.parts.items() for name in block.roles.states]
        self.columns = {name: self.variables.columns(self.component(name)) for name in self.decisions + self.states}
        self.fixed = np.array([member.fixed for member in self.variables.members], dtype=bool)
        self.followers = States(self, len(model.problem.tree.levels))
        self._tabulators: Tabulators | None = None
        self._tables: dict[tuple[Name, ...], Callable[[np.ndarray], list[np.ndarray]]] = {}

    def component(self, name: Name) -> Component:
        return self.parts[name[0]].component(name[1])

    @cached_property
    def nlp(self) -> Nlp:
        return Nlp(self.model, self.variables, order=2 if self.for_ipopt else 1)

    @property
    def has_nlp(self) -> bool:
        """Whether the model has been read for a solve. Pricing a policy can often do without."""
        return "nlp" in vars(self)

    def refresh(self) -> None:
        """Read the model's parameters again."""
        if self.has_nlp:
            self.nlp.rebind()
        self._tabulators, self._tables = None, {}

    def tabulate(self, names: Sequence[Name], x: np.ndarray) -> list[np.ndarray]:
        key = tuple(names)
        if key not in self._tables:
            self._tables[key] = self._reader().of([self.component(name) for name in names])
        return self._tables[key](x)

    def _reader(self) -> Tabulators:
        if self._tabulators is None:
            self._tabulators = Tabulators(self.variables, self.nlp.reading.program if self.has_nlp else None)
        return self._tabulators

    def at_other_policies(self, part: str, names: Sequence[str]) -> RowFunction:
        """These components at any rows, each under a Q and an r of its own, with the states as they are in x."""
        block = self.parts[part]
        decisions = [block.component(name) for name in block.roles.decisions]
        return self._reader().for_rows([block.component(name) for name in names], decisions)

    def item_costs(self, x: np.ndarray) -> np.ndarray:
        costs = zip(self.parts, self.tabulate([(part, "cost") for part in self.parts], x), strict=True)
        return np.sum([self.model.problem.per_item(part, cost) for part, cost in costs], axis=0)

    def least(self, part: str, measure: str) -> np.ndarray:
        """What the problem's constraints ask of the measure at each row, at the least."""
        return least_among(self.model.expansions.values(), part, len(self.parts[part].names), measure)

    def policy(self, x: np.ndarray) -> Policy:
        policy: Policy = {}
        for part, name in self.decisions:
            policy.setdefault(part, {})[name] = x[self.columns[part, name]]
        return policy

    def placed(self, policy: Policy, x: np.ndarray, keep_fixed: bool = False) -> np.ndarray:
        """x with this policy, and the states that follow from it."""
        x = x.copy()
        for part, name in self.decisions:
            columns = self.columns[part, name]
            x[columns] = np.where(self.fixed[columns] & keep_fixed, x[columns], policy[part][name])
        return self.settled(x)

    def settled(self, x: np.ndarray) -> np.ndarray:
        """x with each state, and each stand-in for a long sum at the value that it must have."""
        x = self.followers.settled(x)
        return self.nlp.with_sums(x) if self.has_nlp and len(x) == len(self.nlp.x_lower) else x

    @cached_property
    def soft_rows(self) -> np.ndarray:
        """A mask of the constraints that the user asked for, as opposed to the model's own equations."""
        own = {id(self.component((part, f"{name}_equation"))) for part, name in self.states}
        soft = [id(row.parent_component()) not in own for row in self.nlp.constraints]
        return np.array(soft + [False] * len(self.nlp.reading.lifted), dtype=bool)

    @property
    def has_several_states(self) -> bool:
        """They then feed each other, and take many passes to settle."""
        return len(self.states) > 1

    @cached_property
    def users_columns(self) -> np.ndarray:
        """Those of the free variables that the user added."""
        own = np.concatenate([*self.columns.values(), [column for column, _ in self.nlp.reading.lifted]])
        return np.setdiff1d(self.nlp.free, own).astype(np.intp)

    @contextmanager
    def bounded(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Iterator[None]:
        """Other bounds on these columns, for a while."""
        nlp = self.nlp
        saved = nlp.x_lower[columns], nlp.x_upper[columns]
        nlp.x_lower[columns], nlp.x_upper[columns] = lower, upper
        try:
            yield
        finally:
            nlp.x_lower[columns], nlp.x_upper[columns] = saved

    def steps(self, x: np.ndarray) -> np.ndarray:
        """The size of a change that matters in each column."""
        names = self.decisions + self.states
        size = np.where(x != 0, np.abs(x), 1.0)  # for the user's own variables
        for name, typical in zip(
            names, self.tabulate([(part, f"typical_{name}") for part, name in names], x), strict=True
        ):
            size[self.columns[name]] = typical
        return size

    def scale(self, x: np.ndarray) -> Scale:
        """Sizes at which a typical site's cost, slope and curvature are all near 1."""
        nlp, size = self.nlp, self.steps(x)
        costs = dict(zip(self.parts, self.tabulate([(part, "cost_scale") for part in self.parts], x), strict=True))
        usual = float(np.exp(np.mean(np.log(np.concatenate(list(costs.values()))))))
        for part, name in self.decisions:
            size[self.columns[part, name]] *= np.sqrt(usual / costs[part])

        slopes = np.nan_to_num(np.abs(nlp.jacobian(x)), posinf=0.0) * size[nlp.free][nlp.jacobian_columns]
        rows = np.zeros(len(nlp.lower) + 1)
        np.maximum.at(rows, nlp.jacobian_rows, slopes)
        entries = np.maximum(np.bincount(nlp.jacobian_rows, minlength=len(rows)), 1)
        rows[1:] = np.maximum(rows[1:], self.bound_sizes / entries[1:])
        objective = nlp.reading.objective
        if objective is not None and objective.expr is self.model.total_cost:
            rows[0] = usual
        else:
            rows[0] = max(
                abs(np.nan_to_num(nlp.values(x)[0])) / entries[0], slopes[nlp.jacobian_rows == 0].sum() / entries[0]
            )
        return Scale(size, np.where(rows > 0, rows, 1.0))

    @property
    def bound_sizes(self) -> np.ndarray:
        """The size of each row's smaller bound, leaving out 0; 0 if it has no other."""
        bounds = np.abs([self.nlp.lower, self.nlp.upper])
        return np.nan_to_num(np.where(bounds > 0, bounds, np.inf).min(axis=0), posinf=0.0)

    def violations(self, x: np.ndarray, scale: Scale) -> np.ndarray:
        """How far each row is outside its bounds, as a share of the bound, or of its scale if the bound is 0."""
        values = self.nlp.values(x)[1:]
        outside = np.maximum(np.maximum(self.nlp.lower - values, values - self.nlp.upper), 0.0)
        return np.nan_to_num(outside / self.row_sizes(scale), nan=np.inf)

    def row_sizes(self, scale: Scale) -> np.ndarray:
        return np.where(self.bound_sizes > 0, self.bound_sizes, scale.rows[1:])

    def feasible(self, x: np.ndarray, scale: Scale) -> bool:
        inside = np.all((x >= self.nlp.x_lower) & (x <= self.nlp.x_upper)) and np.isfinite(self.nlp.values(x)[0])
        return bool(inside and np.all(self.violations(x, scale) <= TOLERANCE))
