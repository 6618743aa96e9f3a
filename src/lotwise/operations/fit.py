"""`fit`: a sites table from sales history, with warnings where the history does not suit the model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lotwise.demand import warnings
from lotwise.demand.carrying import carried
from lotwise.demand.estimates import sites_table
from lotwise.demand.sales import Sales, sales_of
from lotwise.files.formats.tables import column_name
from lotwise.files.formats.text import Reader
from lotwise.files.history.options import Layout
from lotwise.files.history.sales import History, read_history
from lotwise.files.problem.drafts import KNOWN_COLUMNS, STRICT_COLUMNS
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import refuse_misspelt
from lotwise.formulations.inputs.problem import labels
from lotwise.formulations.models.supply_tree import UNCERTAINTY
from lotwise.reports.rendering.view import Chart, Section, View
from lotwise.reports.report import Report
from lotwise.solvers.models import MODELS

_MAY_BE_SET = ("correlation", "time_unit", *UNCERTAINTY)  # in place of what the history gives


@dataclass(kw_only=True, repr=False, eq=False)
class Fit(Report):
    """`sites` has the demand of one `period`. `left_out` has the other series, each with the reason."""

    sites: pd.DataFrame
    period: str
    missing: str
    returns: str
    left_out: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _content(self) -> dict[str, Any]:
        return {
            "period": self.period,
            "missing": self.missing,
            "returns": self.returns,
            "sites": self.sites,
            "left_out": self.left_out,
        }

    def _view(self) -> View:
        facts = {
            "Series": len(self.sites),
            "Time unit": f"one {self.period}; give lead times and cost rates in it",
            "Missing periods": self.missing,
            "Returns": self.returns,
        }
        spread = pd.DataFrame({"deviation over mean": self.sites["demand_sd"] / self.sites["demand_mean"]})
        chart = Chart("How variable demand is", "histogram", spread, list(spread), "Series")
        return View(
            "Demand fitted from history",
            facts,
            [Section("Sites", self.sites), *([Section("Left out", self.left_out)] if len(self.left_out) else [])],
            [chart],
        )


def _added_columns(
    history: History, sales: Sales, constants: Mapping[str, float | str], reader: Reader
) -> dict[str, Any]:
    added: dict[str, Any] = {column_name(name, KNOWN_COLUMNS): value for name, value in constants.items()}
    refuse_misspelt(pd.DataFrame(added, index=["`constants=`"]), STRICT_COLUMNS, KNOWN_COLUMNS)
    return {
        column_name(name, KNOWN_COLUMNS): carried(history, sales, column, reader)
        for name, column in history.carried.items()
    } | added


def fitted(
    history: History, reader: Reader, model: str | None, constants: Mapping[str, float | str]
) -> tuple[Fit, Sales]:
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
    added = _added_columns(history, sales, constants, reader)
    if taken := (added.keys() & set(sites)) - set(_MAY_BE_SET):
        raise InputError(f"`constants=` and `carry=` cannot replace '{min(taken)}', which comes from the history.")
    sites = sites.assign(**added)
    fit = Fit(
        sites=sites.iloc[np.argsort(pd.factorize(sites["item"])[0], kind="stable")] if "item" in sites else sites,
        period=history.periods.unit,
        missing="zero" if sales.zeros_implied else "unobserved",
        returns=layout.returns,
        left_out=left_out.reset_index(drop=True),
        warnings=[*notes, *reader.notes[len(guesses) :], *guesses, *suitability],
        _inputs=tuple(reader.files),
    )
    return fit, sales


def fit(
    history: Any,
    *,
    site: str | None = None,
    period: str | None = None,
    quantity: str | None = None,
    item: str | None = None,
    missing: str | None = None,
    returns: str = "net",
    every: str | None = None,
    dates: str | None = None,
    model: str = "two-echelon",
    constants: Mapping[str, float | str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, object] | Iterable[str] | None = None,
    since: object = None,
    until: object = None,
    sales_sign: str = "positive",
    count: bool = False,
    carry: Iterable[str] = (),
    forecast: str | None = None,
) -> Fit:
    """Each site's demand for each item, with how far it can be trusted, from a file or a DataFrame of sales.

    `missing` is "unobserved" or "zero", and by default follows from the kind of history. `returns` is "net" or
    "ignore". `every` adds dates up by "day", "week", "month", "quarter" or "year", and `dates` is "dmy", "mdy" or
    "ymd". `where` keeps rows, as in {"type": "sale"}, and `since` and `until` keep periods. `count` takes each row as
    one unit. `carry` and `constants` add columns. With a `forecast` column, the deviation is that of its errors.
    The warnings are for `model`.

    >>> import pandas as pd
    >>> sales = pd.DataFrame({"store": "North", "week": [1, 2, 3, 4], "units": [8, 12, 9, 11]})
    >>> fit(sales, site="store", period="week", quantity="units").sites["demand_mean"].tolist()
    [10.0]
    """
    if model not in MODELS:
        raise InputError(f"`model=` cannot be '{model}'.{suggest(model, MODELS)}")
    layout = Layout(
        site,
        period,
        quantity,
        item,
        missing,
        returns,
        every,
        dates,
        where,
        since,
        until,
        sales_sign,
        count,
        carry,
        forecast,
    )
    reader = Reader(encoding, decimal, sheet)
    result, _ = fitted(read_history(history, layout, reader), reader, model, constants or {})
    result.sites = result.sites.reset_index(drop=True)
    return result
