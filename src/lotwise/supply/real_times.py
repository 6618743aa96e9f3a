"""A catalogue with its real lead times in place of the stated ones, and its open orders expected accordingly."""

from dataclasses import replace

import numpy as np

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.supply.lead_times import LeadTimes, as_checks, lead_times_on, mistyped, time_left
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.catalogue.receipts import stated_times
from lotwise.tables.reader.reading import Check


def with_real_lead_times(catalogue: Catalogue, today: Today) -> tuple[Catalogue, LeadTimes | None]:
    """The problem gains `stated_lead_time`, `delivery_sd`, and `lasting_lateness` for the share of that which lasts."""
    if catalogue.receipts is None:
        return catalogue, None
    problem, terms = catalogue.problem, catalogue.terms
    learnt = lead_times_on(today.ordinal, catalogue.receipts, stated_times(problem, terms.sources))
    days, usual = DAYS_IN[problem.time_unit or "week"], learnt.pairs[learnt.pairs["is_usual"]]
    mean, sd, lasting = problem.by_node("lead_time"), problem.by_node("lead_time_sd"), np.ones(len(problem.parent))
    stated = {"stated_lead_time": mean.copy()}
    mean[usual["node"]], sd[usual["node"]], lasting[usual["node"]] = (
        usual["mean"] / days,
        usual["sd"] / days,
        usual["lasting"],
    )
    problem = problem.with_columns(
        lead_time=mean, lead_time_sd=np.minimum(sd, mean), delivery_sd=sd, lasting_lateness=lasting, **stated
    )
    sources = terms.sources.assign(lead_time=learnt.pairs["mean"][~learnt.pairs["is_usual"]].to_numpy() / days)
    stock = None if catalogue.stock is None else as_expected(catalogue.stock, problem)
    return replace(catalogue, problem=problem, terms=replace(terms, sources=sources), stock=stock), learnt


def as_expected(held: Stock, problem: Problem) -> Stock:
    """An order is as late after its due date as the supplier's are, given that it has not come yet."""
    if "due" not in held.arrivals:
        return held
    nodes, due = held.arrivals["node"].to_numpy(), held.arrivals["due"].to_numpy(float)
    mean, sd = problem.by_node("lead_time")[nodes], problem.own_column("delivery_sd")[nodes]
    age = problem.own_column("stated_lead_time")[nodes] - due
    wait = time_left(np.nan_to_num(age).clip(0), mean, sd)[0] + (-age).clip(0)
    is_learnt = ~np.isnan(due) & (sd > 0)
    return replace(held, arrivals=held.arrivals.assign(time=np.where(is_learnt, wait, held.arrivals["time"])))


def where_orders_overtake(problem: Problem, cycle: np.ndarray) -> Problem:
    """With the spread that matters to stock. If orders are a `cycle` apart, one that is late is covered by the next.

    The number of open orders then has the variance ∫F(1 − F)/cycle, which is sd/(√π·cycle) for a normal F.
    """
    sd, lasting = problem.own_column("delivery_sd", 0.0), problem.own_column("lasting_lateness", 1.0)
    if not (lasting < 1).any():
        return problem
    own = sd * np.sqrt(1 - lasting)
    spread = np.sqrt(lasting * sd**2 + np.minimum(own**2, own * cycle / np.sqrt(np.pi)))
    return problem.with_columns(lead_time_sd=np.minimum(spread, problem.by_node("lead_time")))


def as_of_today(catalogue: Catalogue) -> tuple[Catalogue, LeadTimes | None]:
    """For a plan, in which a receipt that is dated ahead can only be a slip."""
    if (receipts := catalogue.receipts) is None:
        return catalogue, None
    is_ahead = np.isfinite(receipts["received"]) & (receipts["received"] > catalogue.today.ordinal)
    for row in receipts[is_ahead].head(1).itertuples():
        others = f" So it is with {is_ahead.sum() - 1:,} more rows." * bool(is_ahead.sum() > 1)
        reason = f"It was received after today, {catalogue.today.label}, so it is left out.{others}"
        catalogue.reading.checks.append(Check(reason, row.item or None, file=row.file, row=int(row.row)))
    receipts = receipts[~is_ahead]
    catalogue.reading.checks += as_checks(receipts[mistyped(receipts)])
    return with_real_lead_times(replace(catalogue, receipts=receipts), catalogue.today)
