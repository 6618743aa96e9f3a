"""Compose blocks into the model that users see and extend."""

import pyomo.environ as pyo

from lotwise.formulations.inputs.expansion import expand
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.modelling.components import gathered
from lotwise.formulations.modelling.constraints import add_constraints, bodies_of
from lotwise.formulations.pyomo_types import Block


def compose(problem: Problem, sites: Block, hubs: Block = None) -> Block:
    """One objective over the blocks, each measure by site name at the top level, and the constraints."""
    model = pyo.ConcreteModel(name=problem.model)
    model.problem = problem
    model.parts = {"sites": sites} | ({} if hubs is None else {"hubs": hubs})
    for name, block in zip(("site", problem.schema.hub_name), model.parts.values(), strict=False):
        model.add_component(name, block)
        model.add_component(f"{name}s", pyo.SetOf(block.names))
    blocks = model.parts.values()
    for measure in dict.fromkeys(name for block in blocks for name in block.roles.measures):
        model.add_component(measure, gathered([b.component(measure) for b in blocks if measure in b.roles.measures]))
    for block in blocks:
        block.objective.deactivate()
    model.total_cost = pyo.Expression(expr=sum(block.total_cost for block in blocks))
    model.objective = pyo.Objective(expr=model.total_cost)
    add_constraints(model, problem)
    if problem.most_service and (service := expand(problem.most_service, problem)):
        model.objective.set_value(bodies_of(model, service)[0])
        model.objective.sense = pyo.maximize
    return model
