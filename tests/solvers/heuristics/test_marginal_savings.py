import numpy as np
import pytest
from scipy.stats import poisson

import lotwise

from support import command, command_json, example, saved

CHECK = {"R1": 4, "R2": 17, "R3": 16, "warehouse": 10}


def test_the_check_value(tmp_path):
    path = saved(tmp_path, example("shared-information"))
    flags = [word for name, position in CHECK.items() for word in ("--position", f"{name}={position}")]
    advice = command_json("reorder", path, *flags)
    assert (round(advice["indicator"], 2), advice["order_now"]) == (-60.93, True)
    assert sum(row["units"] for row in advice["units"]) == pytest.approx(60)
    (tmp_path / "today.csv").write_text("Site;Position\nR1;9\nR2;25\nR3;22\nwarehouse;70\n")
    assert "Do not order yet" in command("reorder", path, "--positions", tmp_path / "today.csv").stdout


def sampled(problem, positions, hub, backlog, random, runs=30_000):
    """Play out the warehouse's lead time, hand out the batch in queue order, and price each unit."""
    sites, warehouse = problem["sites"], problem["warehouse"]
    L, batch = warehouse["lead_time"], warehouse["order_quantity"]
    # Each order: its time, its site, and which of that site's demands from now its first unit serves.
    orders, arrivals = [], []
    for k, name in enumerate(backlog):
        i = int(name)
        orders.append(
            (np.full(runs, k - 99.0), i, positions[i] + 1 - sites[i]["order_quantity"] * backlog[k:].count(name))
        )
    for i, site in enumerate(sites):
        times = random.exponential(1 / site["demand_mean"], (runs, 70)).cumsum(axis=1)
        arrivals.append((times <= L + site["lead_time"]).sum(axis=1))
        first = positions[i] - site["reorder_point"]
        orders += [(times[:, n - 1], i, positions[i] + 1 + n - first) for n in range(first, 60, site["order_quantity"])]
    orders = [order for order in orders if order[0].min() < L]  # no later one gets any of the batch
    times, sizes = (
        np.array([order[0] for order in orders]),
        np.array([sites[order[1]]["order_quantity"] for order in orders]),
    )
    covered = hub + sizes[: len(backlog)].sum()
    total = np.full(runs, float(warehouse["holding_cost"] * batch))
    for time, i, serves in orders:
        ahead = sizes @ (times < time)
        for u in range(sites[i]["order_quantity"]):
            ours = (time < L) & (ahead + u >= covered) & (ahead + u < covered + batch)
            worth = np.where(arrivals[i] >= serves + u, -sites[i]["backorder_cost"], sites[i]["holding_cost"])
            total += ours * (worth - warehouse["holding_cost"])
    return total.mean(), total.std() / np.sqrt(runs)


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_sampling_on_random_states(seed):
    random = np.random.default_rng(seed)
    block = 3 if seed % 4 == 0 else 1
    sites = [
        {
            "name": str(i),
            "demand_mean": random.uniform(0.5, 4),
            "lead_time": random.uniform(0, 2),
            "order_quantity": block * int(random.integers(2, 8)),
            "holding_cost": random.uniform(1, 4),
            "backorder_cost": random.uniform(5, 40),
            "reorder_point": int(random.integers(-3, 8)),
        }
        for i in range(random.integers(1, 5))
    ]
    warehouse = {
        "order_quantity": block * int(random.integers(3, 25)),
        "holding_cost": 1,
        "lead_time": random.uniform(0.5, 4),
    }
    problem = {"model": "shared-information", "sites": sites, "warehouse": warehouse}
    positions = [site["reorder_point"] + int(random.integers(1, site["order_quantity"] + 1)) for site in sites]
    backlog = [str(i) for i in random.integers(len(sites), size=4 * (seed % 2))]
    hub = (
        -int(random.integers(1, 1 + sum(sites[int(i)]["order_quantity"] for i in backlog)))
        if backlog
        else block * int(random.integers(0, 9))
    )
    advice = lotwise.reorder(
        problem, {str(i): p for i, p in enumerate(positions)} | {"warehouse": hub}, backlog=backlog
    )
    mean, error = sampled(problem, positions, hub, backlog, random)
    assert advice.indicator == pytest.approx(mean, abs=4 * error + 1e-3)


@pytest.mark.parametrize("seed", range(15))
def test_at_one_site_the_rule_gives_the_optimal_reorder_point(seed):
    random = np.random.default_rng(seed)
    rate, Q, h, p = random.uniform(0.2, 20), int(random.integers(1, 40)), random.uniform(1, 5), random.uniform(1, 90)
    site = {
        "name": "s",
        "demand_mean": rate,
        "lead_time": 2,
        "order_quantity": Q,
        "holding_cost": h,
        "backorder_cost": p,
    }
    net = np.arange(-45, 130)[:, None] - np.arange(200)
    costs = np.convolve(
        np.where(net > 0, h * net, -p * net) @ poisson.pmf(np.arange(200), 2 * rate), np.ones(Q) / Q, "valid"
    )
    problem, best = {"model": "shared-information", "sites": [site]}, int(costs.argmin()) - 46
    result = lotwise.solve(problem)
    assert (result.sites["reorder_point"].item(), result.total_cost) == (best, pytest.approx(costs.min()))
    assert [lotwise.reorder(problem, {"s": best + k}).order_now for k in (0, 1)] == [True, False]


def test_certain_demand_at_one_site():
    site = {
        "name": "s",
        "demand_mean": 10,
        "lead_time": 2,
        "order_quantity": 30,
        "holding_cost": 1,
        "backorder_cost": 4,
        "distribution": "deterministic",
    }
    problem = {"model": "shared-information", "sites": [site]}
    result = lotwise.solve(problem)
    assert (result.sites["reorder_point"].item(), result.total_cost) == pytest.approx((14, 12))
    assert lotwise.reorder(problem, {"s": 14.5}).indicator == pytest.approx(2.5)
    assert lotwise.simulate(problem).total_cost == pytest.approx(12, rel=1e-3)


@pytest.mark.slow
def test_the_rule_beats_both_baselines_and_they_are_at_their_best():
    problem = example("shared-information")
    policies = lotwise.compare(problem, precision=0.004).policies.set_index("policy")
    assert (policies["saving"].dropna() > policies["saving_half_width"].dropna()).all()
    best, sites = (
        policies.loc["installation-stock", "reorder_point"],
        lotwise.load(problem).sites[["name", "reorder_point"]].to_dict("records"),
    )
    costs = [
        lotwise.simulate(
            problem, [*sites, {"name": "warehouse", "reorder_point": best + step}], horizon=3000
        ).total_cost
        for step in (0, -5, 5)
    ]
    assert costs[0] == min(costs)


def test_a_site_at_its_reorder_point_orders_first():
    problem = example("shared-information")
    due, placed = (
        lotwise.reorder(problem, CHECK | {"R2": 5}),
        lotwise.reorder(problem, CHECK | {"R2": 25, "warehouse": -10}, backlog=["R2"]),
    )
    assert due.indicator == pytest.approx(placed.indicator)
    assert "counted as placed now" in due.warnings[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"warehouse": -5}, "`backlog=`"),
        ({"R9": 1}, "unknown site 'R9'"),
        ({"R1": 4.5}, "whole number"),
        ({"R1": None}, "is missing"),
    ],
)
def test_bad_positions(change, words):
    with pytest.raises(lotwise.InputError, match=words):
        lotwise.reorder(example("shared-information"), CHECK | change)
