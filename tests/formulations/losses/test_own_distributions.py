"""The lognormal, a sample and a modeller's own distribution, against quadrature, differences and the built-in ones."""

import math
import pickle
import tomllib
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lotwise
from lotwise import InputError
from lotwise.formulations.losses import distributions
from lotwise.formulations.losses.hooks import POWERS, by_site
from lotwise.formulations.losses.jet import KEYS
from lotwise.solvers.simulation.reorder_policy import system_for

KINDS = [*POWERS, "time_weighted"]
SAMPLE = np.random.default_rng(0).lognormal(0, 0.6, 2000)


def wald(mean, sd):
    return stats.invgauss((sd / mean) ** 2, scale=mean**3 / sd**2)


def lognormal(mean, sd):
    """With math, so that it takes no arrays."""
    return stats.lognorm(math.sqrt(math.log1p((sd / mean) ** 2)), scale=mean**2 / math.hypot(mean, sd))


TRUTH = {
    "lognormal": lognormal,
    "slow-lognormal": lognormal,
    "wald": wald,
    "own-gamma": lambda mean, sd: stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
    "own-normal": stats.norm,
    "uniform": lambda mean, sd: stats.uniform(mean - 3**0.5 * sd, 12**0.5 * sd),
}


@pytest.fixture(autouse=True, scope="module")
def registered():
    for name in TRUTH.keys() - {"lognormal"}:
        lotwise.register_distribution(name, TRUTH[name])
    lotwise.register_distribution("sample", SAMPLE)
    yield
    distributions.registered.clear()


def jet(name, kind, *point, order=2):
    found = by_site(kind, *point, distributions.code_of(name), order)
    return {key: float(values[0]) for key, values in found.items()}


def problem(name, example="single-site"):
    document = tomllib.loads(lotwise.example(example))
    return document | {"defaults": document.get("defaults", {}) | {"distribution": name}}


@pytest.mark.parametrize("name", ["lognormal", "wald", "own-gamma", "uniform"])
@pytest.mark.parametrize("point", [(60, 50, 10), (0, 50, 20), (12, 5, 7), (1003, 1000, 4)])
def test_the_losses_are_the_integrals(name, point):
    (r, *moments), demand = point, TRUTH[name](*point[1:])
    edges = np.unique(np.clip([demand.ppf(1e-14), *demand.isf([0.9, 0.5, 0.1, 1e-3, 1e-7, 1e-14])], r, None))
    for kind in KINDS:
        power, over_x = POWERS.get(kind, 2), kind == "time_weighted"
        pieces = [
            integrate.tanhsinh(lambda x, p=power, o=over_x: (x - r) ** p / x**o * demand.pdf(x), *ends).integral
            for ends in pairwise(edges)
        ]
        assert jet(name, kind, r, *moments, order=0)[()] == pytest.approx(sum(pieces), rel=2e-5, abs=1e-12)


