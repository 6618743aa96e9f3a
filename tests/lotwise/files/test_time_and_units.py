"""Forecasts, histories and stock lists are read as they were meant, or refused."""

import pandas as pd
import pytest

import lotwise

from support import FAULTS


def ordered(forecast, **options):
    folder = FAULTS / "forecasts"
    forecast = folder / forecast if isinstance(forecast, str) else forecast
    found = lotwise.orders(
        folder / "plan.toml", folder / "stock.csv", policy=folder / "policy.csv", forecast=forecast, **options
    )
    return found.orders["quantity"].sum()


@pytest.mark.parametrize(("name", "units"), [("daily", 100), ("monthly", 100), ("blank-first", 100), ("year-end", 300)])
def test_a_forecast_keeps_its_periods(name, units):
    assert ordered(f"{name}.csv") == units


@pytest.mark.parametrize(("name", "words"), [("other-site", "no site of the problem"), ("price", "plainly a forecast")])
def test_what_is_no_forecast_of_this_problem_is_refused(name, words):
    with pytest.raises(lotwise.InputError, match=words):
        ordered(f"{name}.csv")


def test_one_of_two_models_can_be_picked():
    table = pd.DataFrame(
        {"unique_id": "A", "ds": pd.date_range("2026-01-05", periods=3, freq="7D"), "ETS": 70, "Naive": 170}
    )
    with pytest.raises(lotwise.InputError, match="forecast_column="):
        ordered(table)
    assert (ordered(table, forecast_column="ETS"), ordered(table, forecast_column="Naive")) == (100, 300)


@pytest.mark.parametrize(
    ("name", "options", "mean"),
    [
        ("cv-overlapping", {"site": "unique_id", "period": "ds", "quantity": "y", "forecast": "AutoETS"}, 50.1),
        ("stock-out-days", {"site": "site", "period": "date", "quantity": "issued", "where": {"in_stock": 1}}, 10.20),
        ("mixed-units", {"site": "site", "period": "week", "quantity": "qty"}, 33.81),
        (
            "closed-weeks",
            {"site": "store", "period": "date", "quantity": "sales", "every": "week", "where": "open=1"},
            599.5,
        ),
    ],
)
def test_a_historys_mean(name, options, mean):
    assert lotwise.fit(FAULTS / "histories" / f"{name}.csv", **options).sites["demand_mean"].iat[0] == pytest.approx(
        mean, rel=2e-3
    )


def test_one_row_of_zero_does_not_change_how_absent_days_are_read():
    fit = lotwise.fit(
        FAULTS / "histories/one-zero-row.csv", site="store_nbr", item="item_nbr", period="date", quantity="unit_sales"
    )
    assert fit.sites.set_index("item")["demand_mean"]["502"] == pytest.approx(0.28, abs=0.006)


def test_closed_weeks_are_named():
    fit = lotwise.fit(
        FAULTS / "histories/closed-weeks.csv", site="store", period="date", quantity="sales", every="week"
    )
    (warning,) = (text for text in fit.warnings if "Nothing at all was sold" in text)
    assert warning.count("202") == 4


def test_mixed_units_with_no_factor_are_refused():
    table = pd.read_csv(FAULTS / "histories/mixed-units.csv").drop(columns="conversion_factor")
    with pytest.raises(lotwise.InputError, match="several units of measure"):
        lotwise.fit(table, site="site", period="week", quantity="qty")


def test_fit_points_to_plan_when_a_series_has_stopped():
    fit = lotwise.fit(FAULTS / "histories/superseded.csv", site="store", item="item", period="week", quantity="units")
    assert any("lotwise plan" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("name", "count", "units"),
    [
        *((name, 5, 1620) for name in ("erpnext-projected", "odoo-replenishment", "shopify", "lots")),
        *((name, 7, 1914) for name in ("erpnext-balance", "odoo-quants")),  # these do not show what is on order
    ],
)
def test_the_stock_lists_of_real_systems(name, count, units):
    folder = FAULTS / "stock"
    orders = lotwise.orders(folder / "plan.toml", folder / f"{name}.csv", policy=folder / "policy.csv").orders
    assert (len(orders), orders["quantity"].sum()) == (count, units)
    assert not (orders["ships_now"].dropna() % 6).any()


def test_a_time_may_carry_its_unit():
    site = {"name": "a", "demand_mean": 9, "demand_sd": 3, "order_cost": 5, "holding_cost": 1, "backorder_cost": 9}
    site |= {"lost_sale_cost": 0, "backorder_fraction": 1}
    for given in ({"lead_time": "14 days"}, {"Lead Time Days": 14}, {"lead_time": 2}):
        assert lotwise.load({"time_unit": "week", "sites": [site | given]}).sites["lead_time"].tolist() == [2]


def test_years_above_weeks_are_one_header(tmp_path):
    rows = [
        ["Part", "lead time", "2024", "", "2025", ""],
        ["", "(weeks)", "week 51", "week 52", "week 1", "week 2"],
        ["007", 2, 1, 2, 3, 6],
    ]
    pd.DataFrame(rows).to_excel(tmp_path / "wide.xlsx", header=False, index=False)
    assert lotwise.fit(tmp_path / "wide.xlsx", item="Part").sites[
        ["item", "demand_mean", "periods"]
    ].values.tolist() == [["007", 3, 4]]
