import numpy as np
import pytest

from lotwise.solvers.starts.bordered import Bordered


def system(random, shared, leading):
    """The lower triangle of a matrix whose sites and `leading` shared unknowns have positive curvature."""
    n = random.integers(1, 9)
    size, sites = 2 * n + shared, np.arange(n)
    lower = np.zeros((size, size))
    lower[sites, sites], lower[sites + n, sites + n] = random.uniform(2, 3, (2, n))
    lower[sites + n, sites] = random.uniform(-1, 1, n)
    lower[2 * n :] = np.tril(random.normal(size=(size, size)) * (random.random((size, size)) < 5 / size), -1)[2 * n :]
    lower[2 * n :, 2 * n :] += np.diag(np.where(np.arange(shared) < leading, 60.0, -30.0))
    return n, lower


def solver(n, lower, leading):
    rows, columns = np.tile(np.nonzero(lower), 2)  # every entry in two halves
    bordered = Bordered(rows, columns, n, len(lower), leading)

    def solve(right, reach=np.inf):
        own, shared, passed = bordered.solve(lower[rows, columns] / 2, right, np.full((2, n), reach))
        return np.append(own - shared @ passed, shared)

    return solve


@pytest.mark.parametrize(("shared", "leading"), [(1, 0), (2, 2), (4, 1), (9, 2), (150, 0), (150, 30), (300, 200)])
def test_agrees_with_a_dense_solve(shared, leading):
    random = np.random.default_rng(shared + leading)
    n, lower = system(random, shared, leading)
    solve = solver(n, lower, leading)
    for right in random.normal(size=(2, len(lower))):  # with many decisions, the second takes another way
        assert solve(right) == pytest.approx(np.linalg.solve(lower + np.tril(lower, -1).T, right), rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_step_leads_downhill_whatever_the_curvature(seed):
    random = np.random.default_rng(seed)
    n, lower = system(random, 4, 4)
    lower *= np.where(np.eye(len(lower)), random.choice([-1, 1], len(lower)), 1)
    solve = solver(n, lower, 4)
    assert all(solve(downhill) @ downhill > 0 for downhill in np.eye(len(lower)))


def test_a_flat_site_goes_as_far_as_it_may():
    lower = np.diag([4.0, 1e-14, -1.0])
    assert solver(1, lower, 0)(np.array([1.0, -1e-3, 0.0]), reach=0.5) == pytest.approx([0.25, -0.5, 0.0])
