"""The operations on a model that has a cost function to minimise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter

from lotwise.evaluation.prediction import priced, workspace_for
from lotwise.evaluation.simulation import Predicted
from lotwise.files.formats.text import Reader
from lotwise.files.problem.policies import policy_rows, read_policy, with_terms_of
from lotwise.formulations.contracts import Method, Status
from lotwise.formulations.errors import ConvergenceError, InputError, some
from lotwise.formulations.inputs.problem import PARTS, Policy, Problem, labels
from lotwise.formulations.models.policy_warnings import out_of_range, unreachable
from lotwise.formulations.models.supply_tree import UNCERTAINTY
from lotwise.formulations.pyomo_types import Block
from lotwise.planning.batches import record_failures, solve_catalogue
from lotwise.planning.one_model import Settings, solve_network
from lotwise.planning.workers import Pool, Progress
from lotwise.reports.comparison import Comparison
from lotwise.reports.rendering.cells import number
from lotwise.reports.result import Result, by_customers
from lotwise.solvers.models import MODELS
from lotwise.solvers.vectors.workspace import Workspace


def _warnings(result: Result, problem: Problem, settings: Settings) -> Iterator[str]:
    for cause in result._unfinished:
        yield f"{cause}. This policy meets the constraints, but a cheaper one may exist."
    yield from problem.notes
    if len(result.failures):
        for row in result.failures.head(10).itertuples():
            yield f"Item '{row.item}' was not solved: {row.message}"
        yield (
            f"The total cost leaves out {len(result.failures):,} of "
            f"{len(problem.items) + len(problem.rejected):,} items."
        )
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
    result.warnings = list(_warnings(result, problem, settings))
    result.sites, result.warehouses = by_customers(result.problem, result.sites, result.warehouses)
    return result


def _outside_bounds(space: Workspace, policy: Policy) -> str | None:
    """Why the formulation cannot price this policy, if it cannot."""
    for part, name in space.decisions:
        lowest = space.parts[part].roles.lowest[name]
        if (below := policy[part][name] < lowest).any():
            where = some(labels(space.model.problem.table(part)[below]))
            return (
                f"The policy's {name} is below {lowest[below].max():g} at {where}, where the "
                f"{space.model.formulation} formulation does not hold."
            )
    return None


def _taken_as_known(problem: Problem) -> Problem:
    """The problem as the simulator runs it, which takes each site's mean and deviation for the truth."""
    tables = {part: problem.table(part) for part in PARTS}
    return replace(
        problem,
        **{
            part: table.assign(**{name: 0.0 for name in UNCERTAINTY if name in table}) for part, table in tables.items()
        },
    )


@dataclass
class CostPlanner:
    """`model` is the user's Pyomo model, if that is what they gave."""

    problem: Problem
    formulation: str
    model: Block = None

    def solve(self, settings: Settings, pool: Pool, progress: Progress | None = None) -> Result:
        for name, value in (("starts", settings.starts), ("workers", pool.workers)):
            if value is not None and value < 1:
                raise InputError(f"`{name}=` must be 1 or more, not {value}.")
        problem, started = self.problem, perf_counter()
        if self.model is None and not problem.tied and (len(problem.items) > 1 or pool.scheduler):
            result = solve_catalogue(problem, settings, pool, progress)
        else:
            result = solve_network(problem, settings, self.model)
        result.seconds = result.seconds or perf_counter() - started
        return finished(result, problem, settings)

    def evaluate(self, policy: object, reader: Reader) -> Result:
        policy = policy_rows(policy, reader)
        problem = self.problem if self.model else with_terms_of(policy, self.problem, reader)
        space = Workspace(self.model) if self.model else workspace_for(problem, self.formulation)
        given = read_policy(policy, problem, space.decisions, reader)
        if cause := _outside_bounds(space, given):
            raise InputError(cause)
        result = priced(space, given, Method.GIVEN, Status.EVALUATED, self.model is not None)
        result = finished(result, problem, Settings(Method.GIVEN, self.formulation))
        result.warnings[:0] = dict.fromkeys(reader.notes)
        result._inputs += tuple(reader.files)
        return result

    def predicted(self, policy: object, reader: Reader, as_simulated: bool = True) -> Predicted:
        problem, left_out = self.problem, list(self.problem.rejected)
        exit_status = InputError.exit_status if left_out else 0
        if policy is None:
            policy = best = self.solve(Settings(Method.JOINT, self.formulation), Pool())
            problem, left_out, exit_status = (
                best.problem or problem,
                list(best.failures.get("item", [])),
                best.exit_status,
            )
        reader.notes += [f"Item '{item}' is left out; `lotwise solve` says why." for item in left_out[:10]]
        if (
            as_simulated
            and self.formulation == "refined"
            and any(problem.given(part, name).any() for part in PARTS for name in UNCERTAINTY)
        ):
            problem = _taken_as_known(problem)
            reader.notes.append(
                "The run and the prediction beside it take demand_mean and demand_sd for the truth, without the margin "
                "for what is not known. `lotwise backtest` tests that margin."
            )
        problem = with_terms_of(policy := policy_rows(policy, reader), problem, reader)
        space = workspace_for(problem, self.formulation)
        given = Predicted(problem, read_policy(policy, problem, space.decisions, reader), None, exit_status)
        if cause := _outside_bounds(space, given.policy):
            reader.notes.append(f"There is no prediction. {cause}")
            return given
        try:
            given.prediction = priced(space, given.policy, Method.GIVEN, Status.EVALUATED)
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
