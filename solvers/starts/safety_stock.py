"""A start for the refined formulation: economic quantities, and the safety stock that each site's service asks for."""

import numpy as np

from lotwise.solvers.starts.separate_sites import has_many_sites, sites_nearly_best
from lotwise.solvers.vectors.roots import bisect
from lotwise.solvers.vectors.workspace import Workspace

USUAL_HUB_FILL_RATE = 0.75
_LEAST_FILL_RATE, _MOST_FILL_RATE = 0.6, 1 - 1e-6
_STEPS = (2, 1)  # of the sites, before and after the hubs follow them


def _points(space: Workspace, part: str, x: np.ndarray, fill_rate: np.ndarray) -> np.ndarray:
    """Reorder points that give these fill rates, with the states as they are in x."""
    names = ("mu", "sigma", "undershoot", "cycle_demand", "rate", "wait")
    mu, sigma, undershoot, cycle, rate, wait = space.tabulate([(part, name) for name in names], x)
    columns, moved = space.columns[part, "reorder_point"], x.copy()
    spread = sigma + undershoot + rate * wait + cycle / 50
    lowest = space.parts[part].roles.bounds["reorder_point"]

    def room(score: np.ndarray) -> np.ndarray:
        moved[columns] = mu + spread * np.sinh(score)
        return space.tabulate([(part, "fill_rate")], moved)[0] - fill_rate

    low = np.arcsinh((np.maximum(mu - 2 * cycle - spread, lowest) - mu) / spread)
    return mu + spread * np.sinh(bisect(room, low, np.full(len(mu), 6.0), steps=8))


def _wanted_fill_rates(space: Workspace, part: str, x: np.ndarray) -> np.ndarray:
    """The newsvendor's ratio of each row's costs, or a little over its target."""
    names = ("holding_cost", "backorder_cost", "lost_sale_cost", "backorder_fraction", "order_rate")
    h, pi, P, beta, order_rate = space.tabulate([(part, name) for name in names], x)
    shortage = beta * pi + (1 - beta) * P * np.abs(order_rate) * 3
    target = space.least(part, "fill_rate")
    return np.clip(np.maximum(shortage / (shortage + h), target + (1 - target) / 10), _LEAST_FILL_RATE, _MOST_FILL_RATE)


def safety_stock_start(space: Workspace, x: np.ndarray, hub_fill_rate: float) -> np.ndarray:
    """Decisions that the user has fixed stay as they are in x. The states are left to be settled."""
    x = x.copy()

    def put(part: str, name: str, values: np.ndarray) -> None:
        columns = space.columns[part, name]
        inside = np.maximum(
            values, space.parts[part].roles.bounds[name] + space.parts[part].eps_quantity.array() * 1e10
        )
        x[columns] = np.where(space.fixed[columns], x[columns], inside)

    for part, block in space.parts.items():
        quantity = block.roles.textbook["order_quantity"]
        rate, period = space.tabulate([(part, "demand_mean"), (part, "period")], x)
        # Where a period's demand exceeds the economic quantity every review orders, and a batch only adds stock.
        quantity = np.maximum(
            quantity * np.clip(1.2 - rate * period / quantity, 0.1, 1.0), 1.05 * space.least(part, "order_quantity")
        )
        put(part, "order_quantity", np.maximum(quantity, 2 * block.roles.bounds["order_quantity"]))
        put(part, "reorder_point", block.roles.textbook["reorder_point"] + rate * period + (part == "sites") * quantity)

    def stock(part: str) -> None:
        x[:] = space.followers.roughly_settled(x)
        wanted = _wanted_fill_rates(space, part, x)
        if part == "hubs":
            own = space.model.problem.sells(part) | (space.least(part, "fill_rate") > 0)
            wanted = np.where(own, wanted, hub_fill_rate)
        put(part, "reorder_point", _points(space, part, x, wanted))

    levels = ["hubs"] * len(space.model.problem.tree.levels)
    for part in [*levels, "sites"]:
        stock(part)
    # A hub of many sites has little spread beside its mean, so the share of sales that they lose must be nearly right.
    for steps in _STEPS if has_many_sites(space) else ():
        x[:] = sites_nearly_best(space, x, steps)
        for part in levels:
            stock(part)
    return x
