"""The operations on a model that has a cost function to minimise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter

from pyomo.environ import Objective

from lotwise.evaluation.checks import checked, doubtful_items, has_margins, taken_as_known
from lotwise.evaluation.prediction import priced, workspace_for
from lotwise.evaluation.simulation import Predicted
from lotwise.evaluation.totals import overall_figures
from lotwise.files.formats.text import Reader
from lotwise.formulations.contracts import Method, Progress, Status
from lotwise.formulations.errors import ConvergenceError, InputError, some
from lotwise.formulations.inputs.problem import PARTS, Policy, Problem, decisions, labels
from lotwise.formulations.modelling.replacements import has_own_formulas, what_does_not_follow
from lotwise.formulations.models.least_points import free_waiting_notes
from lotwise.formulations.models.policy_warnings import out_of_range, unreachable
from lotwise.formulations.models.purchasing import has_purchasing_terms, with_purchasing_costs
from lotwise.formulations.models.supply_tree import parts_of
from lotwise.formulations.notices import Notice, NoticeKind
from lotwise.formulations.pyomo_types import Block
from lotwise.policy.batches import solve_catalogue
from lotwise.policy.by_prices import solve_by_prices, suits_prices
from lotwise.policy.choices import choices_as_they_stand, solve_with_choices
from lotwise.policy.merging import as_listed, in_order_of_names, record_failures
from lotwise.policy.one_model import Settings, Start, joint_result, solve_network
from lotwise.policy.purchasing import best_purchasing
from lotwise.policy.simulation_repair import repaired_by_simulation
from lotwise.policy.workers import Pool
from lotwise.results.comparison import Comparison
from lotwise.results.rendering.cells import number
from lotwise.results.result import Result, by_customers
from lotwise.solvers.models import MODELS
from lotwise.solvers.rules.stopping import stopping_warnings
from lotwise.solvers.vectors.workspace import Workspace
from lotwise.tables.problem.policies import policy_rows, read_policy, simulated_items, with_terms_of

_FAILURES_NAMED = 3


def _warnings(result: Result, problem: Problem, settings: Settings) -> Iterator[str]:
    for cause in result._unfinished:
        yield f"{cause}. This policy meets the constraints, but a cheaper one may exist."
    yield from _stopping(result.problem or problem, result._policy())
    yield from dict.fromkeys(result._notes)
    yield from problem.notes
    if settings.method == Method.JOINT and settings.formulation == "refined" and not problem.nobody_waits_on_purpose:
        yield from free_waiting_notes(problem)
    if len(result.failures):
        for row in result.failures.head(_FAILURES_NAMED).itertuples():
            yield Notice.of(NoticeKind.ITEM_NOT_SOLVED, item=row.item, cause=row.message)
        total = len(problem.items) + len(problem.rejected)
        yield Notice.of(NoticeKind.ITEMS_LEFT_OUT, count=len(result.failures), total=total)
    if not result.feasible:
        broken = result.constraints[~result.constraints["satisfied"]]
        yield (
            f"This policy breaks {len(broken):,} of {len(result.constraints):,} bounds: "
            f"{some(broken['name'].unique())}."
        )
    yield from unreachable(result.constraints)
    for item, (best, other) in list(result._elsewhere.items())[:5]:
        which = f" for item '{item}'" if item else ""
        yield (
            f"Another start ended at a different local optimum{which}, with objective {number(other, 7)} against "
            f"{number(best, 7)} here. More may exist; --starts tries further ones."
        )
    problem = result.problem or problem
    packed = any((problem.given(part, "pack_size", 1.0) != 1).any() for part in PARTS)
    if packed and not settings.integer and settings.method == Method.JOINT:
        yield "pack_size takes effect only with --integer; these quantities are not in whole packs."
    yield from out_of_range(result.sites, result._hubs)
    yield from MODELS[problem.model].formulation(settings.formulation).warnings(problem, result.sites, result._hubs)


def finished(result: Result, problem: Problem, settings: Settings) -> Result:
    """The result with its warnings, and its rows where users look for them."""
    if result.failures.empty:
        record_failures(result, problem, {})
    result.problem = problem.only(result.sites["item"].unique()) if len(result.failures) else problem
    if MODELS[problem.model].has_reorder_policy and (len(problem.items) > 1 or problem.nobody_waits_on_purpose):
        result.overall = overall_figures(result.problem, result)
    result.warnings = list(_warnings(result, problem, settings))
    result.sites, result.warehouses = by_customers(result.problem, result.sites, result.warehouses)
    return result


def _stopping(problem: Problem, policy: Policy) -> list[str]:
    return stopping_warnings(problem, policy) if MODELS[problem.model].has_reorder_policy else []


def checked_as_listed(
    space: Workspace, policy: Policy, edited: bool = False, simulated_before: tuple[str, ...] = ()
) -> Result:
    """A given policy's result. The simulator sees the rows in the order that a solve gives it."""
    problem = space.model.problem
    result = priced(space, policy, Method.GIVEN, Status.EVALUATED, edited)
    if edited or not doubtful_items(problem, result):
        return checked(problem, result, edited)
    ordered = in_order_of_names(problem)
    return as_listed(checked(ordered, as_listed(result, ordered), simulated_before=simulated_before), problem)


