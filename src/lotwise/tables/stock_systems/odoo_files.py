"""A plan's purchase orders, transfers and rules as files that Odoo imports. What could load wrongly is refused."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import RUNNABLE
from lotwise.formulations.errors import InputError, counted, some
from lotwise.tables.reader.cells import find_column
from lotwise.tables.reader.chain import open_table
from lotwise.tables.reader.kinds import EXISTING_RULES
from lotwise.tables.reader.odoo import A_SHELF
from lotwise.tables.reader.reading import Reading
from lotwise.tables.stock_systems.documents import with_one_head
from lotwise.tables.stock_systems.keys import Keys
from lotwise.tables.stock_systems.reorder_rules import SiteNames, external_id

_A_VARIANT_WITH_NO_CODE = re.compile(r".+ \(.+\)")
_MIDDAY = " 12:00:00"  # so that no time zone moves the day


def _due(lines: pd.DataFrame, today: str) -> pd.Series:
    return lines["due_date"].where(lines["due_date"] > today, today) + _MIDDAY


def _id_columns(field: str, ids: pd.Series) -> dict[str, pd.Series]:
    """Odoo exports external IDs, and its interface gives database ones."""
    is_a_number = ids.str.isdecimal()
    columns = {f"{field}id": ids.where(~is_a_number, ""), f"{field}.id": ids.where(is_a_number, "")}
    return {name: cells for name, cells in columns.items() if cells.any()}


@dataclass(frozen=True)
class OdooFiles:
    """The lines name their sites as the plan does."""

    version: int
    keys: Keys
    sites: SiteNames

    def _products(self, field: str, items: pd.Series) -> dict[str, pd.Series]:
        ids = items.map(self.keys.of("item", "id")).astype(object).fillna("")
        if len(items) and (ids != "").all() and len(columns := _id_columns(f"{field}/", ids)) == 1:
            return columns
        if variants := [item for item in items.unique() if _A_VARIANT_WITH_NO_CODE.fullmatch(item)]:
            raise InputError(
                f"Odoo cannot find {some(variants)} by name, as with any variant that has no code, so nothing was "
                "written. Export the product variants with 'ID' and 'Display Name', and plan with that as `items=`."
            )
        # Odoo finds a code in brackets too, and a spreadsheet does not take that for a formula.
        return {field: items.map(lambda item: f"[{item}]" if RUNNABLE.match(item) else item)}

    def _warehouses(self, names: pd.Series) -> pd.Series:
        locations = self.keys.of("site", "location")
        codes = [
            name for name in names.unique() if locations.get(name) == f"{name}/Stock" and name not in self.sites.names
        ]
        if codes:
            raise InputError(
                "Odoo's import needs each warehouse's name, "
                f"and the plan has only the code of {some(codes)}, so nothing "
                f'was written. Give each name, as with --site "{codes[0]}=Main Warehouse".'
            )
        return self.sites.theirs(names)

    def _locations(self, names: pd.Series) -> pd.Series:
        known = self.keys.of("site", "location") | dict(self.sites.locations)
        if lacking := [name for name in names.unique() if name not in known]:
            raise InputError(
                f"A transfer needs Odoo's location at {some(lacking)}, so nothing was written. Give each, as with "
                f'--location "{lacking[0]}=WH/Stock", or plan from the stock by location.'
            )
        return names.map(known).astype(object)

    def _ids(self, kind: str, today: str, lines: pd.DataFrame, keys: list[str]) -> list[str]:
        return [external_id(kind, today, self.keys.plan, *key) for key in lines[keys].to_numpy().tolist()]

    def purchases(self, lines: pd.DataFrame, today: str) -> tuple[pd.DataFrame, list[str]]:
        if len(lacking := lines["item"][lines["unit"] == ""].unique()):
            raise InputError(
                f"The plan does not know the unit of {some(lacking)}, "
                "and Odoo would take the quantity for boxes where it "
                "buys by the box. So nothing was written. Plan with Odoo's export of the products, "
                "with their units, or "
                "name the unit that the plan counts in, as with --set uom=Units."
            )
        order, quantity = ["supplier", "name"], np.ceil(lines["quantity"] / lines["unit_size"] - 1e-9)
        quantity = quantity.where(lines["unit_size"] != 1, lines["quantity"])
        head = {
            "id": self._ids("purchase", today, lines, order),
            "partner_id": lines["supplier"],
            "picking_type_id": self._warehouses(lines["name"]) + ": Receipts",
        }
        rows = {
            "order_line/id": self._ids("purchase_line", today, lines, [*order, "item"]),
            **self._products("order_line/product_id", lines["item"]),
            "order_line/product_qty": quantity,
            "order_line/product_uom" + "_id" * (self.version > 18): lines["unit"],
            "order_line/price_unit": lines["unit_cost"] * lines["unit_size"],
            "order_line/date_planned": _due(lines, today),
        }
        if self.keys.of("site", "id"):  # the plan is from a pull, whose prices have the vendors' discounts in them
            rows["order_line/discount"] = 0
        rounded = lines["item"][~np.isclose(quantity * lines["unit_size"], lines["quantity"])]
        said = f"{counted(len(rounded), 'line was', 'lines were')} rounded up to whole purchase units: {some(rounded)}."
        return with_one_head(lines, order, head, rows), [said] * bool(len(rounded))

    def moves(self, lines: pd.DataFrame, today: str) -> tuple[pd.DataFrame, list[str]]:
        """A move with no unit is in the product's stock unit."""
        route = ["source", "name"]
        ends = {"location_id": self._locations(lines["source"]), "location_dest_id": self._locations(lines["name"])}
        head = {
            "id": self._ids("transfer", today, lines, route),
            "picking_type_id": self._warehouses(lines["source"]) + ": Internal Transfers",
            "scheduled_date": _due(lines, today),
            **ends,
        }
        rows = {
            "move_ids/id": self._ids("move", today, lines, [*route, "item"]),
            **({"move_ids/name": "Resupply"} if self.version < 19 else {}),
            **self._products("move_ids/product_id", lines["item"]),
            "move_ids/product_uom_qty": lines["quantity"],
            **{f"move_ids/{name}": cells for name, cells in ends.items()},
        }
        return with_one_head(lines, route, head, rows), []

    def _existing_ids(self, source: object, table: pd.DataFrame, reading: Reading) -> pd.Series:
        """Odoo has one rule for a product and a location, so one that exists must be named by its ID."""
        export = open_table(EXISTING_RULES, source, reading)
        export.require(*EXISTING_RULES.required)
        reading.raise_questions()
        locations = self.keys.of("site", "location") | dict(self.sites.locations)
        places = {location: self.sites.names.get(name, name) for name, location in locations.items()}
        codes, cells = export.texts_in(export.columns["name"])
        warehouses = export.names("name")
        if (column := find_column(export.table, "warehouse")) is not None:
            warehouses = np.array(export.texts_in(column)[1], object)[export.texts_in(column)[0]]
        found = {}
        for key, item, cell, warehouse in zip(
            export.names("key", needed=True), export.names("item"), np.array(cells)[codes], warehouses, strict=True
        ):
            if not A_SHELF.fullmatch(cell) or cell.endswith("/Stock") or cell in places:  # a shelf's own rule stays
                found[item, places.get(cell, warehouse)] = key
        strangers = sorted({site for _, site in found} - set(table["warehouse_id"]) - set(places.values()))
        if strangers and column is None:
            raise InputError(
                f"{export.source}: it has rules at {some(strangers)}, and nothing says which site that is. Export "
                "'Warehouse' too."
            )
        pairs = zip(table["product_id"], table["warehouse_id"], table["id"], strict=True)
        return pd.Series([found.get((item, site), own) for item, site, own in pairs], table.index, object)

    def rules(self, table: pd.DataFrame, existing: object, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
        """`table` names each product by its code, and its sites as Odoo does."""
        self._warehouses(table["warehouse_id"][~table["warehouse_id"].isin(self.sites.names.values())])
        ids = table["id"] if existing is None else self._existing_ids(existing, table, reading)
        keys = _id_columns("", ids) | self._products("product_id", table["product_id"])
        table = pd.concat([pd.DataFrame(keys), table.drop(columns=["id", "product_id"])], axis=1)
        if existing is not None:
            return table.assign(active=1), []
        return table, [
            "Odoo loads none of these rules if one that lotwise did not make exists already, even archived. Export the "
            "rules with their ID, product and warehouse, and give that as --existing."
        ]
