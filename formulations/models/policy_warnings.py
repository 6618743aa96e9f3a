"""Warnings for where a bound or an assumption of a model bites, read from a policy's measures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lotwise.formulations.errors import some
from lotwise.formulations.inputs.problem import Problem, columns, distribution_codes, labels
from lotwise.formulations.losses.distributions import GAMMA, NORMAL
from lotwise.formulations.models.paper_error import likely_outcome
from lotwise.formulations.models.redistribution import shortage_cost
from lotwise.formulations.models.refined.data import Tables, lowest_points, whole_unit_columns
from lotwise.formulations.models.supply_tree import inputs_beyond_the_papers, tables_of

_SHORTAGES = ("stockout_probability", "backorders", "lost_sales", "shortfall", "delay")
_BY_CHANCE = 0.1  # a mean correlation this far under 0 is usual among independent histories
_FEW_UNITS = 5.0  # a spread of stock under which half a unit matters
_COST_MISS, _FILL_RATE_MISS = 0.05, 0.02


def _at(table: pd.DataFrame, rows: np.ndarray, message: str) -> Iterator[str]:
    if rows.any():
        yield message.format(some(labels(table[rows])))


def unreachable(constraints: pd.DataFrame) -> Iterator[str]:
    """Bounds that ask for no shortage at all, which random demand only ever approaches."""
    if len(constraints):
        perfect = (constraints["measure"] == "fill_rate") & (constraints["min"] >= 1)
        perfect |= constraints["measure"].isin(_SHORTAGES) & (constraints["max"] <= 0)
        if len(names := constraints["name"][perfect & (constraints["shadow_price"].abs() > 0)].unique()):
            yield (
                f"With random demand, no finite stock meets {some(names)} exactly. This policy is within the solver's "
                "tolerance of it, and its cost is set by that tolerance. Ask for a little less."
            )


def out_of_range(sites: pd.DataFrame, hubs: pd.DataFrame) -> Iterator[str]:
    """A paper's formula for a fill rate counts shortage against one order, and can then fall under 0."""
    for table in (sites, hubs):
        if "fill_rate" in table:
            yield from _at(
                table,
                table["fill_rate"].to_numpy() < -1e-9,
                "The fill rate at {} comes out under 0, which is no real rate: the paper's formula holds only "
                "while the "
                "shortage in a cycle is less than one order. Read it as next to nothing met from stock, or simulate.",
            )


def _bounds(sites: pd.DataFrame, hubs: pd.DataFrame) -> Iterator[str]:
    both = pd.concat([sites, hubs]) if len(hubs) else sites
    r, Q, safety = columns(both, "reorder_point", "order_quantity", "safety_stock")
    yield from _at(
        both,
        (np.abs(r) <= 1e-6 * Q) & (r > safety),
        "The reorder point is at its lower bound of 0 at {}: shortage is so cheap there, or stock so tight, "
        "that the model would order later still if it could.",
    )
    yield from _at(
        both,
        1e-4 * (r - safety) >= Q,
        "The order quantity is nearly 0 at {}: the model finds it cheapest to lose the sales and not stock the item.",
    )


def _normal_demand(
    table: pd.DataFrame, mean: np.ndarray, sd: np.ndarray, normal: np.ndarray, remedy: str
) -> Iterator[str]:
    message = "Demand varies so much at {} that a normal distribution makes it negative over 15% of the time."
    yield from _at(table, normal & (sd > mean) & (mean > 0), message + remedy)


