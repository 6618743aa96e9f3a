"""Read suppliers' terms and their price breaks."""

import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.files.stock_systems.recognition import Export, Naming, read_export
from lotwise.files.values.names import folded
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, POSITIVE

_TERMS = ("supplier", "order_cost", "min_order_value", "review_period", "lead_time", "closed_from", "closed_until")
_BREAKS = ("item", "min_quantity", "unit_cost")


def open_suppliers(source: object, reader: Reader, naming: Naming) -> Export:
    export = read_export(source, "suppliers", _TERMS, reader, naming)
    export.require("supplier")
    if "closed_from" in export or "closed_until" in export:
        export.require("closed_from", "closed_until")
    return export


def suppliers_of(export: Export, unit: str) -> pd.DataFrame:
    """Indexed by supplier. Closures are ordinal dates, and NaN stands for what is not given."""
    names = export.names("supplier", needed=True)
    export.refuse(pd.Series(map(folded, names)).duplicated().to_numpy(), "supplier", "is given twice", quote=False)
    terms = {name: export.numbers(name, NOT_NEGATIVE.optional(0.0)) for name in ("order_cost", "min_order_value")}
    terms["review_period"] = export.times("review_period", POSITIVE.optional(), unit)
    terms["lead_time"] = export.times("lead_time", NOT_NEGATIVE.optional(), unit)
    table = pd.DataFrame(terms | {name: export.days(name) for name in ("closed_from", "closed_until")}, names)
    for name, other in (("closed_from", "closed_until"), ("closed_until", "closed_from")):
        export.refuse((table[name].isna() & table[other].notna()).to_numpy(), name, "is missing", quote=False)
    export.refuse(
        (table["closed_until"] < table["closed_from"]).to_numpy(), "closed_until", "must not be before closed_from"
    )
    return table


def open_price_breaks(source: object, reader: Reader, naming: Naming) -> Export:
    export = read_export(source, "price_breaks", _BREAKS, reader, naming)
    export.require(*_BREAKS[1:])
    return export


def price_breaks_of(export: Export, items: object) -> pd.DataFrame:
    """Each item's breaks, from the smallest. `items` has each row's."""
    table = pd.DataFrame({"item": items} | {name: export.numbers(name, POSITIVE) for name in _BREAKS[1:]})
    export.refuse(table.duplicated(["item", "min_quantity"]).to_numpy(), "min_quantity", "is given twice", quote=False)
    ordered = table.sort_values(["item", "min_quantity"], kind="stable")
    dearer = ordered.groupby("item")["unit_cost"].diff() > 0
    export.refuse(dearer.sort_index().to_numpy(), "unit_cost", "must not be above the price of a smaller quantity")
    return ordered.reset_index(drop=True)
