"""The table of models. Adding one means a formulation, a heuristic and an entry here."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.fields import Schema
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models import (
    policy_warnings,
    production,
    redistribution,
    refined,
    service_level,
    shared_information,
    single_site,
    two_echelon,
)
from lotwise.solvers import heuristics
from lotwise.solvers.heuristics import marginal_savings
from lotwise.solvers.heuristics import production as production_heuristic
from lotwise.solvers.heuristics import redistribution as redistribution_heuristic
from lotwise.solvers.heuristics import service_level as service_level_heuristic
from lotwise.solvers.heuristics import single_site as single_site_heuristic
from lotwise.solvers.heuristics import two_echelon as two_echelon_heuristic


@dataclass(frozen=True)
class Formulation:
    """A way to write a model in Pyomo, and what to warn of, given the sites' and the hubs' measures."""

    build: Callable[[Problem], Any]
    cautions: Callable[[Problem, pd.DataFrame, pd.DataFrame], Iterable[str]]
    near_heuristic: bool = True  # whether the heuristic's policy is close enough for a warm start


@dataclass(frozen=True)
class Model:
    """`simulator` names a module of `solvers.simulation`, which is slow to import.

    A model with no formulations is a rule: it has nothing to optimise, and is judged by simulation.
    """

    schema: Schema
    formulations: Mapping[str, Formulation]
    heuristic: Callable[[Problem, float], heuristics.Attempt]
    simulator: str
    add_columns: Callable[[Problem, pd.DataFrame, pd.DataFrame], None] | None = None

    def formulation(self, name: str) -> Formulation:
        if not self.formulations:
            raise InputError(
                "This model is a reorder rule, with no Pyomo model. Use solve, compare, simulate or reorder."
            )
        if name not in self.formulations:
            raise InputError(f"This model has no formulation '{name}'.{suggest(name, self.formulations)}")
        return self.formulations[name]


MODELS: dict[str, Model] = {
    "single-site": Model(
        single_site.SCHEMA,
        {
            "paper": Formulation(single_site.build, policy_warnings.refinable),
            "refined": Formulation(refined.build_single_site, policy_warnings.refined, near_heuristic=False),
        },
        single_site_heuristic.run,
        "reorder_policy",
    ),
    "two-echelon": Model(
        two_echelon.SCHEMA,
        {
            "paper": Formulation(two_echelon.build, policy_warnings.refinable),
            "refined": Formulation(refined.build_two_echelon, policy_warnings.refined, near_heuristic=False),
        },
        two_echelon_heuristic.run,
        "reorder_policy",
    ),
    "production": Model(
        production.SCHEMA,
        {"paper": Formulation(production.build, policy_warnings.reorder_policy)},
        production_heuristic.run,
        "production",
        production_heuristic.add_cost_of_uncertainty,
    ),
    "redistribution": Model(
        redistribution.SCHEMA,
        {"paper": Formulation(redistribution.build, policy_warnings.redistribution)},
        redistribution_heuristic.run,
        "redistribution",
        redistribution_heuristic.add_saving,
    ),
    "service-level": Model(
        service_level.SCHEMA,
        {"paper": Formulation(service_level.build, policy_warnings.service_level, near_heuristic=False)},
        service_level_heuristic.run,
        "service_level",
    ),
    "shared-information": Model(shared_information.SCHEMA, {}, marginal_savings.run, "shared_information"),
}
