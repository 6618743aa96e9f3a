"""Where the simulator contradicts the model, or the model cannot see a better way to run a hub, mend the policy.

A few other policies for the hubs are tried. Under each, the sites' reorder points are moved until the simulator gives
them the service that the plan meant them to have. The cheapest is kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import time

import numpy as np

from lotwise.evaluation import checks
from lotwise.evaluation.checks import QUICK_SHARE, Measures, Trial
from lotwise.formulations.contracts import Status
from lotwise.formulations.inputs.problem import PARTS, Policy, Problem, decisions, policy_of
from lotwise.formulations.models.supply_tree import flows
from lotwise.results.result import Result
from lotwise.solvers import serial
from lotwise.solvers.decomposition.coordinator import PROVEN_GAP
from lotwise.solvers.rules.stopping import lowest_safe_points

_QUICK_RUNS, _FULL_RUNS, _LAST_RAISES = 4, 8, 8
_WORTH_A_CHANGE, _WORTH_LEAVING_THE_OPTIMUM = 0.01, 0.08  # of the cost; the second, where the model's figures hold
_MOST_SURPLUS, _AIM_PAST, _LONGER = 1.0, 0.02, 1.6  # in the log of what is unmet; and a factor on each further step
_FEW_UNITS = 10
_NEAR_ENOUGH = 0.003  # a fill rate this little over what is wanted is left
_PASSING_MAY_COST = 1.15  # times the cycle costs of separate batches, for passing them on to be worth a trial
_BATCH_SIZES = (1.05, 1.3)  # times the economic one, since uncertainty makes the best batch larger
_FINEST = 1e-3  # the simulator keeps positions on a grid only if quantities are multiples of this


@dataclass(frozen=True)
class _Option:
    quantity: np.ndarray
    point: np.ndarray


@dataclass(frozen=True)
class _Tried:
    option: _Option
    run: Measures
    cost: float  # with a charge for any service that it lacks
    serves: bool  # whether it meets every target


class _SimulationRepair:
    def __init__(self, trial: Trial, whole: bool) -> None:
        self.trial, self.problem, self.whole = trial, trial.problem, whole
        self.own = _Option(*(decisions(trial.policy, name) for name in ("order_quantity", "reorder_point")))
        self.flow, predicted = flows(self.problem), trial.predicted
        # About what one more unit in r adds to a fill rate.
        slope = np.nan_to_num(predicted["stockout_probability"]).clip(0.01, 1) * predicted["order_rate"] / self.flow
        rounding = whole * slope.clip(0, 0.1) + 1e-4
        unmet = np.maximum(1 - predicted["fill_rate"], 1e-4)
        self.at_target = at_target = predicted["fill_rate"] - 1.5 * rounding < trial.targets
        self.wanted = np.where(at_target, trial.targets, predicted["fill_rate"] - np.minimum(rounding, unmet) / 2)
        self.wanted = np.where(self.problem.selling, self.wanted, trial.targets).clip(0, 0.9995 - trial.margin)
        self.at_target |= ~self.problem.selling
        self.reach = unmet / np.maximum(slope, 1e-12)  # the rise in r that cuts what is unmet to about a third

    def policy(self, option: _Option) -> Policy:
        return policy_of(self.problem, option.quantity, option.point)

    def _in_packs(self, quantity: float, nodes: np.ndarray) -> float:
        packs = self.problem.by_node("pack_size", 1.0)[nodes]
        step = np.lcm.reduce(np.maximum(packs, 1).astype(int)) if self.whole else _FINEST
        least = self.problem.by_node("min_order_quantity")[nodes].max()
        return float(max(round(quantity / step), np.ceil(least / step), 1) * step)

    def _with_hub(self, option: _Option, hub: int, batch: float | None, quantity: float, wait: float) -> _Option:
        """The hub buys as soon as it owes anything. Its buyers take this `batch`, and allow for the further `wait`."""
        buyers = self.problem.parent == hub
        changed = _Option(option.quantity.copy(), option.point.copy())
        changed.quantity[buyers] = option.quantity[buyers] if batch is None else batch
        changed.quantity[hub] = quantity
        changed.point[hub] = -1.0 if self.whole else -min(1.0, quantity)
        further = self.flow[buyers] * (wait - self.trial.predicted["delay"][hub])
        changed.point[buyers] += np.round(further) if self.whole else further
        return changed

    def _in_step(self, option: _Option, hub: int) -> Iterator[_Option]:
        """A hub that buys whole batches of its buyers' holds no part of one. If it buys just one, it holds nothing."""
        problem, flow = self.problem, self.flow
        buyers = np.flatnonzero(problem.parent == hub)
        lead_time = problem.by_node("lead_time")[hub]
        order, holding = problem.by_node("order_cost"), problem.by_node("holding_cost")
        up_to = np.concatenate([problem.orders_up_to(part) for part in PARTS])
        group = np.append(buyers, hub)
        if problem.selling[hub]:
            return
        ordering, held = (order[buyers] + order[hub]) @ flow[buyers], holding[buyers].sum()
        apart = np.sqrt(2 * order * flow * holding)[group].sum()
        if np.sqrt(2 * ordering * held) <= _PASSING_MAY_COST * apart:
            for size in _BATCH_SIZES:
                batch = self._in_packs(size * np.sqrt(2 * ordering / held), group)
                takes_any_amount = up_to[hub] or (up_to[buyers].any() and problem.by_node("review_period")[hub] > 0)
                own = self._in_packs(batch * _FINEST, group[-1:]) if takes_any_amount else batch
                yield self._with_hub(option, hub, batch, own, lead_time)
        if len(buyers) == 1 and not up_to[group].any():
            batch = self._in_packs(option.quantity[buyers[0]], group)
            if (count := round(option.quantity[hub] / batch)) > 1:
                yield self._with_hub(option, hub, batch, count * batch, lead_time / count)

    def others(self, option: _Option, hub: int, contradicted: bool) -> Iterator[_Option]:
        if contradicted and option.point[hub] < -1:
            yield self._with_hub(option, hub, None, option.quantity[hub], self.trial.predicted["delay"][hub] / 2)
        yield from self._in_step(option, hub)

    def _shortfall(self, run: Measures) -> np.ndarray:
        """The log of what is unmet over what may be. It falls about evenly as r rises."""
        return np.log(np.maximum(1 - run["fill_rate"], 1e-5) / (1 - self.wanted)).clip(-_MOST_SURPLUS) * (
            self.wanted > 0
        )

    def _lacking(self, run: Measures) -> np.ndarray:
        """The shortfall at sites that must make it up: those held at a target, and any other that fell under one."""
        return self._shortfall(run).clip(0) * (self.at_target | (run["fill_rate"] < self.trial.targets))

    def _tried(self, option: _Option, share: float) -> _Tried | None:
        safe = lowest_safe_points(self.problem, self.policy(option), self.whole)
        option = _Option(option.quantity, np.maximum(option.point, safe))
        run = self.trial.run(self.policy(option), share)
        return None if run is None else self._judged(option, run)

    def _judged(self, option: _Option, run: Measures) -> _Tried:
        """A site under its target is charged for the stock that it lacks, and ever more the further under it is."""
        lacking = self._lacking(run)
        charge = self.problem.by_node("holding_cost") * self.reach @ lacking
        return _Tried(option, run, float(run["cost"].sum() * (1 + (lacking**2).sum() / 10) + charge), not lacking.any())

    def _next_points(self, tried: list[_Tried]) -> np.ndarray:
        """Between the nearest points on either side of the service wanted, or else by ever longer steps."""
        points = np.array([each.option.point for each in tried])
        shortfalls = np.array([self._shortfall(each.run) for each in tried])
        now, short, columns = points[-1], shortfalls[-1], np.arange(points.shape[1])
        across = ((shortfalls > 0) != (short > 0)) & ((points - now) * short > 0)
        other = np.where(across, np.abs(points - now), np.inf).argmin(axis=0)
        with np.errstate(all="ignore"):
            share = np.clip((short + _AIM_PAST) / (short - shortfalls[other, columns]), 0.15, 0.9)
        longer = self.reach * (short + _AIM_PAST) * _LONGER ** (len(tried) - 1)
        step = np.where(across.any(axis=0), share * (points[other, columns] - now), longer)
        if self.whole:  # up by at least a unit; down only to a point that is not known to fall short
            room = np.where(across.any(axis=0), points[other, columns] - now + 1, -np.inf)
            step = np.where(short > 0, np.ceil(step), np.minimum(np.maximum(np.ceil(step - 0.5), room), 0))
        near = tried[-1].run["fill_rate"] < self.wanted + _NEAR_ENOUGH
        return np.where((self.wanted == 0) | ((short <= 0) & (near | ~self.problem.selling)), now, now + step)

    def _cheaper_neighbours(self, best: _Tried, share: float) -> list[_Tried]:
        """Where no target binds, a unit more or less in r may cost less."""
        free = self.problem.selling & ~self.at_target & (self.reach < _FEW_UNITS)
        steps = (-1, 1) if self.whole and free.any() else ()
        found = [self._tried(_Option(best.option.quantity, best.option.point + step * free), share) for step in steps]
        return [each for each in found if each and (each.run["fill_rate"] >= self.trial.targets).all()]

    def tuned(self, option: _Option, runs: int, share: float) -> _Tried | None:
        """Every site's r is moved at once. In a full run, a policy that meets the targets comes before any other."""
        tried: list[_Tried] = []
        while len(tried) < runs and (this := self._tried(option, share)):
            tried.append(this)
            option = _Option(option.quantity, self._next_points(tried))
            if any(np.array_equal(option.point, each.option.point) for each in tried):
                break

        for raises in range(_LAST_RAISES if share == 1 and tried and not any(each.serves for each in tried) else 0):
            short = self._lacking(tried[-1].run)
            step = (short > 0) * self.reach * (short + 0.1) * _LONGER ** (raises + 1)
            raised = _Option(option.quantity, tried[-1].option.point + (np.ceil(step) if self.whole else step))
            tried += [this] if short.any() and (this := self._tried(raised, share)) else []

        def rank(each: _Tried) -> tuple[bool, float]:
            return share == 1 and not each.serves, each.cost

        return min([*tried, *self._cheaper_neighbours(min(tried, key=rank), share)], key=rank) if tried else None

    def repaired_by_simulation(self, run: Measures, deadline: float) -> tuple[Policy, Measures] | None:
        """None if the model's own policy and figures can stand."""
        contradicted = self.trial.contradicts(run)
        first = self.tuned(self.own, _QUICK_RUNS, QUICK_SHARE) if contradicted else None
        best = first = first or self._judged(self.own, run)
        doubtful = checks.doubtful_hubs(self.problem, self.trial.policy)
        first_hub = len(self.problem.sites)
        worth = _WORTH_A_CHANGE if self.whole or contradicted else _WORTH_LEAVING_THE_OPTIMUM
        for hub in (first_hub + hub for level in reversed(self.problem.tree.levels) for hub in level):
            for option in (
                list(self.others(best.option, hub, contradicted)) if doubtful[hub] and time() < deadline else ()
            ):
                tried = self.tuned(option, _QUICK_RUNS, QUICK_SHARE)
                if tried and tried.cost < min(best.cost, (1 - worth) * first.cost):
                    best = tried
        final = None if best is first else self.tuned(best.option, _FULL_RUNS, 1.0)
        if not (final and final.serves and final.cost < first.cost):
            own = self.tuned(first.option, _FULL_RUNS, 1.0) if contradicted else None
            final = min(filter(None, (final, own)), key=lambda each: (not each.serves, each.cost)) if own else None
        if final is None:
            return None
        policy = self.policy(final.option)
        return policy, self.trial.reported(policy, final.run)


