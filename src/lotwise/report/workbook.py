"""A plan as the workbook that a planner works from, with a sheet for each supplier that can be sent as it is."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import pandas as pd

from lotwise.files.formats.sheets import MOST_ROWS, as_workbook
from lotwise.results.rendering.cells import heading
from lotwise.tables.stock_systems import keys

_FOR_A_SUPPLIER = {
    "item": "Item",
    "description": "Description",
    "quantity": "Quantity",
    "unit_cost": "Unit cost",
    "value": "Value",
    "name": "Deliver to",
    "due_date": "Due date",
}


class PlanTables(Protocol):
    today: str
    purchase_orders: pd.DataFrame
    waiting: pd.DataFrame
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
    columns: pd.DataFrame
    unused_columns: pd.DataFrame
    assumptions: list[str]
    warnings: list[str]

    @property
    def forecast(self) -> pd.DataFrame: ...

    @property
    def purchases(self) -> pd.DataFrame: ...

    @property
    def shipments(self) -> pd.DataFrame: ...

    def policy(self) -> pd.DataFrame: ...


def _for_people(table: pd.DataFrame, **renamed: str) -> pd.DataFrame:
    return table.rename(columns={"name": "site"} | renamed).rename(columns=heading)


def _forecasts_of_orders(schedule: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """For each supplier, a row for each item and site, and a column for each day on which it can expect an order."""
    sheets = []
    for name, lines in schedule.groupby(schedule["supplier"].fillna("")):
        table = lines.pivot_table("quantity", ["item", "description", "name"], "order_date", "sum")
        table = table[list(dict.fromkeys(lines["order_date"]))].assign(Total=table.sum(axis=1)).reset_index()
        sheets.append((f"Forecast for {name}" if name else "Forecast of orders", table.rename(columns=_FOR_A_SUPPLIER)))
    return sheets


def plan_workbook(plan: PlanTables, summary: Mapping[str, str], checks: Sequence[str], limits: pd.DataFrame) -> bytes:
    rows: list[tuple[str, object]] = [("Plan for", plan.today), *(("Check", line) for line in checks), *summary.items()]
    rows += [
        (f"Buy from {row.supplier}", row.value) for row in plan.purchase_orders.dropna(subset="supplier").itertuples()
    ]
    rows += [(f"Wait with {row.supplier}", row.reason) for row in plan.waiting.itertuples()]
    rows += [("Warning", warning) for warning in plan.warnings]
    if len(plan.forecast) > MOST_ROWS:
        rows.append(("Warning", f"The Forecast sheet has only the first {MOST_ROWS:,} rows. The JSON file has all."))
    taken = [f"{row.file}: '{row.column}' is taken for {row.taken_for}." for row in plan.columns.itertuples()]
    taken += [f"{row.file}: '{row.column}' is not used." for row in plan.unused_columns.itertuples()]
    where_given = {
        "Schedule": plan.schedule,
        "Months": plan.months,
        "Running out": plan.running_out,
        "Lead times": plan.lead_times,
    }
    others = [
        ("Purchases", _for_people(plan.purchases.drop(columns="supplied_by"))),
        ("Shipments", _for_people(plan.shipments.drop(columns="supplier"), name="to", supplied_by="from")),
        ("Transfers", _for_people(plan.transfers)),
        ("Orders to hurry", _for_people(plan.hurry)),
        ("Orders to put off", _for_people(plan.postpone)),
        ("Excess", _for_people(plan.excess)),
        *((title, _for_people(table)) for title, table in where_given.items() if len(table)),
        *([("Limits", limits.rename(columns=heading))] if len(limits) else []),
        ("Policy", plan.policy()),  # under the names that `--policy` reads
        ("Classes", _for_people(plan.classes)),
        ("Forecast", _for_people(plan.forecast.head(MOST_ROWS))),
        ("Accuracy", _for_people(plan.accuracy.fillna({"item": "All items"}))),
        ("Assumptions", pd.DataFrame({"Assumption": [*plan.assumptions, *taken]})),
        (keys.SHEET, plan.keys),
        *([("Items not solved", plan.failures)] if len(plan.failures) else []),
    ]
    to_send = [
        (
            str(name) or "No supplier",
            lines[list(_FOR_A_SUPPLIER)].dropna(axis=1, how="all").rename(columns=_FOR_A_SUPPLIER),
        )
        for name, lines in plan.purchases.groupby(plan.purchases["supplier"].fillna(""))
    ]
    first = ("Summary", pd.DataFrame(rows, columns=["Topic", "Figure"], dtype=object))
    sheets = [first, *to_send, *others]
    forecasts = _forecasts_of_orders(plan.schedule) if len(plan.schedule) else []
    by_users = {*range(1, 1 + len(to_send)), *range(len(sheets), len(sheets) + len(forecasts))}
    return as_workbook([*sheets, *forecasts], named_by_users=by_users)
