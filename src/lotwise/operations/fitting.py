"""`fit`: a sites table from sales history, with warnings where the history does not suit the model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.history import Layout, read_history
from lotwise.files.periods import ORDERS, UNITS
from lotwise.files.problems import KNOWN_COLUMNS
from lotwise.files.tables import column_name
from lotwise.files.text import Reader
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import refuse_misspelt
from lotwise.formulations.inputs.problem import labels
from lotwise.reports.report import Report
from lotwise.reports.view import Chart, Section, View
from lotwise.solvers.models import MODELS, Model

_SERIES = ["item", "name"]
_SKEWED, _INTERMITTENT, _CORRELATED, _FEW = 1.0, 0.25, 0.2, 10


@dataclass(kw_only=True, repr=False, eq=False)
class Fit(Report):
    """`sites` is a sites table whose demand is for one `period`."""

    sites: pd.DataFrame
    period: str
    missing: str
    returns: str

    def _content(self) -> dict[str, Any]:
        return {"period": self.period, "missing": self.missing, "returns": self.returns, "sites": self.sites}

    def _view(self) -> View:
        facts = {
            "Series": len(self.sites),
            "Time unit": f"one {self.period}; give lead times and cost rates in it",
            "Missing periods": self.missing,
            "Returns": self.returns,
        }
        spread = pd.DataFrame({"deviation over mean": self.sites["demand_sd"] / self.sites["demand_mean"]})
        chart = Chart("How variable demand is", "histogram", spread, list(spread), "Series")
        return View("Demand fitted from history", facts, [Section("Sites", self.sites)], [chart])


def _statistics(sales: pd.DataFrame, span: int, zeros_implied: bool) -> pd.DataFrame:
    """Each series' moments. Implied zeros are counted without being written out, as they may be very many."""
    groups = sales.groupby("series")["quantity"]
    seen = groups.count()
    count = seen * 0 + span if zeros_implied else seen
    mean = groups.sum() / count
    deviations = sales["quantity"] - mean.reindex(sales["series"]).to_numpy()
    square, cube = (
        (deviations**power).groupby(sales["series"]).sum() + (count - seen) * (-mean) ** power for power in (2, 3)
    )
    zeros = (sales["quantity"] == 0).groupby(sales["series"]).sum() + count - seen
    return pd.DataFrame(
        {
            "demand_mean": mean,
            "demand_sd": np.sqrt(square / (count - 1)),
            "periods": count,
            "missing_periods": span - seen,
            "zero_share": zeros / count,
            "skewness": (cube / count / (square / count) ** 1.5).where(square > 1e-24 * mean**2, 0.0),
        }
    )


def _correlations(sales: pd.DataFrame, sites: pd.DataFrame) -> tuple[pd.Series, float]:
    """The mean correlation between the sites of each item, and the mean from one period to the next."""
    fitted = sites.reindex(sales["series"])
    scores = (sales["quantity"] - fitted["demand_mean"].to_numpy()) / fitted["demand_sd"].where(
        fitted["demand_sd"] > 0
    ).to_numpy()
    rows = sales.assign(item=fitted["item"].to_numpy(), score=scores, square=scores**2).dropna()
    each = rows.groupby(["item", "period"], sort=False).agg(
        total=("score", "sum"), square=("square", "sum"), count=("score", "count")
    )
    pairs = (each["count"] * (each["count"] - 1)).groupby("item", sort=False).sum()
    between = (each["total"] ** 2 - each["square"]).groupby("item", sort=False).sum() / pairs.where(pairs >= 2 * _FEW)
    follows = (rows["series"].diff() == 0) & (rows["period"].diff() == 1)
    return between.dropna(), float(
        (rows["score"] * rows["score"].shift())[follows].mean()
    ) if follows.sum() >= 3 * _FEW else 0.0


def _suitability(sites: pd.DataFrame, sales: pd.DataFrame, name: str, model: Model) -> Iterator[str]:
    def where(rows: pd.Series) -> str:
        named = sites.loc[rows, _SERIES if sites["item"].any() else ["name"]]
        return f"{rows.sum():,} of {len(sites):,} series ({some(labels(named), 3)})"

    choices = getattr(model.schema.site_fields.get("distribution"), "choices", ())
    remedy = (
        "Use --formulation refined."
        if "refined" in model.formulations
        else 'Set distribution = "gamma".'
        if "gamma" in choices
        else "Check the policy by simulation."
    )
    if (skewed := (sites["skewness"] > _SKEWED) | (sites["demand_sd"] > sites["demand_mean"])).any():
        yield f"Demand is too skewed for the paper's {name} model in {where(skewed)}. {remedy}"
    if (intermittent := sites["zero_share"] > _INTERMITTENT).any():
        yield f"Demand is intermittent, with over a quarter of periods at zero, in {where(intermittent)}. {remedy}"
    if (short := sites["periods"] < _FEW).any():
        yield f"The estimates rest on fewer than {_FEW} periods in {where(short)}."
    between, serial = _correlations(sales, sites)
    if model.schema.hub_fields and len(linked := between[between.abs() > _CORRELATED]):
        which = f" for {len(linked):,} of {len(between):,} items" if sites["item"].any() else ""
        consequence = (
            f"Set correlation = {linked.mean():.2f} in the problem."
            if model.schema.takes_correlation
            else (
                f"The {name} model and its simulation take sites as independent, so they "
                "misjudge what the warehouse needs."
            )
        )
        yield f"Demand is correlated between sites{which}, by {linked.mean():.2f} on average. {consequence}"
    if abs(serial) > _CORRELATED + 0.1:
        yield (
            f"Demand is correlated from one period to the next, by {serial:.2f}, as with a trend or a "
            "season. The models assume neither."
        )


