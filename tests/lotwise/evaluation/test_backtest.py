"""Replaying a history. All sales here are made up."""

import numpy as np
import pandas as pd
import pytest

import lotwise

from support import command, command_json, example, saved

COLUMNS = {"site": "store", "period": "week", "quantity": "units"}
COSTS = {
    "lead_time": 1, "review_period": 1, "order_cost": 15, "holding_cost": 0.1, "backorder_cost": 1, "lost_sale_cost": 2,
    "backorder_fraction": 1,
}  # fmt: skip
PLAN = {"defaults": COSTS | {"backorder_cost": 0, "lost_sale_cost": 0, "target_fill_rate": 0.95}}
WAREHOUSE = {"warehouse": {"lead_time": 2, "order_cost": 100, "holding_cost": 0.04, "review_period": 1}}


def history(units, **more):
    """From [store, week]."""
    stores, weeks = np.indices(np.shape(units)).reshape(2, -1)
    return pd.DataFrame({"store": [f"s{k}" for k in stores], "week": weeks + 1, "units": np.ravel(units)} | more)


def steady(stores, weeks, variation=0.5, seed=0):
    return np.random.default_rng(seed).gamma(variation**-2, 100 * variation**2, (stores, weeks))


@pytest.mark.parametrize(
    ("beta", "stock", "backlog", "filled", "lost"),
    [
        # Each week starts with 30 less the last week's sales. That is 20, 20, then 30 − 35, 25.
        (1, 15 + 20**2 / 70 + 0 + 20, 15**2 / 70 + 7.5, 10 + 20 + 0 + 10, 0),
        # The 15 that are lost are not ordered, so the third week starts with 10, and the fourth with 25.
        (0, 15 + 20**2 / 70 + 7.5 + 20, 0, 10 + 20 + 5 + 10, 15),
    ],
)
def test_four_weeks_worked_by_hand(beta, stock, backlog, filled, lost):
    problem = {"defaults": COSTS | {"backorder_fraction": beta, "order_rule": "up-to"}}
    policy = [{"name": "s0", "order_quantity": 1, "reorder_point": 29}]
    run = lotwise.backtest(problem, history([[10] * 6 + [10, 35, 5, 10]]), policy=policy, split=6, **COLUMNS)
    assert run.fill_rate == pytest.approx(filled / 60)
    assert run.cost_by_kind == pytest.approx(
        {"ordering": 15, "holding": 0.1 * stock / 4, "backorder": backlog / 4, "lost_sale": 2 * lost / 4}
    )


def test_a_watched_site_with_even_sales_costs_what_the_textbook_says():
    policy = [{"name": "s0", "order_quantity": 25, "reorder_point": 2}]
    run = lotwise.backtest(
        {"defaults": COSTS | {"review_period": 0, "lead_time": 0.7}}, history([[10] * 50]), policy=policy, **COLUMNS
    )
    assert run.fill_rate == pytest.approx(1 - 5 / 25)
    assert run.total_cost == pytest.approx(15 * 10 / 25 + 0.1 * 20**2 / 50 + 5**2 / 50)
    assert run.total_cost == pytest.approx(run.predicted_cost, rel=1e-6)


def test_a_long_replay_gives_the_check_value_of_periodic_review():
    policy = [{"name": "s0", "order_quantity": 300, "reorder_point": 220}]
    assert lotwise.backtest(
        {"defaults": COSTS}, history(steady(1, 40_000, 0.6)), policy=policy, **COLUMNS
    ).fill_rate == pytest.approx(0.94947, abs=0.003)


def test_a_period_with_no_figure_flows_at_the_mean_and_is_not_counted():
    sales, policy = history([[10.0] * 20]), [{"name": "s0", "order_quantity": 10, "reorder_point": 12}]
    whole, holed = (
        lotwise.backtest({"defaults": COSTS}, table, policy=policy, **COLUMNS) for table in (sales, sales.drop([7, 8]))
    )
    assert (holed.total_cost, holed.sites["periods"][0]) == (pytest.approx(whole.total_cost), 18)


def test_nothing_after_the_split_reaches_the_fit():
    sales = history(steady(4, 60).round(), price=2.0)
    changed = sales.assign(
        units=sales["units"].mask(sales["week"] > 30, sales["units"] * 3), price=np.where(sales["week"] > 30, 9, 2.0)
    )
    changed.loc[changed["week"] == 35, "units"] = -sales.loc[sales["week"] == 29, "units"].to_numpy()
    changed.loc[changed["week"] > 50, "units"] = 0
    before, after = (
        lotwise.backtest(PLAN | WAREHOUSE, table, carry=["price"], **COLUMNS) for table in (sales, changed)
    )
    planned = ["order_quantity", "reorder_point", "promised_fill_rate", "predicted_cost"]
    pd.testing.assert_frame_equal(before.sites[planned], after.sites[planned])
    assert (before.split, after.fill_rate < before.fill_rate - 0.1) == ("30", True)
    assert "well short" in after.warnings[0]


