"""Orders that need no solver: the optimum where nothing ties the lines, and one simple rule."""

import numpy as np

from lotwise.formulations.orders.problem import CostedOrders, Options, OrderProblem

_PRICES_TRIED = np.geomspace(1e-4, 1.0, 9)  # for a unit of an order's value, in the bound on reaching its minimum


def _cheapest(options: Options, costs: np.ndarray, required: np.ndarray) -> np.ndarray:
    """The position of each group's best option, where that is better than none."""
    order = np.lexsort((options.least, costs, options.group))
    best = order[np.unique(options.group[order], return_index=True)[1]]
    return best[(costs[best] < 0) | np.isin(options.group[best], required)]


def _at_their_best_ends(options: Options) -> tuple[np.ndarray, np.ndarray]:
    quantity = np.where(options.slope < 0, options.most, options.least)
    return quantity, options.cost + options.slope * (quantity - options.least)


def each_line_alone(problem: OrderProblem) -> np.ndarray:
    """The best purchases if there were no limits, and suppliers' orders cost nothing."""
    options, bought = problem.options, np.zeros(len(problem.lines) + 1)
    quantity, costs = _at_their_best_ends(options)
    best = _cheapest(options, costs, problem.required)
    bought[options.line[best]], bought[options.other_line[best]] = quantity[best], options.other_quantity[best]
    return bought[:-1]


def _least_cost_of_a_minimum(problem: OrderProblem, supplier: int, least_value: float) -> float:
    """A lower bound on the cost of an order that is worth so much, by putting a price on its value."""
    options = problem.options.at(problem.supplier[problem.options.line] == supplier)
    ends = np.array([options.least, options.most])
    costs, values = options.cost + options.slope * (ends - options.least), ends * np.nan_to_num(options.price)
    group = np.unique(options.group, return_inverse=True)[1]
    bounds = []
    for price in _PRICES_TRIED:
        least = np.zeros(len(group))
        np.minimum.at(least, group, (costs - price * values).min(axis=0))
        bounds.append(least.sum() + price * least_value)
    return max(bounds)


def each_supplier_alone(problem: OrderProblem) -> CostedOrders | None:
    """The optimum if it breaks no limit. None where an item's several suppliers tie their orders together."""
    limits, options, count = problem.limits, problem.options, len(problem.order_costs)
    nodes, suppliers = problem.lines["node"].to_numpy(), problem.supplier
    has_terms = (problem.order_costs > 0) | np.isin(np.arange(count), limits.column("of_supplier"))
    if (np.append(has_terms, False)[suppliers] & (np.bincount(nodes)[nodes] > 1)).any():
        return None
    orders = CostedOrders(problem, problem.with_best_flows(each_line_alone(problem)))
    costs = problem.order_costs + np.bincount(suppliers + 1, orders.costs_of_lines, count + 1)[1:]
    for row in limits.table[orders.broken & limits.column("is_minimum") & limits.column("by_value")].itertuples():
        if costs[supplier := int(row.of_supplier)] < 0:
            costs[supplier] = problem.order_costs[supplier] + _least_cost_of_a_minimum(problem, supplier, row.bound)
    is_firm = np.isin(np.arange(count), suppliers[options.line[np.isin(options.group, problem.required)]])
    goes = np.append((costs < 0) | is_firm, True)
    return (
        orders
        if goes[orders.ordered].all()
        else CostedOrders(problem, problem.with_best_flows(orders.bought * goes[suppliers]))
    )


def by_the_simple_rule(problem: OrderProblem, asked: np.ndarray) -> CostedOrders:
    """Buy what the policy has `asked` for. Cut all the lines under a limit alike. An order under a minimum waits."""
    limits, options = problem.limits, problem.options
    flows = problem.shipments, problem.transfers
    packs = np.concatenate([problem.lines["pack"], *(each.pack for each in flows)])
    smallest = np.zeros(len(packs))
    smallest[: len(asked)] = np.inf
    np.minimum.at(smallest, options.line, np.where(options.least > 0, options.least, np.inf))
    is_firm = np.concatenate(
        [
            np.isin(np.arange(len(asked)), options.line[np.isin(options.group, problem.required)]),
            *(each.firm > 0 for each in flows),
        ]
    )
    orders = CostedOrders(problem, problem.with_best_flows(asked))
    while orders.broken.any():
        shares = np.ones(len(packs))
        for row in np.flatnonzero(orders.broken):
            weights = limits.weights[[row]].tocoo()
            share = 0.0 if limits.column("is_minimum")[row] else min(limits.room[row] / orders.usage[row], 0.99)
            np.minimum.at(shares, weights.coords[1][weights.data > 0], share)
        cut = np.floor(orders.quantities * shares / packs + 1e-9) * packs
        cut = np.where(is_firm | (shares == 1), orders.quantities, cut * (cut >= smallest))
        if np.array_equal(cut, orders.quantities):
            break
        orders = CostedOrders(problem, cut)
    return orders
