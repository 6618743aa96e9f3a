"""Buying, shipping and moving as one mixed-integer model. Each family of constraints is one function."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations.orders.problem import NONE, CostedOrders, Flows, OrderProblem
from lotwise.formulations.pyomo_types import Block, Expression


def _positions_by(keys: Iterable[int]) -> dict[int, list[int]]:
    found = defaultdict(list)
    for position, key in enumerate(keys):
        found[key].append(position)
    return found


def keys_of(problem: OrderProblem) -> tuple[list[tuple[str, ...]], ...]:
    """Those of `buy`, `ship` and `move`, in the order of a decision's quantities."""
    items, sites = (problem.nodes[name].tolist() for name in ("item", "name"))
    lines, transfers = problem.lines, problem.transfers
    return (
        [(items[node], sites[node], name) for node, name in zip(lines["node"], lines["supplier_name"], strict=True)],
        [(items[node], sites[node]) for node in problem.shipments.target],
        [(items[to], sites[source], sites[to]) for source, to in zip(transfers.source, transfers.target, strict=True)],
    )


def quantities_of(model: Block) -> list[Expression]:
    return [*model.buy.values(), *model.ship.values(), *model.move.values()]


def _add_variables(model: Block, problem: OrderProblem) -> None:
    for name, keys, size in zip(("buy", "ship", "move"), keys_of(problem), (3, 2, 3), strict=True):
        model.add_component(f"{name}_keys", index := pyo.Set(initialize=keys, dimen=size))
        model.add_component(name, pyo.Var(index, within=pyo.NonNegativeReals, initialize=0))
    options = problem.options
    ranges = np.flatnonzero(options.most > options.least).tolist()
    model.take = pyo.Var(range(len(options)), within=pyo.Binary, initialize=0)
    model.further = pyo.Var(ranges, within=pyo.NonNegativeReals, initialize=0)  # units above an option's least
    model.further_packs = pyo.Var(
        np.unique(options.line[ranges]).tolist(), within=pyo.NonNegativeIntegers, initialize=0
    )
    model.order = pyo.Var(range(len(problem.order_costs)), within=pyo.Binary, initialize=0)


def _sums_by_line(model: Block, problem: OrderProblem) -> tuple[list[Expression], list[Expression]]:
    """Each purchase line's quantity and value."""
    options = problem.options
    units: list[list[Expression]] = [[] for _ in range(len(problem.lines))]
    values: list[list[Expression]] = [[] for _ in units]
    columns = options.line, options.least, np.nan_to_num(options.price), options.other_line, options.other_quantity
    for k, (line, least, price, other_line, other) in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
        units[line].append(least * model.take[k])
        values[line].append(least * price * model.take[k])
        if k in model.further:
            units[line].append(model.further[k])
            values[line].append(price * model.further[k])
        if other_line != NONE:
            units[other_line].append(other * model.take[k])
            values[other_line].append(other * float(np.nan_to_num(options.other_price[k])) * model.take[k])
    return list(map(pyo.quicksum, units)), list(map(pyo.quicksum, values))


def _one_option_each(model: Block, problem: OrderProblem) -> None:
    """Minimums, price breaks, closures and shelf life decide which options there are. A firm line takes its own."""
    by_group, required = _positions_by(problem.options.group.tolist()), set(problem.required.tolist())
    model.one_option = pyo.Constraint(
        list(by_group), rule=lambda m, group: (int(group in required), sum(m.take[k] for k in by_group[group]), 1)
    )


def _whole_packs(model: Block, problem: OrderProblem, units: list[Expression]) -> None:
    options, packs, buy = problem.options, problem.lines["pack"].tolist(), list(model.buy.values())
    spans, by_line = (options.most - options.least).tolist(), _positions_by(options.line.tolist())
    model.line_quantity = pyo.Constraint(range(len(buy)), rule=lambda _, line: buy[line] == units[line])
    model.within_option = pyo.Constraint(list(model.further), rule=lambda m, k: m.further[k] <= spans[k] * m.take[k])
    model.whole_packs = pyo.Constraint(
        list(model.further_packs),
        rule=lambda m, line: (
            sum(m.further[k] for k in by_line[line] if k in m.further) == packs[line] * m.further_packs[line]
        ),
    )


def _supplier_orders(model: Block, problem: OrderProblem) -> None:
    """A line needs an order with its supplier."""
    options, suppliers = problem.options, np.append(problem.supplier, NONE)
    needing = defaultdict(list)
    for lines in (options.line, options.other_line):
        for k in np.flatnonzero(suppliers[lines] != NONE).tolist():
            needing[int(lines[k])].append(k)
    model.needs_order = pyo.Constraint(
        list(needing), rule=lambda m, line: sum(m.take[k] for k in needing[line]) <= m.order[int(suppliers[line])]
    )


