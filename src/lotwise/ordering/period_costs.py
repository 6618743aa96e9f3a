"""What stock and shortages cost in the periods that an order covers, for any position that it leaves."""

from dataclasses import dataclass, fields

import numpy as np

from lotwise.demand.gamma import whole_shortage
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below

_SIMPSON = ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6))  # times within an interval, and their weights
_LEAST_SHARE = 0.05  # of the demand that the policy is for; a line that is out of season still has costs


@dataclass(frozen=True)
class PeriodCosts:
    """Each array is a column, with a row for each node. After the lead time, demand is taken as steady."""

    lead_mean: np.ndarray
    lead_variance: np.ndarray
    rate: np.ndarray
    variance_rate: np.ndarray
    holding: np.ndarray
    per_miss: np.ndarray  # a lost sale's cost, and the price that the target puts on a miss
    per_wait: np.ndarray  # for one unit and one time unit
    stay: np.ndarray

    def at(self, nodes: np.ndarray) -> "PeriodCosts":
        return PeriodCosts(*(getattr(self, each.name)[nodes] for each in fields(self)))

    def mean(self, time: np.ndarray) -> np.ndarray:
        """The demand from today until so long after a delivery."""
        return self.lead_mean + self.rate * time

    def variance(self, time: np.ndarray) -> np.ndarray:
        return self.lead_variance + self.variance_rate * time

    def over(self, time: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The cost of so long a time from the delivery on."""
        cost, short = np.zeros(position.shape), []
        for share, weight in _SIMPSON:
            mean = self.mean(share * time)
            short.append(whole_shortage(position, mean, self.variance(share * time)))
            cost += weight * time * (self.holding * (position - mean + short[-1]) + self.per_wait * short[-1])
        return cost + self.per_miss * (short[-1] - self.stay * short[0])


def period_costs(inputs: OrderingInputs) -> PeriodCosts:
    """A hub's shortage costs what its customers' and its branches' do."""
    problem, flow = inputs.problem, inputs.flow
    demand = with_those_below(problem, inputs.planned)

    def of_the_customers(values: np.ndarray) -> np.ndarray:
        return np.where(
            demand > 0, with_those_below(problem, values * inputs.planned) / np.maximum(demand, 1e-300), values
        )

    stay = problem.by_node("backorder_fraction", 1.0)
    per_miss = (1 - stay) * problem.by_node("lost_sale_cost") + inputs.price_of_a_miss
    per_wait = stay * problem.by_node("backorder_cost")
    per_wait = np.where(per_miss + per_wait > 0, per_wait, inputs.urgency)
    lead_time, cycle = problem.by_node("lead_time"), inputs.cycle
    rate = np.maximum((flow.until(lead_time + cycle) - flow.until(lead_time)) / cycle, _LEAST_SHARE * demand + 1e-6)
    variance_rate = np.maximum((flow.variance(lead_time + cycle) - flow.variance(lead_time)) / cycle, 1e-3 * rate)
    demands = flow.until(lead_time), flow.variance(lead_time) + inputs.lateness_variance, rate, variance_rate
    costs = problem.by_node("holding_cost"), *map(of_the_customers, (per_miss, per_wait, stay))
    return PeriodCosts(*(values[:, None] for values in (*demands, *costs)))
