"""The order list, and the rules that other systems import."""

import math

import numpy as np
import pandas as pd
import pytest

import lotwise
from lotwise.formulations.inputs.stock import Stock
from lotwise.solvers.simulation.opening import open_with
from lotwise.solvers.simulation.records import PARCEL
from lotwise.solvers.simulation.reorder_policy import system_for
from lotwise.solvers.simulation.system import nodes_for

from support import case, command, command_json, example, saved, seeds

STOCK_COLUMNS = ("on_hand", "on_order", "backorders")
SHOP = {
    "demand_mean": 10, "demand_sd": 4, "lead_time": 1, "order_cost": 5, "holding_cost": 0.1, "backorder_cost": 1,
    "lost_sale_cost": 0, "backorder_fraction": 1, "review_period": 1, "unit_cost": 2,
}  # fmt: skip
PROBLEM = {
    "time_unit": "week",
    "sites": [
        {"name": "a"},
        {"name": "b", "order_rule": "up-to", "pack_size": 6, "min_order_quantity": 20},
        {"name": "c"},
    ],
    "defaults": SHOP,
    "warehouse": {"lead_time": 2, "order_cost": 50, "holding_cost": 0.05, "review_period": 1},
}
POLICY = [
    {"name": name, "order_quantity": Q, "reorder_point": r}
    for name, Q, r in (("a", 12, 30), ("b", 5, 25), ("c", 12, 20), ("warehouse", 100, 40))
]
STOCK = pd.DataFrame({"name": ["a", "b", "c", "warehouse"], "on_hand": [-3, 20, 15, 30], "on_order": [6, 0, 6, 50]})


def test_an_order_list_worked_by_hand():
    orders = lotwise.orders(PROBLEM, STOCK, policy=POLICY).orders
    columns = ["name", "supplied_by", "position", "quantity", "value", "days_of_cover"]
    assert orders[columns].to_numpy().tolist() == [
        ["a", "warehouse", 3, 36, 72, 0],
        ["warehouse", "", 20, 100, 200, 7],
        ["b", "warehouse", 20, 24, 48, 14],
    ]
    assert orders["ships_now"].tolist() == pytest.approx([18, np.nan, 12], nan_ok=True)


def test_a_site_missing_from_the_stock_is_named_and_an_empty_cell_is_no_zero():
    assert "no row for c" in lotwise.orders(PROBLEM, STOCK.drop(2), policy=POLICY).warnings[0]
    with pytest.raises(lotwise.InputError, match=r"row 2 .*'on_hand': is missing"):
        lotwise.orders(PROBLEM, STOCK.assign(on_hand=[1, None, 1, 1]), policy=POLICY)


def test_a_forecast_moves_the_points_over_what_each_order_must_cover():
    forecast = pd.DataFrame(
        {"unique_id": "a", "ds": pd.date_range("2026-01-05", periods=6, freq="7D"), "AutoETS": [15, 12, 20, 11, 99, 99]}
    )
    result = lotwise.orders(PROBLEM, STOCK, policy=POLICY, forecast=forecast)
    assert result.sites.set_index("name")["reorder_point"].to_dict() == {
        "a": 30 + 7,
        "b": 25,
        "c": 20,
        "warehouse": 40 + 11,
    }
    assert "no forecast for b, c" in result.warnings[0]


