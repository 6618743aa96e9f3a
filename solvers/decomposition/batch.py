"""Some of a catalogue's items on one Pyomo model, and what they offer at given prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyomo.common.gc_manager import PauseGC

from lotwise.formulations.inputs.problem import PARTS, Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.modelling.edits import count_whole_units
from lotwise.formulations.models.further_costs import at_period_end
from lotwise.formulations.models.least_points import least_points
from lotwise.solvers.decomposition import site_search
from lotwise.solvers.decomposition.branch_and_bound import MONOTONE, branch_and_bound
from lotwise.solvers.decomposition.candidate_policies import CandidatePolicies
from lotwise.solvers.decomposition.hub_search import Networks, networks_of_columns
from lotwise.solvers.decomposition.limits import Limits
from lotwise.solvers.decomposition.part import Measures, Part
from lotwise.solvers.decomposition.site_search import Policies
from lotwise.solvers.models import built
from lotwise.solvers.rules.stopping import can_stop
from lotwise.solvers.vectors.workspace import Workspace

_FIRST_REACH, _LATER_REACH = 0.4, 0.08  # strides, as shares of a decision's typical size
_FIRST_SWEEPS, _LATER_SWEEPS = 12, 4  # of the hubs
_NEIGHBOURS = ((-0.4, -2), (-0.1, -1), (0.1, 1), (0.4, 2))  # moves of r in deviations, and at least in steps
_SLACK = 4e-4  # of the cost, that a proof may leave open
_BOXES_FOR_A_SITE, _SPARE_BOXES = 400, 300_000
_MOST_NEAR = 400  # policies for one site, within the margin of its best
_NEAR_IN_ALL = 20_000  # a few sites may share these, and have more each
_SETTLED = 1e-9


@dataclass(frozen=True)
class Request:
    """`start` has each node's Q and r. A `thorough` search also looks far from there."""

    prices: np.ndarray
    start: tuple[np.ndarray, np.ndarray] | None
    thorough: bool
    deadline: float
    prove: bool = False
    further_boxes: int = 0  # for each site, that a proof may take where large batches make it hard
    margin: float = 0.0  # with a proof: list every policy that comes this near to a site's best


@dataclass(frozen=True)
class Answer:
    candidates: CandidatePolicies
    bound: float | None = None  # proved, on the sum of the units' priced costs
    complete: bool = False  # whether the candidates include every policy within the margin


def roots(problem: Problem) -> np.ndarray:
    """For each node, the number of the network that it is in."""
    top = np.arange(len(problem.parent))
    for _ in problem.tree.levels:
        top = np.where(problem.parent[top] == OUTSIDE, top, problem.parent[top])
    return np.unique(top, return_inverse=True)[1]