def _outside_bounds(space: Workspace, policy: Policy) -> str | None:
    """Why the formulation cannot price this policy, if it cannot."""
    for part, name in space.decisions:
        lowest = space.parts[part].roles.lowest[name]
        below = policy[part][name] < lowest
        if name == "reorder_point" and space.model.formulation == "refined":
            below &= (policy[part][name] != -1) | ((policy[part]["order_quantity"] != 1) & (part == "sites"))
        if below.any():
            where = some(labels(space.model.problem.table(part)[below]))
            return (
                f"The policy's {name} is below {lowest[below].max():g} at {where}, where the "
                f"{space.model.formulation} formulation does not hold."
            )
    return None


def _under(policy: object, problem: Problem, reader: Reader) -> Problem:
    """The problem with the policy's terms, and with the prices that its batches reach."""
    problem = with_terms_of(policy, problem, reader)
    if not has_purchasing_terms(problem):
        return problem
    given = read_policy(policy, problem, [(part, "order_quantity") for part in parts_of(problem)], reader.afresh())
    return with_purchasing_costs(problem, decisions(given, "order_quantity"))


def _left_out_of_a_run(model: Block) -> Iterator[str]:
    objectives = model.component_data_objects(Objective, active=True)
    edits = {
        "the formulas, hooks or inputs that you replaced": has_own_formulas(model),
        "your own objective": any(each.expr is not model.total_cost for each in objectives),
    }
    for edit in filter(edits.get, edits):
        yield f"The run and the prediction beside it have the problem's own costs, and leave out {edit}."


