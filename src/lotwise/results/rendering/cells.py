"""How numbers and headings are shown to people. Files keep full precision instead."""

import math
import re
from collections.abc import Sequence

import pandas as pd

_SHARES = (
    "fill_rate",
    "_by_units",
    "_by_value",
    "target",
    "probability",
    "_share",
    "fractile",
    "bias",
    "average_error",
    "fill_rate_half_width",
    "_share_half_width",
)


def heading(column: str) -> str:
    return (
        column.replace("_half_width", " ±").replace("half_width", "± (95%)").replace("_", " ").capitalize()
        if column.islower()
        else column
    )


def number(value: float, digits: int = 4) -> str:
    """At least this many significant digits, with no exponent for everyday sizes."""
    if value == 0 or not math.isfinite(value):
        return "" if math.isnan(value) else f"{value + 0:g}"
    if not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:,.2f}"


def cell(value: object, digits: int = 4) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return re.sub(r"\.?0+$", "", text) if re.fullmatch(r"[^e]*\.\d+", text := number(value, digits)) else text
    return "" if value is None else str(value)


def column_cells(column: pd.Series, is_money: bool = False) -> list[str]:
    """One column's cells, with as many decimals each so that they line up."""
    values = column.tolist()
    if column.dtype.kind != "f":
        return [value if isinstance(value, str) else cell(value, 6) for value in values]
    if str(column.name).endswith(_SHARES) or column.name in ("error", "risk"):
        return [
            "" if math.isnan(value) else f"{value:.{2 if str(column.name).endswith(('width', 'saving_share')) else 1}%}"
            for value in values
        ]
    if is_money or (column.name == "value" and column.abs().median() >= 1 and column.max() > 100):
        return ["" if math.isnan(value) else f"{value:,.2f}" for value in values]
    if column.name == "unit_cost" and column.min() >= 0.01:
        return ["" if math.isnan(value) else f"{value:,.4f}".removesuffix("0").removesuffix("0") for value in values]
    sizes = sorted(abs(value) for value in values if math.isfinite(value))
    # What is a billionth of the largest is a bound that the solver approached.
    sizes = [size for size in sizes if size > 1e-7 * sizes[-1]]
    if sizes and (sizes[0] < 1e-4 * sizes[-1] or not 1e-4 < sizes[-1] < 1e13):
        return [number(value if not abs(value) < sizes[0] else 0.0) for value in values]
    whole = all(size == round(size) for size in sizes)
    decimals = (
        0
        if whole
        else max(0, 3 - math.floor(math.log10(sizes[len(sizes) // 2])), 2 * str(column.name).endswith("cost"))
    )
    return ["" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in values]


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "fiu"


def shown_columns(frame: pd.DataFrame, wanted: Sequence[str] | None = None) -> list[str]:
    """The wanted columns that the frame has and that hold anything."""
    names = [name for name in wanted or frame.columns if name in frame]
    return [name for name in names if not (frame[name].isna() | (frame[name] == "")).all()]
