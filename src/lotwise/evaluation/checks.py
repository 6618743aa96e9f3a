"""Check the model's figures by simulation where a hub has few buyers, or one whose batches dwarf the others'.

The model takes a hub's demand for a smooth stream. A few large batches are not, and the waits that they cause differ
from one buyer to the next.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lotwise.evaluation.prediction import priced, workspace_for
from lotwise.evaluation.totals import by_node, constraints_of, costs_by_kind
from lotwise.formulations.contracts import Method, Status
from lotwise.formulations.errors import ConvergenceError, some
from lotwise.formulations.inputs.expansion import least_of
from lotwise.formulations.inputs.problem import (
    PARTS,
    Policy,
    Problem,
    decisions,
    has_other_distribution,
    labels,
    policy_for,
)
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.supply_tree import UNCERTAINTY, flows, parts_of
from lotwise.results.rendering.cells import number
from lotwise.results.result import Result
from lotwise.solvers import serial
from lotwise.solvers.rules.whole_batches import whole_batch_notes
from lotwise.tables.problem.policies import BY_SIMULATION

Measures = dict[str, np.ndarray]  # for each node of one item; `cost_noise` is for all, and only from simulation

MOST_CHECKED = 30  # items; more would take longer than the solve
_FEW_BUYERS, _DOMINANT = 4, 0.5  # or one buyer's share of the batches that the hub's units come in
# Beyond these, the model's figures are replaced. A policy in fractions of a unit is a study of the model and not yet
# a plan. A site that falls short there is named in a warning, and the policy is mended only if one falls far short.
_FILL_RATE_OFF, _COST_OFF = 0.01, 0.06
_SHORT_IN_FRACTIONS, _FAR_SHORT_IN_FRACTIONS, _COST_OFF_IN_FRACTIONS = 0.025, 0.06, 0.15
_SIMULATED = ("fill_rate", "average_stock", "backorders", "lost_sales", "order_rate", "delay")
_REPLICATIONS, _SEED, _FRESH_SEED = 8, (0, 21), (1, 21)
_CYCLES, _CUSTOMERS = 3000, 40_000  # of the slowest site, in a whole check
_MOST_EVENTS, _FEWEST_CYCLES = 3e6, 100
QUICK_SHARE, _FRESH_SHARE = 0.1, 4.0  # of a whole check


def doubtful_hubs(problem: Problem, policy: Policy) -> np.ndarray:
    """A mask over the nodes."""
    supplied, count = np.flatnonzero(problem.parent != OUTSIDE), len(problem.parent)
    flow = flows(problem)
    batches = flow * np.maximum(decisions(policy, "order_quantity"), flow * problem.by_node("review_period"))
    buyers, total = (np.bincount(problem.parent[supplied], each[supplied], count) for each in (np.ones(count), batches))
    largest = np.zeros(count)
    np.maximum.at(largest, problem.parent[supplied], batches[supplied])
    return (buyers > 0) & ((buyers <= _FEW_BUYERS) | (largest > _DOMINANT * total))


def doubtful_items(problem: Problem, result: Result) -> list[str]:
    if result.formulation != "refined" or not len(problem.hubs):
        return []
    doubtful, unknown_to_the_simulator = (
        problem.item_of_node[nodes]
        for nodes in (doubtful_hubs(problem, result._policy()), has_other_distribution(problem))
    )
    return [problem.items[k] for k in np.setdiff1d(doubtful, unknown_to_the_simulator)]


def taken_as_known(problem: Problem) -> Problem:
    """The problem as the simulator runs it, which takes each site's mean and deviation for the truth."""
    tables = {part: problem.table(part) for part in PARTS}
    margins = {part: {name: 0.0 for name in UNCERTAINTY if name in table} for part, table in tables.items()}
    return replace(problem, **{part: tables[part].assign(**margins[part]) for part in PARTS})


def has_margins(problem: Problem) -> bool:
    return any(problem.by_node(name).any() for name in UNCERTAINTY)


