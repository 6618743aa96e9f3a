"""From a history that has been read to its sites table, with every warning in order."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lotwise.demand import warnings
from lotwise.demand.averages.carrying import carried
from lotwise.demand.averages.estimates import sites_table
from lotwise.demand.sales import Sales, sales_of
from lotwise.files.formats.text import Reader
from lotwise.files.values.names import column_name
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.column_checks import refuse_misspelt
from lotwise.formulations.inputs.problem import labels
from lotwise.formulations.models.supply_tree import UNCERTAINTY
from lotwise.results.fit import Fit
from lotwise.solvers.models import MODELS
from lotwise.tables.history.sales import History
from lotwise.tables.problem.drafts import KNOWN_COLUMNS, STRICT_COLUMNS

_MAY_BE_SET = ("correlation", "time_unit", *UNCERTAINTY)  # in place of what the history gives


def _added_columns(
    history: History, sales: Sales, constants: Mapping[str, float | str], reader: Reader
) -> dict[str, Any]:
    added: dict[str, Any] = {column_name(name, KNOWN_COLUMNS): value for name, value in constants.items()}
    refuse_misspelt(pd.DataFrame(added, index=["`constants=`"]), STRICT_COLUMNS, KNOWN_COLUMNS)
    return {
        column_name(name, KNOWN_COLUMNS): carried(history, sales, column, reader)
        for name, column in history.carried.items()
    } | added


def fitted(history: History, reader: Reader, model: str | None) -> tuple[Fit, Sales]:
    """The sites table is indexed by series. With no `model`, there are no warnings of what suits one."""
    layout, guesses, notes = history.layout, list(reader.notes), list[str]()
    sales = sales_of(history, notes)
    sites, left_out = sites_table(sales)
    if not len(sites):
        raise InputError("No series in the history has two or more periods and a mean above 0.")
    if layout.item is None:
        sites, left_out = sites.drop(columns="item"), left_out.drop(columns="item")
    lost = [f"Left out {some(labels(rows))}: {reason}." for reason, rows in left_out.groupby("reason")]
    # First what may make a figure wrong, then what was done to the rows, and last what the figures mean for a model.
    notes = [
        *warnings.dominant_rows(sites, sales, history.table.source),
        *warnings.closures(sales, history.periods),
        *lost,
        *notes,
        *warnings.gaps(sites, sales, bool(layout.missing)),
    ]
    suitability = list(warnings.suitability(sites, sales, model)) if model else []
    sites = sites.drop(columns=["persistence", *(["correlation"] if sites["correlation"].isna().all() else [])])
    if model and "refined" not in MODELS[model].formulations:
        sites = sites.drop(columns=list(UNCERTAINTY))
    if history.periods.unit != "period":
        sites = sites.assign(time_unit=history.periods.unit)
    added = _added_columns(history, sales, layout.constants or {}, reader)
    if taken := (added.keys() & set(sites)) - set(_MAY_BE_SET):
        raise InputError(f"`constants=` and `carry=` cannot replace '{min(taken)}', which comes from the history.")
    sites = sites.assign(**added)
    fit = Fit(
        sites=sites.iloc[np.argsort(pd.factorize(sites["item"])[0], kind="stable")] if "item" in sites else sites,
        period=history.periods.unit,
        missing="zero" if sales.zeros_implied else "unobserved",
        returns=layout.returns,
        left_out=left_out.reset_index(drop=True),
        warnings=[*notes, *reader.notes[len(guesses) :], *guesses, *history.export.reading.as_warnings(), *suitability],
        _inputs=tuple(reader.files),
    )
    return fit, sales
