"""`plan` on made-up sales: steady ones, seasons, promotions, hubs, suppliers and time."""

import argparse
import tomllib
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import numpy as np
import pandas as pd

import lotwise
from lotwise.formulations.inputs.stock import Stock
from lotwise.ordering import points
from lotwise.ordering.today import TodaysOrders
from lotwise.solvers.orders.best import best_orders

import made_up

COSTS = {"holding_rate": 0.25, "order_cost": 5, "review_period": 1, "backorder_fraction": 1, "lost_sale_cost": 0}


def _with_shortage_costs(items):
    """Twenty times the holding, so that about 95% is the cheapest service and costs alone can be compared."""
    return items.assign(backorder_cost=20 * 0.25 * items["unit_cost"] / 52.18)


def steady(seed):
    sales, items = made_up.single_sites(seed, 300, 208)
    problem = {"time_unit": "week", "defaults": COSTS, "items": _with_shortage_costs(items)}
    split = sales.columns[104]
    static = lotwise.backtest(problem, sales, item="item", split=split, integer=True)
    planned = lotwise.backtest(problem, sales, split=split, replan=4)
    return {
        "plan over the static policy": planned.total_cost / static.total_cost,
        "fill rates": (planned.fill_rate, static.fill_rate),
    }


def seasonal(seed):
    sales, items = made_up.single_sites(seed, 300, 156, seasonal=True)
    run = lotwise.backtest({"defaults": COSTS}, sales, items=items, split=sales.columns[104], replan=4, fill_rate=0.95)
    return {"delivered": run.fill_rate, "plan over the tuned rule": 1 - run.saving}


def promotions(seed):
    """Five catalogues, since a few peaks decide what any one delivers."""
    keys = pd.merge(pd.DataFrame({"item": range(20)}), pd.DataFrame({"store": range(10)}), how="cross")
    problem = {"defaults": COSTS | {"unit_cost": 5, "lead_time": 1, "backorder_fraction": 0}}
    runs = []
    for own_seed in range(5 * seed, 5 * seed + 5):
        sales = keys.join(pd.DataFrame(made_up.with_promotions(own_seed, 20, 10, 156), columns=made_up.mondays(156)))
        runs.append(lotwise.backtest(problem, sales, split=made_up.mondays(104)[-1], replan=4, fill_rate=0.95))
    return {"delivered": [run.fill_rate for run in runs], "over the tuned rule": [1 - run.saving for run in runs]}


def heavy_tails(seed):
    """Six catalogues for each tail. These seeds are not those that the method was designed on."""
    problem, found = {"defaults": {"lead_time": 2, "backorder_fraction": 0}}, {}
    for tail in (1.3, 1.7, 2.2):
        tables = [made_up.order_lines(100 * seed + k, tail=tail) for k in range(6)]
        runs = [lotwise.backtest(problem, lines, items=items, replan=4, fill_rate=0.95) for lines, items in tables]
        found[tail] = np.mean(
            [[run.fill_rate, np.nan if run.saving is None else 1 - run.saving] for run in runs], axis=0
        )
    return found


def _cost_at(fill_rate, runs):
    return float(
        np.interp(fill_rate, [run.fill_rate for run in runs], [run.total_cost for run in runs], np.nan, np.nan)
    )


def _by_its_own_position():
    return patch.object(points, "for_the_stock_below", lambda _inputs, own, _positions: own)


def hub_rule(tables):
    """Against a hub that looks only at its own position, brought to the same delivered service."""
    run = partial(lotwise.backtest, replan=4, **tables)
    own = run(fill_rate=0.97)
    with _by_its_own_position():
        plain = [run(fill_rate=target) for target in (0.96, 0.98)]
    return {"delivered": own.fill_rate, "over its own position alone": own.total_cost / _cost_at(own.fill_rate, plain)}