@dataclass
class Trial:
    """One item, what the model says of its policy, and the simulator to try that and other policies on."""

    problem: Problem
    policy: Policy
    predicted: Measures
    targets: np.ndarray  # the least fill rate that constraints ask of each node
    margin: np.ndarray  # what the fill rates lose by the allowance for what is not known
    _runs: dict[tuple[bytes, float], Measures | None] = field(default_factory=dict, init=False)

    @cached_property
    def _nameless(self) -> Problem:
        """Customers follow the sites' names alone, so that an item fares the same in any catalogue."""
        return replace(
            self.problem, **{part: self.problem.table(part).drop(columns="item", errors="ignore") for part in PARTS}
        )

    @property
    def whole(self) -> bool:
        return not np.any(decisions(self.policy, "reorder_point") % 1)

    def run(self, policy: Policy, share: float = 1.0) -> Measures | None:
        """The same customers every time, for a `share` of the usual length. None if the run would be too short."""
        key = np.append(decisions(policy, "order_quantity"), decisions(policy, "reorder_point")).tobytes(), share
        if key not in self._runs:
            self._runs[key] = self._exact(policy) or self._simulated(policy, share, _SEED)
        return self._runs[key]

    def reported(self, policy: Policy, run: Measures) -> Measures:
        """The run with its costs measured on other customers: a policy that was chosen on these looks too cheap."""
        if "cost_noise" not in run or (fresh := self._simulated(policy, _FRESH_SHARE, _FRESH_SEED)) is None:
            return run
        return self._costed(fresh | {name: run[name] for name in ("fill_rate", "noise")})

    def _costed(self, measures: Measures) -> Measures:
        return measures | {"cost": np.sum(list(costs_by_kind(self.problem, measures).values()), axis=0)}

    def _exact(self, policy: Policy) -> Measures | None:
        if not (serial.is_one_for_one(policy) and serial.is_poisson_chain(self.problem)):
            return None
        return self._costed(serial.exact_measures(self.problem, policy) | {"noise": np.zeros(len(self.margin))})

    def _simulated(self, policy: Policy, share: float, seed: tuple[int, ...]) -> Measures | None:
        from lotwise.solvers.simulation.experiment import interval  # Numba is slow to import
        from lotwise.solvers.simulation.reorder_policy import observed, system_for

        system = system_for(self._nameless, policy)
        slowest = system.sources["fixed_gap"] + system.sources["random_gap"]
        wanted = max(_CYCLES * system.cycle, _CUSTOMERS * min(slowest.max(), system.cycle))
        length = min(wanted, _MOST_EVENTS / system.event_rate - _REPLICATIONS * system.warm_up)
        if length < _FEWEST_CYCLES * system.cycle:
            return None
        horizon = share * length / _REPLICATIONS
        replications = observed(self.problem, system.replicate(horizon, seed, _REPLICATIONS), horizon)
        seen = replications.measures
        ratios = {
            name: np.hstack([interval(*seen.get((part, name), seen[part, "cost"])) for part in PARTS])
            for name in _SIMULATED
        }
        measures = {name: np.nan_to_num(values[0]) for name, values in ratios.items()}
        measures["fill_rate"] = (measures["fill_rate"] - self.margin).clip(0)
        measures["noise"] = np.nan_to_num(ratios["fill_rate"][1])
        measures["cost_noise"] = interval(replications.total)[1]
        return self._costed(measures)

    def check(self) -> Measures | None:
        """A run of the given policy. A quick one will do if it bears the model out even with its noise against it."""
        if (quick := self.run(self.policy, QUICK_SHARE)) is None:
            return None
        off, allowed = self._service_off(quick, _SHORT_IN_FRACTIONS)
        service_holds = (off + quick["noise"] < allowed)[self.problem.selling].all()
        return quick if service_holds and not self.cost_is_off(quick, share_of_allowed=0.5) else self.run(self.policy)

    def _service_off(self, run: Measures, in_fractions: float) -> tuple[np.ndarray, float]:
        """How far each fill rate is from the model's, and how far it may be. In fractions only a shortfall counts."""
        short = self.predicted["fill_rate"] - run["fill_rate"]
        return (np.abs(short), _FILL_RATE_OFF) if self.whole else (short, in_fractions)

    def sites_off(self, run: Measures, in_fractions: float = _SHORT_IN_FRACTIONS) -> np.ndarray:
        off, allowed = self._service_off(run, in_fractions)
        return self.problem.selling & (off > np.maximum(allowed, run["noise"]))

    def cost_is_off(self, run: Measures, share_of_allowed: float = 1.0) -> bool:
        allowed = _COST_OFF if self.whole else _COST_OFF_IN_FRACTIONS
        return bool(abs(run["cost"].sum() / self.predicted["cost"].sum() - 1) > share_of_allowed * allowed)

    def contradicts(self, run: Measures) -> bool:
        return bool(self.sites_off(run, _FAR_SHORT_IN_FRACTIONS).any()) or self.cost_is_off(run)


