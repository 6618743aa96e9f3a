import csv
from itertools import combinations_with_replacement

import mpmath as mp
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from lotwise.formulations.errors import InputError
from lotwise.formulations.losses import gamma
from lotwise.formulations.losses.distributions import family_of
from lotwise.formulations.losses.hooks import by_site, first_order_loss, loss_of, time_weighted_loss

from support import CASES

POWERS = {"tail": 0, "first_order": 1, "second_order": 2, "third_order": 3, "time_weighted": 2}
DERIVATIVES = [key for order in (0, 1, 2) for key in combinations_with_replacement(range(3), order)]

LOSSES = {
    name: {
        kind: loss_of(family_of(code), kind)
        for kind in ("tail", "first_order", "second_order", "third_order", "time_weighted")
    }
    for code, name in enumerate(("normal", "gamma"))
}


def test_every_reference_row():
    rows = list(csv.DictReader((CASES / "loss-integrals.csv").read_text().splitlines()))
    table = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    for kind in ("first_order", "second_order", "time_weighted"):
        for order in (0, 2):
            computed = LOSSES["normal"][kind](table["point"], table["mean"], table["sd"], order=order)[()]
            np.testing.assert_allclose(computed, table[kind], rtol=1e-10)


def precise_normal(kind, r, mean, sd):
    if kind != "time_weighted":
        z = (r - mean) / sd
        tail, density = mp.ncdf(-z), mp.npdf(z)
        losses = [
            tail,
            density - z * tail,
            (1 + z * z) * tail - z * density,
            (2 + z * z) * density - (3 + z * z) * z * tail,
        ]
        return sd ** POWERS[kind] * losses[POWERS[kind]]
    edges = {r, *(r * 10**k for k in range(1, 9) if r * 10**k < sd), *(max(r, mean) + k * sd for k in (1, 3, 6, 14))}
    edges |= {mean - k * sd for k in (0, 3, 6, 14) if mean - k * sd > r}
    bend = -1 / (2 * sd * sd)
    area = mp.quad(lambda x: (x - r) ** 2 / x * mp.exp(bend * (x - mean) ** 2), sorted(edges), method="gauss-legendre")
    return area * mp.npdf(mean, mean, sd)


def precise_gamma(kind, r, mean, sd):
    shape, scale = (mean / sd) ** 2, sd**2 / mean

    def moment(n):
        return scale**n * mp.gammainc(shape + n, max(r, 0) / scale) / mp.gamma(shape)

    power, shift = POWERS[kind], kind == "time_weighted"
    return sum(mp.binomial(power, n) * (-r) ** (power - n) * moment(n - shift) for n in range(power + 1))


def differences(function, point, step):
    """The value and every derivative up to the second, by central differences."""
    known = {}

    def at(*moves):
        shift = tuple(sum(side for axis, side in moves if axis == i) for i in range(3))
        if shift not in known:
            known[shift] = function(*(mp.mpf(value) + step * k for value, k in zip(point, shift, strict=True)))
        return known[shift]

    found = {(): at()}
    for i in range(3):
        found[i,] = (at((i, 1)) - at((i, -1))) / (2 * step)
        found[i, i] = (at((i, 1)) - 2 * at() + at((i, -1))) / step**2
        for j in range(i):
            both = at((i, 1), (j, 1)) + at((i, -1), (j, -1)) - 2 * at()
            found[j, i] = (both / step**2 - found[i, i] - found[j, j]) / 2
    return found


NORMAL_POINTS = [
    (47, 50, 10), (1e-4, 13, 17), (0.2, 1, 20), (11, 13, 17), (9.9, 13, 17), (115, 13, 17), (0.1, 50, 10),
    (3, 1e6, 300), (999_700, 1e6, 300), (1_001_800, 1e6, 300), (0.003, 0.004, 0.001), (7, 85, 10),
]  # fmt: skip
GAMMA_POINTS = [
    (47, 50, 10), (1e-4, 13, 17), (0.2, 1, 20), (300, 1, 20), (11, 13, 13), (215, 13, 17), (0.1, 50, 30),
    (9_900, 1e4, 300), (12_000, 1e4, 300), (5_000, 1e4, 300), (0.003, 0.004, 0.001),
]  # fmt: skip