def test_a_gap_in_a_forecast_is_named_and_taken_at_the_mean():
    forecast = pd.DataFrame({"name": "a", "period": range(1, 5), "forecast": [None, 12, 20, 11]})
    forecast = pd.concat([forecast, forecast.assign(name="b", forecast=10)])
    result = lotwise.orders(PROBLEM, STOCK, policy=POLICY, forecast=forecast)
    assert result.sites.set_index("name").loc["a", "reorder_point"] == 30 + 2
    assert any("skips periods for a." in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", seeds(25))
def test_it_orders_what_the_replay_orders_from_the_same_state(seed):
    random, document = np.random.default_rng(seed), example("network")
    for site in document["sites"]:
        site |= {
            "order_rule": random.choice(["batch", "up-to"]),
            "pack_size": random.choice([1, 2.5, 6]),
            "review_period": random.integers(2),
        }
        site["min_order_quantity"] = random.choice([0, 150])
    problem = lotwise.load(document)
    names = [*problem.sites["name"], *problem.hubs["name"]]
    table = pd.DataFrame(
        {"name": names}
        | {
            column: random.integers(1, 200, 9).astype(float)
            for column in ("order_quantity", "reorder_point", *STOCK_COLUMNS)
        }
    )
    table["on_hand"], table["backorders"] = (
        side.clip(lower=0) for side in (table["on_hand"] - table["backorders"], table["backorders"] - table["on_hand"])
    )
    listed = lotwise.orders(problem, table, policy=table).sites.set_index("name").loc[names]
    policy = {
        part: {name: table[name].to_numpy()[rows] for name in ("order_quantity", "reorder_point")}
        for part, rows in (("sites", slice(6)), ("hubs", slice(6, 9)))
    }
    nodes, parcels = nodes_for(problem, policy), np.zeros(999, PARCEL)
    parcels["next"] = np.append(np.arange(1, 999), -1)
    open_with(
        Stock.undated(*(table[column].to_numpy() for column in STOCK_COLUMNS)),
        nodes,
        system_for(problem, policy).hubs,
        parcels,
        np.zeros(3, np.int64),
        looking=True,
    )
    np.testing.assert_allclose(nodes["position"], listed["position"] + listed["quantity"])
    assert listed["quantity"].any()


def test_simulate_starts_from_the_same_table():
    empty, full = (
        lotwise.simulate(PROBLEM, POLICY, stock=STOCK.assign(on_hand=units, on_order=0), horizon=0.9)
        for units in (0, 500)
    )
    assert (empty.sites["fill_rate"].max(), full.sites["fill_rate"].min()) == (0, 1)
    assert full.sites["average_stock"].tolist() == pytest.approx([495.5] * 3, abs=1.5)


def test_the_command_solves_in_whole_units_and_other_models_are_told(tmp_path):
    STOCK.to_csv(tmp_path / "stock.csv", index=False)
    orders = command_json("orders", saved(tmp_path, PROBLEM), "--stock", tmp_path / "stock.csv")["orders"]
    assert orders
    assert all(order["quantity"] % 1 == 0 for order in orders)
    assert (
        "does not choose"
        in command(
            "orders", saved(tmp_path, case("redistribution")), "--stock", tmp_path / "stock.csv", status=2
        ).stderr
    )


def odoo(rule, position, version):
    if not position < rule["product_min_qty"]:
        return 0
    wanted, multiple = max(rule["product_min_qty"], rule["product_max_qty"]) - position, rule.get("qty_multiple", 0)
    rounded = math.floor if version == 18 and rule["product_max_qty"] else math.ceil
    return rounded(round(wanted / multiple, 6)) * multiple if multiple else wanted


def erpnext(rule, position, version):
    level, quantity = (rule[f"reorder_levels.warehouse_reorder_{name}"] for name in ("level", "qty"))
    return max(quantity, level - position) if position < level or (position == level and version >= 15) else 0


def ours(row, position):
    if position > row["reorder_point"]:
        return 0
    lot = row["pack_size"] if row["order_rule"] == "up-to" else row["order_quantity"]
    if row["order_rule"] == "up-to":
        return math.ceil((row["reorder_point"] + row["order_quantity"] - position) / lot) * lot
    return next(k * lot for k in range(1, 999) if position + k * lot > row["reorder_point"])


@pytest.mark.parametrize("version", [17, 18])
@pytest.mark.parametrize("rule", ["batch", "up-to"])
@pytest.mark.parametrize(
    ("Q", "r", "pack"), [(24, 30, 1), (24, 30, 6), (1, 0, 1), (1, -1, 1), (4, -4, 1), (7.5, 11, 2.5)]
)
def test_odoo_orders_what_we_order(Q, r, pack, rule, version):
    row = {"item": "x", "name": "a", "order_quantity": Q, "reorder_point": r, "pack_size": pack, "order_rule": rule}
    (exported,) = lotwise.export([row], "odoo", version=version).to_dict()["rules"]
    positions = np.arange(-60, 60, 0.25 if pack % 1 else 1)
    assert [odoo(exported, position, version) for position in positions] == pytest.approx(
        [ours(row, position) for position in positions]
    )


@pytest.mark.parametrize("version", [14, 15])
def test_erpnext_orders_what_we_order_within_one_batch_and_says_where_not(version):
    row = {"item": "x", "name": "a", "order_quantity": 24, "reorder_point": 30, "pack_size": 1, "order_rule": "batch"}
    result = lotwise.export([row], "erpnext", version=version)
    assert [erpnext(result.rules.iloc[0], position, version) for position in range(7, 60)] == [
        ours(row, position) for position in range(7, 60)
    ]
    assert "several batches" in result.warnings[0]
    assert "no up-to rule" in lotwise.export([row | {"order_rule": "up-to"}], "erpnext").warnings[0]


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx", "html"])
def test_any_saved_result_exports_with_its_rules(tmp_path, suffix):
    policy = tmp_path / f"policy.{suffix}"
    lotwise.evaluate(PROBLEM, POLICY).save(policy)
    outcome = command("export", policy, "--to", "odoo", "--item", "Juice", "--out", tmp_path / "odoo.csv")
    assert [line.partition(",")[2] for line in (tmp_path / "odoo.csv").read_text().splitlines()[:3]] == [
        "product_id,warehouse_id,product_min_qty,product_max_qty,qty_multiple,route_id,trigger",
        "Juice,a,31,42,12,a: Supply Product from warehouse,manual",
        "Juice,b,26,35,6,b: Supply Product from warehouse,manual",
    ]
    assert "no review period" in outcome.stderr
    rules = lotwise.export(policy, "erpnext", item="Juice").rules
    assert rules["reorder_levels.material_request_type"].tolist() == ["Transfer"] * 3 + ["Purchase"]
    assert rules["item_code"].tolist() == ["Juice", "", "", ""]
