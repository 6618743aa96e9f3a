"""The sites or the hubs of a model, with what any policy at any of their rows would cost at given prices."""

from collections.abc import Mapping

import numpy as np

from lotwise.formulations.inputs.problem import columns
from lotwise.solvers.decomposition.limits import Limits
from lotwise.solvers.vectors.workspace import TOLERANCE, Workspace

Measures = Mapping[str, np.ndarray]
BROKEN = 1e100  # a score above this breaks a bound, and the further the worse
_FINEST_STEP = 2e-4  # of a decision's typical size, where it need not be whole
_LARGEST = 1e12  # keeps every step of a search a whole number in floating point
_POINTS_AT_ONCE = 50_000
_FAR_OUT = 1e6  # the violation of a policy that has no finite measure
_ALWAYS = ("cost", "fill_rate", "average_stock", "backorders", "order_rate", "order_quantity", "reorder_point")


class Part:
    """Arrays have a value for each row. Q keeps to multiples of `quantity_step`, and r to those of `point_step`."""

    def __init__(self, space: Workspace, name: str, limits: Limits, whole: bool, coarser: float = 1.0) -> None:
        problem, roles = space.model.problem, space.parts[name].roles
        self.space, self.name, self.count = space, name, len(problem.table(name))
        self.nodes = np.arange(self.count) + len(problem.sites) * (name == "hubs")
        self.limits = limits.at(self.nodes)
        self.quantities, self.points = (space.columns[name, each] for each in ("order_quantity", "reorder_point"))
        self.economic = roles.textbook["order_quantity"]
        wanted = dict.fromkeys([*_ALWAYS, *limits.measures])
        self._names = [each for each in wanted if each in roles.measures]
        self._evaluate = space.at_other_policies(name, self._names)
        self.rates: dict[str, np.ndarray] = {}
        self._bounds = [
            (name, is_least, bounds)
            for name, (low, high) in self.limits.at_each.items()
            for is_least, bounds in ((True, low), (False, high))
            if name in self._names and np.isfinite(bounds).any()
        ]

        spread = problem.given(name, "demand_sd") * np.sqrt(columns(problem.table(name), "lead_time")[0])
        fine = coarser * _FINEST_STEP * np.minimum(self.economic, spread + self.economic / 10)
        self.quantity_step = problem.given(name, "pack_size", 1.0) if whole else _FINEST_STEP * self.economic
        self.point_step = np.ones(self.count) if whole else fine
        least_quantity = np.maximum(roles.bounds["order_quantity"] * (not whole), self.quantity_step)
        self.quantity_range = self._range("order_quantity", least_quantity, self.quantity_step)
        self.point_range = self._range("reorder_point", roles.bounds["reorder_point"], self.point_step)
        # Where customers leave, r = −1 is open only to the policy that holds nothing. With none waiting, it buys none.
        no_packs = (self.quantity_range[0] == 1) | (problem.given(name, "backorder_fraction") == 0)
        allowed = self.limits.at_each.get("reorder_point", (-np.inf,))[0] <= -1
        self.may_be_unstocked = (roles.whole_units.get("may_be_unstocked", 0) > 0) & no_packs & allowed & whole

    def _range(self, name: str, least: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.limits.at_each.get(name, (-np.inf, np.inf))
        low = np.maximum(np.maximum(low, least) / step, -_LARGEST)
        high = np.minimum(high / step, _LARGEST)
        return np.ceil(low - 1e-9) * step, np.floor(high + 1e-9) * step

    def nearest_quantity(self, rows: np.ndarray, quantity: np.ndarray) -> np.ndarray:
        step, (low, high) = self.quantity_step[rows], self.quantity_range
        return np.clip(np.round(quantity / step) * step, low[rows], np.maximum(high, low)[rows])

    def nearest_point(self, rows: np.ndarray, point: np.ndarray) -> np.ndarray:
        step, (low, high) = self.point_step[rows], self.point_range
        return np.clip(np.round(point / step) * step, low[rows], np.maximum(high, low)[rows]) + 0.0

    def measures(self, x: np.ndarray, rows: np.ndarray, quantity: np.ndarray, point: np.ndarray) -> Measures:
        """With the states as they are in x. Policies for one row should stand together, since they share work."""
        if 0 < len(rows) <= _POINTS_AT_ONCE:
            return dict(zip(self._names, self._evaluate(x, rows, (quantity, point)), strict=True))
        starts = range(0, len(rows), _POINTS_AT_ONCE)
        pieces = [
            self._evaluate(x, rows[span], (quantity[span], point[span]))
            for span in (slice(start, start + _POINTS_AT_ONCE) for start in starts)
        ]
        return {
            name: np.concatenate([np.empty(0), *(piece[k] for piece in pieces)]) for k, name in enumerate(self._names)
        }

    def measures_at(self, x: np.ndarray) -> Measures:
        return self.measures(x, np.arange(self.count), x[self.quantities], x[self.points])

    def priced(self, rows: np.ndarray, measures: Measures) -> np.ndarray:
        charges = (rate[rows] * measures[name] for name, rate in self.rates.items() if name in measures)
        return sum(charges, measures["cost"])

    def violation(self, rows: np.ndarray, least: Measures, most: Measures | None = None) -> np.ndarray:
        """How far the bounds at each row are broken. With `most`, each measure may lie anywhere up to that."""
        total = np.where(np.isfinite(least["cost"]), 0.0, _FAR_OUT)
        for name, is_least, bounds in self._bounds:
            bound = bounds[rows]
            beyond = bound - (most or least)[name] if is_least else least[name] - bound
            if not len(places := np.flatnonzero(beyond > 0)):
                continue
            size = np.where(bound[places] != 0, np.abs(bound[places]), 1.0)
            broken = np.clip(beyond[places] / size - TOLERANCE / 10, 0.0, _FAR_OUT)
            if name == "order_quantity":  # a site that holds nothing has no batch to bound
                holds_nothing = least["order_quantity"][places] + least["reorder_point"][places] == 0
                broken[holds_nothing & self.may_be_unstocked[rows[places]]] = 0.0
            total[places] += broken
        return total

    def score(self, rows: np.ndarray, measures: Measures) -> np.ndarray:
        return scored(self.priced(rows, measures), self.violation(rows, measures))

    def score_of(self, x: np.ndarray, rows: np.ndarray, quantity: np.ndarray, point: np.ndarray) -> np.ndarray:
        return self.score(rows, self.measures(x, rows, quantity, point))


def scored(priced: np.ndarray, violation: np.ndarray) -> np.ndarray:
    return np.where(violation > 0, BROKEN * (1 + violation), priced)
