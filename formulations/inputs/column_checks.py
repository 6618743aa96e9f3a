"""Check a table against a model's columns. Every complaint names the file, row, site, column and cause."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from numbers import Real

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.fields import LARGEST, SMALLEST, Field

IDENTITY = ("item", "name", "role")
_NUMBERS = (float, int, Real)  # `Real` covers the other two, but is slow to ask
_SPELLINGS = dict.fromkeys(("up to", "up_to", "upto", "min/max", "min-max", "minmax"), "up-to")


@dataclass
class Complaints:
    """What is wrong, by item, so that one bad item need not cost the others. A table's index says where
    each row came from, such as "sites.csv, row 4".
    """

    by_item: dict[str, list[str]] = field(default_factory=dict)

    def add(self, table: pd.DataFrame, rows: np.ndarray, column: str, cause: str, quote: bool = False) -> None:
        """Complain about the rows that the mask picks; `quote` adds what each holds."""
        for position in np.flatnonzero(rows):
            item = table["item"].iat[position] if "item" in table else ""
            if len(messages := self.by_item.setdefault(item, [])) < 10:
                name = table["name"].iat[position]
                who = ", ".join([f"item '{item}'"] * bool(item) + [f"site '{name}'"] * bool(name))
                got = f", not {shown(table[column].iat[position])}" if quote else ""
                place = f"{table.index[position]} ({who})" if who else table.index[position]
                messages.append(f"{place}, column '{column}': {cause}{got}.")

    def raise_any(self) -> None:
        messages = [message for messages in self.by_item.values() for message in messages]
        if messages:
            raise InputError("\n".join(messages[:10] + ["(There may be more.)"] * (len(messages) >= 10)))


def shown(value: object) -> str:
    """A cell as a message quotes it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    text = str(value)
    text = text if len(text) <= 60 else text[:60] + "…"
    return f"'{text}'" if isinstance(value, str) else text


def refuse_misspelt(table: pd.DataFrame, known: Collection[str], own: Collection[str]) -> None:
    """Raise for a column that looks like a slip for a known one. `own` lists those that constraints use."""
    for column in table.columns:
        if column in known or column in own or column in IDENTITY:
            continue
        likeness, nearest = max((SequenceMatcher(None, column, name).ratio(), name) for name in (*known, *IDENTITY))
        filled = table[column].notna().to_numpy()
        # A near name beside the real column is more likely the user's own, such as demand_max.
        beside = nearest in table and table[nearest].notna().to_numpy()[filled].all()
        extended = [name for name in known if column.startswith(f"{name}_") and name not in table]
        if extended and likeness < 0.8:  # such as "lead_time_days"
            likeness, nearest, beside = 0.8, extended[0], False
        if filled.any() and likeness >= (0.9 if beside else 0.8):
            row = int(filled.argmax())
            site = f" (site '{table['name'].iat[row]}')" if "name" in table and table["name"].iat[row] else ""
            raise InputError(
                f"{table.index[row]}{site}: unknown column '{column}'. Did you mean '{nearest}'? "
                "If it is a column of your own, give it a name less like that one."
            )


def as_numbers(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The cells as floats, NaN where empty, and a mask of those that hold something other than a number."""
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float, na_value=np.nan), np.zeros(len(cells), bool)
    values = cells.to_numpy(object)
    real = np.array([isinstance(cell, _NUMBERS) and not isinstance(cell, bool) for cell in values], bool)
    numbers = np.full(len(cells), np.nan)
    # An integer too long for a float is as unusable as infinity.
    numbers[real] = [cell if not abs(cell) > 1e300 else np.inf for cell in values[real]]
    return numbers, ~real & pd.notna(values)


def check_numbers(table: pd.DataFrame, column: str, rule: Field, complaints: Complaints) -> np.ndarray:
    numbers, foreign = as_numbers(table[column])
    size, empty = np.abs(numbers), np.isnan(numbers) & ~foreign
    complaints.add(table, foreign | np.isinf(numbers), column, "must be a finite number", quote=True)
    extreme = np.isfinite(numbers) & ((size > LARGEST) | ((size < SMALLEST) & (size > 0)))
    complaints.add(table, extreme, column, f"must be between {SMALLEST:g} and {LARGEST:g} in size", quote=True)
    complaints.add(table, np.isfinite(numbers) & ~rule.allows(numbers), column, f"must be {rule.demand}", quote=True)
    if rule.default is None:
        complaints.add(table, empty, column, "is missing")
        return numbers
    return np.where(empty, rule.default, numbers)


def check_columns(table: pd.DataFrame, fields: Mapping[str, Field], complaints: Complaints) -> pd.DataFrame:
    """The table with every known column present and of the right type."""
    checked = {}
    for column, rule in fields.items():
        if column not in table and rule.default is None:
            who = f" (site '{table['name'].iat[0]}')" if table["name"].iat[0] else ""
            raise InputError(f"{table.index[0]}{who}: column '{column}' is missing. It must be {rule.demand}.")
        if column not in table:
            checked[column] = np.full(len(table), rule.default, dtype=object if rule.is_text else float)
        elif rule.is_name:
            checked[column] = np.array([cell if isinstance(cell, str) else "" for cell in table[column]], dtype=object)
        elif rule.choices:
            words = ["" if pd.isna(cell) is True else str(cell).strip().lower() for cell in table[column]]
            checked[column] = np.array([_SPELLINGS.get(word, word) for word in words], dtype=object)
            wrong = ~np.isin(checked[column], [*rule.choices, ""])
            complaints.add(table, wrong, column, f"must be {rule.demand}", quote=True)
        else:
            checked[column] = check_numbers(table, column, rule, complaints)
    kept = {name: None if name in checked else table[name].array for name in table}  # in the table's order
    return pd.DataFrame(kept | checked, index=table.index)
