"""A small shop's facts, written plainly, for tests that write the same facts as some stock system would."""

import io
from functools import cache

import numpy as np
import pandas as pd

import lotwise

TODAY = "2026-03-30"
_DAYS = pd.date_range("2025-11-10", "2026-03-29")
_DAYS = _DAYS[_DAYS.day_of_week.isin([0, 3, 6])].strftime("%Y-%m-%d")
_RATES = {"KETTLE": 10, "MUG": 20, "TRAY": 5}
SALES = pd.DataFrame({"date": _DAYS.repeat(3), "item": np.tile(list(_RATES), len(_DAYS))})
SALES["quantity"] = 1 + np.random.default_rng(0).poisson(SALES["item"].map(_RATES))
ORDER_OF_EACH_SALE = 1000 + SALES.index // 3
ITEMS = pd.DataFrame({"item": list(_RATES), "unit_cost": [12, 2, 5], "lead_time": "14 days", "supplier": "Alder"})
STOCK = pd.DataFrame({"item": list(_RATES), "on_hand": [20, 40, 10]})


def table(text):
    """Rows parted by ' / '."""
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), dtype=str, keep_default_na=False)


def plan_with(**options):
    return lotwise.plan(**{"history": SALES, "items": ITEMS, "stock": STOCK} | options)


def figures(plan):
    """What two plans from the same facts agree in."""
    orders = plan.orders.sort_values(["item", "name"])[["item", "supplier", "quantity", "value", "position"]]
    return plan.today, round(plan.stock_value, 6), orders.round(6).to_numpy().tolist()


@cache
def plain():
    return figures(plan_with())


def said(plan):
    return " ".join([*plan.warnings, *plan.check["reason"]])
