"""K(R, r): a product made at a finite rate V, with partial backorders.

Equation (7) of Lee and Ikuta, "A Study on the Design of Economic Production Quantity Model with Partial
Backorders": K = K̂i + D/(2R)·[πβ²y₂/(V − D) − hQ²/V].
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from lotwise.formulations.inputs.fields import POSITIVE, Fault, Schema
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.losses.hooks import Hook, by_site
from lotwise.formulations.modelling.blocks import add_data, add_formulas
from lotwise.formulations.modelling.compose import compose
from lotwise.formulations.models import single_site

_INSTANT = single_site.PAPER_MEASURES
_MEASURES = dict(_INSTANT) | {
    # Stock builds up gradually, and a backlog clears only at the rate V − D.
    "average_stock": lambda s: (
        _INSTANT["average_stock"](s) - s.order_rate * s.order_quantity**2 / (2 * s.production_rate)
    ),
    "backorders": lambda s: (
        _INSTANT["backorders"](s)
        + s.order_rate * s.backorder_fraction**2 * s.y2 / (2 * (s.production_rate - s.demand_mean))
    ),
}


def _faults(problem: Problem) -> Iterator[Fault]:
    yield from single_site.lead_time_faults(problem)
    V, D = columns(problem.sites, "production_rate", "demand_mean")
    yield Fault("sites", D >= V, "production_rate", "must exceed demand_mean, or production never catches up")


SCHEMA = Schema({**single_site.SCHEMA.site_fields, "production_rate": POSITIVE}, single_site.MEASURES, faults=_faults)


def build(problem: Problem) -> Any:
    block = single_site.paper_block(problem.sites, 0.0, _MEASURES)
    add_data(block, production_rate=problem.sites["production_rate"])
    block.second_order_loss = Hook(partial(by_site, "second_order"))
    add_formulas(block, y2=lambda s: s.second_order_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma))
    return compose(problem, block)
