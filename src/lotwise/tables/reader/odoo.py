"""Odoo's own exports as plain tables: its stock moves, its lists of products and vendors, and its warehouses' codes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lotwise.files.values.names import folded
from lotwise.formulations.errors import counted, some
from lotwise.tables.reader.export import Export

A_SHELF = re.compile(r"(.+?)/(?:Stock|Input|Output|Packing Zone|Quality Control)(?:/.*)?")  # after its warehouse's code
_CUSTOMERS = re.compile(r"(?:Partners?/|Partner Locations/)?Customers(?:/.*)?")
_A_PRODUCT = re.compile(r"(?:\[([^]]+)\] )?((.*?)(?: \(.+\))?)")  # its code, its name, and that without the variant
_FEW_RETURNS = 0.01  # of the moves, and of each product's units
_FIRST_CODE, _A_FIRST_WAREHOUSE = "WH", re.compile(r"\b(main|central|warehouse)\b")


def _cells(export: Export, *columns: str) -> np.ndarray:
    """The texts of the first of these columns that the table has."""
    if (column := next((each for each in columns if each in export.table.frame), None)) is None:
        return np.full(len(export), "", object)
    codes, texts = export.texts_in(column)
    return np.array(texts, object)[codes]


def _matching(pattern: re.Pattern[str], cells: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return np.array([pattern.fullmatch(text) is not None for text in distinct], bool)[codes]


def _is_slight(export: Export, sold: np.ndarray, returned: np.ndarray) -> bool:
    units = export.figures_in([_quantity_of_a_move(export)])[0]
    products = pd.factorize(_cells(export, "product"))[0]
    return bool((np.bincount(products, units * returned) <= _FEW_RETURNS * np.bincount(products, units * sold)).all())


def _quantity_of_a_move(export: Export) -> str:
    return "quantity" if "quantity" in export.table.frame else "done"


def _moves_as_sales(export: Export) -> None:
    source, target = _cells(export, "from"), _cells(export, "to")
    is_done = np.isin(_cells(export, "status"), ("", "done", "Done"))
    sold, returned = (is_done & _matching(_CUSTOMERS, side) for side in (target, source))
    if 0 < returned.sum() < _FEW_RETURNS * sold.sum() and _is_slight(export, sold, returned):
        export.note(f"left out {counted(int(returned.sum()), 'small return')}, as Odoo's other exports of sales do.")
        returned = np.zeros(len(export), bool)
    shelves = np.where(_matching(A_SHELF, source), source, target)
    if not (counts := (sold | returned) & (on_a_shelf := _matching(A_SHELF, shelves))).any():
        return
    quantity = _quantity_of_a_move(export)
    export.set_cells({"warehouse": shelves})
    export.take("name", "warehouse")
    export.take("sold", quantity)
    export.scale(quantity, 1.0 * sold - returned)
    export.claimed += ["from", "to", "status", "reference"]
    export.note(f"took the {counted(int(counts.sum()), 'move')} to and from customers as sales and returns.")
    # The latest move of any kind stays, as a sale of 0, since it shows how far the export goes.
    dates = pd.Series(_cells(export, "date")).where(is_done & on_a_shelf, "")
    export.keep(counts | (np.arange(len(export)) == dates.to_numpy().argmax()))


def _products_with_a_row_for_each_vendor(export: Export) -> None:
    frame, own = export.table.frame, [name for name in export.table.frame if not name.startswith("vendors_")]
    is_further = np.all([export.table.blank(name) for name in own], axis=0)
    first = np.maximum.accumulate(np.where(is_further, 0, np.arange(len(export))))
    export.set_cells({name: frame[name].to_numpy(object)[first] for name in own})
    code, stock_unit = _cells(export, "internal_reference"), _cells(export, "unit_of_measure", "unit")
    cells = {"item": np.where(code != "", code, _cells(export, "display_name", "name"))}
    export.claimed += ["internal_reference", "display_name"]
    if "vendors_price" in frame:  # a vendor's price is for the purchase unit, and the cost for a stock unit
        has_none = export.table.blank("vendors_vendor")
        bought_in = _cells(export, "vendors_unit", "vendors_unit_of_measure", "purchase_unit", "purchase_uom")
        if "cost" in frame:
            cells["vendors_price"] = np.where(
                has_none, export.table.frame["cost"].to_numpy(object), frame["vendors_price"]
            )
        if stock_unit.any():
            cells |= {
                "stock_unit": stock_unit,
                "purchase_unit": np.where(has_none | (bought_in == ""), stock_unit, bought_in),
            }
        export.claimed += ["cost", "unit", "unit_of_measure", "vendors_unit", "vendors_unit_of_measure", "purchase_uom"]
    export.set_cells(cells)
    export.lists_templates = "display_name" not in frame
    export.is_from_odoo = True


def _vendor_prices(export: Export) -> None:
    variant = _cells(export, "product_variant")
    export.set_cells({"item": np.where(variant != "", variant, _cells(export, "product_template"))})
    export.claimed += ["product_template", "product_variant", "id"]
    export.lists_templates = export.is_from_odoo = True
    if quantity := next((name for name in ("quantity", "min_qty") if name in export.table.frame), None):
        export.take("min_order_quantity", quantity)
        return
    prices = pd.Series(export.figures_in(["price"])[0])
    is_cheaper = (
        prices < prices.groupby([_cells(export, "item"), _cells(export, "vendor")]).transform("max")
    ).to_numpy()
    if is_cheaper.any():
        export.note(
            f"left out {export.row_numbers(is_cheaper)}: a lower price needs the quantity that it starts at. "
            "Export 'Quantity' too."
        )
        export.keep(~is_cheaper)


def as_a_plain_table(export: Export) -> None:
    columns, kind = set(export.table.frame), export.kind.name
    if kind == "history" and {"from", "to", "product", "date"} <= columns and columns & {"quantity", "done"}:
        _moves_as_sales(export)
    elif kind in ("items", "sources") and "vendors_vendor" in columns:
        _products_with_a_row_for_each_vendor(export)
    elif kind in ("items", "sources") and {"vendor", "price", "product_template"} <= columns:
        _vendor_prices(export)
    for column in columns & {"lead_time", "vendors_lead_time"} if export.is_from_odoo else ():  # as 19 heads it
        export.set_cells({"lead_time_days": export.table.frame[column].to_numpy(object)})
        export.claimed.append(column)


def _variants(exports: Sequence[Export]) -> pd.DataFrame:
    """Each `item` that the tables name, with its `template`."""
    pairs = set()
    for export in (export for export in exports if "item" in export):
        if not export.lists_templates:
            for parts in filter(None, map(_A_PRODUCT.fullmatch, export.texts_in(export.columns["item"])[1])):
                pairs |= {(parts[1] or parts[2], name) for name in (parts[2], parts[3])}
        elif "internal_reference" in export.table.frame:
            pairs |= set(zip(_cells(export, "internal_reference"), _cells(export, "name"), strict=True))
    return pd.DataFrame(sorted(pair for pair in pairs if pair[0]), columns=["item", "template"], dtype=object)


def _with_a_row_for_each_variant(export: Export, variants: pd.DataFrame) -> None:
    """A row with no code holds for all its product's variants; in a list of products, for those with no code."""
    names = _cells(export, "item")
    if "internal_reference" in export.table.frame:
        variants = variants[~variants["item"].isin(_cells(export, "internal_reference"))]
        names = np.where(_cells(export, "internal_reference") == "", names, "")
    rows = pd.DataFrame({"template": names, "row": np.arange(len(export))}).merge(variants, how="left")
    items = rows["item"].where(rows["item"].notna(), _cells(export, "item")[rows["row"]]).to_numpy(object)
    export.repeat(rows["row"].to_numpy())
    export.set_cells({"item": items})
    if "key" in export:  # such a row does not say which variant its ID is for
        is_own = (rows["item"].isna() | (rows["item"] == rows["template"])).to_numpy()
        export.set_cells({export.columns["key"]: np.where(is_own, _cells(export, export.columns["key"]), "")})


