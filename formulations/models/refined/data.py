"""The columns of the refined formulation that follow from a problem's inputs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import PARTS, Problem, columns, distribution_codes
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.losses.distributions import GAMMA
from lotwise.formulations.models.correlation import covariance_below, loadings
from lotwise.formulations.models.reorder_policy import economic_quantity

Tables = Mapping[str, pd.DataFrame]  # from `tables_of`

# Any less could not be told from 0, where the cost is flat because every review orders or nothing is worth stocking.
LEAST_SHARE_OF_EOQ, _LEAST_SHARE_OF_PERIOD_SD = 0.01, 0.05
# Under a supplier, demand is spread by at least this share of the economic quantity, or service has a corner in r.
_LEAST_SPREAD = 0.005
# A gamma keeps that corner at 0 unless its mean is so many of those deviations, so it is made to begin below 0.
_CUSHION = 1.5
# Between these numbers of customers' worth in a period, a review turns from a small delay into a step of its own.
_STEPWISE_FROM, _STEPWISE_AT = 0.02, 0.25
_SWEPT_AT = 0.01  # of the economic quantity: the demand of a period from which it widens the range of positions
# Between these variances of the demand at stake, exact counting gives way to the smooth formulas.
_COUNTED_UP_TO, _SMOOTH_FROM = 200.0, 400.0
# Between these, a hub's usual batch grows large beside its lead time's demand, and a buyer's falls short of that batch.
_FEW_BATCHES_FROM, _FEW_BATCHES_AT, _SMALLER_FROM, _SMALLER_AT = 1.0, 3.0, 0.3, 0.6
POISSON_WITHIN = 2e-3  # of the variance over the mean; a deviation typed to four digits still means Poisson


def _ramp(values: np.ndarray, start: float, end: float) -> np.ndarray:
    share = np.clip((values - start) / (end - start), 0.0, 1.0)
    return share * share * (3 - 2 * share)


def _own(problem: Problem, part: str, name: str) -> np.ndarray:
    return problem.given(part, name) * problem.sells(part)


def planning_sd(problem: Problem, part: str) -> np.ndarray:
    """The deviation of each row's own customers, allowing for what `fit` has learnt."""
    planned = _own(problem, part, "planning_sd")
    return np.where(planned > 0, planned, _own(problem, part, "demand_sd"))


def lowest_points(problem: Problem, tables: Tables, part: str) -> np.ndarray:
    """The lowest reorder points at which the derivation holds.

    Where customers leave, a site's position all but stops at 0. Its orders then stop too, so its supplier's
    backlog stops at about one order from each site, and a reorder point below that might never be reached.
    """
    leaves = {each: columns(tables[each], "backorder_fraction")[0] < 1 for each in tables}
    if part == "sites":
        return np.where(leaves[part], 0.0, -np.inf)
    tree = problem.tree
    half_orders = sum(tree.direct[each] @ economic_quantity(tables[each]) / 2 for each in PARTS)
    return np.select(
        [leaves[part], tree.totals(*(1.0 * leaves[each] for each in PARTS)) > 0], [0.0, -half_orders], -np.inf
    )


def least_quantities(problem: Problem, tables: Tables, part: str) -> np.ndarray:
    table = tables[part]
    period_sd = columns(table, "demand_sd")[0] * np.sqrt(problem.given(part, "review_period"))
    return np.maximum(LEAST_SHARE_OF_EOQ * economic_quantity(table), _LEAST_SHARE_OF_PERIOD_SD * period_sd)


def _mean_below(problem: Problem, tables: Tables, values: dict[str, np.ndarray]) -> np.ndarray:
    """For each hub, the mean by demand over the sites that it supplies directly. Its own customers count as 0."""
    demand = {part: columns(tables[part], "demand_mean")[0] for part in PARTS}
    return sum(problem.tree.direct[part] @ (demand[part] * values[part]) for part in PARTS) / demand["hubs"]


