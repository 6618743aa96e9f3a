"""What each limit did to today's orders: what it cost, which lines it cut, and what a little more would save."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from lotwise.formulations.orders.model import quantities_of
from lotwise.formulations.orders.problem import TOLERANCE, CostedOrders
from lotwise.formulations.pyomo_types import Block
from lotwise.ordering.today import TodaysOrders
from lotwise.solvers.orders.best import SolvedOrders, best_orders
from lotwise.solvers.orders.without_a_solver import each_line_alone

COLUMNS = ["name", "item", "site", "supplier", "sense", "bound", "value", "binds", "cost", "saving", "lines_cut", "cut"]


class LimitReport:
    """`free` are the orders under the suppliers' minimums alone. `causes` has the limits that changed each quantity."""

    def __init__(self, today: TodaysOrders, solved: SolvedOrders, model: Block | None) -> None:
        problem, self._orders = today.problem, solved.orders
        is_minimum = problem.limits.column("is_minimum").astype(bool)
        self.free = self._orders
        if model is not None or not is_minimum.all():
            free = best_orders(problem.without(~is_minimum), today.purchases.wanted, today.terms.time_limit)
            self.free = CostedOrders(problem, free.orders.quantities)
        self._alone = CostedOrders(problem, problem.with_best_flows(each_line_alone(problem)))
        self._nodes = np.concatenate([problem.lines["node"], problem.shipments.target, problem.transfers.target])
        self.causes: dict[int, list[str]] = {}
        savings = np.zeros(len(is_minimum)) if solved.savings is None else solved.savings
        rows = [self._of_a_limit(row, savings[k]) for k, row in enumerate(problem.limits.table.itertuples())]
        if model is not None:
            places = {id(each): place for place, each in enumerate(quantities_of(model))}
            rows += [self._of_a_constraint(each, saving, places) for each, saving in solved.added.items()]
        self.table = pd.DataFrame(rows, columns=COLUMNS)

    def _effects(self, name: str, places: np.ndarray, before: CostedOrders) -> dict[str, Any]:
        """Where several limits changed one line, each is charged with it."""
        orders = self._orders
        change = orders.quantities[places] - before.quantities[places]
        for place in places[change != 0].tolist():
            self.causes.setdefault(place, []).append(name)
        problem, nodes = orders.problem, np.unique(self._nodes[places[change != 0]])
        suppliers = np.unique(problem.supplier[places[(change != 0) & (places < len(problem.lines))]])
        of_orders = np.append(problem.order_costs, 0.0) * (1.0 * orders.ordered - before.ordered)
        cost = (orders.costs_by_node - before.costs_by_node)[nodes].sum() + of_orders[suppliers].sum()
        items, sites = (problem.nodes[key].to_numpy() for key in ("item", "name"))
        cut = [
            {"item": items[node], "name": sites[node], "from": before.quantities[place], "to": orders.quantities[place]}
            for place, node in zip(places[change < 0].tolist(), self._nodes[places[change < 0]].tolist(), strict=True)
        ]
        return {"binds": bool(change.any()), "cost": max(float(cost), 0.0), "lines_cut": len(cut), "cut": cut}

    def _of_a_limit(self, row: Any, saving: float) -> dict[str, Any]:
        limits, k = self._orders.problem.limits, row.Index
        places = limits.weights.indices[slice(*limits.weights.indptr[k : k + 2])]
        before = self._alone if row.is_minimum else self.free
        is_in_play = before.broken[k] or saving > 0
        if row.is_minimum:  # an order that would wait anyway is not waiting for its minimum
            costs = before.costs_of_lines[places].sum() + self._orders.problem.order_costs[row.of_supplier]
            is_in_play = before.broken[k] and (costs < 0 or self._orders.ordered[row.of_supplier])
        effects = self._effects(row.name, places if is_in_play else places[:0], before)
        subjects = {key: getattr(row, key) or None for key in ("item", "site", "supplier")}
        figures = {
            "bound": row.bound,
            "value": row.already + self._orders.usage[k],
            "saving": saving * effects["binds"],
        }
        return {"name": row.name, "sense": "min" if row.is_minimum else "max"} | subjects | figures | effects

    def _of_a_constraint(self, constraint: Any, saving: float, places: dict[int, int]) -> dict[str, Any]:
        value, lower, upper = pyo.value(constraint.body), constraint.lb, constraint.ub
        is_upper = upper is not None and (lower is None or abs(upper - value) <= abs(value - lower))
        bound = upper if is_upper else lower
        own = [places.get(id(each), -1) for each in identify_variables(constraint.body)]
        # A constraint on the model's other variables, as on its purchase_value, may bear on any line.
        touched = np.arange(len(places)) if -1 in own else np.array(own, int)
        is_in_play = saving > 0 or abs(value - bound) <= TOLERANCE * max(abs(bound), 1) or self._breaks(constraint, own)
        effects = self._effects(constraint.name, touched if is_in_play else touched[:0], self.free)
        figures = {"sense": "max" if is_upper else "min", "bound": bound, "value": value, "saving": saving}
        return {"name": constraint.name, "item": None, "site": None, "supplier": None} | figures | effects

    def _breaks(self, constraint: Any, places: list[int]) -> bool:
        """Whether the free orders would."""
        variables = [
            (each, place) for each, place in zip(identify_variables(constraint.body), places, strict=True) if place >= 0
        ]
        solved = [each.value for each, _ in variables]
        for each, place in variables:
            each.set_value(float(self.free.quantities[place]), skip_validation=True)
        slack = constraint.slack()
        for (each, _), value in zip(variables, solved, strict=True):
            each.set_value(value, skip_validation=True)
        return bool(slack < -TOLERANCE)
