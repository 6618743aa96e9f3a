"""A plan as the page on which the buyer reviews it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from lotwise.formulations.errors import counted
from lotwise.report.review import LINE
from lotwise.report.workbook import PlanTables
from lotwise.results.rendering.cells import money
from lotwise.results.rendering.view import Chart, Section, View

_ORDER = ["item", "description", "name", "quantity", "unit_cost", "value", "due_date", "risk", "reason"]
_OF_AN_OPEN_ORDER = ["item", "description", "name", "supplier", "reference", "quantity", "value", "due_date", "reason"]
LIMIT = ["name", "item", "site", "supplier", "bound", "value", "cost", "saving", "lines_cut"]
_NOTES = {
    "Purchases": "Type a quantity to change it. The risk is that of running out before the next order can arrive.",
    "Limits": "The cost is in shortages, holding and orders from today on. The saving is for one more unit.",
    "Forecast": "In units, for all items. The parts add up to the demand. The workbook has each item and site.",
    "The months ahead": "Opening stock, plus what is received, less what is sold or expires, is the stock value.",
    "Running out": "No order can come in time for these.",
    "Lead times": "The extra stock is the safety stock beyond what the stated times would need.",
    "Stock and policy": "Today's reorder point is the usual one, moved by the forecast and the branches' stock.",
    "Items not solved": "These items have no policy, so nothing is ordered for them.",
}
_MOST_BARS, _OPEN_ORDERS, _MOST_CHECKS = 12, 10, 500  # suppliers in the chart, and shown unfolded; lines to check


@dataclass(frozen=True)
class ReportData:
    curve: pd.DataFrame
    fill_rate_today: float | None  # under today's min and max
    item_count: int
    stock: pd.DataFrame  # of the items that the page shows
    item_charts: dict[str, object]
    review: dict[str, object]


class PlanFigures(PlanTables, Protocol):
    orders: pd.DataFrame
    weighed_by: str
    promised_fill_rate: float | None
    stock_value_today: float | None
    held_back: dict[str, float]
    cost_of_classes: dict[str, float] | None
    unused_columns: pd.DataFrame
    assumptions: list[str]

    @property
    def stock_value(self) -> float | None: ...


def _accuracy(table: pd.DataFrame) -> str:
    overall = table.iloc[0]
    if np.isnan(overall["error"]):
        return "The history is too short to try the forecast on."
    return (
        f"Over each item's lead time and review period, past forecasts were off by {overall['error']:.0%} of sales, "
        f"with a bias of {overall['bias']:+.0%}. A 13-week moving average was off by "
        f"{overall['moving_average_error']:.0%}, with a bias of {overall['moving_average_bias']:+.0%}."
    )


def _charts(plan: PlanFigures, data: ReportData) -> list[Chart]:
    charts = []
    if len(data.curve) and plan.stock_value is not None:
        marks = {"The plan": (plan.stock_value, plan.promised_fill_rate)}
        marks |= {"Today": (plan.stock_value_today, data.fill_rate_today)} if plan.stock_value_today else {}
        note = f"Service is by {plan.weighed_by}. The line is the plan with more or less safety stock."
        charts.append(Chart("Stock value against service", "curve", data.curve, ["fill_rate"], note=note, marks=marks))
    if len(by_supplier := plan.purchase_orders.dropna(subset=["supplier", "value"]).head(_MOST_BARS)):
        charts.append(
            Chart("What to buy from whom", "bars", by_supplier[["supplier", "value"]], ["value"], "Value, as planned")
        )
    if len(plan.months):
        note, series = "Spending is what is ordered in the month. Stock is at its end.", ["spending", "stock_value"]
        charts.append(Chart("The months ahead", "bars", plan.months[["month", *series]], series, "Value", note=note))
    return charts


def _headline(plan: PlanFigures, checks: int) -> dict[str, str]:
    figures = {}
    if plan.stock_value_today is not None and plan.orders["value"].notna().any():
        figures["To buy"] = money(spent := plan.purchases["value"].sum())
        for cash in plan.limits["bound"][plan.limits["name"] == "cash"]:
            figures["Cash left"] = money(cash - spent)
    if plan.promised_fill_rate is not None:
        figures["Planned service"] = f"{plan.promised_fill_rate:.1%}"
    if plan.stock_value is not None:
        figures["Average stock"] = money(plan.stock_value)
    return figures | {"To check": f"{checks:,}"}


def _by_supplier(plan: PlanFigures, purchases: pd.DataFrame) -> list[Section]:
    """The largest order first."""
    groups = dict(list(purchases.groupby(purchases["supplier"].fillna(""))))
    sections: list[Section] = []
    for order in plan.purchase_orders.fillna({"supplier": ""}).itertuples():
        if order.supplier in groups:
            worth = "" if np.isnan(order.value) else f", worth {order.value:,.2f}"
            title, note = order.supplier or "No supplier", f"{counted(order.lines, 'line')}{worth}."
            folded = len(sections) >= _OPEN_ORDERS
            sections.append(
                Section(title, groups[order.supplier], _ORDER, folded=folded, note=note, within="Purchases", key=LINE)
            )
    return sections


def _sections(plan: PlanFigures, data: ReportData, limits: pd.DataFrame, forecast: pd.DataFrame) -> list[Section]:
    items = data.stock["item"].unique()

    def shown(table: pd.DataFrame) -> pd.DataFrame:
        """A row that names no item is for all."""
        if len(items) == data.item_count or "item" not in table:
            return table
        return table[table["item"].isin(items) | table["item"].isna() | (table["item"] == "")]

    orders = shown(plan.orders.assign(**{LINE: np.arange(len(plan.orders))}))
    buys = orders["supplied_by"].isna()
    stock = data.stock[["item", "description", *data.stock.columns.drop(["item", "description"])]]
    unused = plan.unused_columns.assign(file=[Path(file).name for file in plan.unused_columns["file"]])
    sections = [
        Section("Items not solved", plan.failures),
        *_by_supplier(plan, orders[buys]),
        Section("Suppliers that wait", plan.waiting),
        Section("Shipments", orders[~buys], [name for name in _ORDER if name != "unit_cost"], key=LINE),
        Section("Transfers", plan.transfers),
        Section("Orders to hurry", plan.hurry, _OF_AN_OPEN_ORDER),
        Section("Orders to put off or cancel", plan.postpone, _OF_AN_OPEN_ORDER),
        Section("Running out", plan.running_out),
        Section(
            "Limits",
            limits.rename(columns={"name": "limit"}),
            ["limit", *LIMIT[1:], "binds", "cut"],
            folded=not plan.held_back["lines"],
        ),
        Section("The months ahead", plan.months),
        Section("Purchases to expect", plan.schedule, folded=True),
        Section("Excess", plan.excess, ["item", "description", "name", "quantity", "value", "reason"], folded=True),
        Section("Stock and policy", stock, folded=plan.stock_value_today is not None),
        Section("Lead times", plan.lead_times, folded=True),
        Section("Classes", plan.classes, folded=not plan.cost_of_classes),
        Section("Forecast", forecast, folded=True),
        Section(
            "Forecast accuracy",
            shown(plan.accuracy).fillna({"item": "All items"}),
            folded=True,
            note=_accuracy(plan.accuracy),
        ),
        Section("Assumptions", pd.DataFrame({"assumption": plan.assumptions}), folded=True),
        Section("Columns not used", unused, folded=True),
    ]
    whole = ("Items not solved", "Forecast accuracy")
    return [
        replace(
            each,
            frame=each.frame if each.title in whole and not each.within else shown(each.frame),
            note=each.note or _NOTES.get(each.title, ""),
            summed=("value",) * (each.title != "Limits" or bool(each.within)),
        )
        for each in sections
    ]


def plan_page(
    plan: PlanFigures,
    data: ReportData,
    summary: dict[str, str],
    checks: list[str],
    limits: pd.DataFrame,
    forecast: pd.DataFrame,
) -> View:
    """`forecast` is for all items together."""
    if data.fill_rate_today is not None:
        summary["Service"] += f" Today's min and max would meet about {data.fill_rate_today:.0%}."
    if (count := data.stock["item"].nunique()) < data.item_count:
        summary["This page"] = (
            f"It lists only the {count:,} of {data.item_count:,} items that matter most. The figures at the top, and "
            "each supplier's total, are for all items. The workbook has every line."
        )
    return View(
        f"Plan for {plan.today}",
        {},
        _sections(plan, data, limits, forecast),
        _charts(plan, data),
        summary,
        notes={"Purchases": [_NOTES["Purchases"]]},
        checks=checks[:_MOST_CHECKS],
        headline=_headline(plan, len(checks)),
        scripts={"item_charts": data.item_charts, "review": data.review},
    )
