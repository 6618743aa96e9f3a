"""A plan as the workbook that a planner works from. A purchase has its one quantity on its supplier's sheet."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import pandas as pd

from lotwise.files.formats.sheets import MOST_ROWS, Formula, Sheet, as_date, as_workbook, fit_titles
from lotwise.results.rendering.cells import heading
from lotwise.tables.stock_systems import keys
from lotwise.tables.stock_systems.edited_workbook import LINE, PLANNED, TOTAL

_FOR_A_SUPPLIER = {
    "item": "Item",
    "description": "Description",
    "quantity": "Quantity",
    "unit_cost": "Unit cost",
    "value": "Value",
    "name": "Deliver to",
    "due_date": "Due date",
}
_NOT_HERE = "Change the quantity on its supplier's sheet. This cell follows that one."
_MONEY = ("value", "spending", "opening_stock", "received", "sold", "expired", "cost")


class PlanTables(Protocol):
    today: str
    purchase_orders: pd.DataFrame
    waiting: pd.DataFrame
    limits: pd.DataFrame
    transfers: pd.DataFrame
    hurry: pd.DataFrame
    postpone: pd.DataFrame
    excess: pd.DataFrame
    lead_times: pd.DataFrame
    classes: pd.DataFrame
    schedule: pd.DataFrame
    months: pd.DataFrame
    running_out: pd.DataFrame
    failures: pd.DataFrame
    accuracy: pd.DataFrame
    keys: pd.DataFrame

    @property
    def purchases(self) -> pd.DataFrame: ...

    @property
    def shipments(self) -> pd.DataFrame: ...

    def policy(self) -> pd.DataFrame: ...


def _for_people(table: pd.DataFrame, **renamed: str) -> pd.DataFrame:
    """Money is rounded to cents, but for the price of a unit."""
    money = [name for name in table if name.endswith(_MONEY) and name != "unit_cost" and table[name].dtype.kind == "f"]
    table = table.round(dict.fromkeys(money, 2))
    return table.rename(columns={"name": "site"} | renamed).rename(columns=heading)


def _in_cents(values: pd.Series) -> pd.Series:
    """As a spreadsheet rounds, with a half going up."""
    return np.floor(values * 100 + 0.5 + 1e-7) / 100


def _with_values(sheet: Sheet) -> Sheet:
    """Each line's value follows its quantity."""
    if "Value" in sheet.table and sheet.table["Unit cost"].notna().any():
        product = f"ROUND({sheet.letter('Quantity')}{{row}}*{sheet.letter('Unit cost')}{{row}},2)"
        sheet.formulas = {**sheet.formulas, "Value": product}
    return sheet


def _total(sheet: Sheet, column: str = "Value") -> Formula:
    return Formula(f"SUM({sheet.cells(column)})", round(sheet.table[column].sum(), 2))


def _to_send(title: str, supplier: str, lines: pd.DataFrame, today: str) -> Sheet:
    table = lines[[*_FOR_A_SUPPLIER, LINE]].dropna(axis=1, how="all").rename(columns=_FOR_A_SUPPLIER)
    order = f"Order to {supplier}, {today}" if supplier else f"Order of {today}"
    sheet = _with_values(Sheet(title, table, heading=order))
    sheet.last_row = {"Item": TOTAL, "Description": order} | ({"Value": _total(sheet)} if "Value" in table else {})
    return sheet


def _all_purchases(lines: pd.DataFrame, to_send: dict[str, Sheet]) -> Sheet:
    """A line finds its quantity by its number, so that either sheet can be sorted."""
    table = _for_people(lines.drop(columns=["supplied_by", LINE]))
    sheet = Sheet(
        "Purchases", table.assign(**{PLANNED: lines["quantity"], LINE: lines[LINE]}), locked={"Quantity": _NOT_HERE}
    )
    ranges = {name: (own.cells(LINE), own.cells("Quantity")) for name, own in to_send.items()}
    letter = sheet.letter(LINE)
    sheet.formulas = {
        "Quantity": [
            f"SUMIF({ranges[name][0]},{letter}{row},{ranges[name][1]})"
            for row, name in enumerate(lines["supplier"].fillna("").tolist(), 2)
        ]
    }
    return _with_values(sheet)


