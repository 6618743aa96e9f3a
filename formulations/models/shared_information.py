"""The inputs of the marginal-savings rule. `order_or_wait` has its Pyomo model.

From Jung, Seo and Hahm, "The research of the reorder point of one-warehouse multi-retailer model in the
information sharing environment".
"""

from collections.abc import Iterator

import numpy as np

from lotwise.formulations.inputs.fields import COUNT, NOT_NEGATIVE, NUMBER, POSITIVE, one_of
from lotwise.formulations.inputs.problem import Fault, Problem, Schema, columns


def is_steady(problem: Problem) -> np.ndarray:
    return (problem.sites["distribution"] == "deterministic").to_numpy()


def _faults(problem: Problem) -> Iterator[Fault]:
    steady = is_steady(problem)
    Q, r = columns(problem.sites, "order_quantity", "reorder_point")
    yield Fault("sites", np.full(len(Q), len(problem.items) > 1), "item", "this model takes one item at a time")
    yield Fault("sites", steady & bool(len(problem.hubs)), "distribution", "must be poisson under a warehouse")
    for name, values in (("order_quantity", Q), ("reorder_point", np.nan_to_num(r))):
        yield Fault("sites", ~steady & (values != np.round(values)), name, "must be a whole number for Poisson demand")


SCHEMA = Schema(
    site_fields={
        "demand_mean": POSITIVE,
        "lead_time": NOT_NEGATIVE,
        "order_quantity": POSITIVE,
        "holding_cost": POSITIVE,
        "backorder_cost": POSITIVE,
        "reorder_point": NUMBER.optional(),
        "distribution": one_of("poisson", "deterministic"),
    },
    site_measures=(),
    hub_fields={"order_quantity": COUNT, "holding_cost": POSITIVE, "lead_time": NOT_NEGATIVE},
    hub_optional=True,
    faults=_faults,
)