@pytest.mark.parametrize("weeks", [26, 200])
def test_steady_histories_get_what_was_promised_and_no_padding(weeks):
    sales = history(steady(150, weeks + 100, 0.7))
    run = lotwise.backtest(PLAN, sales, split=weeks, **COLUMNS)
    assert run.fill_rate == pytest.approx(run.promised_fill_rate, abs=0.01)
    assert run.total_cost == pytest.approx(run.predicted_cost, rel=0.03)
    assert run.tuned_baseline["fill_rate"] == pytest.approx(run.fill_rate, abs=1e-3)
    sites = lotwise.fit(sales, until=weeks, **COLUMNS).sites
    margin = (
        np.hypot(sites["planning_sd"], 1.5 * sites["level_error"] * sites["demand_mean"]) / sites["demand_sd"]
    ).mean()
    assert margin < 1.05 if weeks == 200 else margin > 1.05


def test_a_drifting_level_gets_a_margin_that_helps():
    random = np.random.default_rng(1)
    sales = history(steady(120, 110, 0.3) * np.exp(np.cumsum(random.normal(0, 0.04, (120, 110)), axis=1)))
    naive = {"planning_sd": 0, "level_error": 0, "tail_weight": 0}
    careful, plain = (lotwise.backtest(PLAN, sales, split=80, constants=given, **COLUMNS) for given in ({}, naive))
    assert abs(careful.fill_rate - 0.95) < 0.025 < abs(plain.fill_rate - 0.95)


@pytest.mark.parametrize("network", [{}, WAREHOUSE])
def test_a_good_forecast_saves(network):
    forecast = np.tile(np.where(np.random.default_rng(2).random(120) < 0.15, 4.0, 0.6), (8, 1)) * 100
    sales = history(forecast * steady(8, 120, 0.15) / 100, expected=forecast.ravel())
    blind, seeing = (
        lotwise.backtest(PLAN | network, sales, forecast=column, **COLUMNS) for column in (None, "expected")
    )
    assert seeing.total_cost < 0.75 * blind.total_cost
    assert seeing.fill_rate > 0.92
    fit = lotwise.fit(sales, forecast="expected", **COLUMNS).sites
    assert fit["demand_sd"][0] == pytest.approx((sales["units"] - sales["expected"])[:120].std())


@pytest.mark.slow
def test_a_tree_with_items_packs_and_missing_sites(tmp_path):
    problem = example("network")
    problem["defaults"] |= {"review_period": 1, "pack_size": 6}
    selling = [site["name"] for site in problem["sites"] if "demand_mean" in site]
    sales = pd.concat(history(steady(7, 120, seed=k), sku=sku) for k, sku in enumerate("ab"))
    sales["store"] = sales["store"].map({f"s{k}": name.upper() for k, name in enumerate(selling)})
    sales[(sales["store"] != "PARK") | (sales["sku"] == "a")].to_csv(tmp_path / "sales.csv", index=False)
    flags = [word for name, column in (COLUMNS | {"item": "sku"}).items() for word in (f"--{name}", column)]
    run = command_json(
        "backtest",
        saved(tmp_path, problem),
        "--history",
        tmp_path / "sales.csv",
        *flags,
        "--out",
        tmp_path / "run.html",
    )
    assert (len(run["sites"]), len(run["warehouses"])) == (13, 4)
    assert run["fill_rate"] == pytest.approx(run["promised_fill_rate"], abs=0.025)
    assert any("Left out Park (b)" in warning for warning in run["warnings"])
    assert "Stock over time" in (tmp_path / "run.html").read_text()
    assert (
        "--split must"
        in command(
            "backtest", tmp_path / "problem.json", "--history", tmp_path / "sales.csv", *flags, "--split", 120, status=2
        ).stderr
    )


def test_a_loaded_problem_gives_its_costs_and_not_its_demand():
    sales, sites = history(steady(3, 60)), [{"name": f"s{k}", "demand_mean": 5, "demand_sd": 1} for k in range(3)]
    runs = [
        lotwise.backtest(problem, sales, **COLUMNS)
        for problem in (PLAN | WAREHOUSE, lotwise.load(PLAN | WAREHOUSE | {"sites": sites}))
    ]
    assert runs[0].total_cost == pytest.approx(runs[1].total_cost)
