"""The inputs of every (Q, r) model. `single-site`, `two-echelon` and `production` are shapes of `network`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.fields import (
    BELOW_ONE,
    CORRELATION,
    FRACTION,
    NAME,
    NOT_NEGATIVE,
    POSITIVE,
    Field,
    one_of,
)
from lotwise.formulations.inputs.problem import PARTS, Fault, Problem, Schema, columns
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.losses.distributions import Names
from lotwise.formulations.models import further_costs

INPUTS = {
    "demand_mean": POSITIVE,  # D
    "demand_sd": NOT_NEGATIVE,  # S
    "lead_time": NOT_NEGATIVE,  # l
    "order_cost": NOT_NEGATIVE,  # A
    "holding_cost": POSITIVE,  # h
    "backorder_cost": NOT_NEGATIVE,  # π
    "lost_sale_cost": NOT_NEGATIVE,  # P
    "backorder_fraction": FRACTION,  # β
}
SUPPLY = ("lead_time", "order_cost", "holding_cost")  # all that a site with no customers needs
CUSTOMERS = tuple(name for name in INPUTS if name not in SUPPLY)
_ORDERING = {
    "pack_size": POSITIVE.optional(),
    "distribution": Field("normal, gamma, lognormal or one from register_distribution", choices=Names(), default=""),
    "lead_time_sd": NOT_NEGATIVE.optional(0.0),
    "review_period": NOT_NEGATIVE.optional(0.0),
    "order_rule": one_of("batch", "up-to"),
    "min_order_quantity": NOT_NEGATIVE.optional(),
    "target_fill_rate": FRACTION.optional(),
    "holding_rate": POSITIVE.optional(),  # yearly, of unit_cost; it gives holding_cost
    **further_costs.FIELDS,
}
# What `fit` learns of how far a history's estimates can be trusted; see
# docs/explanation/forecasts.md#the-margin-of-a-fixed-policy.
UNCERTAINTY = {
    "planning_sd": NOT_NEGATIVE.optional(),
    "level_error": NOT_NEGATIVE.optional(0.0),
    "tail_weight": BELOW_ONE.optional(0.0),
}
DEMAND_DETAIL = {"correlation": CORRELATION.optional(0.0), **UNCERTAINTY}
MEASURES = (
    "order_quantity", "reorder_point", "safety_stock", "max_stock", "order_rate", "fill_rate", "stockout_probability",
    "average_stock", "backorders", "lost_sales", "cost",
)  # fmt: skip


def own_customers(problem: Problem) -> dict[str, np.ndarray]:
    """The demand and shortage costs of each hub's own customers. The sites that it supplies always wait, for free."""
    sells = problem.sells("hubs")
    absent = {name: float(name == "backorder_fraction") for name in CUSTOMERS}
    return {name: np.where(sells, problem.given("hubs", name, value), value) for name, value in absent.items()}


def pooled_demand(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """D₀ = ΣD and S₀ = √ΣS² over each hub's own customers and all those below it."""
    D, S = columns(problem.sites, "demand_mean", "demand_sd")
    own = own_customers(problem)
    return problem.tree.totals(D, own["demand_mean"]), np.sqrt(problem.tree.totals(S * S, own["demand_sd"] ** 2))


def flows(problem: Problem) -> np.ndarray:
    """The mean demand that passes through each node."""
    return np.append(problem.given("sites", "demand_mean"), pooled_demand(problem)[0] if len(problem.hubs) else [])


def as_sites(problem: Problem, part: str) -> pd.DataFrame:
    """The part with every one of `INPUTS`. A hub is a site whose demand is all that passes through it."""
    if part == "sites":
        return problem.sites
    mean, sd = pooled_demand(problem)
    return problem.hubs.assign(**own_customers(problem) | {"demand_mean": mean, "demand_sd": sd})


def parts_of(problem: Problem) -> tuple[str, ...]:
    return PARTS if len(problem.hubs) else PARTS[:1]


def tables_of(problem: Problem) -> dict[str, pd.DataFrame]:
    return {part: as_sites(problem, part) for part in parts_of(problem)}


def inputs_beyond_the_papers(problem: Problem) -> list[str]:
    """The columns in use that only the refined formulation can take into account."""
    found = ["order_rule"] if any(problem.orders_up_to(part).any() for part in PARTS) else []
    found += ["price_breaks"] * (len(problem.price_breaks) > 0)
    for name in ("review_period", *UNCERTAINTY, *(["correlation"] if len(problem.hubs) else [])):
        if any(problem.given(part, name).any() for part in PARTS):
            found.append(name)
    return found + further_costs.further_costs_of(problem)


def _faults(problem: Problem) -> Iterator[Fault]:
    if problem.schema.is_tree and len(problem.hubs):
        for name in CUSTOMERS:
            lacking = problem.sells("hubs") & problem.hubs[name].isna().to_numpy()
            yield Fault("hubs", lacking, name, "is missing, and a site with customers needs it")
        stray = ~problem.sells("hubs") & (problem.given("hubs", "demand_sd") > 0)
        yield Fault("hubs", stray, "demand_mean", "must be above 0 where there is a demand_sd")
    for part in parts_of(problem):
        spread, mean = columns(problem.table(part), "lead_time_sd", "lead_time")
        yield from further_costs.period_end_faults(problem, part)
        yield Fault(part, spread > mean, "lead_time_sd", "must not exceed lead_time")
        if np.isfinite(rate := problem.given(part, "production_rate", np.inf)).any():
            whose = "demand_mean" if part == "sites" else "the demand of this site and all below it"
            too_slow = columns(as_sites(problem, part), "demand_mean")[0] >= rate
            yield Fault(part, too_slow, "production_rate", f"must exceed {whose}, or production never catches up")
            supplied = np.isfinite(rate) & (problem.tree.suppliers[part] != OUTSIDE)
            yield Fault(part, supplied, "production_rate", "only a site at the top, with no supplied_by, can produce")


SINGLE_SITE = Schema(INPUTS | _ORDERING | DEMAND_DETAIL, MEASURES, faults=_faults)
PRODUCTION = replace(SINGLE_SITE, site_fields={**SINGLE_SITE.site_fields, "production_rate": POSITIVE})
TWO_ECHELON = replace(
    SINGLE_SITE, hub_fields={name: INPUTS[name] for name in SUPPLY} | _ORDERING, hub_measures=(*MEASURES, "delay")
)
_PLACE = {"supplied_by": NAME, "production_rate": POSITIVE.optional()}
NETWORK = replace(
    TWO_ECHELON,
    site_fields={**SINGLE_SITE.site_fields, **_PLACE},
    hub_fields={
        **TWO_ECHELON.hub_fields,
        **{name: INPUTS[name].optional() for name in CUSTOMERS},
        "demand_mean": NOT_NEGATIVE.optional(0.0),
        **DEMAND_DETAIL,
        **_PLACE,
    },
    is_tree=True,
)
