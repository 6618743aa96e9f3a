"""Units of measure: boxes are never added to pieces."""

import re

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.history.columns import numbers_in
from lotwise.files.values.names import as_name, folded
from lotwise.formulations.errors import InputError

_MEASURES = ("uom", "unit_of_measure", "product_uom", "product_uom_id", "sales_uom", "unit")
_FACTORS = ("conversion_factor", "uom_conversion_factor", "uom_factor", "units_per_uom")
_ALREADY_CONVERTED = re.compile(r"stock|base")  # as in ERPNext's stock_qty
_PIECES = {"nos", "no", "pc", "pcs", "piece", "pieces", "ea", "each", "unit", "units", "unit(s)"}


def in_stock_units(
    table: Table, quantity: str, items: np.ndarray, taken: list[str], reader: Reader
) -> np.ndarray | float:
    """The factor on each row's quantity. Raises where one item comes in several units and no factor is given."""
    measure = next((name for name in _MEASURES if name in table.frame and name not in taken), None)
    factor = next((name for name in _FACTORS if name in table.frame and name not in taken), None)
    if _ALREADY_CONVERTED.search(quantity):
        return 1.0
    factors = np.full(len(table.frame), np.nan) if factor is None else numbers_in(table, [factor], reader)[0]
    if factor and (factors <= 0).any():
        raise InputError(f"{table.where(table.frame.index[np.argmax(factors <= 0)], factor)}: must be greater than 0.")
    if measure is not None:
        _refuse_mixed(table, measure, items, ~np.isnan(factors))
    if converted := np.count_nonzero((factors := np.nan_to_num(factors, nan=1.0)) != 1):
        reader.notes.append(f"{table.source}: {converted:,} quantities were multiplied by their '{factor}'.")
    return factors if converted else 1.0


def _refuse_mixed(table: Table, measure: str, items: np.ndarray, has_factor: np.ndarray) -> None:
    codes, cells = table.coded(measure)
    words = np.array(["piece" if (word := folded(as_name(cell))) in _PIECES else word for cell in cells], dtype=object)
    rows = pd.DataFrame({"item": items, "unit": words[codes], "code": codes}, table.frame.index)
    # Beside rows that have a factor, one in pieces needs none.
    rows = rows[(rows["unit"] != "") & ~(has_factor.any() & (rows["unit"] == "piece"))].assign(
        lacking=pd.Series(~has_factor, table.frame.index)
    )
    first = rows.groupby("item")[["unit", "code"]].transform("first")
    odd = rows["lacking"] & ((rows["unit"] != first["unit"]) | has_factor.any())
    if odd.any():
        row = odd.idxmax()
        unit = as_name(cells[rows.at[row, "code"]])
        raise InputError(
            f"{table.where(row, measure)}: the quantities come in several units of measure, and nothing says how many "
            f"one '{unit}' holds. Give that in a column conversion_factor, or keep one unit with `where=`."
        )
