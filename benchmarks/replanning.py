"""Does `plan` keep its promise on real sales, and what does it cost beside the spreadsheet rule?

Give a folder with your own copies of the data; docs/evidence/backtests.md names their sources.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import lotwise

STORES = {
    "lead_time": 1, "order_cost": 15, "holding_cost": 0.02, "backorder_fraction": 0.2, "review_period": 1,
}  # fmt: skip
SHOPS = {"lead_time": 2, "order_cost": 0, "holding_cost": 0.2, "backorder_fraction": 0, "review_period": 1}
GROCER = SHOPS | {"holding_cost": 0.02}
GIFTS = {"lead_time": 2, "backorder_fraction": 0}
PARTS = {"holding_rate": 0.25, "order_cost": 5}


def spare_parts(path, columns, skipped=0):
    """Only the cost and the lead time are taken from the file, so that both sets have the same other terms."""
    table = pd.read_excel(path, header=None, skiprows=skipped, engine="calamine")
    items = table[list(columns)].rename(columns=columns)
    return {"problem": {"defaults": PARTS}, "history": path, "items": items}


def cases(folder):
    """For each set: the arguments, the splits, and the periods between plans."""
    juice = {
        "problem": {"time_unit": "week", "defaults": STORES},
        "site": "store",
        "item": "brand",
        "quantity": "cartons",
    }
    vn2 = {"problem": {"defaults": SHOPS}, "history": folder / "vn2/sales.csv", "in_stock": folder / "vn2/in-stock.csv"}
    air_force = spare_parts(folder / "spare-parts/air-force.xls", {0: "item", 2: "lead_time_months", 3: "unit_cost"}, 1)
    maker = spare_parts(folder / "spare-parts/manufacturer.xlsx", {0: "item", 2: "unit_cost", 5: "lead_time_weeks"}, 6)
    with_forecast = {"history": folder / "orange-juice-forecast.csv", "forecast": "forecast"}
    promoted = juice | {
        "problem": {"time_unit": "week", "defaults": GROCER},
        "history": folder / "orange-juice-promotions.csv",
    }
    gifts = {"history": folder / "online-retail/order-lines.csv", "items": folder / "online-retail/items.csv"}
    return {
        "gifts": (gifts | {"problem": {"defaults": GIFTS}}, ("2011-03-06",), 2),
        "orange juice": (juice | {"history": folder / "orange-juice-sales.csv"}, ("100", "120"), 4),
        "juice with a forecast": (juice | with_forecast, ("100", "120"), 4),
        "promoted juice": (promoted, ("100",), 4),
        "promoted juice with drivers": (promoted | {"driver": ["price", "coupon", "advert"]}, ("100",), 4),
        "vn2": (vn2, ("2023-04-03", "2023-10-02"), 4),
        "air force": (air_force, ("1999-12", "2000-12"), 6),
        "manufacturer": (maker, ("2013-W48", "2014-W16"), 8),
    }


def cell(job):
    name, arguments, split, every, target, weigh_by, floor = job
    options = {"fill_rate": target, "weigh_by": weigh_by, "floor": floor, "split": split, "replan": every}
    run = lotwise.backtest(**arguments, **options, workers=1)
    row = {"set": name, "split": split, "every": every, "by": weigh_by, "floor": floor, "target": 100 * target}
    row |= {"delivered": 100 * run.fill_rate, "left out": 100 * run.share_left_out}
    return row | {"cost": run.total_cost, "over the tuned rule": None if run.saving is None else 1 - run.saving}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+")
    parser.add_argument("--splits", nargs="+", help="in place of each set's own")
    parser.add_argument("--targets", nargs="+", type=float, default=[0.9, 0.95, 0.98])
    parser.add_argument("--weigh-by", nargs="+", default=["units"])
    parser.add_argument("--floors", nargs="+", type=float, default=[0.5])
    parser.add_argument("--every", type=int, help="periods between plans; 999 plans once")
    parser.add_argument("--until", help="the last period to replay")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    jobs = [
        (name, arguments | {"until": given.until}, split, given.every or every, target, weigh_by, floor)
        for name, (arguments, splits, every) in cases(given.folder).items()
        if name in (given.sets or [name])
        for split in given.splits or splits
        for weigh_by in given.weigh_by
        for floor in given.floors
        for target in given.targets
    ]
    with ProcessPoolExecutor(given.workers) as pool:
        print(pd.DataFrame(pool.map(cell, jobs)).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