def _totals(plan: PlanTables, to_send: dict[str, Sheet], shipments: Sheet) -> Iterator[tuple[str, object]]:
    """These rows come straight after the header and the date."""
    totals = {name: _total(sheet) for name, sheet in to_send.items() if "Value" in sheet.table}
    cash = plan.limits["bound"][plan.limits["name"] == "cash"].tolist()[:1]
    if totals:
        first, spent = 4 + len(cash), round(sum(each.result for each in totals.values()), 2)
        yield "All purchases", Formula(f"SUM(B{first}:B{first + len(totals) - 1})", spent)
        yield from (("Cash left", Formula(f"{bound!r}-B3", round(bound - spent, 2))) for bound in cash)
        yield from ((f"Buy from {name or 'no supplier'}", total) for name, total in totals.items())
    if shipments.formulas:
        yield "All shipments", _total(shipments)


def _forecasts_of_orders(schedule: pd.DataFrame) -> Iterator[Sheet]:
    """For each supplier, a row for each item and site, and a column for each day on which it can expect an order."""
    for name, lines in schedule.groupby(schedule["supplier"].fillna("")) if len(schedule) else ():
        table = lines.pivot_table("quantity", ["item", "description", "name"], "order_date", "sum")
        table = table[list(dict.fromkeys(lines["order_date"]))].assign(Total=table.sum(axis=1)).reset_index()
        yield Sheet(f"Forecast for {name}" if name else "Forecast of orders", table.rename(columns=_FOR_A_SUPPLIER))


def _for_reference(
    plan: PlanTables, limits: pd.DataFrame, forecast: pd.DataFrame, assumptions: list[str]
) -> dict[str, pd.DataFrame]:
    where_given = {
        "Schedule": plan.schedule,
        "Months": plan.months,
        "Running out": plan.running_out,
        "Lead times": plan.lead_times,
    }
    return {
        "Orders to hurry": _for_people(plan.hurry),
        "Orders to put off": _for_people(plan.postpone),
        "Excess": _for_people(plan.excess),
        **{title: _for_people(table) for title, table in where_given.items() if len(table)},
        **({"Limits": _for_people(limits, name="name")} if len(limits) else {}),
        "Policy": plan.policy(),  # under the names that `--policy` reads
        "Classes": _for_people(plan.classes),
        "Forecast": _for_people(forecast),
        "Accuracy": _for_people(plan.accuracy.fillna({"item": "All items"})),
        "Assumptions": pd.DataFrame({"Assumption": assumptions}),
        keys.SHEET: plan.keys,
        **({"Items not solved": plan.failures} if len(plan.failures) else {}),
    }


def plan_workbook(
    plan: PlanTables,
    topics: list[tuple[str, str]],
    limits: pd.DataFrame,
    forecast: pd.DataFrame,
    assumptions: list[str],
) -> bytes:
    """`topics` are the rows of words for the first sheet."""
    purchases = plan.purchases.assign(value=_in_cents(plan.purchases["value"]))
    purchases[LINE] = np.arange(1, len(purchases) + 1)
    by_supplier = dict(list(purchases.groupby(purchases["supplier"].fillna(""))))
    reference = _for_reference(plan, limits, forecast, assumptions)
    forecasts = list(_forecasts_of_orders(plan.schedule))
    own = ["Summary", "Purchases", "Shipments", "Transfers", *reference]
    theirs = [*(name or "No supplier" for name in by_supplier), *(sheet.title for sheet in forecasts)]
    titles = iter(fit_titles([*own, *theirs], range(len(own), len(own) + len(theirs)))[len(own) :])
    to_send = {name: _to_send(next(titles), name, lines, plan.today) for name, lines in by_supplier.items()}
    for sheet in forecasts:
        sheet.title = next(titles)

    shipped = plan.shipments.drop(columns=["supplier", "min_order_value", "price_break"])
    shipped = shipped.assign(value=_in_cents(shipped["value"]), **{PLANNED: shipped["quantity"]})
    shipments = _with_values(Sheet("Shipments", _for_people(shipped, name="to", supplied_by="from")))
    transfers = Sheet("Transfers", _for_people(plan.transfers.assign(value=_in_cents(plan.transfers["value"]))))
    rows = [("Plan for", as_date(plan.today)), *_totals(plan, to_send, shipments), *topics]
    for title in (title for title, table in reference.items() if len(table) > MOST_ROWS):
        rows.append(("Warning", f"The {title} sheet has only the first {MOST_ROWS:,} rows. The JSON file has all."))
    return as_workbook(
        [
            Sheet("Summary", pd.DataFrame(rows, columns=["Topic", "Figure"], dtype=object)),
            *to_send.values(),
            _all_purchases(purchases, to_send),
            shipments,
            _with_values(transfers),
            *(Sheet(title, table.head(MOST_ROWS)) for title, table in reference.items()),
            *forecasts,
        ]
    )
