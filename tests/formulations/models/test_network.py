"""Supply trees of any depth."""

import numpy as np
import pandas as pd
import pytest

import lotwise

from support import case, command_json, example, saved


def as_network(problem):
    sites = [problem["defaults"] | site | {"supplied_by": "warehouse"} for site in problem["sites"]]
    return {"model": "network", "sites": [*sites, problem["warehouse"] | {"name": "warehouse"}]}


def test_one_warehouse_is_the_two_echelon_model():
    network = as_network(case("two-echelon"))
    assert lotwise.solve(network, formulation="paper").total_cost == pytest.approx(1743.432995)
    assert lotwise.solve(network).total_cost == pytest.approx(
        lotwise.solve(case("two-echelon"), formulation="refined").total_cost
    )


def test_a_plant_with_depots_and_stores():
    comparison = lotwise.compare(case("plant-depots-stores"), formulation="paper")
    assert [comparison.joint.total_cost, comparison.heuristic.total_cost] == pytest.approx([1110.4683] * 2, abs=1e-4)
    hubs = comparison.joint.warehouses
    assert hubs["supplied_by"].tolist() == ["", "plant", "plant"]
    np.testing.assert_allclose(
        hubs[["order_quantity", "reorder_point"]], [[914.32, 0], [206.14, 0], [272.20, 45.01]], atol=0.02
    )


@pytest.mark.parametrize("formulation", ["paper", "refined"])
@pytest.mark.slow
def test_trees_and_items_side_by_side_cost_what_they_do_alone(formulation):
    lone = [case("production")["sites"][0] | {"name": "lone"}]
    parts = [case("plant-depots-stores")["sites"], as_network(case("two-echelon"))["sites"], lone]
    parts[1] = [site | {"name": site["name"].replace("R", "T")} for site in parts[1]]
    alone = sum(
        lotwise.solve({"model": "network", "sites": part}, formulation=formulation).total_cost for part in parts
    )
    together = [site for part in parts for site in part]
    by_item = [site | {"item": f"i{k}"} for k, part in enumerate(parts) for site in part]
    for sites in (together[::-1], by_item):
        result = lotwise.solve(pd.DataFrame(sites), formulation=formulation, workers=1)
        assert (result.model, result.total_cost) == ("network", pytest.approx(alone, rel=1e-6))
    assert (
        lotwise.simulate(pd.DataFrame(by_item), result, precision=0.05).sites["name"].tolist()
        == result.sites["name"].tolist()
    )


def test_the_example_delivers_what_it_promises_and_a_selling_depot_is_a_site():
    result = lotwise.solve(example("network"))
    assert result.formulation == "refined"
    assert result.warehouses["name"].tolist() == ["plant", "west"]
    run = lotwise.simulate(example("network"), result)
    assert run.total_cost == pytest.approx(result.total_cost, rel=0.04)
    assert run.sites["name"].tolist() == result.sites["name"].tolist()
    assert (result.sites["fill_rate"] >= 0.97 - 1e-6).all()
    np.testing.assert_allclose(run.sites["fill_rate"], result.sites["fill_rate"], atol=0.02)


def test_the_heuristic_reaches_the_optimum_with_a_selling_depot():
    problem = example("network")
    del problem["defaults"]["target_fill_rate"]
    comparison = lotwise.compare(problem, formulation="paper")
    assert comparison.heuristic.total_cost == pytest.approx(comparison.joint.total_cost, rel=1e-6)


def test_a_chain_of_instant_empty_hubs_runs_like_one_site():
    """Poisson demand with a known exact cost, passed through two hubs that order unit by unit."""
    shop = {"name": "shop", "demand_mean": 1.5, "demand_sd": 1.5**0.5, "holding_cost": 20, "backorder_cost": 150}
    shop |= {"order_cost": 100, "lost_sale_cost": 0, "backorder_fraction": 1, "lead_time": 0.5, "supplied_by": "a"}
    hub = {"order_cost": 1e-9, "holding_cost": 1}
    sites = [shop, hub | {"name": "a", "lead_time": 0.7, "supplied_by": "b"}, hub | {"name": "b", "lead_time": 0.8}]
    policy = [
        {"name": name, "order_quantity": Q, "reorder_point": r}
        for name, Q, r in (("shop", 5, 3), ("a", 1, -1), ("b", 1, -1))
    ]
    run = lotwise.simulate({"sites": sites}, policy, precision=0.003)
    assert abs(run.total_cost - 107.9236) < 2 * run.total_cost_half_width


@pytest.mark.slow
def test_every_command_takes_a_network(tmp_path):
    problem = example("network")
    problem["constraints"] = [{"measure": "average_stock", "sites": ["west"], "max": 200, "name": "room"}]
    path = saved(tmp_path, problem)
    whole = command_json("solve", path, "--integer", "--out", tmp_path / "policy.csv")
    assert all(row["reorder_point"] % 1 == 0 for row in whole["sites"] + whole["warehouses"])
    again = command_json("evaluate", path, "--policy", tmp_path / "policy.csv")
    assert (again["total_cost"], again["feasible"]) == (pytest.approx(whole["total_cost"]), True)
    low, high = command_json("sweep", path, "--vary", "room=200,201")["points"]
    price = next(row["shadow_price"] for row in low["constraints"] if row["name"] == "room")
    assert high["total_cost"] - low["total_cost"] == pytest.approx(price, rel=0.02)


@pytest.mark.parametrize(
    ("row", "change", "message"),
    [
        (0, {"supplied_by": "north", "production_rate": None}, r"row 1 .*circle: plant ← north ← plant"),
        (1, {"supplied_by": "north"}, r"row 2 .*circle"),
        (3, {"supplied_by": "nroth"}, r"row 4 .*unknown supplier 'nroth'. Did you mean 'north'"),
        (4, {"demand_mean": None}, r"row 5 .*no customers"),
        (0, {"production_rate": 400}, r"row 1 .*never catches up"),
        (1, {"production_rate": 4000}, r"row 2 .*only a site at the top"),
        (1, {"demand_mean": 5}, r"row 2 .*'demand_sd': is missing"),
    ],
)
def test_what_is_no_tree_is_refused_by_row(row, change, message):
    problem = case("plant-depots-stores")
    problem["sites"][row] |= change
    with pytest.raises(lotwise.InputError, match=message):
        lotwise.load(problem)


def test_the_limit_on_depth():
    def chain(levels):
        rows = [{"name": f"n{k}", "supplied_by": f"n{k - 1}" if k else ""} for k in range(levels)]
        rows[-1] |= {"demand_mean": 50, "demand_sd": 20}
        return {"sites": rows, "defaults": example("network")["defaults"]}

    assert len(lotwise.solve(chain(8), formulation="paper").warehouses) == 7
    with pytest.raises(lotwise.InputError, match=r"row 9 .*limit of 8 levels"):
        lotwise.load(chain(9))


def test_a_supplier_pasted_with_a_no_break_space_is_found():
    network = as_network(case("two-echelon"))
    for site in network["sites"]:
        site |= {"supplied_by": "Main\xa0Depot"} if "supplied_by" in site else {"name": "main depot"}
    result = lotwise.solve(network, formulation="paper")
    assert result.total_cost == pytest.approx(1743.432995)
    assert any("for 'main depot'" in warning for warning in result.warnings)