def _add_flows(block: Block, flows: Flows, quantities: list[Expression]) -> Expression:
    """What arrives fills lots that are wanted, and what leaves empties lots that are offered. Returns the cost.

    For shipments, the offered lots are the hub's stock and this is the marginal-savings trade-off. For transfers it is
    the redistribution paper's.
    """
    firm, packs = flows.firm.tolist(), flows.pack.tolist()
    block.packs = pyo.Var(range(len(quantities)), within=pyo.NonNegativeIntegers, initialize=0)
    block.whole_packs = pyo.Constraint(
        range(len(quantities)), rule=lambda b, k: quantities[k] == firm[k] + packs[k] * b.packs[k]
    )
    block.balance = pyo.ConstraintList()
    costs = []
    for name, lots, ends, sign in (
        ("taken", flows.wanted, flows.target, -1),
        ("given", flows.offered, flows.source, 1),
    ):
        sizes, of_node = lots.size.tolist(), _positions_by(lots.node.tolist())
        block.add_component(
            name, units := pyo.Var(range(len(sizes)), bounds=lambda _, k, top=sizes: (0, top[k]), initialize=0)
        )
        for node, routes in _positions_by(ends.tolist()).items():
            block.balance.add(sum(packs[k] * block.packs[k] for k in routes) == sum(units[k] for k in of_node[node]))
        costs += [sign * worth * units[k] for k, worth in enumerate(lots.worth.tolist())]
    return pyo.quicksum(costs)


def _returns_that_are_shipped_on(model: Block, problem: OrderProblem) -> None:
    """A hub's offered stock counts what was to come back to it today, so it ships less if less comes."""
    shipments, transfers = problem.shipments, problem.transfers
    ship, move, returns = list(model.ship.values()), list(model.move.values()), _positions_by(transfers.target.tolist())
    model.hub_stock = pyo.ConstraintList()
    for hub, routes in _positions_by(shipments.source.tolist()).items():
        if (counted := transfers.best[returns[hub]].sum()) > 0:
            stock = shipments.offered.size[shipments.offered.node == hub].sum() + shipments.firm[routes].sum()
            model.hub_stock.add(
                sum(ship[k] for k in routes) <= max(stock - counted, 0) + sum(move[k] for k in returns[hub])
            )


def _limits(model: Block, problem: OrderProblem, values: list[Expression]) -> None:
    """Cash; an order's value, weight and volume; and the problem's bounds on stock and quantities."""
    limits, quantities = problem.limits, quantities_of(model)
    rows, weights = list(limits.table.itertuples()), limits.weights

    def rule(m: Block, k: int) -> Expression:
        span = slice(*weights.indptr[k : k + 2])
        terms = values if rows[k].by_value else quantities
        used = pyo.quicksum(
            weight * terms[place]
            for place, weight in zip(weights.indices[span].tolist(), weights.data[span].tolist(), strict=True)
        )
        if rows[k].is_minimum:
            return used >= float(limits.room[k]) * m.order[int(rows[k].of_supplier)]
        return pyo.Constraint.Skip if isinstance(used, int | float) else used <= float(limits.room[k])

    model.limit = pyo.Constraint(range(len(rows)), rule=rule)


def start_from(model: Block, orders: CostedOrders) -> None:
    """Give the choices of these orders to the model. HiGHS works out the variables that are left with no value."""
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(None)
    taken = set(orders.taken.tolist())
    for k, take in model.take.items():
        take.set_value(int(k in taken))
    for supplier, order in model.order.items():
        order.set_value(int(orders.ordered[supplier]))


def order_model(problem: OrderProblem) -> Block:
    model = pyo.ConcreteModel("today's orders")
    _add_variables(model, problem)
    units, values = _sums_by_line(model, problem)
    _one_option_each(model, problem)
    _whole_packs(model, problem, units)
    _supplier_orders(model, problem)
    model.shipments, model.transfers = pyo.Block(), pyo.Block()
    of_shipments = _add_flows(model.shipments, problem.shipments, list(model.ship.values()))
    of_transfers = _add_flows(model.transfers, problem.transfers, list(model.move.values()))
    _returns_that_are_shipped_on(model, problem)
    _limits(model, problem, values)
    options = problem.options
    costs = [cost * model.take[k] for k, cost in enumerate(options.cost.tolist())]
    costs += [float(options.slope[k]) * further for k, further in model.further.items()]
    costs += [cost * model.order[k] for k, cost in enumerate(problem.order_costs.tolist())]
    model.purchase_value = pyo.Expression(expr=pyo.quicksum(values))
    model.total_cost = pyo.Expression(expr=pyo.quicksum(costs) + of_shipments + of_transfers)
    model.objective = pyo.Objective(expr=model.total_cost)
    return model