def trials_for(problem: Problem, result: Result, items: list[str]) -> list[Trial]:
    policy, trials = result._policy(), []
    predicted = {name: by_node(result, name) for name in (*_SIMULATED, "stockout_probability", "cost")}
    targets = np.concatenate([least_of(problem, part, "fill_rate", each_only=True) for part in parts_of(problem)])
    for item in items:
        own = problem.only([item])
        own_policy = policy_for(policy, problem, [item])
        nodes = problem.nodes_of([item])
        own, margin = replace(own, constraints=()), np.zeros(len(nodes))
        if has_margins(own):
            with suppress(ConvergenceError):
                known = priced(
                    workspace_for(taken_as_known(own), "refined"), own_policy, Method.GIVEN, Status.EVALUATED
                )
                margin = (by_node(known, "fill_rate") - predicted["fill_rate"][nodes]) * own.selling
        trials.append(Trial(own, own_policy, {k: v[nodes] for k, v in predicted.items()}, targets[nodes], margin))
    return trials


def with_simulated(problem: Problem, result: Result, runs: dict[str, tuple[Policy, Measures]]) -> Result:
    """The result with these items' policies, and their figures as the simulator found them."""
    columns = {name: by_node(result, name) for name in problem.schema.hub_measures}
    for item, (policy, run) in runs.items():
        nodes = problem.nodes_of([item])
        quantity, point = (decisions(policy, name) for name in ("order_quantity", "reorder_point"))
        columns["safety_stock"][nodes] += point - columns["reorder_point"][nodes]
        found = run | {"order_quantity": quantity, "reorder_point": point, "max_stock": quantity + point}
        found["stockout_probability"] = np.full(len(nodes), np.nan)  # the simulator does not count it
        for name in columns.keys() & found.keys():
            columns[name][nodes] = found[name]
    simulated = [item for item, (_, run) in runs.items() if "cost_noise" in run]
    columns[BY_SIMULATION] = np.isin(np.arange(len(problem.parent)), problem.nodes_of(simulated))
    count, of_sites = len(problem.sites), (*problem.schema.site_measures, BY_SIMULATION)
    tables = {
        "sites": result.sites.assign(**{name: columns[name][:count] for name in of_sites}),
        "warehouses": result.warehouses.assign(**{name: values[count:] for name, values in columns.items()}),
    }
    costs = {kind: float(cost.sum()) for kind, cost in costs_by_kind(problem, columns).items()}
    checked = replace(result, **tables, cost_by_kind=costs, total_cost=sum(costs.values()))
    if simulated:
        # Items may meet the same customers, so their errors are added up.
        checked.total_cost_half_width = float(sum(runs[item][1]["cost_noise"] for item in simulated))
        named = f" for {some(simulated)}" if "item" in problem.sites else ""
        checked._notes += (
            f"The figures{named} come from simulation. A hub there ships a few large batches, which the model's "
            "formulas do not follow closely.",
            *(note for item in simulated for note in whole_batch_notes(problem.only([item]), runs[item][0])),
        )
    if len(result.constraints):
        rows = constraints_of(problem, checked)
        keys = [name for name in ("name", "item", "site", "min", "max") if name in result.constraints]
        prices = rows[keys].merge(result.constraints.drop_duplicates(keys), how="left")["shadow_price"]
        checked.constraints = rows.assign(shadow_price=prices, binding=rows["binding"] | (prices.abs() > 0))
    return checked