def _known_optimum(trial: Trial, whole: bool) -> tuple[Policy, Measures] | None:
    if not (whole and serial.has_known_optimum(trial.problem)):
        return None
    run = trial.run(policy := serial.best_policy(trial.problem))
    if run is None or (run["fill_rate"] < trial.targets).any():
        return None
    ordering = trial.problem.by_node("order_cost") @ run["order_rate"]  # the most that another policy could save
    return (policy, run) if ordering <= PROVEN_GAP * run["cost"].sum() else None


def repaired_by_simulation(problem: Problem, result: Result, whole: bool, deadline: float) -> Result:
    """A solve's result. Where a mended policy would break a constraint, the model's stands, with a warning."""
    items = checks.doubtful_items(problem, result)
    if not items or len(items) > checks.MOST_CHECKED:
        return checks.checked(problem, result)
    runs: dict[str, tuple[Policy, Measures]] = {}
    proved = 0
    for item, trial in zip(items, checks.trials_for(problem, result, items), strict=True):
        best = _known_optimum(trial, whole)
        if best and checks.with_simulated(problem, result, runs | {item: best}).feasible:
            runs[item], proved = best, proved + 1
            continue
        if time() > deadline or (run := trial.check()) is None:
            result._notes += checks.unchecked_warning(trial.problem, trial.policy)
            continue
        better = _SimulationRepair(trial, whole).repaired_by_simulation(run, deadline)
        if better and checks.with_simulated(problem, result, runs | {item: better}).feasible:
            runs[item] = better
        else:
            result._notes += checks.service_warning(trial, run) + checks.cost_warning(trial, run)
    if not runs:
        return result
    status = (Status.OPTIMAL if proved == len(problem.items) else Status.FEASIBLE).value
    status = result.status if result.status == Status.PARTIAL else status
    return replace(
        checks.with_simulated(problem, result, runs), status=status, continuous_cost=None, gap=None, _elsewhere={}
    )