def pulses(problem: Problem, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """For each hub: the time between the moments at which orders reach it, and the share of those that a site skips."""
    periods = {part: problem.given(part, "review_period") for part in PARTS}
    own, pulse = periods["hubs"], np.zeros(len(problem.hubs))
    for _ in problem.tree.levels:
        pulse = _mean_below(problem, tables, periods)
        periods["hubs"] = np.maximum(own, pulse)
    ordering = {}
    for part in PARTS:
        table = tables[part]
        period_demand = columns(table, "demand_mean")[0] * periods[part]
        ordering[part] = period_demand / np.hypot(period_demand, economic_quantity(table))
    return pulse, 1 - _mean_below(problem, tables, ordering)


def _batches(problem: Problem, tables: Tables) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each row's usual batch, and for each hub the mean of its buyers' by demand."""
    own = {
        part: np.maximum(
            economic_quantity(table), columns(table, "demand_mean")[0] * problem.given(part, "review_period")
        )
        for part, table in tables.items()
    }
    return own, _mean_below(problem, tables, own)


def smallness(problem: Problem, tables: Tables, part: str) -> np.ndarray:
    """From 0 to 1: how small a row's batches are beside the others at its hub, where those are few and large."""
    if not len(problem.hubs):
        return np.zeros(len(tables[part]))
    own, usual = _batches(problem, tables)
    D, l = columns(tables["hubs"], "demand_mean", "lead_time")
    few = _ramp(usual / np.maximum(D * l, usual / _FEW_BATCHES_AT), _FEW_BATCHES_FROM, _FEW_BATCHES_AT)
    smaller = 1 - own[part] / problem.tree.from_supplier(part, np.maximum(usual, 1e-300), np.inf)
    return problem.tree.from_supplier(part, few) * smaller * _ramp(smaller, _SMALLER_FROM, _SMALLER_AT)


def _of_a_hub(problem: Problem, tables: Tables) -> dict[str, np.ndarray]:
    tree, loading, sells = problem.tree, loadings(problem), problem.sells("hubs")
    spread = {part: planning_sd(problem, part) for part in PARTS}
    means = {part: _own(problem, part, "demand_mean") for part in PARTS}
    errors = {part: means[part] * problem.given(part, "level_error") for part in PARTS}
    total = tree.totals(*means.values())
    pulse, sparse_orders = pulses(problem, tables)
    level_variance = tree.totals(*(errors[part] ** 2 for part in PARTS)) + covariance_below(problem, errors, loading)
    shared_tail = (means[part] * problem.given(part, "tail_weight") * loading[part] for part in PARTS)
    (beta,) = columns(tables["hubs"], "backorder_fraction")
    return {
        "pulse": pulse,
        "time_to_a_batch": _batches(problem, tables)[1] / (2 * total),
        "sparse_orders": sparse_orders,
        "seen_in_pulses": (pulse > 0) & ~sells,
        "covariance": covariance_below(problem, spread, loading),
        "own_variance": spread["hubs"] ** 2,
        "own_undershoot": spread["hubs"] ** 2 / (2 * np.where(sells, means["hubs"], 1.0)),
        "waiting": 1 - (1 - beta) * means["hubs"] / total,
        "drift": np.sqrt(level_variance) / total,
        "tail": tree.totals(*shared_tail) / total,
    }


def derived_columns(problem: Problem, tables: Tables, part: str) -> dict[str, np.ndarray]:
    table, review = tables[part], problem.given(part, "review_period")
    if part == "hubs":
        own = _of_a_hub(problem, tables)
        pulse, stepwise = own["pulse"], np.zeros(len(table))
    else:
        D, spread = columns(table, "demand_mean")[0], planning_sd(problem, part)
        own = {
            "spread": spread,
            "waiting": columns(table, "backorder_fraction")[0],
            "drift": problem.given(part, "level_error"),
            "tail": problem.given(part, "tail_weight"),
        }
        pulse = np.zeros(len(table))
        stepwise = _ramp(D * D * review / np.maximum(spread**2, 1e-300), _STEPWISE_FROM, _STEPWISE_AT)
    period = np.maximum(review, pulse)
    sweep = np.sqrt(np.maximum(period**2 - pulse**2 * (1 + 1e-12), 0.0))
    # An up-to order is rounded up to whole packs, unless it is always a whole number of them anyway.
    pack = problem.given(part, "pack_size", 1.0)
    D, S = columns(table, "demand_mean", "demand_sd")
    ragged = np.maximum(S * S / (2 * D) + D * period / 2 - 0.5, 0.0)
    overshoot = problem.orders_up_to(part) * np.maximum(pack - 1, 0.0) / 2 * ragged / (ragged + pack / 4)
    in_lead_time = S * np.sqrt(columns(table, "lead_time")[0]) if part == "sites" else np.inf
    too_certain = np.maximum((_LEAST_SPREAD * economic_quantity(table)) ** 2 - in_lead_time**2, 0.0)
    too_certain *= problem.tree.suppliers[part] != OUTSIDE
    cushion = np.maximum(_CUSHION * np.sqrt(too_certain) - D * columns(table, "lead_time")[0], 0.0)
    return own | {
        "smallness": (small := smallness(problem, tables, part)),
        "among_unequals": small > 0,
        "least_variance": too_certain + (1e-12 * economic_quantity(table)) ** 2,
        "cushion": cushion,
        "cushioned": cushion > 0,
        "period": period,
        "some_period": np.where(period > 0, period, 1.0),
        "periodic": period > 0,
        "reviewed": review > 0,
        "lag": (period - pulse) / 2,
        "sweep": sweep,
        "swept": _ramp(D * sweep / economic_quantity(table), 0.0, _SWEPT_AT),
        "stepwise": stepwise,
        "overshoot": overshoot,
        "uncertain": own["drift"] > 0,
        "shifted": (sweep > 0) | (own["tail"] > 0) | (part == "hubs"),
        "loses_sales": own["waiting"] < 1,
        "some_wait": (own["waiting"] > 0) & (own["waiting"] < 1),
        "eps_quantity": 1e-12 * economic_quantity(table),
    }


def _in_whole_units(problem: Problem, part: str) -> np.ndarray:
    """Which rows' own demand and orders are whole units."""
    mean, sd = _own(problem, part, "demand_mean"), planning_sd(problem, part)
    counted = (sd * sd >= (1 - POISSON_WITHIN) * mean) & (distribution_codes(problem.table(part), GAMMA) == GAMMA)
    return counted & (problem.given(part, "pack_size") % 1 == 0) & (problem.given(part, "production_rate") == 0)


def whole_unit_columns(problem: Problem, tables: Tables, part: str) -> dict[str, np.ndarray]:
    """`half` is what a whole-unit position gains on a continuous one, and `counted` the weight of exact measures."""
    table, whole = tables[part], _in_whole_units(problem, part)
    D, S, l, spread = columns(table, "demand_mean", "demand_sd", "lead_time", "lead_time_sd")
    period = problem.given(part, "review_period")
    at_stake = S * S * (l + period) + (D * spread) ** 2 + (S * S / D) ** 2
    if part == "hubs":
        tree, period = problem.tree, np.maximum(period, pulses(problem, tables)[0])
        whole = tree.totals(1.0 * ~_in_whole_units(problem, "sites"), 1.0 * ~whole) == 0
        batching = sum(tree.direct[each] @ economic_quantity(tables[each]) ** 2 / 6 for each in PARTS)
        at_stake = at_stake + batching
    weight = whole * (1 - _ramp(at_stake, _COUNTED_UP_TO, _SMOOTH_FROM))
    counted = weight if part == "sites" else weight * (period == 0) * ~problem.sells(part)
    may_be_unstocked = 1.0 * (columns(table, "backorder_fraction")[0] < 1) * (part == "sites")
    return {
        "half": weight / 2,
        "counted": counted,
        "counted_flow": counted * (period == 0),
        "may_be_unstocked": may_be_unstocked,
    }