@pytest.mark.parametrize("kind", POWERS)
@pytest.mark.parametrize(
    ("distribution", "point"), [("normal", p) for p in NORMAL_POINTS] + [("gamma", p) for p in GAMMA_POINTS]
)
@pytest.mark.many_cases
def test_derivatives_agree_with_high_precision_differences(kind, distribution, point):
    precise = {"normal": precise_normal, "gamma": precise_gamma}[distribution]
    with mp.workdps(45):
        expected = differences(lambda *p: precise(kind, *p), point, mp.mpf(min(point)) / 10**8)
    jet = LOSSES[distribution][kind](*point)
    for key in DERIVATIVES:
        # A derivative that is nearly zero is held to the size that its neighbours have.
        floor = 1e-10 * abs(float(expected[()])) / point[2] ** len(key)
        assert jet[key][0] == pytest.approx(float(expected[key]), rel=1e-8, abs=floor), key


@pytest.mark.parametrize("power", range(4))
def test_the_gammas_closed_form_agrees_with_quadrature_at_every_shape(power):
    random = np.random.default_rng(power)
    shape = np.append(np.exp(random.uniform(np.log(0.01), np.log(5e5), 3000)), np.tile(np.arange(1.0, 13), 50))
    sd = 1 / np.sqrt(shape)
    point = stats.gamma.ppf(random.uniform(0.001, 1, len(shape)) ** 0.3, shape, scale=1 / shape).clip(1e-4)
    closed = gamma.power_loss(power, point, 1.0, sd)
    for key, expected in gamma._at_unusual_shapes(power, point, np.ones(len(sd)), sd, 2).items():
        size = np.abs(expected) + closed[()] / np.minimum(sd, 1) ** len(key)
        assert np.all(np.abs(closed[key] - expected) <= 1e-5 * size), key
    if power == 0:
        np.testing.assert_allclose(closed[()], stats.gamma.sf(point, shape, scale=1 / shape), rtol=1e-9)


@pytest.mark.parametrize("distribution", LOSSES)
def test_no_deviation_gives_the_deterministic_losses(distribution):
    r, short = np.array([0.0, 20, 50, 80]), np.array([50.0, 30, 0, 0])
    losses = LOSSES[distribution]
    np.testing.assert_allclose(losses["first_order"](r, 50, 0)[()], short)
    np.testing.assert_allclose(losses["second_order"](r, 50, 0)[()], short**2)
    np.testing.assert_allclose(losses["time_weighted"](r, 50, 0)[()], short**2 / 50, atol=1e-30)
    np.testing.assert_allclose(losses["time_weighted"](r, 50, 0)[0,], -2 * short / 50, atol=1e-30)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.sampled_from([0.0, 1e-9, 0.3, 1.0, 7.0, 1e4]),
    st.sampled_from([0.0, 1e-3, 1.0, 6.5, 1e4]),
    st.sampled_from([0.0, 1e-12, 1e-3, 1.0, 40.0]),
    st.floats(1e-6, 1e9),
    st.sampled_from(sorted(LOSSES)),
)
def test_losses_are_finite_ordered_and_scale_with_the_unit(r, mean, sd, unit, distribution):
    losses = LOSSES[distribution]
    jets = {kind: losses[kind](r, mean, sd) for kind in POWERS}
    assert all(np.isfinite(values).all() for jet in jets.values() for values in jet.values())
    assert 0 <= jets["time_weighted"][()] <= jets["first_order"][()] * (1 + 1e-9) + 1e-12 * mean
    scaled = losses["time_weighted"](r * unit, mean * unit, sd * unit)[()]
    assert scaled == pytest.approx(unit * jets["time_weighted"][()], rel=1e-7, abs=1e-100)


def test_each_site_gets_its_own_distribution():
    mixed = by_site("first_order", [60, 60], 50, 30, [0, 1])
    assert mixed[0, 2][0] == LOSSES["normal"]["first_order"](60, 50, 30)[0, 2]
    assert mixed[0, 2][1] == LOSSES["gamma"]["first_order"](60, 50, 30)[0, 2]


def test_hooks_are_pyomo_external_functions():
    model = pyo.ConcreteModel()
    model.J = time_weighted_loss()
    value, gradient, hessian = model.J.evaluate_fgh(model.J(40, 50, 10).args)
    jet = LOSSES["normal"]["time_weighted"](40, 50, 10)
    assert isinstance(model.J, pyo.ExternalFunction)
    assert value == pytest.approx(3.19296261104048)
    assert gradient[:3] == [jet[i,][0] for i in range(3)]
    assert hessian[:6] == [jet[key][0] for key in [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)]]
    with pytest.raises(ValueError, match="not defined"):
        model.J(-1, 50, 10)()
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        first_order_loss("gama")