@dataclass
class CostPlanner:
    """`model` is the user's Pyomo model, if that is what they gave."""

    problem: Problem
    formulation: str
    model: Block = None

    def _first_result(
        self, problem: Problem, settings: Settings, pool: Pool, progress: Progress | None, start: Start | None
    ) -> Result:
        """By the way that suits the problem's structure."""
        if suits_prices(problem, settings):
            shares_nothing = problem.most_service is None and all(limit.over == "each" for limit in problem.constraints)
            if shares_nothing and start is None:
                return solve_catalogue(problem, replace(settings, by_prices=True), pool, progress)
            if result := solve_by_prices(problem, settings, pool, progress, start):
                return result
            settings = replace(settings, by_prices=False)
        if problem.most_service is not None:
            raise InputError("With this many totals or means, `budget=` needs `fill_rate=` too.")
        if start is not None:
            return joint_result(problem, settings, start=start)
        if not problem.tied and (len(problem.items) > 1 or pool.scheduler):
            return solve_catalogue(problem, settings, pool, progress)
        return solve_network(problem, settings)

    def _refined_result(
        self, problem: Problem, settings: Settings, pool: Pool, progress: Progress | None, start: Start | None
    ) -> Result:
        ordered = in_order_of_names(problem)
        result = self._first_result(ordered, settings, pool, progress, start)
        solved = ordered.only(result.sites["item"].unique()) if len(result.failures) else ordered
        if settings.simulate and len(solved.hubs):
            joint = settings.method == Method.JOINT
            result = (
                repaired_by_simulation(solved, result, settings.integer, settings.deadline)
                if joint
                else checked(solved, result)
            )
        return as_listed(result, problem)

    def solve(
        self, settings: Settings, pool: Pool, progress: Progress | None = None, start: Start | None = None
    ) -> Result:
        """`start` carries what one point of a sweep has found on to the next."""
        for name, value in (("starts", settings.starts), ("workers", pool.workers)):
            if value is not None and value < 1:
                raise InputError(f"`{name}=` must be 1 or more, not {value}.")
        problem, started = self.problem, perf_counter()
        if self.model is not None:
            result = checked(problem, solve_with_choices(problem, settings, self.model), edited=True)
            result._notes += tuple(what_does_not_follow(self.model))
        elif settings.formulation != "refined":
            result = self._first_result(problem, settings, pool, progress, start)
        elif has_purchasing_terms(problem):
            solve = partial(self._refined_result, settings=settings, pool=pool, progress=progress, start=None)
            result = best_purchasing(problem, solve, settings.deadline)
            problem = result.problem or problem
        else:
            result = self._refined_result(problem, settings, pool, progress, start)
        result.seconds = result.seconds if settings.method != Method.JOINT else perf_counter() - started
        return finished(result, problem, settings)

    def evaluate(self, policy: object, reader: Reader) -> Result:
        policy = policy_rows(policy, reader)
        problem = self.problem if self.model else _under(policy, self.problem, reader)
        with choices_as_they_stand(self.model) as notes:
            space = Workspace(self.model) if self.model else workspace_for(problem, self.formulation)
            given = read_policy(policy, problem, space.decisions, reader)
            if cause := _outside_bounds(space, given):
                raise InputError(" ".join([cause, *_stopping(problem, given), "`lotwise simulate` can run it."]))
            result = checked_as_listed(space, given, self.model is not None, simulated_items(policy, problem))
        result._notes += (*notes, *what_does_not_follow(self.model)) if self.model else ()
        result = finished(result, problem, Settings(Method.GIVEN, self.formulation))
        result.warnings[:0] = dict.fromkeys(reader.notes)
        result._inputs += tuple(reader.files)
        return result

    def predicted(self, policy: object, reader: Reader, as_simulated: bool = True) -> Predicted:
        problem, left_out = self.problem, list(self.problem.rejected)
        exit_status = InputError.exit_status if left_out else 0
        if policy is None:
            policy = best = self.solve(Settings(Method.JOINT, self.formulation), Pool())
            problem = best.problem or problem
            left_out = list(best.failures.get("item", []))
            exit_status = best.exit_status
        reader.notes += [f"Item '{item}' is left out; `lotwise solve` says why." for item in left_out[:10]]
        if as_simulated and self.formulation == "refined" and has_margins(problem):
            problem = taken_as_known(problem)
            reader.notes.append(
                "The run and the prediction beside it take demand_mean and demand_sd for the truth, without the margin "
                "for what is not known. `lotwise backtest` tests that margin."
            )
        problem = _under(policy := policy_rows(policy, reader), problem, reader)
        space = workspace_for(problem, self.formulation)
        given = Predicted(problem, read_policy(policy, problem, space.decisions, reader), None, exit_status)
        reader.notes += _stopping(problem, given.policy)
        if self.model is not None:
            reader.notes += _left_out_of_a_run(self.model)
        if cause := _outside_bounds(space, given.policy):
            reader.notes.append(f"There is no prediction. {cause}")
            return given
        try:
            given.prediction = checked_as_listed(space, given.policy, simulated_before=simulated_items(policy, problem))
            reader.notes += given.prediction._notes
        except ConvergenceError:
            reader.notes.append("There is no prediction: the model finds no steady state for this policy.")
        return given

    def compare(
        self, settings: Settings, pool: Pool, progress: Progress | None, seed: int, precision: float
    ) -> Comparison:
        return self.against_heuristic(self.solve(settings, pool, progress), pool)

    def against_heuristic(self, joint: Result, pool: Pool) -> Comparison:
        settings = Settings(Method.HEURISTIC, joint.formulation)
        comparison = Comparison(
            joint=joint,
            heuristic=None,
            warnings=list(joint.warnings),
            _inputs=joint._inputs,
            exit_status=joint.exit_status,
        )
        try:
            heuristic = comparison.heuristic = self.solve(settings, pool)
        except ConvergenceError as error:
            comparison.breakdown = str(error)
            comparison.warnings.insert(0, str(error))
            return comparison
        if self.model is not None and has_own_formulas(self.model):
            comparison.warnings.append(
                "The heuristic knows nothing of the formulas, hooks or inputs that you replaced, "
                "so that is a part of the saving."
            )
        if len(heuristic.failures):
            comparison.warnings += [
                f"Heuristic: {warning}" for warning in heuristic.warnings if warning not in joint.warnings
            ]
        if not heuristic.feasible:
            repaired = self.solve(replace(settings, method=Method.REPAIRED), pool)
            if repaired.feasible:
                comparison.repaired = repaired
            else:
                comparison.warnings.insert(
                    0,
                    (
                        "The heuristic's policy breaks constraints that higher reorder points cannot "
                        "mend, so its cost is no benchmark."
                    ),
                )
        return comparison
