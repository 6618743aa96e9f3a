"""The table of models. Adding one means a schema, a formulation, a heuristic, a simulator and an entry here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module

import pandas as pd

from lotwise.formulations.contracts import Builder, Heuristic, Simulator, Warner
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.problem import Problem, Schema
from lotwise.formulations.modelling.blocks import add_equations
from lotwise.formulations.models import (
    paper,
    policy_warnings,
    redistribution,
    service_level,
    shared_information,
    supply_tree,
)
from lotwise.formulations.models.purchasing import has_purchasing_terms
from lotwise.formulations.models.refined import model as refined
from lotwise.formulations.pyomo_types import Block
from lotwise.solvers.heuristics import marginal_savings, network, production, single_site
from lotwise.solvers.heuristics import redistribution as redistribution_heuristic
from lotwise.solvers.heuristics import service_level as service_level_heuristic
from lotwise.solvers.joint import OwnStart
from lotwise.solvers.starts.safety_stock import safety_stock_start


@dataclass(frozen=True)
class Formulation:
    """A way to write a model in Pyomo, and what to warn of."""

    build: Builder
    warnings: Warner
    near_heuristic: bool = True  # whether the heuristic's policy is close enough for a warm start
    own_start: OwnStart | None = None  # in place of the heuristic's policy
    add_columns: Callable[[Problem, pd.DataFrame, pd.DataFrame], None] | None = None  # to a result's tables


@dataclass(frozen=True)
class Model:
    """A model with no formulations is a rule: it has nothing to optimise, and is judged by simulation."""

    schema: Schema
    heuristic: Heuristic
    simulator_module: str  # of `solvers.simulation`, which is slow to import
    formulations: Mapping[str, Formulation] = field(default_factory=dict)
    has_reorder_policy: bool = False  # whether it chooses an order quantity and a reorder point for every site
    starts_from_stock: bool = False  # whether its simulator can begin with the stock that sites have today

    @property
    def simulator(self) -> Simulator:
        return import_module(f"lotwise.solvers.simulation.{self.simulator_module}").experiment

    def formulation(self, name: str) -> Formulation:
        if not self.formulations:
            raise InputError(
                "This model is a reorder rule, with no formulations. Use solve, compare, simulate or reorder."
            )
        if name not in self.formulations:
            raise InputError(f"This model has no formulation '{name}'.{suggest(name, self.formulations)}")
        return self.formulations[name]


_ON_A_TREE = {
    "paper": Formulation(paper.build, policy_warnings.refinable),
    "refined": Formulation(refined.build, policy_warnings.refined, near_heuristic=False, own_start=safety_stock_start),
}
_PRODUCED = replace(
    _ON_A_TREE["paper"], warnings=policy_warnings.reorder_policy, add_columns=production.add_cost_of_uncertainty
)


def _tree_model(schema: Schema, heuristic: Heuristic, **own: Formulation) -> Model:
    return Model(schema, heuristic, "reorder_policy", _ON_A_TREE | own, has_reorder_policy=True, starts_from_stock=True)


MODELS: dict[str, Model] = {
    "single-site": _tree_model(supply_tree.SINGLE_SITE, single_site.run),
    "two-echelon": _tree_model(supply_tree.TWO_ECHELON, network.run),
    "network": _tree_model(supply_tree.NETWORK, network.run),
    "production": _tree_model(supply_tree.PRODUCTION, production.run, paper=_PRODUCED),
    "redistribution": Model(
        redistribution.SCHEMA,
        redistribution_heuristic.run,
        "redistribution",
        {
            "paper": Formulation(
                redistribution.build, policy_warnings.redistribution, add_columns=redistribution_heuristic.add_saving
            )
        },
    ),
    "service-level": Model(
        service_level.SCHEMA,
        service_level_heuristic.run,
        "service_level",
        {"paper": Formulation(service_level.build, policy_warnings.service_level, near_heuristic=False)},
        starts_from_stock=True,
    ),
    "shared-information": Model(shared_information.SCHEMA, marginal_savings.run, "shared_information"),
}


def formulation_for(problem: Problem, asked: str | None) -> str:
    """The one asked for, or the file's; else refined for a network and wherever an input needs it."""
    offered = MODELS[problem.model].formulations
    needed = "refined" in offered and (problem.schema.is_tree or supply_tree.inputs_beyond_the_papers(problem))
    name = asked or problem.formulation or ("refined" if needed else "paper")
    if name == "paper" and has_purchasing_terms(problem):
        raise InputError("Suppliers' order costs and price breaks need the refined formulation.")
    if offered or name != "paper":
        MODELS[problem.model].formulation(name)
    return name


def built(problem: Problem, formulation: str, with_equations: bool = True) -> Block:
    builder = MODELS[problem.model].formulation(formulation).build
    model = builder(problem)
    for block in model.parts.values() if with_equations else ():
        add_equations(block)
    model.formulation, model.builder, model.start_is_stale = formulation, builder, False
    return model
