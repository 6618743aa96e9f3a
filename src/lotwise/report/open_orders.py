"""When each open order is needed, against when it comes. A hub's stock counts together with its branches'."""

import numpy as np

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.stock import Stock, total_by
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.bisection import root_of
from lotwise.ordering.needs import in_time
from lotwise.ordering.today import Decisions
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below

_WORTH_A_CALL = 28  # days, beyond the usual time between orders, by which one must be early


class OpenOrders:
    """Arrays have a value for each, the earliest first. `due` is what was promised, and `time` what is expected."""

    def __init__(self, inputs: OrderingInputs, held: Stock, decided: Decisions) -> None:
        problem = inputs.problem
        self._inputs, self._day = inputs, 1 / DAYS_IN[problem.time_unit or "week"]
        self.lines = lines = held.arrivals.sort_values("time", kind="stable")
        self.nodes, self.time, self.quantity = (lines[name].to_numpy() for name in ("node", "time", "quantity"))
        self.due = lines["due"].fillna(lines["time"]).to_numpy() if "due" in lines else self.time
        nodes, self._flow = self.nodes, inputs.flow.at(self.nodes)
        top = np.arange(len(problem.parent))
        for _ in problem.tree.levels:
            top = np.where(problem.parent[top] == OUTSIDE, top, problem.parent[top])
        self._is_bought = problem.parent[nodes] == OUTSIDE
        self._booked = held.booked, held.booked.assign(node=top[held.booked["node"]])
        earlier = lines.groupby("node")["quantity"].cumsum().to_numpy() - self.quantity
        self._before = (with_those_below(problem, held.position) - held.on_order)[nodes] + earlier
        in_the_window = inputs.flow.until(inputs.windows)
        own_safety = np.maximum(
            decided.needs.points + 1 - in_the_window, np.maximum(inputs.safety_stock, inputs.min_stock)
        )
        below = own_safety + in_the_window * (problem.parent != OUTSIDE)
        self._safety = (with_those_below(problem, below * (in_the_window + inputs.min_stock > 0)))[nodes]
        self._is_asked_for = decided.needs.quantity[nodes] > 0

        self.short = np.floor(self._demand_until(self.time - 1e-6) - self._before)
        self.is_replaced = (self.time >= in_time(inputs)[nodes]) & self._is_asked_for
        a_year_on = self.time.clip(0) + inputs.year
        self.needed_by = root_of(self._under_safety_stock, 0 * self.time, a_year_on)
        self._needed_in_a_year = self._under_safety_stock(a_year_on)

    def _demand_until(self, time: np.ndarray) -> np.ndarray:
        own, with_the_branches = (total_by(each, self.nodes, time) for each in self._booked)
        return self._flow.until(time) + np.where(self._is_bought, with_the_branches, own)

    def _under_safety_stock(self, time: np.ndarray) -> np.ndarray:
        """Without this order and the later ones."""
        return self._demand_until(time) + self._safety - self._before

    @property
    def is_worth_hurrying(self) -> np.ndarray:
        """One that was placed today, and takes just its lead time, cannot come sooner."""
        problem = self._inputs.problem
        is_new = np.zeros(len(self.time), bool)
        for lead_time in (problem.by_node("lead_time"), problem.own_column("stated_lead_time")):
            is_new |= np.abs(self.due - lead_time[self.nodes]) < self._day * (1 - 1e-6)
        is_needed = self.needed_by < in_time(self._inputs)[self.nodes]
        return np.where(
            self.due < 0, is_needed & (self._needed_in_a_year > 0), ((self.short > 0) & ~is_new) | self.is_replaced
        )

    @property
    def unneeded(self) -> np.ndarray:
        """The whole packs that would not sell within a year. The policy's own batch stands if any of it would."""
        packs, batch = self._inputs.packs[self.nodes], self._inputs.quantity[self.nodes]
        kept = np.where(
            self._needed_in_a_year >= 0.5, np.ceil(np.maximum(self._needed_in_a_year, batch) / packs) * packs, 0.0
        )
        return (self.quantity - kept).clip(0) * (self._is_bought & ~self._is_asked_for)

    @property
    def is_early(self) -> np.ndarray:
        slack = self._inputs.cycle[self.nodes] + _WORTH_A_CALL * self._day
        return self._is_bought & ~self._is_asked_for & (self.needed_by - self.time.clip(0) > slack)