def _by_period(sales: pd.DataFrame, returns: str, adding_up: bool, notes: list[str]) -> pd.DataFrame:
    if (negative := sales["quantity"] < 0).any():
        done = "offset the sales of their periods" if returns == "net" else "were ignored"
        notes.append(f"{negative.sum():,} negative quantities were taken for returns and {done} (--returns {returns}).")
        sales = sales if returns == "net" else sales.assign(quantity=sales["quantity"].clip(lower=0))
    totals = sales.groupby(["series", "period"], as_index=False)["quantity"].sum()
    if len(totals) < len(sales) and not adding_up:
        notes.append(
            f"{len(sales) - len(totals):,} rows share a site, item and period with another, and were added up."
        )
    return totals


def fit(
    history: Any,
    *,
    site: str | None = None,
    period: str | None = None,
    quantity: str | None = None,
    item: str | None = None,
    missing: str = "unobserved",
    returns: str = "net",
    every: str | None = None,
    dates: str | None = None,
    model: str = "two-echelon",
    constants: Mapping[str, float | str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """The mean and sample deviation of each site's demand for each item, from a file or a DataFrame.

    `missing` is "unobserved" or "zero", `returns` "net" or "ignore". `every` adds dates up by "day", "week",
    "month", "quarter" or "year", and `dates` is "dmy", "mdy" or "ymd". The warnings are for `model`, and
    `constants` become further columns.
    """
    offered = {
        "missing": ("unobserved", "zero"),
        "returns": ("net", "ignore"),
        "every": UNITS,
        "dates": ORDERS,
        "model": MODELS,
    }
    for (option, choices), choice in zip(offered.items(), (missing, returns, every, dates, model), strict=True):
        if choice is not None and choice not in choices:
            raise InputError(f"--{option} cannot be '{choice}'.{suggest(choice, choices)}")
    reader = Reader(encoding, decimal, sheet)
    sales, periods = read_history(history, Layout(site, period, quantity, item, every, dates), reader)
    notes = reader.notes
    sales["series"] = sales.groupby(_SERIES, sort=False).ngroup()
    names = sales.drop_duplicates("series").set_index("series")[_SERIES]
    if periods.partial:
        notes.append(
            f"The history covers its first or last {periods.unit} only in part, so that {periods.unit} is left out."
        )
        sales = sales[~sales["period"].isin(periods.partial)]
    span = int(sales["period"].max() - sales["period"].min()) + 1 if len(sales) else 0
    sales = _by_period(sales.dropna(), returns, every is not None, notes)

    sites = names.join(_statistics(sales, span, missing == "zero"))
    usable = (sites["periods"] >= 2) & (sites["demand_mean"] > 0)
    if not usable.any():
        raise InputError("No series in the history has two or more periods and a mean above 0.")
    identity = _SERIES if item is not None else ["name"]
    if not usable.all():
        notes.append(
            "Left out, for having fewer than two periods or no net sales: "
            f"{some(labels(sites.loc[~usable, identity]))}."
        )
    sites = sites[usable].astype({"periods": int, "missing_periods": int})
    if gaps := sites["missing_periods"].sum():
        reading = (
            "left out. If nothing was sold in them, give --missing zero"
            if missing == "unobserved"
            else "counted as no sales"
        )
        notes.append(f"{gaps:,} of {span * len(sites):,} periods have no figure, and are {reading}.")
    notes += _suitability(sites, sales, model, MODELS[model])

    added = {column_name(name, KNOWN_COLUMNS): value for name, value in (constants or {}).items()}
    refuse_misspelt(pd.DataFrame(added, index=["--set"]), KNOWN_COLUMNS, ())
    for name in added.keys() & set(sites):
        raise InputError(f"--set cannot replace '{name}', which comes from the history.")
    sites = sites.iloc[np.argsort(pd.factorize(sites["item"])[0], kind="stable")].drop(
        columns=[] if item is not None else ["item"]
    )
    return Fit(
        sites=sites.assign(**added).reset_index(drop=True),
        period=periods.unit,
        missing=missing,
        returns=returns,
        warnings=notes,
        _inputs=tuple(reader.files),
    )
