"""What each site orders now."""

from dataclasses import dataclass

import pandas as pd

from lotwise.results.rendering.cells import cell, number
from lotwise.results.rendering.view import Section, View
from lotwise.results.report import Report

_BRIEF = [
    "item",
    "name",
    "supplied_by",
    "quantity",
    "ships_now",
    "value",
    "days_of_cover",
    "cover",
    "on_hand",
    "position",
    "reorder_point",
]


@dataclass(kw_only=True, repr=False, eq=False)
class Orders(Report):
    """`orders` has the sites that order now, the most urgent first, and `sites` has every site."""

    orders: pd.DataFrame
    sites: pd.DataFrame

    def _content(self) -> dict[str, object]:
        return {"orders": self.orders, "sites": self.sites}

    def _view(self) -> View:
        orders = self.orders
        worth = f", worth {number(orders['value'].sum())}" if "value" in orders and len(orders) else ""
        summary = {
            "What to do": (
                f"{len(orders):,} of {len(self.sites):,} sites order now, {cell(float(orders['quantity'].sum()))} "
                f"units in all{worth}."
            )
        }
        if short := int((orders["ships_now"] < orders["quantity"]).sum()):
            summary["Short suppliers"] = (
                f"{short:,} of these orders cannot be shipped in full from their supplier's stock."
            )
        sections = [
            Section("Orders, the most urgent first", orders, _BRIEF),
            Section("Every site", self.sites, listed=False, folded=True),
        ]
        return View("Orders to place now", {}, sections, [], summary)
