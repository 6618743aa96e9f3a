"""A policy as rules for a stock system, with what that system will not follow exactly."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.files.values.names import as_name
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_columns
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER, POSITIVE, one_of
from lotwise.formulations.inputs.problem import Problem, labels, policy_of, supplier_positions
from lotwise.formulations.models.supply_tree import NETWORK
from lotwise.solvers.rules.stopping import stopping_warnings
from lotwise.tables.problem.policies import items_not_solved, policy_rows
from lotwise.tables.stock_systems.reorder_rules import SiteNames, StockSystem

_COLUMNS = {
    "order_quantity": POSITIVE,
    "reorder_point": NUMBER,
    "order_rule": one_of("batch", "up-to"),
    **dict.fromkeys(("pack_size", "review_period", "production_rate"), NOT_NEGATIVE.optional(0.0)),
}
_STEP_BY_WEIGHT = 0.01  # both systems' usual precision


def _checked_rows(policy: object, item: str | None, reader: Reader) -> pd.DataFrame:
    rows, origin = policy_rows(policy, reader, _COLUMNS)
    if "name" not in rows and "item" not in rows:
        raise InputError(f"{origin}: column 'name' is missing. Found: {some(rows.columns, 12)}.")
    if "stock_level" in rows and "reorder_point" not in rows:
        raise InputError(f"{origin}: this policy is one period's stock, and has no reorder points to export.")
    if "item" in rows and item is not None:
        if item not in set(rows["item"]):
            raise InputError(f"{origin}: it has no item '{item}'.{suggest(item, rows['item'])}")
        rows = rows[rows["item"] == item]
    rows = rows if "name" in rows else rows.assign(name=rows["item"])
    complaints = Complaints()
    complaints.add(rows, (rows["name"] == "").to_numpy(), "name", "is missing")
    complaints.add(
        rows,
        rows.duplicated([column for column in ("item", "name") if column in rows]).to_numpy(),
        "name",
        "is given twice",
    )
    rows = check_columns(rows, _COLUMNS, complaints)
    complaints.raise_any()
    return rows.iloc[np.argsort(pd.factorize(rows["item"])[0], kind="stable")] if "item" in rows else rows


def _sources(rows: pd.DataFrame) -> np.ndarray:
    if "supplied_by" in rows:
        inside = np.array([bool(as_name(cell)) for cell in rows["supplied_by"]])
    else:
        hubs = rows["role"] == "warehouse" if "role" in rows else rows["name"] == "warehouse"
        inside = ~hubs.to_numpy() & hubs.any()
    return np.select([inside, rows["production_rate"] > 0], ["Transfer", "Manufacture"], "Purchase")


def _with_hubs(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.assign(item=rows.get("item", ""))
    if "supplied_by" in rows:
        return table.assign(supplied_by=rows["supplied_by"].map(as_name))
    transfers = _sources(rows) == "Transfer"
    hubs = table["item"].map(table[~transfers].groupby("item")["name"].first())
    return table.assign(supplied_by=hubs.astype(object).where(transfers & hubs.notna(), ""))


def _rules(rows: pd.DataFrame, item: str) -> pd.DataFrame:
    """In whole units, unless a pack is a fraction of one."""
    pack, up_to = rows["pack_size"], rows["order_rule"] == "up-to"
    step = pd.Series(np.where(pack % 1 == 0, 1.0, _STEP_BY_WEIGHT), rows.index)
    point = np.floor(rows["reorder_point"] / step + 1e-6) * step
    unit = pack.where((pack > 0) & ~up_to, step)
    wanted = rows["order_quantity"] + (rows["reorder_point"] - point) * up_to
    quantity = np.maximum(np.round(wanted / unit), 1) * unit
    hubs = _with_hubs(rows)
    columns = {
        "point": point,
        "quantity": quantity,
        "pack": pack,
        "step": step,
        "up_to": up_to,
        "source": _sources(rows),
        "hub": hubs["supplied_by"],
        "supplies": np.isin(np.arange(len(rows)), supplier_positions(hubs, hubs)),
        "reviewed": rows["review_period"] > 0,
    }
    return pd.DataFrame({"item": rows.get("item", item), "name": rows["name"]} | columns)


def _stopping(rows: pd.DataFrame) -> list[str]:
    """A policy says who supplies whom, and a result also shows where customers leave. Else they might anywhere."""
    table = _with_hubs(rows)
    is_hub = np.isin(np.arange(len(rows)), supplier_positions(table, table))
    lost, waiting = (
        pd.to_numeric(rows.get(name, pd.Series(np.nan, rows.index)), errors="coerce")
        for name in ("lost_sales", "backorders")
    )
    all_leave = np.where(lost.isna(), ~is_hub, lost > 0) & ~(waiting > 0)
    unknown = lost[~is_hub].isna().any()
    sells = ~is_hub | all_leave | (rows.get("role", "") == "site")
    table = table.assign(backorder_fraction=1.0 * ~all_leave, demand_mean=1.0 * sells)
    problem = Problem("network", NETWORK, table[~is_hub], table[is_hub])
    policy = policy_of(
        problem, *(np.append(table[name][~is_hub], table[name][is_hub]) for name in ("order_quantity", "reorder_point"))
    )
    return [
        ("If sales are lost when a shelf is empty: " if unknown else "") + text
        for text in stopping_warnings(problem, policy)
    ]


def _inexact(rows: pd.DataFrame, rules: pd.DataFrame, own: dict[str, pd.Series]) -> Iterator[str]:
    causes = {
        "The order quantity is not in whole units or packs, and was rounded; solve with --integer instead": (
            rules["quantity"] - rows["order_quantity"]
        ).abs()
        > 1e-6,
        **own,
        "The reorder point is below 0, which acts only on demand that the system has recorded as waiting": rules[
            "point"
        ]
        < -rules["step"],
    }
    for cause, touched in causes.items():
        if touched.any():
            yield (
                f"{cause}. This touches {touched.sum():,} of {len(rows):,} rules "
                f"({some(labels(rows[touched.to_numpy()]), 3)})."
            )


def rules_for(
    policy: object, system: StockSystem, version: int, item: str | None, sites: SiteNames, reader: Reader
) -> tuple[pd.DataFrame, list[str]]:
    """The import file, and the warnings."""
    rows = _checked_rows(policy, item, reader).reset_index(drop=True)
    if unsolved := items_not_solved(policy, reader.afresh()):
        reader.notes.append(
            f"There are no rules for {len(unsolved):,} items that were not solved: {some(unsolved, 10)}."
        )
    reader.notes += _stopping(rows)
    if "item" not in rows and item is None:
        reader.notes.append("The policy names no item, so the file says 'item'. Give the product's name with --item.")
    rules = _rules(rows, item or "item")
    sites.check(set(rules["name"]))
    rules = rules.assign(
        location=[sites.locations.get(name, "") for name in rules["name"]],
        name=sites.theirs(rules["name"]),
        hub=sites.theirs(rules["hub"]),
    )
    table, own = system.write(rules, version)
    return table, list(_inexact(rows, rules, own))
