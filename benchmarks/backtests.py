"""Does a promised fill rate hold on sales that the model never saw? See docs/evidence/backtests.md."""

import argparse
from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd

import lotwise

from orange_juice import COLUMNS, sales_with_forecast

STORES = {
    "lead_time": 1, "order_cost": 15, "holding_cost": 0.02, "backorder_cost": 0.3, "lost_sale_cost": 0.6,
    "backorder_fraction": 0.2, "review_period": 1,
}  # fmt: skip
WAREHOUSE = {"lead_time": 2, "order_cost": 200, "holding_cost": 0.01, "review_period": 1}
NETWORKS = {"single sites": {}, "under the warehouse": {"warehouse": WAREHOUSE}}


def standard_case(network, target=0.95):
    return {"defaults": STORES | {"target_fill_rate": target}} | NETWORKS[network]


def figures(run):
    return {
        "promised %": 100 * run.promised_fill_rate,
        "delivered %": 100 * run.fill_rate,
        "cost": run.total_cost,
        "over predicted %": 100 * (run.total_cost / run.predicted_cost - 1),
        "spreadsheet delivers %": 100 * run.baseline["fill_rate"],
        "saving at equal fill %": 100 * run.saving,
    }


def on_real_sales(sales):
    cases = [(100, 0.95), (80, 0.95), (120, 0.95), (100, 0.9), (100, 0.98)]
    rows = [
        {"network": network, "split": split, "target": target}
        | figures(lotwise.backtest(standard_case(network, target), sales, split=split, **COLUMNS))
        for network in NETWORKS
        for split, target in cases
    ]
    return pd.DataFrame(rows)


def _cost_of_delivering(fill_rate, runs):
    return np.interp(fill_rate, [run.fill_rate for run in runs], [run.total_cost for run in runs], np.nan, np.nan)


def with_a_forecast(sales):
    """Plans with and without it are brought to a delivered fill rate of 95% by interpolating over their targets."""
    rows = []
    for network in NETWORKS:
        run = partial(lotwise.backtest, history=sales, split=100, **COLUMNS)
        informed = [run(standard_case(network, target), forecast="forecast") for target in (0.95, 0.975, 0.99)]
        plain = [run(standard_case(network, target)) for target in (0.85, 0.9, 0.925)]
        saving = 1 - _cost_of_delivering(0.95, informed) / _cost_of_delivering(0.95, plain)
        rows.append({"network": network} | figures(informed[0]) | {"saving on no forecast %": 100 * saving})
    return pd.DataFrame(rows)


def on_steady_histories(seed, series=300):
    """Independent gamma sales, each series an item of its own or 20 to an item, with a target alone."""
    rows = []
    problem = {"defaults": STORES | {"backorder_cost": 0, "lost_sale_cost": 0, "target_fill_rate": 0.95}}
    for periods in (26, 52, 100, 200):
        row = {"periods fitted": periods}
        for variation, stores in ((0.3, 1), (1.0, 1), (0.3, 20), (1.0, 20)):
            random = np.random.default_rng([seed, periods, stores])
            key = np.arange(series).repeat(periods + 200)
            units = random.gamma(variation**-2, 100 * variation**2, len(key))
            sales = pd.DataFrame(
                {
                    "brand": key // stores,
                    "store": key % stores,
                    "week": np.tile(np.arange(periods + 200) + 1, series),
                    "cartons": units,
                }
            )
            run = lotwise.backtest(problem, sales, split=periods, **COLUMNS)
            row[f"σ/μ {variation}, {stores} to an item"] = 100 * (run.fill_rate - run.promised_fill_rate)
        rows.append(row)
    return pd.DataFrame(rows)


def time_beside_its_solve(sales):
    rows = []
    for network in NETWORKS:
        problem = standard_case(network)
        started = perf_counter()
        lotwise.backtest(problem, sales, split=100, **COLUMNS)
        whole = perf_counter() - started
        sites = lotwise.fit(sales, until=100, **COLUMNS).sites
        started = perf_counter()
        lotwise.solve(problem | {"sites": sites})
        rows.append({"network": network, "backtest, s": whole, "over its solve": whole / (perf_counter() - started)})
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sales", help="a table that orange_juice.py wrote; default: make it")
    parser.add_argument("--seed", type=int, default=3)
    arguments = parser.parse_args()
    sales = pd.read_csv(arguments.sales) if arguments.sales else sales_with_forecast()
    for title, table in (
        ("Real sales", lambda: on_real_sales(sales)),
        ("With a forecast", lambda: with_a_forecast(sales)),
        ("Steady histories: delivered less promised, in points", lambda: on_steady_histories(arguments.seed)),
        ("Time", lambda: time_beside_its_solve(sales)),
    ):
        print(f"\n{title}\n{table().round(2).to_string(index=False)}", flush=True)


if __name__ == "__main__":
    main()
