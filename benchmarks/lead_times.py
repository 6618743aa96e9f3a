"""Does a 95% promise hold when suppliers are late, and what does believing their stated times deliver?

The suppliers are made up. Give your own copy of USAID's SCMS delivery history for real ones. Demand is made up in both.
"""

import argparse
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import lotwise
from lotwise.supply import real_times

# Stated days, the mean and the deviation of the real ones, and for how many weeks a spell of lateness lasts.
SUPPLIERS = {
    "Punctual": (14, 14, 1, 1),
    "Late": (21, 42, 3, 1),
    "Erratic": (28, 38, 14, 1),
    "In spells": (28, 40, 10, 6),
    "Early": (42, 32, 4, 1),
}


def with_sales(items, weeks, random):
    rates = np.exp(random.normal(2.5, 0.7, len(items)))
    sold = pd.DataFrame(
        random.poisson(rates[:, None], (len(items), len(weeks))), items["item"], weeks.strftime("%Y-%m-%d")
    )
    return {
        "history": sold.reset_index(),
        "items": items.assign(unit_cost=np.exp(random.normal(2, 0.5, len(items))).round(2)),
    }


def made_up(seed, items=100):
    random, weeks = np.random.default_rng(seed), pd.date_range("2023-01-02", periods=156, freq="7D")
    table = pd.DataFrame({"item": [f"I{k}" for k in range(items)], "supplier": np.resize(list(SUPPLIERS), items)})
    receipts = []
    for name, (_, mean, sd, spell) in SUPPLIERS.items():
        days = random.gamma((mean / sd) ** 2, sd**2 / mean, len(weeks)).repeat(spell)[: len(weeks)].round()
        receipts.append(
            pd.DataFrame({"supplier": name, "order_date": weeks, "received_date": weeks + pd.to_timedelta(days, "D")})
        )
    table["lead_time_days"] = [SUPPLIERS[name][0] for name in table["supplier"]]
    return with_sales(table, weeks, random) | {"receipts": pd.concat(receipts)}


def scms(path, seed):
    """Each supplier with 30 receipts or more gets ten items. Its stated time is its median promise up to 2009."""
    receipts = pd.read_csv(path, parse_dates=["order_date", "due_date", "received_date"])
    receipts = receipts[receipts["received_date"] >= receipts["order_date"]]
    early = receipts[receipts["received_date"] < "2010"].groupby("supplier").filter(lambda rows: len(rows) >= 30)
    stated = (early["due_date"] - early["order_date"]).dt.days.groupby(early["supplier"]).median().repeat(10)
    items = pd.DataFrame(
        {"item": [f"I{k}" for k in range(len(stated))], "supplier": stated.index, "lead_time_days": stated.to_numpy()}
    )
    weeks = pd.date_range("2008-01-07", "2011-09-26", freq="7D")
    receipts = receipts.loc[receipts["supplier"].isin(stated.index), ["supplier", "order_date", "received_date"]]
    return with_sales(items, weeks, np.random.default_rng(seed)) | {"receipts": receipts, "split": "2009-12-28"}


def run(tables, believe_stated, **options):
    """Deliveries take the times of the receipts either way."""
    learn = real_times.lead_times_on

    def learn_nothing(today, receipts, stated):
        learnt = learn(today, receipts, stated)
        learnt.pairs["mean"], learnt.pairs["sd"] = learnt.pairs["stated"], 1e-3
        return learnt

    with patch.object(real_times, "lead_times_on", learn_nothing) if believe_stated else nullcontext():
        return lotwise.backtest(**{"fill_rate": 0.95, "replan": 8, "workers": 1} | tables | options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scms", type=Path, nargs="?")
    parser.add_argument("--seeds", type=int, default=3)
    given, rows = parser.parse_args(), []
    for seed in range(given.seeds):
        sets = {"made up": made_up(seed)} | ({"SCMS": scms(given.scms, seed)} if given.scms else {})
        for name, tables in sets.items():
            for stay in (1, 0):
                runs = [
                    run(tables, believe, seed=seed, constants={"backorder_fraction": stay}) for believe in (False, True)
                ]
                rows.append((name, "wait" if stay else "leave", seed, *(100 * each.fill_rate for each in runs)))
    table = pd.DataFrame(rows, columns=["suppliers", "customers", "seed", "learnt", "stated"])
    print(table.sort_values(["suppliers", "customers"]).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
