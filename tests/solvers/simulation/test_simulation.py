import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, poisson

import lotwise
from lotwise.solvers.heuristics import CONVERGED, service_level
from lotwise.solvers.simulation import service_level as service_level_simulation
from lotwise.solvers.simulation.experiment import conduct, interval
from lotwise.solvers.simulation.reorder_policy import experiment, system_for

from support import case, example, two_items

POISSON = {
    "name": "shop", "demand_mean": 1.5, "demand_sd": 1.5**0.5, "lead_time": 2, "order_cost": 100, "holding_cost": 20,
    "backorder_cost": 150, "lost_sale_cost": 0, "backorder_fraction": 1,
}  # fmt: skip


def rows(**policies):
    return [{"name": name, "order_quantity": Q, "reorder_point": r} for name, (Q, r) in policies.items()]


def arrays(Q, r):
    return {"order_quantity": np.array(Q, float), "reorder_point": np.array(r, float)}


def assert_within(simulation, exact):
    assert abs(simulation.total_cost - exact) <= 1.5 * simulation.total_cost_half_width


def test_the_single_site_check_value():
    simulation = lotwise.simulate({"sites": [POISSON]}, rows(shop=(5, 3)), precision=0.001)
    assert simulation.total_cost_half_width <= 0.001 * simulation.total_cost
    assert_within(simulation, 107.9236)


def test_intervals_cover_about_95_percent():
    problem = lotwise.load({"sites": [POISSON]})
    plan = experiment(problem, {"sites": arrays([5], [3])})
    estimates = [interval(conduct(plan, seed, 0.02)[0].total) for seed in range(300)]
    assert 0.915 <= np.mean([abs(mean - 107.9236) <= half_width for mean, half_width in estimates]) <= 0.985


def test_two_echelons_with_a_known_exact_cost():
    """With one-for-one retailers, each owns a binomial share of the warehouse's backlog."""
    rates, points, Q0, r0, n = [1.0, 2.0], [2, 4], 4, 1, np.arange(60)
    net = np.arange(r0 + 1, r0 + Q0 + 1)[:, None] - n
    chance = np.broadcast_to(poisson.pmf(n, 3 * 1.5) / Q0, net.shape)
    exact, backlog = (
        10 * 3 / Q0 + 5 * (chance * np.maximum(net, 0)).sum(),
        np.bincount(np.maximum(-net, 0).flat, chance.flat),
    )
    for rate, point in zip(rates, points, strict=True):
        owed = np.convolve(binom.pmf(n[:, None], np.arange(len(backlog)), rate / 3) @ backlog, poisson.pmf(n, rate * 2))
        level = point + 1 - np.arange(len(owed))
        exact += 100 * rate + owed @ np.where(level > 0, 20 * level, -150 * level)
    sites = [
        POISSON | {"name": name, "demand_mean": rate, "demand_sd": rate**0.5}
        for name, rate in zip("ab", rates, strict=True)
    ]
    problem = {"sites": sites, "warehouse": {"order_cost": 10, "holding_cost": 5, "lead_time": 1.5}}
    assert_within(lotwise.simulate(problem, rows(a=(1, 2), b=(1, 4), warehouse=(Q0, r0)), precision=0.001), exact)


@pytest.mark.parametrize("lead_time", [0.5, 2])
def test_lost_sales_follow_erlangs_formula(lead_time):
    site = POISSON | {"backorder_fraction": 0, "lead_time": lead_time}
    row = lotwise.simulate({"sites": [site]}, rows(shop=(1, 2)), precision=0.001).sites.iloc[0]
    lost = poisson.pmf(3, 1.5 * lead_time) / poisson.cdf(3, 1.5 * lead_time)
    assert row["fill_rate"] == pytest.approx(1 - lost, abs=1.5 * row["fill_rate_half_width"])


@pytest.mark.parametrize(
    ("mean", "sd"), [(2e-3, 1e-3), (5, 1), (40, 40**0.5), (80, 42), (3e8, 1e8), (1e6, 500), (50, 0)]
)
def test_demand_has_the_sites_mean_and_variance(mean, sd):
    site = POISSON | {"demand_mean": mean, "demand_sd": sd, "holding_cost": 200 / mean}
    system = system_for(lotwise.load({"sites": [site]}), {"sites": arrays([mean], [2 * mean])})
    demand = 10 * system.replicate(10.0, (0,), count=1200)["demand"][:, 0]
    assert demand.mean() == pytest.approx(10 * mean, abs=4 * sd * (10 / 1200) ** 0.5 + 1e-4 * mean)
    assert demand.std() == pytest.approx(sd * 10**0.5, rel=0.08, abs=0 if sd else 1e-3 * mean)


@pytest.mark.slow
def test_lead_times_have_their_mean_and_deviation():
    """With certain demand, the backlog at r = 0 and a large Q gives the lead time's second moment."""
    site = POISSON | {
        "demand_mean": 100,
        "demand_sd": 0,
        "lead_time": 0.5,
        "lead_time_sd": 0.3,
        "order_cost": 1e4,
        "backorder_cost": 1e4,
    }
    row = lotwise.simulate({"sites": [site]}, rows(shop=(1000, 0)), horizon=12_000).sites.iloc[0]
    assert 1 - row["fill_rate"] == pytest.approx(100 * 0.5 / 1000, rel=0.02)
    assert row["backorders"] == pytest.approx(100**2 * (0.5**2 + 0.3**2) / 2000, rel=0.03)


