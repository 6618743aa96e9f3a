"""Is a six-month schedule near what a backtest then spends? Both start from the same stock, at a past date."""

import argparse
from unittest.mock import patch

import numpy as np
import pandas as pd

import lotwise
from lotwise.backtests.replanned import RollingPlanner

import made_up

WEEKS = 26


def scheduled_and_spent(tables, today, replan=4):
    """`tables` are the keywords of a plan, with no stock, and `today` is a Monday."""
    today, decide, spent, opening = pd.Timestamp(today), RollingPlanner.decisions, [], {}

    def recorded(planner, now, held):
        decided = decide(planner, now, held)
        spent.append(np.nansum(decided.purchases["quantity"] * decided.purchases["price"]))
        if now == 0:
            nodes, due = planner.catalogue.problem.nodes[["item", "name"]], held.arrivals
            dates = today + pd.to_timedelta((7 * due["time"].to_numpy()).round(), "D")
            opening["stock"] = nodes.assign(on_hand=held.on_hand - held.backorders)
            opening["open_orders"] = nodes.iloc[due["node"]].assign(quantity=due["quantity"].to_numpy(), due_date=dates)
        return decided

    with patch.object(RollingPlanner, "decisions", recorded):
        lotwise.backtest(**tables, split=(today - pd.Timedelta(days=1)).date(), replan=replan, workers=1)
    plan = lotwise.plan(**tables, **opening, today=today.date(), horizon=f"{len(spent[:WEEKS])} weeks", workers=1)
    return plan.schedule["value"].sum(), sum(spent[:WEEKS])


def on_sale_before(today, tables):
    sold = tables["history"].groupby("SKU").sum(numeric_only=True)
    known = sold.index[sold.loc[:, pd.to_datetime(sold.columns) < today].any(axis=1)]
    return {name: table[table["SKU"].isin(known)] if "SKU" in table else table for name, table in tables.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    for seed in range(parser.parse_args().seeds):
        tables = made_up.wholesaler(seed, 60)
        tables = {name: table for name, table in tables.items() if name not in ("stock", "open_orders")}
        last = pd.Timestamp(lotwise.plan(**tables, hub="Central").today)
        today = last - pd.Timedelta(weeks=WEEKS + 1, days=last.day_of_week)
        for items, chosen in (("all items", tables), ("those on sale", on_sale_before(today, tables))):
            scheduled, spent = scheduled_and_spent(chosen | {"hub": "Central", "fill_rate": 0.97}, today)
            print(f"seed {seed}, {items}: scheduled {scheduled:,.0f}, spent {spent:,.0f}, {scheduled / spent:.3f}")


if __name__ == "__main__":
    main()