def _with_purchase_units(export: Export, exports: Sequence[Export]) -> None:
    """A vendor's price is for the product's purchase unit, which that list may not name."""
    units: dict[str, str] = {}
    for kind in ("open_orders", "items"):
        for other in (
            other for other in exports if other.kind.name == kind and "unit" in other and other is not export
        ):
            if kind == "open_orders" or "purchase" in other.columns["unit"]:
                units |= dict(zip(other.names("item"), other.names("unit"), strict=True))
    if units:
        export.set_cells({"purchase_unit": np.array([units.get(item) for item in export.names("item")], object)})
        export.take("unit", "purchase_unit")
    if unknown := sorted(set(export.names("item")) - set(units)):
        export.note(
            f"its prices are for the purchase unit, and no table names that of {some(unknown, 3)}. "
            "They are taken to be "
            "for a stock unit. Export the products with 'Purchase Unit'."
        )


def _without_services(sales: Export, exports: Sequence[Export]) -> None:
    listed = set().union(*(export.distinct("item") for export in exports if export is not sales))
    if (unlisted := ~pd.Series(sales.names("item")).isin(listed).to_numpy()).any() and not unlisted.all():
        named = some(sorted(set(sales.names("item")[unlisted])), 5)
        sales.note(f"left out {named}, which Odoo's lists of products and stock do not have, as with a service.")
        sales.keep(~unlisted)


