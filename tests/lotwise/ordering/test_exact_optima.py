"""The long-run cost of today's orders, against the optimum that value iteration gives."""

import pytest

from exact_orders import CASES, under_a_limit
from support import in_long_runs

# The optimum, where it is published or was worked out apart from these tests, and how far over it the orders may be.
EXPECTED = {
    "one item, penalty 4": (4.40, 0.005),
    "one item, penalty 19": (7.66, 0.005),
    "a hub": (10.87, 0.005),
    "two like items": (28.91, 0.02),
}
SLOWER = {
    "one lumpy item": (15.50, 0.005),
    "a hub, with shipment costs": (None, 0.035),
    "the same, with a review period": (28.91, 0.02),
    "unlike items": (None, 0.02),
    "lumpy items": (None, 0.02),
    "a small order cost": (None, 0.02),
}


@pytest.mark.parametrize("name", [*EXPECTED, *in_long_runs(SLOWER)])
@pytest.mark.many_cases
def test_orders_cost_little_more_than_the_best(name):
    (case, *arguments), (optimum, most) = CASES[name], (EXPECTED | SLOWER)[name]
    own, best = case(*arguments)
    assert optimum is None or best == pytest.approx(optimum, abs=0.006)
    assert best - 1e-3 <= own <= best * (1 + most)


@pytest.mark.parametrize("limit", ["cash", "weight"])
def test_a_limit_loses_little_more_than_the_best_knapsack(limit):
    lost = under_a_limit(7, limit=limit)
    assert lost["best"] - 1e-6 <= lost["lotwise"] <= 1.1 * lost["best"]
    assert lost["lotwise"] < 0.7 * min(lost["alike"], lost["most urgent first"])
