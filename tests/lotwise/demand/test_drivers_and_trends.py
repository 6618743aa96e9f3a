"""Drivers and growth, against the rates that made the sales."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import lotwise
from lotwise import InputError
from lotwise.backtests import replanned
from lotwise.demand.forecasting.sales_matrix import SalesMatrix
from lotwise.demand.forecasting.trends import trend_factors

from shop import said, table
from support import seeds

DRIVERS = ["price", "advert"]
TERMS = {"constants": {"lead_time": 2, "unit_cost": 2, "order_cost": 0, "backorder_fraction": 0}}
TODAY = pd.Timestamp("2026-03-30")


@cache
def promoted(seed=0, sites=("MAIN",), items=8, weeks=90, rate=30):
    """Sales go as the price to the power of -3, and are 1.5 times as high with an advert. 13 weeks lie ahead."""
    random, dates = (
        np.random.default_rng(seed),
        pd.date_range(end=TODAY + pd.Timedelta(weeks=12), periods=weeks + 13, freq="7D"),
    )
    rows = pd.MultiIndex.from_product([[f"I{k}" for k in range(items)], dates], names=["item", "date"]).to_frame(
        index=False
    )
    rows["price"] = 4 * np.where(random.random(len(rows)) < 0.2, random.uniform(0.6, 0.9, len(rows)), 1.0).round(2)
    rows["advert"], rows["weather"] = 1 * (random.random(len(rows)) < 0.15), random.normal(size=len(rows)).round(1)
    rows = rows.merge(pd.DataFrame({"site": sites}), how="cross")
    rows["rate"] = rate * (rows["price"] / 4) ** -3 * 1.5 ** rows["advert"]
    return rows.assign(quantity=np.where(rows["date"] < TODAY, random.poisson(rows["rate"]), np.nan))


def past(rows):
    return rows[rows["date"] < TODAY].drop(columns="rate")


def errors_of(plan, rows):
    both = plan.forecast.assign(date=pd.to_datetime(plan.forecast["period"]), site=plan.forecast["name"]).merge(rows)
    return both["demand"] / both["rate"] - 1


@pytest.mark.parametrize("seed", seeds(10))
def test_the_drivers_effects_are_found_and_one_that_does_nothing_changes_next_to_nothing(seed):
    rows = promoted(seed)
    plan = lotwise.plan(history=rows.drop(columns="rate"), driver=[*DRIVERS, "weather"], **TERMS)
    assert plan.today == "2026-03-30"
    assert errors_of(plan, rows).abs().mean() < 0.04
    assert np.median(plan.sites["demand_sd"] ** 2 / plan.sites["demand_mean"]) < 2.5
    if seed == 0:
        assert "is left out: weather" in said(plan)
        assert "With 'price' 10% under its usual value, the average item sells 37% more" in " ".join(plan.assumptions)


def sold_at(rows, prices, rates, seed):
    """With each price and each rate of sales multiplied so."""
    rows = rows.assign(price=rows["price"] * prices, rate=rows["rate"] * rates)
    sales = np.random.default_rng(seed).poisson(rows["rate"])
    return rows.assign(quantity=np.where(rows["date"] < TODAY, sales, np.nan))


@pytest.mark.parametrize("seed", seeds(5))
def test_a_new_list_price_goes_on_counting_where_it_has_in_the_past(seed):
    rows = promoted(seed)
    weeks_ago = (TODAY - rows["date"]).dt.days // 7
    raised_weeks_ago = 14 + 6 * pd.factorize(rows["item"])[0]
    list_price = np.where(weeks_ago <= raised_weeks_ago, 1.2, 1.0)
    rows = sold_at(rows, list_price, list_price**-3, seed)
    plan = lotwise.plan(history=rows.drop(columns="rate"), driver=DRIVERS, **TERMS)
    assert errors_of(plan, rows).abs().mean() < 0.04


@pytest.mark.parametrize("seed", seeds(5))
def test_inflation_that_has_not_hurt_sales_is_not_taken_to(seed):
    rows = promoted(seed)
    years = (rows["date"] - TODAY).dt.days.clip(upper=0) / 365
    rows = sold_at(rows, 1.1**years, 1.0, seed)
    plan = lotwise.plan(history=rows.drop(columns="rate"), driver=DRIVERS, **TERMS)
    assert errors_of(plan, rows).abs().mean() < 0.04


def test_coming_values_may_be_a_table_of_their_own_and_are_named_in_a_hubs_reason():
    rows = promoted(sites=("MAIN", "NORTH"))
    coming = "item,from,until,price,advert / I0,2026-04-13,2026-04-19,2.8,yes / ,2026-04-13,2026-04-19,4,no"
    stock = [{"item": "I0", "site": site, "on_hand": 40} for site in ("MAIN", "NORTH")]
    plan = lotwise.plan(history=past(rows), driver=DRIVERS, coming=table(coming), stock=stock, hub="MAIN", **TERMS)
    demand = plan.forecast.query("name == 'NORTH'").set_index(["item", "period"])["demand"]
    assert demand["I0"][:4].tolist() == pytest.approx([30, 30, 30 * 1.5 / 0.7**3, 30], rel=0.08)
    assert demand["I1"][:4].tolist() == pytest.approx([30] * 4, rel=0.08)
    assert "for the price, advert from 13 April" in plan.purchases.set_index("item").at["I0", "reason"].replace(
        " and ", ", "
    )


def test_a_new_item_takes_the_effects_of_its_like_around_a_usual_price_of_its_own():
    items = [{"item": "NEW", "like": "I0"}]
    coming = "item,from,until,price,advert / NEW,2026-03-30,2026-04-12,10,no / NEW,2026-04-13,2026-04-19,7,yes"
    coming += " / NEW,2026-04-20,2026-12-31,10,no"
    plan = lotwise.plan(history=past(promoted()), items=items, driver=DRIVERS, coming=table(coming), **TERMS)
    demand = plan.forecast.query("item == 'NEW'")["demand"]
    assert demand[:4].tolist() == pytest.approx([30, 30, 30 * 1.5 / 0.7**3, 30], rel=0.08)


@pytest.mark.slow
def test_a_launch_promotion_does_not_raise_a_new_items_level():
    rows = past(promoted())
    launch = rows[rows["item"] == "I0"].tail(5).assign(item="NEW", price=4.0, advert=[1, 1, 0, 0, 0])
    launch["quantity"] = 30 * 1.5 ** launch["advert"]
    plan = lotwise.plan(
        history=pd.concat([rows, launch]), items=[{"item": "NEW", "like": "I0"}], driver=DRIVERS, **TERMS
    )
    assert plan.forecast.query("item == 'NEW'")["demand"].iat[0] == pytest.approx(30, rel=0.06)


def test_a_lines_total_is_queried_as_a_driver_and_its_price_is_not():
    rows = past(promoted()).assign(amount=lambda rows: rows["price"] * rows["quantity"])
    text = said(lotwise.plan(history=rows.query("price == 4"), driver="amount", **TERMS))
    assert "'amount' goes up and down with the quantity" in text
    assert "goes up and down" not in said(lotwise.plan(history=rows, driver="price", **TERMS))


def test_with_no_coming_values_the_usual_ones_hold_and_the_planner_is_told():
    plan = lotwise.plan(history=past(promoted()), driver=DRIVERS, **TERMS)
    assert plan.forecast["demand"].between(27, 33).all()
    assert "No coming values are given for price" in said(plan)


def test_a_price_far_below_any_seen_is_not_believed():
    coming = table("item,date,price / I0,2026-04-06,0.04")
    plan = lotwise.plan(history=past(promoted()), driver=DRIVERS, coming=coming, **TERMS)
    assert 100 < plan.forecast["demand"].max() < 1.3 * past(promoted())["quantity"].max()
    assert "'price' from 6 April is far beyond" in said(plan)


def test_order_lines_show_a_flag_only_where_something_sold_and_that_makes_up_no_effect():
    random = np.random.default_rng(0)
    lines = past(promoted(items=20)).assign(advert=lambda rows: np.where(random.random(len(rows)) < 0.3, "yes", ""))
    lines = lines.assign(quantity=random.poisson(0.5, len(lines))).query("quantity > 0")
    assert "is left out: advert" in said(lotwise.plan(history=lines, driver="advert", missing="zero", **TERMS))


def test_a_calendar_of_promotions_serves_where_the_history_has_no_column():
    rows = promoted().assign(price=4.0)
    rows["rate"] = 30 * 2.0 ** rows["advert"]
    rows["quantity"] = np.random.default_rng(1).poisson(rows["rate"])
    calendar = rows.query("advert == 1").assign(
        until=lambda days: days["date"] + pd.Timedelta(days=6), promotion="leaflet"
    )
    calendar = calendar.rename(columns={"date": "from"})[["item", "from", "until", "promotion"]]
    plan = lotwise.plan(history=past(rows).drop(columns="advert"), driver="promotion", coming=calendar, **TERMS)
    assert errors_of(plan, rows).abs().mean() < 0.04


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"driver": "prize"}, "no column 'prize' for `driver=`.*price"),
        ({"driver": "quantity"}, "is the history's item, site, period or quantity"),
        ({"coming": table("item,date,price / I0,2026-04-06,3")}, "`coming=` needs `driver=`"),
        ({"driver": "price", "coming": table("item,date,cost / I0,2026-04-06,3")}, "no column for any driver"),
        (
            {"driver": "price", "coming": table("item,date,price / I0,2026-04-06,0")},
            "row 1, column 'price': must be above 0",
        ),
        (
            {"driver": "price", "coming": table("item,date,price / I0,2026-04-06,low")},
            "row 1, column 'price': must be a number",
        ),
        ({"driver": "price", "coming": table("item,date,price / Z9,2026-04-06,3")}, "no other table has the item 'Z9'"),
    ],
)
def test_a_wrong_driver_is_named(options, message):
    with pytest.raises(InputError, match=message):
        lotwise.plan(history=past(promoted()), **options, **TERMS)


@pytest.mark.slow
def test_a_backtest_knows_later_drivers_and_no_later_sales(monkeypatch):
    orders, decide = [], replanned.RollingPlanner.decisions

    def recorded(planner, now, held):
        decided = decide(planner, now, held)
        orders.append(decided.bought.tolist())
        return decided

    def run(history, **options):
        orders.clear()
        return lotwise.backtest(history=history, split="2025-09-22", replan=7, **options, **TERMS), list(orders)

    monkeypatch.setattr(replanned.RollingPlanner, "decisions", recorded)
    history = past(promoted())
    is_later = history["date"] >= "2026-01-05"  # the fifteenth week of the replay
    result, first = run(history, driver=DRIVERS)
    other_sales = run(history.assign(quantity=history["quantity"] * np.where(is_later, 3, 1)), driver=DRIVERS)[1]
    other_prices = run(history.assign(price=history["price"].mask(is_later, 3.0)), driver=DRIVERS)[1]
    assert other_sales[:15] == first[:15] and other_sales[15] != first[15]
    assert other_prices[12:14] != first[12:14]
    assert result.fill_rate == pytest.approx(0.95, abs=0.02)
    assert result.saving > 0.5


def growth_found(rates, seed):
    """Over the coming half year, for each item."""
    sold = 1.0 * np.random.default_rng(seed).poisson(rates)
    history = SalesMatrix(sold, np.arange(len(sold)), 52.18, np.arange(sold.shape[1] + 53) / 52.18)
    factors = trend_factors(history, np.ones((len(sold), sold.shape[1] + 53)))
    return np.ones(len(sold)) if factors is None else factors[:, sold.shape[1] + 26]


@pytest.mark.parametrize("seed", seeds(20))
def test_steady_growth_is_projected_and_a_wandering_level_or_a_jump_is_not(seed):
    random, years = np.random.default_rng(seed), np.arange(110) / 52
    sizes = np.exp(random.normal(1.5, 1, (40, 1)))
    assert np.median(growth_found(sizes * 1.4**years, seed)) == pytest.approx(1.4**0.5, abs=0.04)
    assert np.median(growth_found(sizes * 0.7**years, seed)) == pytest.approx(0.7**0.5, abs=0.04)
    for rates in (
        sizes + 0 * years,
        sizes * (1 + (years > 1.3)),
        sizes * np.exp(random.normal(0, 0.03, (40, 110)).cumsum(axis=1)),
    ):
        assert np.median(np.abs(growth_found(rates, seed) - 1)) < 0.035
    one = growth_found(np.vstack([100 * 1.6**years, sizes + 0 * years]), seed)
    assert one[0] > 1.18 and np.median(np.abs(one[1:] - 1)) < 0.02


def test_an_item_is_not_bought_at_a_time_of_year_when_it_never_sells():
    weeks = pd.date_range("2024-03-18", "2026-03-09", freq="7D")
    sold = np.random.default_rng(0).poisson(50 * weeks.month.isin([10, 11, 12, 1]))
    plan = lotwise.plan(history=pd.DataFrame({"date": weeks, "quantity": sold}), stock=[{"on_hand": 0}], **TERMS)
    assert not len(plan.orders) and not plan.forecast["demand"].any()


def through_a_hub(items, lead_weeks, growth=1.0, seed=0, **options):
    random = np.random.default_rng(seed)
    rates = (
        np.exp(random.normal(2, 0.6, (items, 1, 1)))
        * np.array([1, 0.7, 0.5])[:, None]
        * growth ** (np.arange(170) / 52)
    )
    item, site, week = np.indices(rates.shape).reshape(3, -1)
    history = {"item": [f"I{k}" for k in item], "site": np.array(["MAIN", "A", "B"])[site], "week": week + 1}
    terms = [{"item": f"I{k}", "unit_cost": 10, "lead_time_weeks": random.integers(*lead_weeks)} for k in range(items)]
    history = pd.DataFrame(history | {"quantity": random.poisson(rates).ravel()})
    return lotwise.backtest(history=history, items=terms, hub="MAIN", fill_rate=0.95, split=100, **options)


@pytest.mark.slow
def test_steady_sales_through_a_hub_that_sells_get_what_was_promised():
    delivered = [through_a_hub(25, (1, 7), seed=seed, replan=35).fill_rate for seed in range(4)]  # each is ±0.7 points
    assert np.mean(delivered) == pytest.approx(0.95, abs=0.01)


@pytest.mark.slow
def test_growth_is_bought_for_over_long_lead_times():
    assert through_a_hub(12, (16, 27), growth=1.4, replan=9).fill_rate == pytest.approx(0.95, abs=0.03)


@pytest.mark.slow
def test_lost_sales_over_long_lead_times_do_not_swing():
    run = through_a_hub(12, (20, 23), replan=35, constants={"backorder_fraction": 0})
    later = run.periods[24:].rolling(5)[["unmet", "demand"]].sum()
    assert run.fill_rate == pytest.approx(0.95, abs=0.02)
    assert (later["unmet"] / later["demand"]).max() < 0.1
    assert "could not solve" not in " ".join(run.warnings)
