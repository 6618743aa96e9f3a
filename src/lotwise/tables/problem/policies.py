"""Read a policy: any result that lotwise wrote, or a table of today's order quantities and reorder points."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lotwise.files.formats import workbooks
from lotwise.files.formats.documents import TOO_LARGE, looks_like_document, parse_document
from lotwise.files.formats.text import Reader, harmless
from lotwise.files.values.names import as_name, with_known_names
from lotwise.formulations.contracts import DECISIONS
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_columns, check_numbers
from lotwise.formulations.inputs.fields import NUMBER, POSITIVE
from lotwise.formulations.inputs.problem import PARTS, Policy, Problem, labels
from lotwise.formulations.modelling.blocks import keys_of
from lotwise.tables.problem.sections import read_section

BY_SIMULATION = "by_simulation"  # a column of a result, which marks the rows that the simulator priced
_EMBEDDED = re.compile(r'<script type="application/json" id="lotwise-result">(.*?)</script>', re.DOTALL)


def _rows_of_document(document: Mapping[str, Any], origin: str, reader: Reader) -> pd.DataFrame:
    if isinstance(points := document.get("points"), list):
        if len(points) != 1:
            raise InputError(
                f"{origin}: this sweep holds {len(points)} policies. Sweep over the one value that you want."
            )
        document = points[0]
    document = document.get("joint", document) if isinstance(document, Mapping) else {}
    if not isinstance(document, Mapping) or not document.get("sites"):
        raise InputError(f"{origin}: it holds no policy; there is no list of 'sites'.")
    sites = read_section(document["sites"], "sites", origin, Path(origin).parent, DECISIONS, reader)
    hubs = [
        read_section(document[key], key, origin, Path(origin).parent, DECISIONS, reader)
        for key in ("warehouses", "warehouse")
        if document.get(key)
    ]
    return pd.concat(
        [sites, *((hub if "name" in hub else hub.assign(name="warehouse")).assign(role="warehouse") for hub in hubs)]
    )


def document_of(source: object, reader: Reader) -> Mapping[str, Any] | None:
    """None for a table."""
    if hasattr(source, "save") and hasattr(source, "to_dict"):
        return source.to_dict()
    if isinstance(source, Mapping):
        return source
    if not isinstance(source, str | PathLike) or workbooks.is_workbook(data := reader.read_bytes(path := Path(source))):
        return None
    text = reader.decode(data, path)
    if embedded := _EMBEDDED.search(text):
        if TOO_LARGE in (document := parse_document(embedded[1], path)):
            raise InputError(f"{path} shows only a part of its plan. Give that plan's workbook or JSON file.")
        return document
    return parse_document(text, path) if looks_like_document(text, path) else None


class PolicyTable(NamedTuple):
    """A policy as it was written, read once. `origin` is what messages call it."""

    rows: pd.DataFrame
    origin: str


def policy_rows(source: object, reader: Reader, known: Collection[str] = (*DECISIONS, "pack_size")) -> PolicyTable:
    if isinstance(source, PolicyTable):
        return source
    origin = str(source) if isinstance(source, str | PathLike) else "policy"
    if (document := document_of(source, reader)) is not None:
        return PolicyTable(_rows_of_document(document, origin, reader), origin)
    return PolicyTable(read_section(source, "policy", "the", Path(), known, reader), origin)


def simulated_items(policy: PolicyTable, problem: Problem) -> tuple[str, ...]:
    if BY_SIMULATION not in policy.rows:
        return ()
    marked = policy.rows[policy.rows[BY_SIMULATION].astype(str).str.lower().isin(["true", "1", "1.0"]).to_numpy()]
    if len(problem.items) > 1 and "item" in marked:
        return tuple(marked["item"].unique())
    return tuple(problem.items) if len(marked) else ()


def matched_rows(
    rows: pd.DataFrame, problem: Problem, parts: Sequence[str], origin: str, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """For each part, the policy's row for each of the problem's, matched by name and item."""
    if "name" not in rows and "item" in rows:
        rows = rows.assign(name=rows["item"])
    for column in ["name"] + ["item"] * (len(problem.items) > 1):
        if column not in rows:
            raise InputError(f"{origin}: column '{column}' is missing. Found: {some(rows.columns, 12)}.")
    if "item" not in problem.sites:
        rows = rows.drop(columns="item", errors="ignore")
    elif "item" not in rows:
        rows = rows.assign(item=problem.items[0])
    rows = with_known_names(rows, (problem.sites, problem.hubs), origin, notes)
    if len(nameless := rows.index[rows["name"] == ""]):
        raise InputError(f"{nameless[0]}, column 'name': is missing.")
    keys = keys_of(rows)
    if len(twice := rows[pd.Series(keys).duplicated().to_numpy()]):
        raise InputError(
            f"{twice.index[0]}: '{labels(twice)[0]}' is given twice. Each site takes one row, by its 'name'."
        )
    position, matched = {key: k for k, key in enumerate(keys)}, {}
    for part in parts:
        table = problem.table(part)
        aliases = keys_of(
            table.assign(name=problem.schema.hub_name) if part == "hubs" and not problem.schema.is_tree else table
        )
        # A table that lotwise wrote has any control characters in a name spelt out.
        spelt = keys_of(table.assign(**{c: table[c].map(harmless) for c in ("item", "name") if c in table}))
        found = [
            next((position[key] for key in forms if key in position), None)
            for forms in zip(keys_of(table), aliases, spelt, strict=True)
        ]
        if missing := [label for label, k in zip(labels(table), found, strict=True) if k is None]:
            known = {label for each in parts for label in labels(problem.table(each))} | {*labels(problem.sites)}
            spare = [label for label in labels(rows) if label not in known] if len(rows) < 2000 else []
            raise InputError(f"{origin}: there is no row for {some(missing)}.{suggest(missing[0], spare)}")
        matched[part] = rows.iloc[found]
    return matched


def read_policy(source: object, problem: Problem, decisions: Sequence[tuple[str, str]], reader: Reader) -> Policy:
    """The value of each of these decisions at every site and hub of the problem."""
    rows, origin = policy_rows(source, reader)
    tables = matched_rows(rows, problem, list(dict.fromkeys(part for part, _ in decisions)), origin, reader.notes)
    policy: Policy = {}
    complaints = Complaints()
    for part, name in decisions:
        if name not in rows:
            raise InputError(f"{origin}: column '{name}' is missing.{suggest(name, rows.columns)}")
        rule = POSITIVE if name == "order_quantity" else NUMBER
        policy.setdefault(part, {})[name] = check_numbers(tables[part], name, rule, complaints)
    complaints.raise_any()
    return policy


_TERMS = ("order_rule", "pack_size")


def with_terms_of(source: object, problem: Problem, reader: Reader) -> Problem:
    """The problem under the order rules and packs that the policy names, since its quantities mean nothing without."""
    rows, origin = policy_rows(source, reader)
    if (free := problem.own_column("review_period_is_assumed") > 0).any():
        if "review_period" not in rows:
            raise InputError(
                f"{origin}: column 'review_period' is missing, and the suppliers' order costs depend on it."
            )
        periods = np.where(free, np.nan, problem.by_node("review_period"))
        problem = problem.with_columns(review_period=periods, review_period_is_assumed=np.zeros(len(free)))
    wanted = (*_TERMS, *["review_period"] * bool(free.any()))
    terms = {name: rule for name, rule in problem.schema.site_fields.items() if name in wanted and name in rows}
    parts = [part for part in PARTS if len(problem.table(part)) and "order_rule" in problem.schema.fields(part)]
    if not terms or not parts:
        return problem
    changed, complaints = {}, Complaints()
    for part, matched in matched_rows(rows, problem, parts, origin, []).items():
        table, given = problem.table(part), check_columns(matched, terms, complaints)
        for name in terms:
            own, theirs = table[name].to_numpy(), given[name].to_numpy()
            said = pd.notna(theirs) & (theirs != "")
            if (conflict := said & pd.notna(own) & (own != "") & (own != theirs)).any():
                reader.notes.append(
                    f"{origin}: its {name} differs from the problem's at {some(labels(table[conflict]))}, "
                    "and was followed."
                )
            changed[part] = table = table.assign(**{name: np.where(said, theirs, own)})
    complaints.raise_any()
    return replace(problem, **changed)


def items_not_solved(source: object, reader: Reader) -> list[str]:
    """Those that a result lists beside its policy. A CSV file has no such list."""
    if isinstance(source, str | PathLike) and workbooks.is_workbook(data := reader.read_bytes(path := Path(source))):
        return [as_name(row[0]) for row in workbooks.sheets(data, path).get("Items not solved", ())][1:]
    document = document_of(source, reader) or {}
    return [as_name(row.get("item")) for row in document.get("joint", document).get("failures", ())]
