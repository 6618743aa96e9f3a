"""The refined formulation's part of `further_costs`. A model has each only where its problem does."""

from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.modelling.blocks import add_inputs
from lotwise.formulations.modelling.components import Formulas, Row, Rule, where
from lotwise.formulations.models.refined.demand import after_review, on_time_or_late, or_counted
from lotwise.formulations.models.refined.site import TINY
from lotwise.formulations.pyomo_types import Block, Expression

formula = Formulas()


@formula
def backlog_added(s: Row) -> Expression:
    """(19) By how much the backlog at a period's end exceeds its mean."""

    def smooth() -> Expression:
        return on_time_or_late(s, 2 * s.lag, lambda X: after_review(s, 1, X))

    def added() -> Expression:
        at_the_end = or_counted(s, s.counted, s.exact_closing_backlog, smooth)
        return (at_the_end - s.full_backlog) * (s.unmet + TINY) / (s.full_unmet + TINY)

    return where(s.at_period_end, added)


@formula
def counted_backlog(s: Row) -> Expression:
    return s.backlog + where(s.at_period_end, lambda: s.waiting * s.backlog_added)


@formula
def stock_added(s: Row) -> Expression:
    """(19) The same for the stock."""
    return s.backlog_added - s.rate * s.lag


def further_costs(block: Block, problem: Problem, part: str) -> dict[str, Rule]:
    """Adds the inputs that the problem uses, and returns the costs that go with them."""

    def own_demand(s: Row) -> Expression:
        return s.demand_mean if part == "sites" else s.own_demand_mean

    costs: dict[tuple[str, str], Rule] = {
        ("backorder_charge", "backorder_charge"): lambda s: (
            s.backorder_charge * s.backorder_fraction * own_demand(s) * s.unmet
        ),
        ("in_transit", "transit_holding_cost"): lambda s: s.transit_holding_cost * s.lead_time * s.rate * s.kept,
    }
    used = [(kind, name) for kind, name in costs if problem.by_node(name).any()]
    add_inputs(block, **{name: problem.given(part, name) for _, name in used})
    return {kind: costs[kind, name] for kind, name in used}
