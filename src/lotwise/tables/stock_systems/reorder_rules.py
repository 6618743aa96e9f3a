"""A policy as the reordering rules of Odoo and of ERPNext. docs/how-to/stock-systems.md says what was tried.

Each function takes rules with the columns item, name, point, quantity, pack, step, up_to, source, hub, supplies,
reviewed and location. `step` is the smallest change in a site's stock, so that "below r + step" is our "at or below r".
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError, suggest

SUPPLIED_FROM = ": Supply Product from "  # between the two warehouses, in the name of Odoo's route
Inexact = dict[str, pd.Series]  # for each way in which a system differs, a mask of the rules that it touches


def external_id(kind: str, *key: str) -> str:
    """The same from one export to the next, so that Odoo updates a record and adds no second one."""
    return f"lotwise_{kind}_{hashlib.sha256(repr(key).encode(errors='replace')).hexdigest()[:16]}"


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
            "id": [external_id("rule", *key) for key in zip(rules["item"], rules["name"], strict=True)],
            "product_id": rules["item"],
            "warehouse_id": rules["name"],
            "product_min_qty": least,
            "product_max_qty": most,
            "qty_multiple": multiple,
        }
    )
    optional = {
        "location_id": rules["location"],
        "route_id": (rules["name"] + SUPPLIED_FROM + rules["hub"]).where(rules["hub"] != "", ""),
        "trigger": rules["reviewed"].map({True: "manual", False: "auto"}) if rules["reviewed"].any() else "",
    }
    table = table.assign(**{name: cells for name, cells in optional.items() if np.any(cells != "")})
    inexact = {
        "Odoo has no review period, so the trigger is manual. Act on its proposals on ordering days": rules["reviewed"]
    }
    if version <= 18:
        return table, inexact
    cause = "Odoo 19 takes a multiple only as a packaging, so it orders up to the maximum and not in batches or packs"
    return table.drop(columns="qty_multiple"), inexact | {cause: multiple > rules["step"]}


def _erpnext(rules: pd.DataFrame, version: int) -> tuple[pd.DataFrame, Inexact]:
    """ERPNext asks for its quantity, or for the shortfall if that is more. Before 15 it acts only below its level."""
    never = rules["supplies"] & (rules["point"] < 0)
    table = pd.DataFrame(
        {
            # An item's further rows leave its code empty, or each would replace the ones before it.
            "item_code": rules["item"].where(~rules["item"].duplicated(), ""),
            "reorder_levels.warehouse": rules["name"],
            "reorder_levels.warehouse_reorder_level": rules["point"].mask(never, 0.0) + rules["step"] * (version < 15),
            "reorder_levels.warehouse_reorder_qty": rules["quantity"],
            "reorder_levels.material_request_type": rules["source"],
        }
    )
    return table, {
        "A hub's reorder point was raised to 0. Requests from its sites do not lower its stock in ERPNext, so with a "
        "level under 0 it would never have ordered": never,
        "ERPNext has no up-to rule, so it asks for Q and not for what fills the stock to its maximum": rules["up_to"],
        "Once stock is a whole Q or more under r, ERPNext asks for the shortfall and not for several batches": ~rules[
            "up_to"
        ],
        "ERPNext has no review period. It submits its requests itself, so it will not wait for an ordering day": rules[
            "reviewed"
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
        "Sites must be named as Odoo's warehouses, each with resupply from its hub ticked, and its vendor "
        "lead times must match yours. --site maps a name. The columns differ between versions, so check --version.",
    ),
    "erpnext": StockSystem(
        "ERPNext",
        _erpnext,
        range(12, 17),
        15,
        "Sites must be named as ERPNext's warehouses, with the company's suffix. --site maps a name.",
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


@dataclass(frozen=True)
class SiteNames:
    """The system's own `names` for sites, and for Odoo the `locations` of their shelves."""

    names: Mapping[str, str]
    locations: Mapping[str, str]

    def check(self, known: set[str]) -> None:
        if strangers := [name for name in (*self.names, *self.locations) if name not in known]:
            raise InputError(f"There is no site '{strangers[0]}' to map.{suggest(strangers[0], sorted(known))}")

    def theirs(self, names: pd.Series) -> pd.Series:
        return names.map(lambda name: self.names.get(name, name)).astype(object)
