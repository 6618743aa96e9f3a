"""What a stock system needs to find a plan's items, sites and suppliers again. A plan carries these keys with it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.fields import NOT_NEGATIVE
from lotwise.formulations.inputs.problem import Problem
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.odoo import warehouse_codes

# A row's `kind` is item, source (an item from a supplier), unpriced, supplier, site or plan.
COLUMNS = ["kind", "name", "supplier", "id", "unit", "unit_size", "location"]
SHEET = "Keys"


def _pairs(export: Export | None, key: str, role: str) -> dict[str, str]:
    if export is None or role not in export:
        return {}
    return {name: cell for name, cell in zip(export.names(key), export.names(role), strict=True) if cell}


def _stock_units(exports: list[Export]) -> dict[str, str]:
    units: dict[str, str] = {}
    for export in (export for export in exports if "unit" in export and len(export.unit_sizes) == len(export)):
        rows = pd.DataFrame({"item": export.names("item"), "unit": export.names("unit")})[export.unit_sizes == 1]
        units |= dict(rows[rows["unit"] != ""].drop_duplicates("item").to_numpy().tolist())
    for export in exports:
        units |= _pairs(export, "item", "stock_unit")
    return units


def _sources(tables: Mapping[str, Export]) -> list[dict[str, object]]:
    """The unit that each item is bought in. A row with no supplier holds for any."""
    found: dict[tuple[str, str], tuple[str, float]] = {}
    for export in (tables[key] for key in ("open_orders", "items", "sources") if key in tables):
        role = "bought_in" if "bought_in" in export else "unit"
        if role in export:
            sizes = (
                export.numbers("pack_size", NOT_NEGATIVE.optional(1.0)) if role == "bought_in" else export.unit_sizes
            )
            rows = zip(*map(export.names, ("item", "supplier", role)), sizes.tolist(), strict=True)
            found |= {(item, supplier): (unit, size) for item, supplier, unit, size in rows if unit}
    return [
        {"kind": "source", "name": item, "supplier": supplier, "unit": unit, "unit_size": size}
        for (item, supplier), (unit, size) in found.items()
    ]


def keys_of(tables: Mapping[str, Export], sales: Export, problem: Problem) -> pd.DataFrame:
    exports, stock = [sales, *tables.values()], tables.get("stock")
    units, ids = _stock_units(exports), _pairs(tables.get("items"), "item", "key")
    locations = {sales.reading.aliased(code): f"{code}/Stock" for export in exports for code in warehouse_codes(export)}
    locations |= _pairs(stock, "name", "site_location")
    site_ids, suppliers = _pairs(stock, "name", "site_key"), _pairs(tables.get("suppliers"), "supplier", "key")
    # Plans that saw the same open orders stand for each other. One that saw an earlier plan's orders adds to them.
    orders = sorted(set(tables["open_orders"].names("reference"))) if "open_orders" in tables else []
    rows: list[dict[str, object]] = [
        {"kind": "plan", "id": "p" + hashlib.sha256(repr(orders).encode(errors="replace")).hexdigest()[:6]}
    ]
    rows += [
        {"kind": "site", "name": name, "id": site_ids.get(name), "location": locations.get(name)}
        for name in sorted({*locations, *site_ids})
    ]
    rows += [{"kind": "supplier", "name": name, "id": key} for name, key in suppliers.items()]
    rows += [
        {"kind": "item", "name": item, "id": ids.get(item), "unit": units.get(item)}
        for item in problem.items
        if item in ids or item in units
    ]
    rows += [
        {"kind": "unpriced", "name": item}
        for item in problem.nodes["item"][problem.own_column("unit_cost_is_assumed") > 0].unique()
    ]
    table = pd.DataFrame([*rows, *_sources(tables)], columns=COLUMNS, dtype=object)
    return table.where(table.notna(), None).astype({"unit_size": float})


@dataclass(frozen=True)
class Keys:
    """As read back, with "" for an empty cell. A plan from before there were keys has none."""

    rows: pd.DataFrame

    def of(self, kind: str, column: str) -> dict[str, str]:
        rows = self.rows[(self.rows["kind"] == kind) & (self.rows[column] != "")]
        return dict(zip(rows["name"], rows[column], strict=True))

    @property
    def plan(self) -> str:
        return self.of("plan", "id").get("", "")

    def with_units(self, lines: pd.DataFrame, otherwise: str = "") -> pd.DataFrame:
        """Each line with its `stock_unit`, and the `unit` that it is bought in with that one's `unit_size`."""
        sources = self.rows[self.rows["kind"] == "source"]
        bought_in = {(row.name, row.supplier): (row.unit, float(row.unit_size)) for row in sources.itertuples()}
        known = self.of("item", "unit")
        stock_units = [known.get(item, otherwise) for item in lines["item"]]
        pairs = [
            bought_in.get((item, supplier)) or bought_in.get((item, "")) or (unit, 1.0)
            for item, supplier, unit in zip(lines["item"], lines["supplier"], stock_units, strict=True)
        ]
        units, sizes = zip(*pairs, strict=True) if pairs else ((), ())
        return lines.assign(
            stock_unit=np.array(stock_units, object), unit=np.array(units, object), unit_size=np.array(sizes)
        )