def hub_rule_on_the_papers_case(seed):
    """The bundled shared-information problem, by periods of a tenth of its time unit, as 40 items over 400 periods."""
    case = lotwise.load(tomllib.loads(lotwise.example("shared-information")))
    random = np.random.default_rng(seed)
    step = 0.1
    sites, hub = case.sites, case.hubs.assign(name="hub", backorder_cost=0)
    rows = pd.concat([sites, hub])
    terms = rows[["name"]].assign(
        lead_time=rows["lead_time"] / step,
        holding_cost=rows["holding_cost"] * step,
        backorder_cost=rows["backorder_cost"] * step,
    )
    terms = terms.assign(pack_size=rows["order_quantity"], order_cost=0)
    keys = pd.merge(pd.DataFrame({"item": np.arange(40).astype(str)}), sites[["name", "demand_mean"]], how="cross")
    sold = random.poisson(step * keys.pop("demand_mean").to_numpy()[:, None], (len(keys), 800))
    history = pd.concat([keys, pd.DataFrame(sold, columns=[f"period {k}" for k in range(800)])], axis=1)
    run = partial(lotwise.backtest, {"time_unit": "day", "sites": terms}, history, hub="hub", replan=999)
    own = run()
    with _by_its_own_position():
        return {"over its own position alone": own.total_cost / run().total_cost}


def _seconds(job):
    started = perf_counter()
    job()
    return perf_counter() - started


def time_under_a_short_hub(seed):
    history = pd.DataFrame(np.random.default_rng(seed).poisson(5, (100, 30))).rename_axis("store").reset_index()
    inputs, terms, _, closed = _todays_orders_of(history=history, hub="hub", fill_rate=0.95)[:4]
    held = Stock(np.append(np.full(100, 4.0), 200.0), np.zeros(101))
    return min(_seconds(lambda: TodaysOrders(inputs, terms, held, closed).decide()) for _ in range(5))


def _todays_orders_of(**options):
    """The arguments with which `plan` sets up today's orders."""
    with patch("lotwise.report.assembly.TodaysOrders", wraps=TodaysOrders) as spy:
        lotwise.plan(**options)
    return spy.call_args.args


def time_of_the_order_model(seed):
    """With half the cash that the plan wants: the costs of the choices, and then building and solving the model."""
    found = {}
    for count in (300, 3000):
        inputs, terms, *rest = _todays_orders_of(**made_up.wholesaler(seed, count), hub="Central", fill_rate=0.97)
        bought = TodaysOrders(inputs, terms, *rest).decide().purchases
        terms = replace(terms, cash=(bought["quantity"] * bought["price"]).sum() / 2)
        started = perf_counter()
        today = TodaysOrders(inputs, terms, *rest)
        found[f"costs, {count} items"] = perf_counter() - started
        found[f"model, {count} items"] = _seconds(partial(best_orders, today.problem, today.purchases.wanted, np.inf))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wholesaler", type=Path, help="a folder of exports, in place of a made-up wholesaler")
    parser.add_argument("--split", help="for the wholesaler")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--only", nargs="+")
    given = parser.parse_args()
    tables = made_up.wholesaler(given.seed, 100, 130) | {"hub": "Central"}
    if folder := given.wholesaler:
        files = {
            "history": "order_lines",
            "items": "item_master",
            "suppliers": "suppliers",
            "price_breaks": "price_breaks",
        }
        tables = {name: folder / f"{file}.csv" for name, file in files.items()} | {"hub": "MAIN"}
    tables = {name: table for name, table in tables.items() if name not in ("stock", "open_orders")} | {
        "split": given.split
    }
    without_terms = {name: table for name, table in tables.items() if name not in ("suppliers", "price_breaks")}
    parts = {
        steady: given.seed,
        seasonal: given.seed,
        promotions: given.seed,
        heavy_tails: given.seed,
        hub_rule_on_the_papers_case: given.seed,
        hub_rule: without_terms,
        time_under_a_short_hub: given.seed,
        time_of_the_order_model: given.seed,
    }
    for part, argument in parts.items():
        if part.__name__ in (given.only or [part.__name__]):
            print(part.__name__, part(argument), flush=True)


if __name__ == "__main__":
    main()