def match_products(exports: Sequence[Export]) -> None:
    if not (lists := [export for export in exports if export.is_from_odoo]):
        return
    variants, by_kind = _variants(exports), {export.kind.name: export for export in exports}
    for export in (export for export in lists if export.lists_templates):
        _with_a_row_for_each_variant(export, variants)
    for export in (export for export in lists if "unit" not in export and "vendor" in export.table.frame):
        _with_purchase_units(export, exports)
    if {"history", "stock", "items"} <= by_kind.keys() and "item" in by_kind["history"]:
        _without_services(by_kind["history"], exports)


def warehouse_codes(export: Export) -> set[str]:
    texts = export.texts_in(export.columns["name"])[1] if "name" in export else ()
    return {parts[1] for text in texts if (parts := A_SHELF.fullmatch(text))}


def match_warehouses(exports: Sequence[Export], hub: str | None) -> None:
    """Locations go by a warehouse's code, and all else by its name. A code is the name's start or initials, or 'WH'."""
    reading, codes = exports[0].reading, set().union(*map(warehouse_codes, exports))
    if not codes:
        return
    names = set().union(
        *(export.distinct("name") for export in exports if not warehouse_codes(export)),
        [hub] if hub and hub not in codes else [],
    )
    names, codes = (
        names - {*map(reading.aliased, codes)},
        {code for code in codes if reading.aliased(code) == code} - names,
    )
    pairs: dict[str, str] = {}

    def is_short_for(code: str, name: str) -> bool:
        words = folded(name).split()
        return "".join(words).startswith(folded(code)) or "".join(word[0] for word in words) == folded(code)

    for code in sorted(codes, key=lambda code: (code == _FIRST_CODE, code)):
        left = names - set(pairs.values())
        likely = [name for name in left if is_short_for(code, name)]
        if code == _FIRST_CODE and not likely:
            is_the_last = len(left) == 1 and len(pairs) == len(codes) - 1
            likely = [name for name in left if is_the_last or _A_FIRST_WAREHOUSE.search(folded(name))]
        if len(likely) == 1 and sum(is_short_for(other, likely[0]) for other in codes) <= 1:
            pairs[code] = likely[0]
    if pairs:
        reading.aliases |= {folded(code): name for code, name in pairs.items()}
        said = some((f"{code} for {name}" for code, name in pairs.items()), 12)
        reading.notes.append(f"Odoo's warehouse codes were taken to stand so: {said}. If one does not, give --alias.")


def as_one_site(stock: Export, exports: Sequence[Export], hub: str | None) -> None:
    """Odoo's stock report is for the whole company, so the sites are added up."""
    if "name" in stock or not {"quantity_on_hand", "display_name"} <= set(stock.table.frame):
        return
    if len(sites := set().union(*(export.distinct("name") for export in exports))) > 1:
        stock.reading.aliases |= {folded(name): hub or "All sites" for name in sites}
        stock.reading.aliases |= dict.fromkeys(stock.reading.aliases, hub or "All sites")
        stock.note(
            f"it has no warehouses, so {some(sorted(sites))} are planned as one site. To plan each, export the stock "
            "by location."
        )