def service_warning(trial: Trial, run: Measures) -> tuple[str, ...]:
    short = trial.sites_off(run) & (run["fill_rate"] < trial.predicted["fill_rate"])
    rates = zip(
        labels(trial.problem.nodes[short]), run["fill_rate"][short], trial.predicted["fill_rate"][short], strict=True
    )
    named = some(f"{name} ({found:.1%}, not {promised:.1%})" for name, found, promised in rates)
    return (f"In simulation, service is lower than these figures say at {named}.",) if named else ()


def cost_warning(trial: Trial, run: Measures) -> tuple[str, ...]:
    """For where the model's figures are kept although the simulator contradicts them."""
    if not trial.cost_is_off(run):
        return ()
    cost, stock = (
        f"{number(run[name].sum())}, not {number(trial.predicted[name].sum())}" for name in ("cost", "average_stock")
    )
    which = f" for item '{item}'" if (item := trial.problem.items[0]) else ""
    return (f"In simulation, the cost{which} is {cost}, and the average stock is {stock}.",)


def unchecked_warning(problem: Problem, policy: Policy) -> tuple[str, ...]:
    """Below a hub that lets orders pile up before it buys, the model can be far too hopeful."""
    risky = doubtful_hubs(problem, policy) & (decisions(policy, "reorder_point") < -1)
    if not (below := np.append(risky, False)[problem.parent]).any():
        return ()
    return (
        f"Service may be well under these figures at {some(labels(problem.nodes[below]))}. Their hub has few buyers "
        "and a reorder point under −1. Check them with `lotwise simulate`.",
    )


def _breaks_more_than_service(result: Result) -> bool:
    return not result.feasible and not result.constraints.query("not satisfied")["measure"].eq("fill_rate").all()


def checked(problem: Problem, result: Result, edited: bool = False, simulated_before: tuple[str, ...] = ()) -> Result:
    """A given policy's result. With an `edited` Pyomo model, which the simulator does not know, there is a warning."""
    items = doubtful_items(problem, result)
    if len(items) > MOST_CHECKED:
        return replace(result, _notes=(*result._notes, *unchecked_warning(problem, result._policy())))
    runs = {}
    warnings: tuple[str, ...] = ()
    for item, trial in zip(items, trials_for(problem, result, items) if items else (), strict=True):
        seems_short = (trial.predicted["fill_rate"] < trial.targets - 1e-6).any()
        run = trial.run(trial.policy) if seems_short or item in simulated_before else trial.check()
        if run is None:
            result._notes += unchecked_warning(trial.problem, trial.policy)
        elif edited:  # its costs may not be the simulator's
            result._notes += service_warning(trial, run)
        else:
            # A policy that was mended by simulation meets its targets there, and must not be called short of them.
            only_seems_short = seems_short and (run["fill_rate"] >= trial.targets).all()
            is_exact = "cost_noise" not in run
            if is_exact or trial.contradicts(run) or only_seems_short or item in simulated_before:
                runs[item] = trial.policy, trial.reported(trial.policy, run)
                warnings += service_warning(trial, run) + cost_warning(trial, run)
            else:
                result._notes += service_warning(trial, run)
    if not runs:
        return result
    simulated = with_simulated(problem, result, runs)
    if result.feasible and _breaks_more_than_service(simulated):  # as in a solve, whose mended policy would break them
        return replace(result, _notes=(*result._notes, *warnings))
    return simulated
