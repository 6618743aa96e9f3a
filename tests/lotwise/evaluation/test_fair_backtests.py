"""A backtest sees nothing of the future, and claims no saving that is not there."""

import numpy as np
import pandas as pd
import pytest

import lotwise

import made_up
from support import FAULTS, command_json, seeds, weekly

COSTS = {"lead_time": 1, "review_period": 1, "order_cost": 2, "holding_cost": 0.1, "backorder_cost": 0}
COSTS |= {"lost_sale_cost": 0, "backorder_fraction": 1}


def run(problem, history, **options):
    folder = FAULTS / "backtests"
    return lotwise.backtest(folder / problem, folder / history, site="s", period="w", quantity="u", **options)


def test_days_are_added_up_and_none_after_the_split_is_fitted():
    assert run("weekly.toml", "daily.csv").sites["reorder_point"].iat[0] == pytest.approx(144.8, abs=0.05)
    plain, with_a_peak = (run("weekly.toml", name, split="2025-07-02") for name in ("daily.csv", "late-peak.csv"))
    assert with_a_peak.sites["reorder_point"].tolist() == plain.sites["reorder_point"].tolist()


def test_no_saving_is_claimed_on_a_rule_that_was_left_untuned():
    for split in ("2025-07-02", "2025-07"):  # the second plans for the peak, and so meets all demand
        found = run("weekly.toml", "late-peak.csv", every="month", split=split)
        assert found.tuned_baseline["fill_rate"] == pytest.approx(found.fill_rate, abs=1e-4) and found.saving < 0.07


def test_the_command_without_replan():
    folder, columns = FAULTS / "backtests", ("--site", "s", "--period", "w", "--quantity", "u")
    found = command_json("backtest", folder / "weekly.toml", "--history", folder / "daily.csv", *columns)
    assert (found["period"], "replan" in found) == ("week", False)


def test_the_baseline_obeys_minimums():
    assert run("minimum-50.toml", "minimum.csv", split=52, integer=True).saving == pytest.approx(-0.002, abs=0.01)


def test_sales_that_are_left_out_are_stated():
    assert any(
        "of the later sales" in text and "6" in text for text in run("new-site.toml", "new-site.csv", split=52).warnings
    )


def test_whole_units_are_replayed_exactly():
    sales = pd.DataFrame({"week": np.arange(40_000), "units": np.random.default_rng(0).poisson(0.2, 40_000)})
    policy = [{"name": "site", "reorder_point": 0, "order_quantity": 2}]
    assert lotwise.backtest(
        {"defaults": COSTS}, sales, period="week", quantity="units", policy=policy
    ).fill_rate == pytest.approx(0.854, abs=0.01)


@pytest.mark.parametrize("seed", seeds(20))
@pytest.mark.parametrize("replan", [None, 2])
@pytest.mark.many_cases
def test_nothing_dated_after_a_decision_reaches_it(seed, replan):
    """Later sales, and forecasts that were made later, are changed. The periods before must stay as they were."""
    random, change = np.random.default_rng(seed), 34 + seed % 4
    sold = random.poisson(20, 40)
    rows = pd.DataFrame(
        [(week, week - ahead) for week in range(4, 40) for ahead in (1, 2, 3)], columns=["week", "cutoff"]
    )
    rows = rows.assign(units=sold[rows["week"]], model=random.uniform(10, 30, len(rows)))
    other = rows.assign(
        units=rows["units"] + 50 * (rows["week"] >= change), model=rows["model"] + 90 * (rows["cutoff"] >= change - 1)
    )
    options = {"period": "week", "quantity": "units", "forecast": "model", "split": 30, "replan": replan}
    one, two = (
        lotwise.backtest({"defaults": COSTS | {"target_fill_rate": 0.9}}, each, **options).periods
        for each in (rows, other)
    )
    columns, before = ["unmet", "average_stock"], change - 31
    pd.testing.assert_frame_equal(one[columns][:before], two[columns][:before])
    assert not one[columns].equals(two[columns])


def test_replanning_places_exactly_what_plan_lists(monkeypatch):
    from lotwise.backtests.replanned import RollingPlanner

    tables = {
        name: table for name, table in made_up.wholesaler(3, 10, 70).items() if name not in ("stock", "open_orders")
    }
    options = {"hub": "Central", "fill_rate": 0.95, "constants": {"transfer_cost": 0.05}}
    seen, decide = [], RollingPlanner.decisions
    monkeypatch.setattr(
        RollingPlanner,
        "decisions",
        lambda self, now, held: seen.append((self, held, decide(self, now, held))) or seen[-1][2],
    )
    run = lotwise.backtest(**tables, **options, replan=1, split=tables["history"].columns[-4])
    assert {"supplier_orders", "forgone_discount", "transfer"} <= set(run.cost_by_kind)
    planner, held, decided = seen[-1]
    nodes, today = planner.catalogue.problem.nodes[["item", "name"]], pd.Timestamp(tables["history"].columns[-1])
    due = nodes.iloc[held.arrivals["node"]].assign(
        quantity=held.arrivals["quantity"].to_numpy(),
        due_date=today + pd.to_timedelta((7 * held.arrivals["time"].to_numpy()).round(), "D"),
    )
    stock = nodes.assign(on_hand=held.on_hand, backorders=held.backorders)
    plan = lotwise.plan(**tables, **options, stock=stock, open_orders=due, today=today.date())
    listed = nodes.merge(plan.orders, how="left")["quantity"].fillna(0)
    assert listed.tolist() == (decided.bought + decided.shipped).tolist() and listed.sum() > 0


def test_todays_min_and_max_by_hand():
    """Sales of 10 a week, and a delivery a week after each order. At 20 the site orders up to 40, every other week."""
    rules = [{"item": "A", "min": 20, "max": 40}]
    run = lotwise.backtest({"defaults": COSTS}, weekly([10] * 40), replan=5, against=rules, fill_rate=0.95)
    assert (run.against["fill_rate"], run.against["average_stock"]) == (1, pytest.approx(20))
    assert run.against["total_cost"] == pytest.approx(0.1 * 20 + 2 / 2)
    assert "Today's rules" in repr(run)


@pytest.mark.slow
def test_the_plan_keeps_its_promise_through_seasons_for_much_less_than_the_rule():
    sales, items = made_up.single_sites(5, 150, 140, seasonal=True)
    run = lotwise.backtest(
        {"defaults": {"order_cost": 5}}, sales, items=items, split=sales.columns[104], replan=6, fill_rate=0.95
    )
    assert run.fill_rate == pytest.approx(0.95, abs=0.02)
    assert run.saving > 0.5


def test_a_plans_tables_need_replan():
    with pytest.raises(lotwise.InputError, match="replan="):
        lotwise.backtest({"defaults": COSTS}, weekly([10] * 40), hub="A")
