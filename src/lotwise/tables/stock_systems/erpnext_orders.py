"""A plan's lines as the purchase orders and material requests that ERPNext imports, in stock units.

The lines have item, description, name, supplier, source, quantity, stock_unit, unit_cost and due_date.
"""

from collections.abc import Mapping

import pandas as pd

from lotwise.tables.stock_systems.documents import with_one_head

USUAL_UNIT = "Nos"
ERPNEXT_SETTINGS = ("company", "currency", "uom", "naming_series")


def _erpnext_parts(
    lines: pd.DataFrame, today: str, settings: Mapping[str, str], series: str
) -> tuple[dict[str, object], dict[str, object]]:
    head = {
        "naming_series": settings.get("naming_series", series),
        "company": settings.get("company", ""),
        "transaction_date": today,
        "set_warehouse": lines["name"],
    }
    unit = lines["stock_unit"].replace("", USUAL_UNIT)
    rows = {
        "item_code": lines["item"],
        "qty": lines["quantity"],
        "schedule_date": lines["due_date"].where(lines["due_date"] > today, today),
        "uom": unit,
        "stock_uom": unit,
        "conversion_factor": 1,
        "warehouse": lines["name"],
    }
    return dict[str, object](head), {f"items.{name}": cells for name, cells in rows.items()}


def erpnext_purchases(lines: pd.DataFrame, today: str, settings: Mapping[str, str]) -> pd.DataFrame:
    head, rows = _erpnext_parts(lines, today, settings, "PUR-ORD-.YYYY.-")
    head |= {"supplier": lines["supplier"], "currency": settings.get("currency", ""), "conversion_rate": 1}
    price = lines["unit_cost"].fillna(0.0)
    rows |= {
        "items.item_name": lines["description"].where(lines["description"] != "", lines["item"]),
        "items.rate": price,
        "items.base_rate": price,
        "items.base_amount": price * lines["quantity"],
    }
    return with_one_head(lines, ["supplier", "name"], head, rows)


def erpnext_moves(lines: pd.DataFrame, today: str, settings: Mapping[str, str]) -> pd.DataFrame:
    head, rows = _erpnext_parts(lines, today, settings, "MAT-MR-.YYYY.-")
    head["material_request_type"], rows["items.from_warehouse"] = "Material Transfer", lines["source"]
    return with_one_head(lines, ["source", "name"], head, rows)
