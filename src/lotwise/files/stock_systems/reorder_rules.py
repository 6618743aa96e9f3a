"""A policy as the reordering rules of Odoo and of ERPNext. docs/orders.md says which versions were checked.

Each function takes rules with the columns item, name, point, quantity, pack, step, up_to and source. `step` is the
smallest change in a site's stock, so that "below r + step" is our "at or below r".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

Inexact = dict[str, pd.Series]  # for each way in which a system differs, a mask of the rules that it touches


def _odoo(rules: pd.DataFrame, version: int) -> tuple[pd.DataFrame, Inexact]:
    """Odoo orders below its minimum, up to its maximum. Version 18 rounds that down to the multiple, and others up."""
    least, top = rules["point"] + rules["step"], rules["point"] + rules["quantity"]
    multiple = rules["pack"].where(rules["up_to"], rules["quantity"])
    if version == 18:
        most = top + (multiple - rules["step"]).clip(lower=0) * rules["up_to"]
        most = most.where(
            (most != 0) | (multiple <= rules["step"]), rules["step"] / 2
        )  # with a maximum of 0 it rounds up after all
    else:
        most = top.where(rules["up_to"] | (version > 18), least)
    table = pd.DataFrame(
        {
            "product_id": rules["item"],
            "warehouse_id": rules["name"],
            "location_id": rules["name"] + "/Stock",
            "product_min_qty": least,
            "product_max_qty": most,
            "qty_multiple": multiple,
        }
    )
    if version <= 18:
        return table, {}
    cause = "Odoo 19 takes a multiple only as a packaging, so it orders up to the maximum and not in batches or packs"
    return table.drop(columns="qty_multiple"), {cause: multiple > rules["step"]}


def _erpnext(rules: pd.DataFrame, version: int) -> tuple[pd.DataFrame, Inexact]:
    """ERPNext asks for its quantity, or for the shortfall if that is more. Before version 15 it acts only below its
    level.
    """
    table = pd.DataFrame(
        {
            # An item's further rows leave its code empty, or each would replace the ones before it.
            "item_code": rules["item"].where(~rules["item"].duplicated(), ""),
            "reorder_levels.warehouse": rules["name"],
            "reorder_levels.warehouse_reorder_level": rules["point"] + rules["step"] * (version < 15),
            "reorder_levels.warehouse_reorder_qty": rules["quantity"],
            "reorder_levels.material_request_type": rules["source"],
        }
    )
    return table, {
        "ERPNext has no up-to rule, so it asks for Q and not for what fills the stock to its maximum": rules["up_to"],
        "Once stock is a whole Q or more under r, ERPNext asks for the shortfall and not for several batches": ~rules[
            "up_to"
        ],
    }


@dataclass(frozen=True)
class StockSystem:
    title: str
    write: Callable[[pd.DataFrame, int], tuple[pd.DataFrame, Inexact]]
    versions: range
    usual_version: int
    names: str  # what the import expects of names


SYSTEMS = {
    "odoo": StockSystem(
        "Odoo",
        _odoo,
        range(14, 20),
        18,
        "Sites must be named as Odoo's warehouses, and location_id must hold each one's short name.",
    ),
    "erpnext": StockSystem(
        "ERPNext",
        _erpnext,
        range(12, 17),
        15,
        "Sites must be named as ERPNext's warehouses, with the company's suffix.",
    ),
}


def plain_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers without a decimal point, which an import may read by another locale."""
    figures = table.select_dtypes("number").round(6)
    return table.assign(
        **{
            name: column.astype(np.int64) if (column % 1 == 0).all() and column.abs().max() < 1e15 else column
            for name, column in figures.items()
        }
    )
