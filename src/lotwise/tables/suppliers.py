"""Read suppliers' terms and their price breaks."""

import datetime as dt

import numpy as np
import pandas as pd

from lotwise.files.values.names import folded
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, POSITIVE
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import ORDER_SIZES

_LONGEST_LEAD_TIME = 5 * 365  # days; aircraft parts do take three years
LONGEST_CLOSURE = 183  # days that a purchase is made to last over; a longer one is a placeholder, or for good


def lead_times(export: Export, unit: str) -> np.ndarray:
    """With NaN in place of one that only stands for "not known"."""
    times = export.times("lead_time", NOT_NEGATIVE.optional(), unit)
    days = times * DAYS_IN[unit]
    in_own_unit = days / DAYS_IN[export.time_unit_of("lead_time") or unit] if "lead_time" in export else days
    placeholders = (days > _LONGEST_LEAD_TIME) | np.isclose(days, 999) | np.isclose(in_own_unit, 999)
    if placeholders.any():
        position = int(placeholders.argmax())
        others = f" So it is with {placeholders.sum() - 1:,} more rows." * bool(placeholders.sum() > 1)
        export.query(
            position,
            f"A lead time of {days[position]:,.0f} days looks like a placeholder, so it is taken as not given.{others}",
        )
    return np.where(placeholders, np.nan, times)


def suppliers_of(export: Export, unit: str) -> pd.DataFrame:
    """Indexed by supplier. Closures are ordinal dates, and NaN stands for what is not given."""
    if "closed_from" in export or "closed_until" in export:
        export.require("closed_from", "closed_until")
        export.reading.raise_questions()
    names = export.names("supplier", needed=True)
    export.refuse(pd.Series(map(folded, names)).duplicated().to_numpy(), "supplier", "is given twice", quote=False)
    terms = {name: export.numbers(name, NOT_NEGATIVE.optional(0.0)) for name in ("order_cost", "min_order_value")}
    terms["review_period"] = export.times("review_period", POSITIVE.optional(), unit)
    for name in (name for name in ORDER_SIZES if name in export):
        sizes = export.numbers(name, NOT_NEGATIVE.optional())
        terms[name] = np.where(sizes > 0, sizes, np.nan)  # systems write 0 where there is no limit
    for least, most in (("min_weight", "max_weight"), ("min_volume", "max_volume")):
        if least in terms and most in terms:
            export.refuse(terms[most] < terms[least], most, f"must not be under {least}")
    terms["lead_time"] = lead_times(export, unit)
    table = pd.DataFrame(terms | {name: export.days(name) for name in ("closed_from", "closed_until")}, names)
    for name, other in (("closed_from", "closed_until"), ("closed_until", "closed_from")):
        export.refuse((table[name].isna() & table[other].notna()).to_numpy(), name, "is missing", quote=False)
    export.refuse(
        (table["closed_until"] < table["closed_from"]).to_numpy(), "closed_until", "must not be before closed_from"
    )
    for position in np.flatnonzero(table["closed_until"] - table["closed_from"] > LONGEST_CLOSURE).tolist():
        start, end = (dt.date.fromordinal(int(table[name].iat[position])) for name in ("closed_from", "closed_until"))
        export.query(
            position,
            f"{names[position]} is closed from {start} until {end}. Nothing extra is bought for so long a closure. "
            "Correct the dates, or give its items another supplier.",
        )
    return table


def price_breaks_of(export: Export, items: object) -> pd.DataFrame:
    """Each item's breaks, from the smallest. `items` has each row's."""
    table = pd.DataFrame(
        {"item": items} | {name: export.numbers(name, POSITIVE) for name in ("min_quantity", "unit_cost")}
    )
    export.refuse(table.duplicated(["item", "min_quantity"]).to_numpy(), "min_quantity", "is given twice", quote=False)
    ordered = table.sort_values(["item", "min_quantity"], kind="stable")
    dearer = ordered.groupby("item")["unit_cost"].diff() > 0
    export.refuse(dearer.sort_index().to_numpy(), "unit_cost", "must not be above the price of a smaller quantity")
    return ordered.reset_index(drop=True)
