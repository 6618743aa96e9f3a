"""`backtest`: plan on the start of a history, and replay the rest."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from lotwise.backtests.comparison import split_periods
from lotwise.backtests.fixed_policy import caveats, replayed, sales_left_out
from lotwise.backtests.replanned import replanned
from lotwise.demand.averages.fitting import fitted
from lotwise.demand.sales import sales_of
from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.files.values.names import column_name
from lotwise.formulations.contracts import Method, Progress
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models.further_costs import refuse_further_costs
from lotwise.operations.keywords import PlanKeywords
from lotwise.policy.catalogue_targets import targets_for
from lotwise.policy.cost_planner import CostPlanner
from lotwise.policy.one_model import Settings
from lotwise.policy.planners import PolicySource
from lotwise.policy.workers import Pool
from lotwise.results.backtest import Backtest
from lotwise.solvers.models import MODELS, formulation_for
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.catalogue.reading import Catalogue, read_catalogue
from lotwise.tables.catalogue.todays_rules import read_todays_rules
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.sales import read_history
from lotwise.tables.problem.assembly import Source
from lotwise.tables.problem.drafts import read_draft
from lotwise.tables.problem.fitted_demand import draft_of, listed_names, problem_unit, with_demand
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import demand_weights, with_targets
from lotwise.tables.reader.options import CostAnswers
from lotwise.tables.reader.reading import Reading
from lotwise.tables.settings import PLAN_OPTIONS, settings_for


def _replanned(
    catalogue: Catalogue,
    targets: Targets,
    split: object,
    replan: int,
    against: object,
    pool: Pool,
    progress: Progress | None,
    seed: int,
) -> Backtest:
    reader = catalogue.reading.reader
    if catalogue.receipts is not None and not catalogue.history.periods.dates:
        raise InputError("A backtest with `receipts=` needs a history with dates.")
    if (discontinued := catalogue.problem.own_column("discontinued") > 0).any():
        # Today's statuses say nothing of when an item was dropped, and the other rules would go on buying it.
        catalogue.problem = catalogue.problem.with_columns(discontinued=0.0 * discontinued)
        reader.notes.append("The backtest buys discontinued items like any others, since they were still sold then.")
    targets = targets_for(catalogue, targets)
    rules = None if against is None else read_todays_rules(against, catalogue.problem, catalogue.reading)
    result = replanned(catalogue, targets, split, replan, rules, pool, progress, seed)
    result.warnings = list(dict.fromkeys([*result.warnings, *reader.notes, *catalogue.reading.as_warnings()]))
    result._inputs = tuple(reader.files)
    return result


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, list | tuple) and not value)


def _check_replanning(
    replan: int | None, tables: CatalogueOptions, against: object, policy: object, formulation: str | None
) -> None:
    if replan is None:
        for_plans = [name for name, value in (vars(tables) | {"against": against}).items() if not _is_unset(value)]
        if for_plans:
            raise InputError(
                f"`{for_plans[0]}=` is for a backtest of `plan`. Give `replan=` too, as with 1 for every period."
            )
    elif not isinstance(replan, int) or replan < 1:
        raise InputError(f"`replan=` must be a whole number of periods, 1 or more, not {replan}.")
    elif policy is not None or formulation not in (None, "refined"):
        raise InputError(
            "`replan=` runs `plan`, with the refined formulation. To set a policy beside it, give `against=`."
        )
    elif tables.firm is not None:
        raise InputError("`firm=` has no use in a backtest: firm lines are today's.")
    elif tables.horizon is not None:
        raise InputError("`horizon=` has no use in a backtest. Give it to plan, with `today=` for a past date.")
    elif tables.today is not None:
        raise InputError(
            "`today=` has no use in a backtest. `split=` says where it starts, and `until=` where it ends."
        )


@takes_options(*PLAN_OPTIONS)
def backtest(
    problem: Source | None = None,
    history: TableSource | None = None,
    *,
    split: object = None,
    policy: PolicySource | None = None,
    formulation: str | None = None,
    integer: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
    replan: int | None = None,
    against: PolicySource | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    **keywords: Unpack[PlanKeywords],
) -> Backtest:
    """Fit on the periods up to `split` (default: the first half), solve, and replay the rest.

    The problem gives the costs and the network, and needs no sites or demand of its own. With a `policy`, that is
    replayed instead, by default on every period. The history's options are those of `fit`, and the others of `solve`.

    With `replan`, `plan` is run every so many periods on the history up to then, and takes its own tables. `against`
    replays today's rules beside it: a policy, or a table of min and max. `seed` is for the lead times that are
    drawn from `receipts`.

    >>> import io, lotwise, pandas as pd
    >>> sales = pd.read_csv(io.StringIO(lotwise.example("sales-history")), comment="#")
    >>> costs = dict(lead_time=1, review_period=1, order_cost=15, holding_cost=0.02, backorder_cost=0, lost_sale_cost=0)
    >>> problem = {"defaults": costs | {"backorder_fraction": 1, "target_fill_rate": 0.95}}
    >>> run = backtest(problem, sales, site="store", period="week", quantity="units")
    >>> round(run.promised_fill_rate, 2), run.fill_rate > 0.92
    (0.95, True)
    """
    given_here = {"history": history, "replan": replan, "split": split, "against": against}
    others = {"policy": policy, "seed": seed, "workers": workers, "scheduler": scheduler}
    settings = settings_for("backtest", problem, {**given_here, **others, **keywords})
    problem, options = settings.problem, settings.options
    history, replan, split, against = map(options.get, given_here)
    pool = Pool(options.get("workers"), options.get("scheduler"))
    tables = grouped(CatalogueOptions, options)
    layout = grouped(HistoryOptions, options)
    answers = grouped(CostAnswers, options)
    reader = grouped(Reader, options)
    targets = grouped(Targets, options)
    _check_replanning(replan, tables, against, policy, formulation)
    if history is None or (problem is None and replan is None):
        raise InputError("backtest needs `history=`, and a problem or `replan=`.")
    if replan is not None or problem is None:
        catalogue = read_catalogue(problem, history, layout, tables, answers, reader)
        return _replanned(catalogue, targets, split, replan or 1, against, pool, progress, options.get("seed", 0))
    draft = draft_of(problem, read_draft({}, reader)) if isinstance(problem, Problem) else read_draft(problem, reader)
    reading = Reading(reader, answers, layout.dates)
    lines = read_history(history, layout, reading, listed_names(draft), problem_unit(draft))
    reading.refuse_unmet()
    last_fitted, first, last = split_periods(lines, split, policy is not None)
    fit, known = fitted(lines.within(-np.inf, last_fitted), reader, None)
    reader.notes = fit.warnings
    added = [column_name(name) for name in (*layout.carried, *(layout.constants or ()))]
    problem = with_demand(draft, fit.sites, lines.table.source, added)
    if not MODELS[problem.model].has_reorder_policy:
        raise InputError(
            f"backtest replays reorder points and order quantities, which the {problem.model} model does not choose."
        )
    refuse_further_costs(problem, "backtest")
    problem = with_targets(problem, targets)
    planner = CostPlanner(problem, formulation_for(problem, formulation))
    reader.notes = list(problem.notes)
    if policy is None:
        policy = planner.solve(Settings(Method.JOINT, planner.formulation, integer), pool, progress)
        planner.problem = replace(policy.problem or problem, rejected={})
        reader.notes = policy.warnings
    given = planner.predicted(policy, reader, as_simulated=False)
    given.exit_status = given.exit_status or getattr(policy, "exit_status", 0)
    sales = sales_of(lines, [], whole_lives=True, zeros_implied=known.zeros_implied)
    sales.first = known.first  # a series is not on sale before its launch
    weights = demand_weights(given.problem, targets if targets.given or targets.weigh_by else Targets(weigh_by="units"))
    result = replayed(given, planner.formulation, lines, sales, (last_fitted, first, last), weights)
    warnings = [*sales_left_out(given.problem, sales, first), *caveats(result, given.problem), *reader.notes]
    result.warnings, result._inputs = list(dict.fromkeys(warnings)), tuple(reader.files)
    return result
