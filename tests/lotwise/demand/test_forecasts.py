"""The forecast against the rates that made the sales."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lotwise
from lotwise.demand import gamma
from lotwise.demand.forecasting import calibration
from lotwise.demand.forecasting.forecast import ForecastPurpose, forecast
from lotwise.demand.forecasting.sales_matrix import SalesMatrix

import made_up
from support import FAULTS, after, bought, seeds, weekly

TERMS = {"constants": {"lead_time": 1, "unit_cost": 5}}


def forecast_of(sold, in_a_year=52.18, by_day=False):
    ones, periods = np.ones(len(sold)), np.arange(sold.shape[1] + round(in_a_year) + 1)
    past = SalesMatrix(
        1.0 * sold, np.arange(len(sold)), in_a_year, periods / in_a_year, periods % 7 if by_day else None
    )
    return forecast(past, ForecastPurpose(2 * ones, ones, ones / 20, ones, 0.95))


@pytest.mark.parametrize("seed", seeds(20))
def test_steady_sales_get_their_mean_their_spread_and_no_season(seed):
    random = np.random.default_rng(seed)
    rates = random.lognormal(2, 1, (150, 1))
    found = forecast_of(made_up.lumpy(random, rates * np.ones(130), 3))
    assert found.seasonal.mean() < 0.02
    assert np.median(np.abs(found.forecast.rates[:, :1] / rates - 1)) < 0.06
    assert np.median(found.forecast.variance(2.0) / (3 * 2 * rates[:, 0])) == pytest.approx(1.05, abs=0.2)


@pytest.mark.parametrize(("count", "shared"), [(1, False), (60, False), (200, True)])
def test_seasons_of_an_items_own_and_of_a_catalogue_of_slow_movers(count, shared):
    random = np.random.default_rng(count)
    rates = made_up.seasons(random, 1 if shared else count, 156, 1.0) * np.full((count, 1), 0.5 if shared else 30)
    ahead = forecast_of(random.poisson(rates[:, :104])).forecast.rates[:, :52]
    assert np.abs(ahead - rates[:, 104:]).sum() / rates[:, 104:].sum() < 0.2  # a flat forecast is 0.6 off


def test_days_of_the_week():
    rates = np.tile([10, 10, 10, 10, 20, 40, 0], 20) * np.ones((5, 1))
    ahead = forecast_of(np.random.default_rng(0).poisson(rates), 365.25, by_day=True).forecast.rates[:, :7]
    assert ahead.mean(axis=0) == pytest.approx(rates[0, :7], abs=2.5)


@pytest.mark.parametrize("others", [0, 100])
@pytest.mark.parametrize(("before", "now"), [(10, 40), (40, 10), (0, 25), (25, 0)])
def test_demand_follows_its_recent_level(before, now, others):
    rates = np.vstack([np.repeat([before, now], [84, 20]), np.full((others, 104), 20)])
    assert forecast_of(np.random.default_rng(0).poisson(rates)).forecast.rates[0, 0] == pytest.approx(
        now, abs=0.17 * max(before, now) * (now > 0)
    )


@pytest.mark.slow
def test_promotions_of_the_past_count_alike_in_one_plan_and_the_next():
    sold = made_up.with_promotions(0, 12, 5, 140)
    sold[:, 132:] = np.median(sold, axis=1, keepdims=True)  # so that nothing new is learnt
    spreads = [np.sqrt(forecast_of(sold[:, :weeks]).forecast.variance(2.0)).sum() for weeks in range(133, 141)]
    assert np.abs(np.diff(np.log(spreads))).max() < 0.1


def test_a_sample_of_trials_gives_the_margin_that_all_do(monkeypatch):
    sold = made_up.with_promotions(1, 40, 10, 104)
    monkeypatch.setattr(calibration, "_ENOUGH_FOR_MISSES", 3000)
    sampled = forecast_of(sold).forecast.variance(2.0)
    monkeypatch.setattr(calibration, "_ENOUGH_FOR_MISSES", 10**6)
    assert np.sqrt(sampled) == pytest.approx(np.sqrt(forecast_of(sold).forecast.variance(2.0)), rel=0.04)


def test_leftover_stock_is_what_a_replay_of_the_reorder_points_leaves():
    random = np.random.default_rng(0)
    expected = random.choice([10.0, 60.0], (20, 30), p=[0.8, 0.2])
    spread, sold = expected / 2, random.poisson(expected[:, :-1] / 3)
    left, left_spread = calibration.leftovers(expected, spread, sold, np.ones(expected.shape, bool))
    position = expected + 2 * spread
    for week in range(1, 30):
        position[:, week] = np.maximum(position[:, week], position[:, week - 1] - sold[:, week - 1])
    assert left + 2 * left_spread == pytest.approx(position) and (position > expected + 2 * spread).any()


def test_a_peak_at_many_stores_at_once_is_one_piece_of_evidence():
    missed = np.zeros((200, 50))
    missed[:4] = 1.0  # four peaks, at each of 50 stores
    ones, cells = np.ones(missed.size), np.arange(missed.size)
    assert calibration._relative_error(missed.ravel(), ones, cells // 50, ones) == pytest.approx(4**-0.5, rel=0.02)
    assert calibration._relative_error(missed.ravel(), ones, cells, ones) == pytest.approx(200**-0.5, rel=0.02)


def test_a_slow_movers_ordinary_gap_is_no_stop():
    sold = np.random.default_rng(0).poisson(0.1, (300, 104))
    assert (forecast_of(sold).forecast.rates[sold.any(axis=1), 0] > 0).mean() > 0.99


def test_an_item_takes_over_the_history_of_the_one_it_replaces():
    history = pd.read_csv(FAULTS / "histories/superseded.csv")
    alone = lotwise.plan(history=history, **TERMS).sites
    items = [{"item": "FILTER-B", "replaces": "FILTER-A"}]
    plan = lotwise.plan(history=history, items=items, stock=[{"item": "FILTER-A", "on_hand": 7}], **TERMS)
    assert "FILTER-A" not in set(alone["item"]) | set(plan.sites["item"])
    assert plan.sites.set_index("item")["demand_mean"]["FILTER-B"] == pytest.approx(20, abs=2)
    assert plan.excess[["item", "quantity"]].values.tolist() == [["FILTER-A", 7]] and "FILTER-A" not in bought(plan)


@pytest.mark.parametrize("shape", ["column", "long", "wide"])
def test_weeks_out_of_stock_are_not_taken_for_no_demand(shape):
    history = weekly([20] * 30 + [3] + [0] * 9).assign(flag=[True] * 30 + [False] * 10)
    tables = {
        "column": "flag",
        "long": history.drop(columns="quantity"),
        "wide": history.pivot(index="item", columns="date", values="flag"),
    }
    assert lotwise.plan(history=history, in_stock=tables[shape], **TERMS).sites[
        "demand_mean"
    ].tolist() == pytest.approx([20])
    assert lotwise.plan(history=history, **TERMS).sites.empty


def test_days_out_of_stock_within_a_week():
    plan = lotwise.plan(history=FAULTS / "histories/stock-out-days.csv", **TERMS)
    assert plan.sites["demand_mean"].iat[0] == pytest.approx(7 * 10.2, rel=0.08)


def test_a_users_forecast_is_followed_and_its_own_record_sets_the_margin():
    random = np.random.default_rng(0)
    rates = random.choice([50, 200], 62)
    rates[-2:] = 200
    table = weekly(np.append(random.poisson(rates[:60]), [np.nan] * 2)).assign(model=rates)
    by_column = lotwise.plan(history=table, forecast="model", **TERMS)
    by_table = lotwise.plan(history=table.dropna(), forecast=table[["item", "date"]].assign(forecast=rates), **TERMS)
    no_record = lotwise.plan(
        history=table.dropna(), forecast=table[["item", "date"]].assign(forecast=rates)[60:], **TERMS
    )
    assert by_column.today == after(table.dropna(), 0)
    for plan in (by_column, by_table, no_record):
        assert plan.sites["demand_mean"].tolist() == pytest.approx([200])
    assert by_column.sites["demand_sd"].iat[0] == pytest.approx(by_table.sites["demand_sd"].iat[0])
    assert 10 < by_column.sites["demand_sd"].iat[0] < 25 < 60 < no_record.sites["demand_sd"].iat[0]


@pytest.mark.parametrize(("stock", "mean", "variance"), [(0, 3, 20), (7.5, 3, 20), (2, 0.1, 0.5), (1010, 1000, 400)])
def test_the_foreseen_backlog_agrees_with_quadrature(stock, mean, variance):
    demand = stats.gamma(mean**2 / variance, scale=variance / mean)
    expected = demand.expect(lambda x: (x - stock) ** 2 / 2, lb=stock, ub=demand.isf(1e-15))
    assert gamma.loss(2, stock, *gamma.shape_and_scale(mean, variance)) == pytest.approx(expected, rel=1e-7)
