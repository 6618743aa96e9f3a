"""Name the columns that play no part, so that no input is ignored in silence."""

from collections.abc import Collection
from difflib import get_close_matches

import pandas as pd

from lotwise.formulations.errors import some
from lotwise.formulations.inputs.column_checks import IDENTITY

# `fit` writes these to describe a history, and nobody expects them to change a policy.
DESCRIPTIVE = ("periods", "missing_periods", "zero_share", "skewness", "forecast_bias", "time_unit")
_FOR_PEOPLE = ("unit_cost", "supplier", "description")  # order lists and reports show these
_LIKE_A_TARGET = ("service", "fill", "target", "sla", "csl", "availability")


def unused_columns(table: pd.DataFrame, used: Collection[str]) -> list[str]:
    idle = [name for name in table if name not in used and name not in (*IDENTITY, *DESCRIPTIVE, *_FOR_PEOPLE)]
    return [name for name in idle if (table[name].notna() & (table[name] != "")).any()]


def warning_for(unused: list[str], whose: str, offered: Collection[str]) -> str:
    message = f"{whose} does not use {some(unused, 30)}."
    for name in unused:
        if "target_fill_rate" in offered and not set(name.split("_")).isdisjoint(_LIKE_A_TARGET):
            return f"{message} If that is a fill-rate target, call the column target_fill_rate."
        if nearest := get_close_matches(name, offered, 1, 0.8):
            return f"{message} Did you mean '{nearest[0]}'?"
    return message