def listed(parcels, slot):
    while slot >= 0:
        yield parcels[slot]
        slot = parcels[slot]["next"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from([0, 0.4, 1]),
    st.floats(0.5, 200),
    st.floats(0, 60),
    st.floats(5, 2000),
    st.floats(-300, 900),
    st.integers(0, 99),
)
def test_units_are_conserved(beta, Q, r, Q0, r0, seed):
    problem = case("two-echelon")
    problem["defaults"] |= {"backorder_fraction": beta, "lead_time_sd": 0.05 * (seed % 2)}
    system = system_for(lotwise.load(problem), {"sites": arrays([Q] * 10, [r] * 10), "hubs": arrays([Q0], [r0])})
    system.room = 20_000
    nodes, _, parcels, *_ = state = system.begin((seed,))
    start = nodes["net"].copy()
    assert system.run_to(state, 30.0)
    coming = np.array([sum(parcel["quantity"] for parcel in listed(parcels, node["first"])) for node in nodes], float)
    for order in listed(parcels, nodes["oldest"][-1]):
        coming[order["site"]] += order["quantity"]
    ordered = nodes["batches"] * nodes["quantity"]
    np.testing.assert_allclose(ordered, nodes["received"] + coming, atol=1e-6)
    np.testing.assert_allclose(nodes["net"], start + nodes["received"] - nodes["demand"] + nodes["lost"], atol=1e-6)
    assert ordered[:-1].sum() == pytest.approx(nodes["demand"][-1])
    assert sum(order["quantity"] for order in listed(parcels, nodes["oldest"][-1])) == pytest.approx(
        max(-nodes["net"][-1], 0), abs=1e-6
    )
    assert (nodes["position"] > nodes["point"]).all()


def test_one_seed_gives_one_result_and_policies_meet_the_same_customers():
    first, again, other = (lotwise.simulate(case("two-echelon"), seed=seed, horizon=20) for seed in (1, 1, 2))
    assert first.to_dict() == again.to_dict()
    assert first.total_cost != other.total_cost
    problem = lotwise.load(case("two-echelon"))
    demands = []
    for Q, sites in ((40, problem.sites), (90, problem.sites[::-1])):
        system = system_for(
            lotwise.load(case("two-echelon") | {"sites": sites.reset_index(drop=True)}),
            {"sites": arrays([Q] * 10, [9] * 10), "hubs": arrays([400], [300])},
        )
        system.run_to(state := system.begin((3,)), 50.0)
        demands.append(state[0]["demand"][:-1].tolist())
    assert demands[0] == demands[1][::-1]


def test_memory_does_not_grow_with_the_run():
    system = system_for(
        lotwise.load(case("two-echelon")), {"sites": arrays([50] * 10, [9] * 10), "hubs": arrays([400], [300])}
    )
    system.replicate(20_000.0, (0,), count=1)
    assert system.room == 0  # the first allotment of parcels never ran out


@pytest.mark.parametrize(("name", "about"), [("two-echelon", 2050), ("two-echelon-backorders", 2210)])
def test_the_papers_optimum_costs_far_more_when_run(name, about):
    assert lotwise.simulate(case(name)).total_cost == pytest.approx(about, rel=0.015)


def test_production_with_certain_demand_costs_the_textbook_amount():
    problem = case("production")
    problem["sites"][0]["demand_sd"] = 0
    simulation = lotwise.simulate(problem, rows(R1=(245, 60)))
    assert simulation.total_cost == pytest.approx(50 * 200 / 245 + 245 / 6 + 10, rel=2e-3)


@pytest.mark.parametrize("correlation", [0, -0.2, 0.5])
def test_redistribution_is_exact(correlation):
    simulation = lotwise.simulate(case("redistribution") | {"correlation": correlation})
    assert_within(simulation, simulation.predicted_cost)


def test_branches_split_the_centres_demand_as_the_paper_has_it():
    problem = lotwise.load(example("service-level"))
    system = service_level_simulation.system_for(problem, service_level.run(problem, CONVERGED).policy)
    demand = 4 * system.replicate(4.0, (0,), count=2000)["demand"][:, :-1]
    np.testing.assert_allclose(demand.mean(axis=0), [480, 480, 640], rtol=0.02)
    assert demand.sum(axis=1).std() == pytest.approx(400, rel=0.06)
    assert demand[:, 0].std() == pytest.approx(2 * np.sqrt(400 * 0.21 + 0.09 * 200**2), rel=0.06)


def test_service_level_runs_near_its_prediction():
    sites = lotwise.simulate(example("service-level")).sites
    np.testing.assert_allclose(sites["fill_rate"], sites["predicted_fill_rate"], atol=0.03)


def test_items_are_simulated_apart_and_reported_in_order():
    problem = two_items()
    problem["sites"] = sorted(problem["sites"], key=lambda site: site["name"])
    both = lotwise.simulate(problem, horizon=30)
    alone = lotwise.simulate(lotwise.load(problem).only(["b"]), both, horizon=30)
    np.testing.assert_allclose(both.sites.query("item == 'b'")["fill_rate"], alone.sites["fill_rate"])
    assert both.total_cost == pytest.approx(both.sites["cost"].sum() + both.warehouses["cost"].sum())
