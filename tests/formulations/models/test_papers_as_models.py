"""The choice behind the marginal-savings rule, and order quantities for the service-level paper."""

import numpy as np
import pyomo.environ as pyo
import pytest

import lotwise
from lotwise import InfeasibleError, InputError

from support import example

POSITIONS = {"R1": 4, "R2": 17, "R3": 16, "warehouse": 10}


@pytest.mark.parametrize("seed", range(6))
def test_the_model_orders_what_the_rule_does(seed):
    problem, random = example("shared-information"), np.random.default_rng(seed)
    positions = {"R1": random.integers(2, 12), "R2": random.integers(6, 26), "R3": random.integers(10, 25)}
    positions["warehouse"] = 5 * random.integers(0, 8)
    solved = lotwise.solve(lotwise.build_model(problem, positions=positions))
    ordered = 0
    while lotwise.reorder(problem, positions | {"warehouse": positions["warehouse"] + ordered}).order_now:
        ordered += 60
    assert (solved.order_now, solved.order_quantity) == (ordered > 0, ordered)


def test_it_takes_constraints():
    model = lotwise.build_model(example("shared-information"), positions=POSITIONS)
    assert lotwise.solve(model).indicator == pytest.approx(-60.93, abs=0.005) == pyo.value(model.total_cost)
    model.dock = pyo.Constraint(expr=model.idle_units <= 1)
    waiting = lotwise.solve(model)
    assert not waiting.order_now and "your edits to the model say to wait" in waiting.reason
    model.truck = pyo.Constraint(expr=model.order_quantity >= 100)
    with pytest.raises(InfeasibleError):
        lotwise.solve(model)
    model.dock.deactivate()
    assert lotwise.solve(model).to_dict()["order_quantity"] == 120


def test_one_site_far_below_its_point_orders_several_batches():
    site = {"name": "A", "demand_mean": 1.5, "lead_time": 2, "order_quantity": 5, "holding_cost": 20}
    problem = {"model": "shared-information", "sites": [site | {"backorder_cost": 150}]}
    point = lotwise.solve(problem).sites["reorder_point"].iat[0]
    assert lotwise.solve(lotwise.build_model(problem, positions={"A": point - 10})).order_quantity == 15
    with pytest.raises(InputError, match="needs `positions=`"):
        lotwise.build_model(problem)


def choosing(**quantities):
    problem = example("service-level")
    for site in [*problem["sites"], problem["warehouse"]]:
        site |= {"order_cost": 120, "order_quantity": quantities.get(site.get("name", "warehouse"))}
    return problem


def test_service_level_chooses_order_quantities_that_no_neighbour_beats():
    result = lotwise.solve(choosing())
    table = result.sites.set_index("name")
    best = table["order_quantity"].to_dict() | {"warehouse": result.warehouses["order_quantity"].iat[0]}
    rates = dict(zip(table.index, (site["demand_share"] for site in choosing()["sites"]), strict=True)) | {
        "warehouse": 1
    }

    def cost(quantities):
        """By the model with given quantities, which counts only safety stock."""
        batches = sum(
            120 * rates[name] * choosing()["warehouse"]["demand_mean"] / Q + Q / 2 for name, Q in quantities.items()
        )
        return lotwise.solve(choosing(**quantities)).total_cost + batches

    assert cost(best) == pytest.approx(result.total_cost)
    assert all(cost(best | {name: best[name] * factor}) > result.total_cost for name in best for factor in (0.9, 1.1))


def test_given_quantities_stay_and_every_command_takes_the_rest():
    first = example("service-level")["sites"][0]["name"]
    problem = choosing(**{first: 70})
    whole = lotwise.solve(problem, integer=True)
    assert whole.sites["order_quantity"].iat[0] == 70 and not (whole.sites["order_quantity"] % 1).any()
    assert lotwise.evaluate(problem, whole).total_cost == pytest.approx(whole.total_cost)
    comparison = lotwise.compare(problem)
    assert comparison.joint.total_cost < comparison.repaired.total_cost
    run = lotwise.simulate(problem, whole, precision=0.02)
    assert run.costs.set_index("kind")["cost"]["ordering"] == pytest.approx(whole.cost_by_kind["ordering"], rel=0.03)
    problem["sites"][1]["order_cost"] = 0
    with pytest.raises(InputError, match="or an order_cost to choose it by"):
        lotwise.solve(problem)


def test_a_printed_formula_names_those_that_it_uses():
    model = lotwise.build_model(example("two-echelon"), formulation="refined")
    assert str(model.site.cost_of_holding["R1"].expr) == "site.holding_cost[R1]*site.average_stock[R1]"
    assert len(str(model.cost["R1"].expr)) < 200
