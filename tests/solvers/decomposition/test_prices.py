"""The search for prices, against the linear program over a whole menu."""

import numpy as np
import pytest
from scipy.optimize import linprog

from lotwise.solvers.decomposition.candidate_policies import CandidatePolicies
from lotwise.solvers.decomposition.prices import best_prices

from support import seeds


@pytest.mark.parametrize("seed", seeds(50))
@pytest.mark.parametrize("rows", [1, 3])
def test_the_best_prices_give_the_least_cost_of_any_mix(seed, rows):
    random, offers, units = np.random.default_rng(seed), 6, 15
    cost, usage = random.uniform(1, 2, (offers, units)), random.uniform(0, 1, (offers, rows, units))
    candidates, bounds = CandidatePolicies(cost, usage, cost, cost), random.uniform(0.42, 0.6, rows) * units
    mix = linprog(cost.ravel(), np.hstack(usage), bounds, np.tile(np.eye(units), offers), np.ones(units))
    found = best_prices(candidates, bounds, np.ones(rows), np.zeros(rows), np.full(rows, 100.0))
    assert found.value == pytest.approx(mix.fun, rel=1e-6)
    used = found.shares @ np.array([candidates.totals(plan)[1] for plan in found.plans])
    assert found.shares.sum() == pytest.approx(1) and (used <= bounds + 1e-6).all()
