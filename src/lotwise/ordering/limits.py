"""The limits on today's orders, as rows: cash, each supplier's, and the problem's bounds on stock and quantities."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from lotwise.formulations.inputs.constraint import Limit
from lotwise.formulations.inputs.expansion import expand
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.orders.problem import NONE, Flows, OrderLimits
from lotwise.tables.catalogue.order_terms import OrderTerms
from lotwise.tables.reader.kinds import ORDER_SIZES

LimitRows = tuple[dict[str, object], sparse.csr_array]
MINIMUM_VALUE = "min_order_value"
_USUALLY = {
    "name": "", "item": "", "site": "", "supplier": "", "bound": 0.0, "is_minimum": False, "of_supplier": NONE,
    "by_value": False, "already": 0.0,
}  # fmt: skip


def bounds_on_today(problem: Problem) -> list[Limit]:
    """The others bound an average or a rate, which one day's orders do not have."""
    return [
        limit
        for limit in problem.constraints
        if limit.measure in ("max_stock", "order_quantity") and limit.max is not None
    ]


def _matrix(weights: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((weights, (rows, columns)), shape)


def _of_the_suppliers(problem: Problem, terms: OrderTerms, lines: pd.DataFrame, width: int) -> Iterator[LimitRows]:
    suppliers, nodes = lines["supplier"].to_numpy(), lines["node"].to_numpy()
    for name in (name for name in (MINIMUM_VALUE, *ORDER_SIZES) if name in problem.suppliers):
        bounds = problem.suppliers[name].to_numpy()
        if len(limited := np.flatnonzero(bounds > 0)):
            own = np.flatnonzero(np.isin(suppliers, limited))
            weights = np.ones(len(own)) if name == MINIMUM_VALUE else terms.sizes[name.partition("_")[2]][nodes[own]]
            columns = {"name": name, "supplier": problem.suppliers.index[limited], "bound": bounds[limited]}
            columns |= {"of_supplier": limited, "is_minimum": name.startswith("min"), "by_value": name == MINIMUM_VALUE}
            yield columns, _matrix(weights, np.searchsorted(limited, suppliers[own]), own, (len(limited), width))


def _of_the_problem(
    problem: Problem, position: np.ndarray, lines: pd.DataFrame, flows: tuple[Flows, Flows]
) -> Iterator[LimitRows]:
    """A bound on `max_stock` is on the position after today's orders, and one on `order_quantity` on the order."""
    shipments, transfers = flows
    targets = np.concatenate([lines["node"], shipments.target, transfers.target])
    places, shape = np.arange(len(targets)), (len(position), len(targets))
    ordering = _matrix(1.0 * (places < len(targets) - len(transfers.target)), targets, places, shape)
    sources = np.append(shipments.source, transfers.source)
    change = _matrix(np.ones(len(targets)), targets, places, shape) - _matrix(
        np.ones(len(sources)), sources, places[len(lines) :], shape
    )
    for limit in bounds_on_today(problem):
        if expansion := expand(limit, problem):
            terms, rows = expansion.terms, expansion.rows
            weights = _matrix(
                terms["weight"].to_numpy(),
                terms["row"].to_numpy(),
                expansion.nodes(problem),
                (len(rows), len(position)),
            )
            is_stock = limit.measure == "max_stock"
            columns = {
                "name": limit.label,
                "item": rows["item"],
                "site": rows["site"],
                "bound": rows["max"].fillna(np.inf),
            }
            yield columns | {"already": weights @ position * is_stock}, weights @ (change if is_stock else ordering)


def limits_of(
    problem: Problem, terms: OrderTerms, position: np.ndarray, lines: pd.DataFrame, flows: tuple[Flows, Flows]
) -> OrderLimits:
    """`position` counts all that is on order."""
    width = len(lines) + sum(len(each.target) for each in flows)
    parts = list(_of_the_suppliers(problem, terms, lines, width))
    if terms.cash is not None:
        every_line = _matrix(np.ones(len(lines)), np.zeros(len(lines), int), np.arange(len(lines)), (1, width))
        parts.insert(0, ({"name": "cash", "bound": terms.cash, "by_value": True}, every_line))
    if bounds_on_today(problem):
        parts += _of_the_problem(problem, position, lines, flows)
    parts.append(({}, sparse.csr_array((0, width))))
    table = {
        name: np.concatenate(
            [
                np.broadcast_to(
                    np.asarray(columns.get(name, usual), object if usual == "" else type(usual)), weights.shape[0]
                )
                for columns, weights in parts
            ]
        )
        for name, usual in _USUALLY.items()
    }
    return OrderLimits(pd.DataFrame(table), sparse.vstack([weights for _, weights in parts], format="csr"))
