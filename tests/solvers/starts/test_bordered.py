import numpy as np
import pytest

from lotwise.solvers.starts.bordered import Bordered


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_a_dense_solve(seed):
    random = np.random.default_rng(seed)
    n, shared = random.integers(1, 9), random.integers(1, 5)
    size, sites = 2 * n + shared, np.arange(n)
    lower = np.zeros((size, size))
    lower[sites, sites], lower[sites + n, sites + n] = random.uniform(2, 3, (2, n))
    lower[sites + n, sites] = random.uniform(-1, 1, n)
    lower[2 * n :] = np.tril(random.normal(size=(size, size)) * (random.random((size, size)) < 0.6), -1)[2 * n :]
    lower[2 * n :, 2 * n :] -= np.eye(shared)
    rows, columns = np.tile(np.nonzero(lower), 2)  # every entry in two halves
    right = random.normal(size=size)

    answer = Bordered(rows, columns, n, size).solve(lower[rows, columns] / 2, right)

    assert answer == pytest.approx(np.linalg.solve(lower + np.tril(lower, -1).T, right), rel=1e-9)