@pytest.mark.parametrize("name", ["lognormal", "wald", "sample"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("point", [(60, 50, 10), (30, 50, 45), (1003, 1000, 20)])
def test_the_derivatives_are_the_slopes(name, kind, point):
    found, sd = jet(name, kind, *point), point[2]
    steps = 1e-4 * sd * np.eye(3)
    ends = [[jet(name, kind, *(point + side * step), order=1) for side in (1, -1)] for step in steps]
    for *lower, last in KEYS[1:]:
        after, before = (each[tuple(lower)] for each in ends[last])
        size = found[()] / sd ** (len(lower) + 1)
        assert found[*lower, last] == pytest.approx((after - before) / (2e-4 * sd), rel=1e-4, abs=1e-4 * size)


def test_a_sample_keeps_its_shape_and_takes_the_sites_moments():
    scaled = 100 + 20 * (SAMPLE - SAMPLE.mean()) / SAMPLE.std()
    assert jet("sample", "first_order", -500, 100, 20)[()] == pytest.approx(600)
    assert jet("sample", "second_order", -500, 100, 20)[()] == pytest.approx(600**2 + 20**2)
    assert jet("sample", "first_order", 150, 100, 20)[()] == pytest.approx((scaled - 150).clip(0).mean(), rel=0.05)


@pytest.mark.parametrize(
    ("own", "built_in", "example", "options"),
    [
        ("own-gamma", "gamma", "two-echelon", {}),
        ("own-gamma", "gamma", "two-echelon", {"method": "heuristic"}),
        ("own-normal", "normal", "production", {}),
        ("own-normal", "normal", "single-site", {"formulation": "refined"}),
        ("slow-lognormal", "lognormal", "single-site", {"integer": True}),
    ],
)
@pytest.mark.many_cases
def test_ones_own_gives_what_the_same_built_in_one_does(own, built_in, example, options):
    found, expected = (lotwise.solve(problem(name, example), **options) for name in (own, built_in))
    assert found.status == expected.status and found.total_cost == pytest.approx(expected.total_cost, rel=1e-6)
    for measure in ("reorder_point", "fill_rate", "stockout_probability"):
        assert found.sites[measure].tolist() == pytest.approx(expected.sites[measure].tolist(), rel=1e-3)


@pytest.mark.parametrize("name", ["wald", "lognormal"])
def test_the_optimum_and_its_risk_are_those_of_the_distribution(name):
    site = {"name": "Shop", "demand_mean": 20, "demand_sd": 15, "lead_time": 1, "order_cost": 30, "holding_cost": 1}
    site |= {"backorder_cost": 0, "lost_sale_cost": 9, "backorder_fraction": 0, "distribution": name}
    demand, x = TRUTH[name](20, 15), np.linspace(0.005, 1000, 100_000)
    mass = demand.pdf(x) * (x[1] - x[0])

    def cost(policy):
        short = (x - policy[1]).clip(0)
        cycle = policy[0] + (y := short @ mass)
        return 20 * (30 + 9 * y) / cycle + cycle / 2 + policy[1] - 20 + 20 * (short**2 / x) @ mass / (2 * cycle)

    result = lotwise.solve({"model": "single-site", "sites": [site]})
    assert result.total_cost == pytest.approx(optimize.minimize(cost, [40, 25], method="Nelder-Mead").fun, rel=1e-5)
    assert result.sites["stockout_probability"].iat[0] == pytest.approx(demand.sf(result.sites["reorder_point"].iat[0]))


def test_sites_may_differ_and_a_model_survives_edits_and_pickling():
    document = problem("", "two-echelon")
    for site, name in zip(document["sites"], ("lognormal", "normal", "sample"), strict=False):
        site["distribution"] = name
    model = pickle.loads(pickle.dumps(lotwise.build_model(document, formulation="refined")))
    model.site.is_gamma["R2"], document["sites"][1]["distribution"] = 1, "gamma"
    assert lotwise.solve(model).total_cost == pytest.approx(lotwise.solve(document, formulation="refined").total_cost)


@pytest.mark.parametrize("name", ["wald", "lognormal"])
def test_simulated_customers_give_the_distributions_first_three_moments(name):
    site = {"name": "Shop", "demand_mean": 10, "demand_sd": 6, "lead_time": 2, "order_cost": 30, "holding_cost": 1}
    site |= {"backorder_cost": 9, "lost_sale_cost": 0, "backorder_fraction": 1, "distribution": name}
    policy = {"sites": {"order_quantity": np.array([20.0]), "reorder_point": np.array([30.0])}}
    shop = {"model": "single-site", "sites": [site]}
    (source,) = system_for(lotwise.load(shop), policy).sources
    size = stats.weibull_min(1 / source["power"], scale=source["size"])
    mean, variance, third = (2 / source["random_gap"] * size.moment(k) for k in (1, 2, 3))
    assert (mean, variance, third / variance**1.5) == pytest.approx(TRUTH[name](20, 72**0.5).stats("mvs"), rel=2e-3)
    run = lotwise.simulate(shop, formulation="refined", precision=0.01)
    assert run.total_cost == pytest.approx(run.predicted_cost, rel=0.04)


def test_what_cannot_use_it_says_so():
    assert "follows the distribution's mean, variance and skew" in " ".join(
        lotwise.simulate(problem("lognormal"), precision=0.1).warnings
    )
    with pytest.raises(InputError, match="must be normal"):
        lotwise.solve(problem("wald", "redistribution"))


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("gamma", wald, "is built in"),
        ("my own", wald, "one word"),
        ("wide", lambda mean, sd: stats.logistic(mean, sd), "deviation of 25, the function gave .* 45.3"),
        ("counted", lambda mean, sd: stats.poisson(mean), "must be continuous"),
        ("number", lambda mean, sd: mean, "must return a SciPy distribution"),
        ("unmade", stats.norm(0, 1), "a function of a mean"),
        ("flat", [3] * 20, "numbers that differ"),
    ],
)
def test_a_wrong_one_is_refused(name, given, message):
    with pytest.raises(InputError, match=message):
        lotwise.register_distribution(name, given)