class Batch:
    """It can be sent to another machine, which then builds the model for itself."""

    def __init__(self, problem: Problem, formulation: str, limits: Limits, whole: bool) -> None:
        self.problem, self._formulation, self.limits, self._whole = problem, formulation, limits, whole
        self.unit_of_node = roots(problem)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("space", "parts")}

    @cached_property
    def space(self) -> Workspace:
        """The model without its constraints, which `Limits` stands for."""
        problem, no_bounds = self.problem, {"target_fill_rate": np.nan, "min_order_quantity": np.nan}
        tables = {part: table.assign(**no_bounds) for part in PARTS if len(table := problem.table(part))}
        model = built(replace(problem, constraints=(), **tables), self._formulation, with_equations=False)
        for part, block in model.parts.items():
            block.roles.bounds["reorder_point"] = np.maximum(
                block.roles.lowest["reorder_point"], least_points(problem, part)
            )
        count_whole_units(model, self._whole)
        return Workspace(model, for_ipopt=False)

    @cached_property
    def parts(self) -> list[Part]:
        return [Part(self.space, name, self.limits, self._whole) for name in self.space.parts]

    def prepare(self) -> None:
        """Build the model and read its formulas, which Pyomo cannot do in several threads at once."""
        if "parts" not in vars(self):
            with PauseGC():
                self._textbook()

    def placed(self, quantity: np.ndarray, point: np.ndarray) -> np.ndarray:
        x = self.space.variables.values()
        for part in self.parts:
            x[part.quantities], x[part.points] = quantity[part.nodes], point[part.nodes]
        return self._settled(x)

    def measures_of(self, quantity: np.ndarray, point: np.ndarray) -> Measures:
        """At each node, under this policy."""
        return self._measured_in_networks(self.placed(quantity, point))[0]

    def _settled(self, x: np.ndarray) -> np.ndarray:
        return self.space.followers.settled_by_network(
            x, networks_of_columns(self.space, self.unit_of_node, len(x)), _SETTLED
        )

    def _textbook(self) -> np.ndarray:
        """Economic quantities, and a deviation of safety stock."""
        x = self.space.variables.values()
        for part in self.parts:
            x[part.quantities] = part.nearest_quantity(np.arange(part.count), part.economic)
        for part in reversed(self.parts):
            x = self.space.followers.roughly_settled(x)
            x[part.points] = self._usual_points(part, x)
        return x

    def _usual_points(self, part: Part, x: np.ndarray) -> np.ndarray:
        mean, sigma = self.space.tabulate([(part.name, "mu"), (part.name, "sigma")], x)
        ahead = self._period_demand / 2 if part.name == "sites" else 0.0
        return part.nearest_point(np.arange(part.count), np.nan_to_num(mean + sigma + ahead))

    @cached_property
    def _period_demand(self) -> np.ndarray:
        return self.problem.given("sites", "demand_mean") * self.problem.given("sites", "review_period")

    def _measured(self, plans: list[np.ndarray]) -> tuple[Measures, np.ndarray]:
        """Every measure, and a mask of the broken bounds, as [plan, node]."""
        if len(self.parts) == 1:  # with no states, a site's policies can stand together and share their work
            sites, table = self.parts[0], np.array(plans)
            rows = np.arange(sites.count).repeat(len(plans))
            own = sites.measures(plans[0], rows, table[:, sites.quantities].T.ravel(), table[:, sites.points].T.ravel())
            broken = sites.violation(rows, own).reshape(-1, len(plans)).T > 0
            return {name: values.reshape(-1, len(plans)).T for name, values in own.items()}, broken
        each, broken = zip(*map(self._measured_in_networks, plans), strict=True)
        return {name: np.array([own[name] for own in each]) for name in each[0]}, np.array(broken)

    def _measured_in_networks(self, x: np.ndarray) -> tuple[Measures, np.ndarray]:
        each = {part: part.measures_at(x) for part in self.parts}
        names = {name for own in each.values() for name in own}
        measures = {name: np.concatenate([own.get(name, 0 * own["cost"]) for own in each.values()]) for name in names}
        violations = np.concatenate([part.violation(np.arange(part.count), own) for part, own in each.items()])
        return measures, (violations > 0) | can_stop(self.problem, self.space.policy(x))

    def _offers(self, plans: list[np.ndarray]) -> CandidatePolicies:
        """An offer for each x."""
        measures, broken = self._measured([self._settled(x) for x in plans])
        measures = {name: np.nan_to_num(values) for name, values in measures.items()}

        def by_unit(values: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(self.unit_of_node, row) for row in values])

        cost = by_unit(np.where(broken, np.inf, measures["cost"]))
        usage = np.empty((len(plans), len(self.limits.bounds), cost.shape[1]))
        for row, name in enumerate(self.limits.rows["measure"]):
            usage[:, row] = by_unit(self.limits.weights[row] * measures.get(name, 0 * measures["cost"]))
        return CandidatePolicies(cost, usage, measures["order_quantity"], measures["reorder_point"])

    def _with_sites(self, x: np.ndarray, found: Policies) -> np.ndarray:
        x, sites = x.copy(), self.parts[0]
        x[sites.quantities[found.rows]], x[sites.points[found.rows]] = found.quantity, found.point
        return x

    def _around(self, x: np.ndarray) -> list[np.ndarray]:
        """x, and policies near it that other prices may prefer."""
        plans, sites = [x], self.parts[0]
        if not len(self.limits.bounds):
            return plans
        sigmas = self.space.tabulate([(part.name, "sigma") for part in self.parts], x)
        for share, steps in _NEIGHBOURS:
            moved = x.copy()
            for part, sigma in zip(self.parts, sigmas, strict=True):
                rows, points = np.arange(part.count), x[part.points]
                change = np.sign(share) * np.maximum(abs(share) * np.nan_to_num(sigma), abs(steps) * part.point_step)
                moved[part.quantities] = part.nearest_quantity(rows, x[part.quantities])
                moved[part.points] = part.nearest_point(rows, points + change)
            plans.append(moved)
        return [*plans, self._with_sites(x, site_search.least_stock(sites, x, np.arange(sites.count)))]

    def _look_further(self, x: np.ndarray, found: Policies) -> None:
        """A site that holds next to nothing sits on a plain, from which no small step finds the stocked policies."""
        sites = self.parts[0]
        bare = np.flatnonzero(sites.measures(x, found.rows, found.quantity, found.point)["fill_rate"] < 0.5)
        rows = found.rows[bare]
        quantity = sites.nearest_quantity(rows, sites.economic[rows])
        point = self._usual_points(sites, x)[rows]
        if len(bare):
            found.take_better(bare, site_search.best_points(sites, x, rows, quantity, point, point / 10))
        site_search.try_other_basins(sites, x, found, self._period_demand)

    def _search_sites(self, x: np.ndarray, request: Request) -> Policies:
        sites = self.parts[0]
        rows, point = np.arange(sites.count), x[sites.points]
        reach = _FIRST_REACH if request.start is None else _LATER_REACH
        quantity = sites.nearest_quantity(rows, x[sites.quantities])
        found = site_search.best_points(sites, x, rows, quantity, point, reach * np.abs(point) / 4)
        if request.thorough:
            self._look_further(x, found)
        site_search.best_policies(sites, x, found, reach / 2)
        if request.thorough and at_period_end(self.problem, "sites").any():
            site_search.search_every_basin(sites, x, found, self._period_demand)
        site_search.try_holding_nothing(sites, x, found)
        return found

    def _search_networks(self, x: np.ndarray, request: Request) -> np.ndarray:
        networks = Networks(self.parts[0], self.parts[1], self.unit_of_node, x)
        first = request.start is None
        networks.move_sites(
            _FIRST_REACH / 2 if first else _LATER_REACH, self._look_further if request.thorough else None
        )
        networks.move_hubs(
            *((_FIRST_REACH, _FIRST_SWEEPS) if first else (_LATER_REACH, _LATER_SWEEPS)), request.deadline
        )
        if first:
            networks.move_sites(_LATER_REACH)
        return networks.x

    @property
    def can_be_boxed(self) -> bool:
        return self._whole and not len(self.problem.hubs) and set(self.limits.measures) <= MONOTONE

    @property
    def can_be_proved(self) -> bool:
        """Whether what `branch_and_bound` relies on holds at every site, and every price pulls the usual way."""
        problem, rows = self.problem, self.limits.rows
        plain = (problem.given("sites", "backorder_fraction") == 1) & ~problem.orders_up_to("sites")
        plain &= problem.given("sites", "production_rate") == 0
        weights = self.limits.weights * np.where(rows["measure"] == "fill_rate", -1, 1)[:, None]
        usual = (weights >= 0).all() and not (rows["measure"] == "reorder_point").any()
        return bool(self.can_be_boxed and self._formulation == "refined" and plain.all() and usual)

    def _proof(self, x: np.ndarray, found: Policies, request: Request) -> Answer:
        sites = self.parts[0]
        cost = sites.measures(x, found.rows, found.quantity, found.point)["cost"]
        # Boxes grow in number as a site's cost over its slack, so this way of sharing it out needs the fewest.
        root = np.sqrt(np.nan_to_num(cost).clip(0))
        slack = _SLACK * root * (root @ root) / (root.sum() or 1.0) * (not request.margin)
        most_boxes = (_BOXES_FOR_A_SITE + request.further_boxes * self.can_be_proved) * sites.count + _SPARE_BOXES
        searched = branch_and_bound(sites, x, found, slack, request.margin, most_boxes, request.deadline)
        x, near = self._with_sites(x, found), searched.near
        order = np.lexsort((near.score, near.rows))
        rank = np.arange(len(order)) - np.searchsorted(near.rows[order], near.rows[order])
        plans = self._around(x)
        most_near = max(_MOST_NEAR, _NEAR_IN_ALL // sites.count)
        for place in range(min(rank.max(initial=-1) + 1, most_near)):
            chosen = order[rank == place]
            policies = Policies(near.rows[chosen], near.quantity[chosen], near.point[chosen], near.score[chosen])
            plans.append(self._with_sites(x, policies))
        bound = float(searched.bounds.sum())
        proved = self.can_be_proved and np.isfinite(bound)
        complete = proved and searched.complete and rank.max(initial=0) < most_near
        return Answer(self._offers(plans), bound if proved else None, complete)

    def answer(self, request: Request) -> Answer:
        for part in self.parts:
            part.rates = part.limits.rates(request.prices)
        x = self._textbook() if request.start is None else self.placed(*request.start)
        if len(self.parts) > 1:
            x = x if request.prove else self._search_networks(x, request)
            return Answer(self._offers(self._around(x)))
        sites, rows = self.parts[0], np.arange(self.parts[0].count)
        if not request.prove:
            found = self._search_sites(x, request)
        else:
            quantity, point = x[sites.quantities], x[sites.points]
            found = Policies(rows, quantity, point, sites.score_of(x, rows, quantity, point))
            if self.can_be_boxed:
                return self._proof(x, found, request)
        return Answer(self._offers(self._around(self._with_sites(x, found))))
