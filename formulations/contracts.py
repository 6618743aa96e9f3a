"""Every extension point, and the words that the layers share. docs/explanation/architecture.md says how they meet."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.pyomo_types import Block

DECISIONS = ("order_quantity", "reorder_point", "stock_level")  # what a policy can consist of
Progress = Callable[[int, int], object]  # called with how many are done, of how many
Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def announce(progress: Progress | None, step: str) -> None:
    """Name the step that begins, if the callback has a `step` to take that."""
    if named := getattr(progress, "step", None):
        named(step)


class Workers(Protocol):
    """Runs independent jobs, and gives each one's position and outcome as it ends."""

    def each(self, work: Callable[[Job], Outcome], jobs: Sequence[Job], /) -> Iterator[tuple[int, Outcome]]: ...


class Method(StrEnum):
    """Where a result's policy came from."""

    JOINT = "joint"
    HEURISTIC = "heuristic"
    REPAIRED = "repaired"  # the heuristic's, with reorder points raised to the targets
    GIVEN = "given"


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"  # it meets the constraints, and is not known to be the best
    CONVERGED = "converged"
    VIOLATES_CONSTRAINTS = "violates constraints"
    EVALUATED = "evaluated"
    SIMULATED = "simulated"
    PARTIAL = "partial"  # some items were not solved


class CostKind(StrEnum):
    ORDERING = "ordering"
    HOLDING = "holding"
    BACKORDER = "backorder"
    LOST_SALE = "lost_sale"
    BACKORDER_CHARGE = "backorder_charge"
    IN_TRANSIT = "in_transit"
    TRANSFER = "transfer"
    SUPPLIER_ORDERS = "supplier_orders"
    FORGONE_DISCOUNT = "forgone_discount"
    OTHER = "other"  # what a user's edit adds to a site's `cost`


@dataclass
class Roles:
    """What a block offers, by the names of its components.

    It also has the formulas `mu`, `sigma`, `step`, `cost_scale` and `cost`, the column `eps_sd`, `typical_<name>` for
    each variable, `implied_<name>` and `<name>_equation` for each state, and `cost_of_<kind>` for each kind of cost.
    """

    inputs: dict[str, str] = field(default_factory=dict)  # columns that users may edit, each with the problem's own
    decisions: list[str] = field(default_factory=list)  # variables that make up a policy
    states: list[str] = field(default_factory=list)  # variables that follow from the policy
    measures: list[str] = field(default_factory=list)  # what is reported and can be constrained
    cost_kinds: list[str] = field(default_factory=list)
    lowest: dict[str, np.ndarray] = field(default_factory=dict)  # under which each decision's formulas fail
    bounds: dict[str, np.ndarray] = field(default_factory=dict)  # each variable's lower bound, as built
    pinned: dict[str, np.ndarray] = field(default_factory=dict)  # the rows at which a state is fixed, as built
    textbook: dict[str, np.ndarray] = field(default_factory=dict)  # each decision's cold start
    whole_units: dict[str, np.ndarray] = field(default_factory=dict)  # columns' values for a whole-unit policy


@dataclass
class Attempt:
    """What a heuristic found. Where it broke down, the policy is only a starting point."""

    policy: Policy
    iterations: int
    trace: list[dict[str, float]] = field(default_factory=list)
    breakdowns: dict[str, str] = field(default_factory=dict)  # by item, the cause


class Builder(Protocol):
    """A formulation's Pyomo model, as `modelling.compose.compose` makes it from blocks."""

    def __call__(self, problem: Problem, /) -> Block: ...


class Warner(Protocol):
    """What a formulation warns of, given the measures of a policy at the sites and at the hubs."""

    def __call__(self, problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame, /) -> Iterable[str]: ...


class Heuristic(Protocol):
    """A paper's own procedure, run until it changes by less than the tolerance."""

    def __call__(self, problem: Problem, tolerance: float, /) -> Attempt: ...


Ratio = tuple[np.ndarray, np.ndarray | float]  # numerators and denominators, as [replication, row]


@dataclass(frozen=True)
class Observed:
    """One item's replications. `costs` has a value for each, by kind; `measures` is by (part, name)."""

    costs: dict[str, np.ndarray]
    measures: dict[tuple[str, str], Ratio]
    events: float

    @property
    def total(self) -> np.ndarray:
        return np.sum(list(self.costs.values()), axis=0)


class Observer(Protocol):
    def __call__(self, horizon: float, seed: tuple[int, ...], /) -> Observed: ...


@dataclass(frozen=True)
class Experiment:
    """`observe` runs every replication. The work of all of them is overhead + horizon × pace."""

    observe: Observer
    shortest: float
    pace: float
    overhead: float = 0.0
    smallest_cost: float = 0.0  # precision is relative to this where the cost itself may be near 0
    notes: tuple[str, ...] = ()


class Simulator(Protocol):
    """Sets one item up to be run under a policy, perhaps from given stock."""

    def __call__(self, problem: Problem, policy: Policy, stock: Stock | None = None, /) -> Experiment: ...