def _not_worth_stocking(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> Iterator[str]:
    D, P, beta = columns(problem.sites, "demand_mean", "lost_sale_cost", "backorder_fraction")
    cost, without = sites["cost"].to_numpy(), np.where(beta == 0, D * P, np.inf)
    dearer = cost > without
    if len(hubs):
        whole = problem.per_item("sites", cost) + problem.per_item("hubs", hubs["cost"].to_numpy())
        no_others = problem.per_item("hubs", problem.sells("hubs")) == 0
        dearer |= (no_others & (whole > problem.per_item("sites", without)))[problem.item_of_site]
    yield from _at(
        sites,
        dearer,
        "Losing every sale would cost less than stocking the item at {}, so it is best not stocked there "
        "unless a target requires it. Check lost_sale_cost.",
    )


def reorder_policy(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> Iterator[str]:
    """For the papers' (Q, r) formulations."""
    D, S = columns(problem.sites, "demand_mean", "demand_sd")
    r, safety, order_rate = columns(sites, "reorder_point", "safety_stock", "order_rate")
    mu = r - safety
    yield from _bounds(sites, hubs)
    yield from _not_worth_stocking(problem, sites, hubs)
    yield from _at(
        sites,
        mu * order_rate > D,
        "More than one order is usually outstanding at {}, which the paper's model assumes never happens.",
    )
    remedy = ' Setting distribution = "gamma" avoids that.'
    yield from _normal_demand(
        sites, mu, S * np.sqrt(np.maximum(mu, 0) / D), distribution_codes(problem.sites) == NORMAL, remedy
    )
    if beyond := inputs_beyond_the_papers(problem):
        yield (
            f"The paper's model cannot use {some(beyond)}, so its predictions leave that out. Use --formulation "
            "refined."
        )
    if any("lead_time_sd" in table and table["lead_time_sd"].any() for table in (problem.sites, problem.hubs)):
        yield "The paper's model takes lead times as fixed, so lead_time_sd plays no part in it."


def refinable(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> Iterator[str]:
    """For the papers' formulations that have a refined counterpart."""
    cost, fill_rate = likely_outcome(problem, sites, hubs)
    predicted = problem.per_item("sites", sites["cost"].to_numpy()) + (
        problem.per_item("hubs", hubs["cost"].to_numpy()) if len(hubs) else 0.0
    )
    far = np.abs(cost - predicted) > _COST_MISS * predicted
    short = sites["fill_rate"].to_numpy() - fill_rate > _FILL_RATE_MISS
    signs = []
    if far.any():
        signs.append(
            "the real cost will differ by over 5%"
            + (f" for {far.sum():,} of {len(far):,} items" if len(far) > 1 else "")
        )
    if short.any():
        signs.append(f"the fill rate will be over 2 points lower at {short.sum():,} of {len(short):,} sites")
    if signs:
        yield (
            f"The paper's model is likely to be far off here: {', and '.join(signs)}. It "
            "leaves out lumpy demand, batched "
            "orders and the spread of lead times. Use --formulation refined, or check with `lotwise simulate`."
        )
    yield from reorder_policy(problem, sites, hubs)


def _slow_movers(problem: Problem, tables: Tables, sites: pd.DataFrame) -> Iterator[str]:
    Q, r, stock = columns(sites, "order_quantity", "reorder_point", "average_stock")
    yield from _at(
        sites,
        (Q + r <= 0) | (stock <= 1e-4 * Q),
        "The item is best not stocked at {}: customers wait so cheaply that it pays to order only what they "
        "have asked for.",
    )
    S, l = columns(problem.sites, "demand_sd", "lead_time")
    few = np.hypot(S * np.sqrt(l + problem.given("sites", "review_period")), Q / 3) < _FEW_UNITS
    yield from _at(
        sites,
        few & (whole_unit_columns(problem, tables, "sites")["counted"] > 0) & ((Q % 1 != 0) | (r % 1 != 0)),
        "So few units are at stake at {} that rounding this policy could cost much or miss a target. Use --integer.",
    )


def refined(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> Iterator[str]:
    tables = tables_of(problem)
    for part, table in zip(tables, (sites, hubs), strict=False):
        if len(table):
            lowest = lowest_points(problem, tables, part)
            r, Q = columns(table, "reorder_point", "order_quantity")
            message = (
                "The reorder point is at its lower bound at {}. Where customers leave, a lower "
                "one might never be reached."
            )
            yield from _at(table, np.abs(r - lowest) <= 1e-6 * Q, message)
    yield from _not_worth_stocking(problem, sites, hubs)
    yield from _slow_movers(problem, tables, sites)
    if len(hubs) and (problem.per_item("sites", problem.given("sites", "correlation") + _BY_CHANCE) < 0).any():
        yield "A negative correlation is taken as 0, so the sites above hold a little more than they need."
    yield from _at(
        sites,
        (sites["fill_rate"].to_numpy() < 0.5) & (sites["max_stock"].to_numpy() > 0),
        "Under half of demand is met from stock at {}, where the model is rough.",
    )
    D, S, l = columns(problem.sites, "demand_mean", "demand_sd", "lead_time")
    remedy = " Leaving distribution out avoids that."
    yield from _normal_demand(sites, D * l, S * np.sqrt(l), distribution_codes(problem.sites, GAMMA) == NORMAL, remedy)


def redistribution(problem: Problem, sites: pd.DataFrame, pools: pd.DataFrame) -> Iterator[str]:
    mean, sd = columns(problem.sites, "demand_mean", "demand_sd")
    h, r = columns(problem.hubs, "holding_cost", "transfer_cost")
    several = problem.per_item("sites", np.ones(len(sites))) > 1
    yield from _at(
        pools,
        several & (r > h + shortage_cost(problem)),
        "Transfers cost more than they save at {}: moving a unit costs more than holding it at one site and "
        "lacking it at another. Do not redistribute; see cost_without_transfers.",
    )
    yield from _at(
        pools, several & (r == 0), "Transfers are free at {}, so only the total stock matters, not its split."
    )
    yield from _at(
        sites, sites["stock_level"].to_numpy() <= 1e-6 * mean, "The stock level is at its lower bound of 0 at {}."
    )
    yield from _normal_demand(sites, mean, sd, np.ones(len(sites), bool), "")


def service_level(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> Iterator[str]:
    both = pd.concat([sites, hubs])
    r, Q, fill_rate = columns(both, "reorder_point", "order_quantity", "fill_rate")
    yield from _at(both, r <= 1e-6 * Q, "The reorder point is at its lower bound of 0 at {}.")
    yield from _at(
        both,
        fill_rate < 0.5,
        "The fill rate is under 50% at {}. The model counts each shortage against one order, which overstates "
        "long ones; simulate the policy before using it.",
    )
