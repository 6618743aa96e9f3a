import numpy as np
import pytest

import lotwise

from support import case

TEXTBOOK = {
    "name": "shop", "demand_mean": 1300, "demand_sd": 150, "lead_time": 1 / 12, "order_cost": 8, "holding_cost": 0.225,
    "backorder_cost": 7.5, "lost_sale_cost": 0, "backorder_fraction": 1, "distribution": "normal",
}  # fmt: skip


def priced(site, Q, r):
    policy = [{"name": "shop", "order_quantity": Q, "reorder_point": r}]
    return lotwise.evaluate({"sites": [TEXTBOOK | site]}, policy, formulation="refined").sites.iloc[0]


def test_full_backorders_give_the_exact_cost():
    assert round(priced({}, 328.5, 126.8)["cost"], 4) == 78.0712
    assert lotwise.solve({"sites": [TEXTBOOK]}, formulation="refined").total_cost <= 78.0712


def test_reorder_points_may_be_negative():
    site = TEXTBOOK | {"demand_sd": 0, "backorder_cost": 0.225}
    result = lotwise.solve({"sites": [site]}, formulation="refined")
    Q = np.sqrt(2 * 8 * 1300 / 0.225 * 2)  # the EOQ with planned backorders, half of it short
    assert result.sites.loc[0, ["order_quantity", "reorder_point"]].tolist() == pytest.approx(
        [Q, 1300 / 12 - Q / 2], rel=1e-5
    )
    with pytest.raises(lotwise.InputError, match="below 0 at shop"):
        lotwise.evaluate({"sites": [site]}, result)


def test_lost_sales_with_no_lead_time_are_the_undershoot():
    """Each cycle sells Q and loses the rest of the last customer's demand, which is exponential with mean 20."""
    site = priced(
        {"lead_time": 0, "demand_mean": 1000, "demand_sd": 200, "backorder_fraction": 0, "distribution": "gamma"}, 50, 0
    )
    assert site["fill_rate"] == pytest.approx(50 / 70, rel=1e-3)
    assert site["average_stock"] == pytest.approx((50 * 25 + 20 * 50) / 70, rel=1e-3)


@pytest.mark.parametrize("name", ["single-site", "two-echelon", "two-echelon-lost-sales", "two-echelon-backorders"])
def test_predictions_hold_in_simulation(name):
    simulation = lotwise.simulate(case(name), formulation="refined")
    assert simulation.predicted_cost == pytest.approx(simulation.total_cost, rel=0.03)


@pytest.mark.parametrize("lead_time_sd", [0, 0.08])
def test_a_fill_rate_target_is_delivered(lead_time_sd):
    problem = case("two-echelon") | {"constraints": [{"measure": "fill_rate", "min": 0.95}]}
    problem["defaults"]["lead_time_sd"], problem["warehouse"]["lead_time_sd"] = lead_time_sd, 2 * lead_time_sd
    paper, refined = (lotwise.simulate(problem, formulation=name, precision=0.002) for name in ("paper", "refined"))
    np.testing.assert_allclose(refined.sites["fill_rate"], 0.95, atol=0.015)
    assert paper.sites["fill_rate"].median() < 0.93


@pytest.mark.parametrize("beta", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("lead_time", [0.16, 0.2, 0.5])
def test_a_backlog_that_never_clears_is_charged_for(beta, lead_time):
    """Stock that cannot cover the lead time must not look cheap, or the solver would choose it."""
    site = TEXTBOOK | {"demand_sd": 40, "backorder_fraction": beta, "lead_time": lead_time, "distribution": "gamma"}
    policy = [{"name": "shop", "order_quantity": 150.3, "reorder_point": 30.2}]
    row = lotwise.simulate({"sites": [site]}, policy, formulation="refined").sites.iloc[0]
    assert 0.7 < row["predicted_backorders"] / row["backorders"] < 1.5


def test_the_same_answer_in_other_units():
    yearly, daily = (
        lotwise.solve(case(name), formulation="refined") for name in ("two-echelon", "two-echelon-days-and-grams")
    )
    assert 365 * daily.total_cost == pytest.approx(yearly.total_cost, rel=1e-7)


def test_paper_points_to_refined_only_where_it_is_far_off():
    assert any("--formulation refined" in warning for warning in lotwise.solve(case("two-echelon")).warnings)
    assert lotwise.solve(case("single-site")).warnings == []
    with pytest.raises(lotwise.InputError, match="no formulation 'refined'"):
        lotwise.solve(case("redistribution"), formulation="refined")
