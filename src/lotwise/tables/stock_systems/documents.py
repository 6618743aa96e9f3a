"""A plan's lines as the purchase orders and material requests that Odoo and ERPNext import.

Each function takes lines with the columns item, description, name, supplier, source, quantity, unit_cost and due_date.
"""

from collections.abc import Mapping

import pandas as pd

from lotwise.tables.stock_systems.reorder_rules import external_id

ERPNEXT_SETTINGS = ("company", "currency", "uom", "naming_series")


def _with_one_head(
    lines: pd.DataFrame, keys: list[str], head: Mapping[str, object], rows: Mapping[str, object]
) -> pd.DataFrame:
    """A document's further lines leave its own cells empty."""
    table = pd.DataFrame({**head, **rows}, lines.index).astype(dict.fromkeys(head, object))
    table.loc[lines.duplicated(keys), list(head)] = ""
    return table.iloc[lines.groupby(keys, sort=False).ngroup().argsort(kind="stable")].reset_index(drop=True)


def odoo_purchases(lines: pd.DataFrame, today: str, settings: Mapping[str, str]) -> pd.DataFrame:
    ids = [external_id("purchase", today, *key) for key in zip(lines["supplier"], lines["name"], strict=True)]
    head = {"id": ids, "partner_id": lines["supplier"], "picking_type_id": lines["name"] + ": Receipts"}
    rows = {"order_line/product_id": lines["item"], "order_line/product_qty": lines["quantity"]}
    return _with_one_head(lines, ["supplier", "name"], head, rows)


def _erpnext_parts(
    lines: pd.DataFrame, today: str, settings: Mapping[str, str], series: str
) -> tuple[dict[str, object], dict[str, object]]:
    head = {
        "naming_series": settings.get("naming_series", series),
        "company": settings.get("company", ""),
        "transaction_date": today,
    }
    unit = settings.get("uom", "Nos")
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
    return _with_one_head(lines, ["supplier"], head, rows)


def erpnext_moves(lines: pd.DataFrame, today: str, settings: Mapping[str, str]) -> pd.DataFrame:
    head, rows = _erpnext_parts(lines, today, settings, "MAT-MR-.YYYY.-")
    head["material_request_type"], rows["items.from_warehouse"] = "Material Transfer", lines["source"]
    return _with_one_head(lines, ["source", "name"], head, rows)


WRITERS = {
    ("odoo", "purchases"): odoo_purchases,
    ("erpnext", "purchases"): erpnext_purchases,
    ("erpnext", "moves"): erpnext_moves,
}
