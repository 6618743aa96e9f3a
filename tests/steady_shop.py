"""Three items that sell at known rates, for tests of what a planner tells `plan`."""

from functools import cache

import numpy as np
import pandas as pd

import lotwise

from shop import table

TODAY = "2026-03-30"
WEEKS = pd.date_range(end="2026-03-23", periods=60, freq="7D")
RATES = {"KETTLE": 20, "MUG": 50, "TRAY": 10}
ITEMS = "item,unit_cost,lead_time_days,like / KETTLE,12,14, / MUG,2,14, / TRAY,5,14, / JUG,6,14,"


def sales(sites=("MAIN",), weeks=WEEKS, rates=RATES):
    rows = pd.MultiIndex.from_product([list(rates), sites, weeks], names=["item", "site", "date"]).to_frame(index=False)
    return rows.assign(quantity=np.random.default_rng(0).poisson(rows["item"].map(rates)))


def plan(sites=("MAIN",), on_hand=0, **options):
    stock = [{"item": item, "site": site, "on_hand": on_hand} for item in RATES for site in sites]
    tables = {name: table(given) for name, given in options.items() if isinstance(given, str) and " / " in given}
    usual = {"history": sales(sites), "items": table(ITEMS), "stock": stock, "hub": "MAIN" if sites[1:] else None}
    return lotwise.plan(**usual | {"constants": {"order_cost": 0}} | options | tables)


@cache
def usual(sites=("MAIN",), on_hand=0):
    return plan(sites, on_hand)


def bought(result, item="KETTLE"):
    return result.purchases.loc[result.purchases["item"] == item, "quantity"].sum()


def reason(result, item="KETTLE"):
    return result.purchases.loc[result.purchases["item"] == item, "reason"].iat[0]


def demand(result, item="KETTLE"):
    return result.forecast[result.forecast["item"] == item].groupby("period")["demand"].sum()
