"""`plan`: from a stock system's exports to today's orders."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.formats.writing import write_atomically
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.contracts import Progress, announce
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import has_other_distribution
from lotwise.operations.keywords import PlanKeywords
from lotwise.policy.catalogue_targets import targets_for
from lotwise.policy.for_the_forecast import policy_for
from lotwise.policy.workers import Pool
from lotwise.report.assembly import plan_of
from lotwise.report.plan import Plan
from lotwise.supply.real_times import as_of_today
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.catalogue.reading import read_catalogue
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.problem.assembly import Source
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.reader.options import CostAnswers
from lotwise.tables.settings import PLAN_OPTIONS, RunSettings, settings_for, settings_text


@takes_options(*PLAN_OPTIONS)
def plan(
    problem: Source | None = None,
    history: TableSource | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    save_settings: str | PathLike[str] | None = None,
    **keywords: Unpack[PlanKeywords],
) -> Plan:
    """What to buy from whom and what to move today, for the demand that is coming.

    Every table is a path, a DataFrame or a list of rows, and its columns are recognised by their usual names. The
    `problem` is optional. It may be a settings file, whose [plan] gives any keyword that you leave out, and
    `save_settings` writes such a file. Without `stock` the result is the policy alone. The
    history's options are those of `fit`, and the targets, `workers` and `scheduler` those of `solve`.

    >>> sales = [{"SKU": "007", "Week": week, "Qty": 10} for week in range(1, 31)]
    >>> items = [{"SKU": "007", "Unit Cost": 4, "Pack Size": 24, "Lead Time Days": 14}]
    >>> monday = plan(history=sales, items=items, stock=[{"SKU": "007", "On Hand": 3}], fill_rate=0.95)
    >>> monday.orders[["item", "quantity"]].values.tolist()
    [['007', 48.0]]
    """
    settings = settings_for(
        "plan", problem, {"history": history, "workers": workers, "scheduler": scheduler, **keywords}
    )
    return planned_with(settings, progress, save_settings)


def planned_with(settings: RunSettings, progress: Progress | None, save_settings: str | PathLike[str] | None) -> Plan:
    options = settings.options
    if "history" not in options:
        raise InputError("plan needs `history=`, a table of sales, or a settings file that names one.")
    text = None if save_settings is None else settings_text(settings, Path(save_settings))
    tables, layout = grouped(CatalogueOptions, options), grouped(HistoryOptions, options)
    answers = grouped(CostAnswers, options)
    reader = grouped(Reader, options)
    announce(progress, "Reading")
    catalogue = read_catalogue(settings.problem, options["history"], layout, tables, answers, reader)
    targets = targets_for(catalogue, grouped(Targets, options))
    if has_other_distribution(catalogue.problem).any():
        reader.notes.append(
            "`distribution` shapes the policy. Today's orders still take the forecast's errors as gamma."
        )
    catalogue, lead_times = as_of_today(catalogue)
    pool = Pool(options.get("workers"), options.get("scheduler"), progress)
    policy = policy_for(catalogue, targets, catalogue.today, pool, reader.notes, is_last_use=True)
    policy = replace(policy, lead_times=lead_times)
    announce(progress, "Deciding today's orders")
    result = plan_of(catalogue, policy, targets, reader.notes, pool)
    if text and save_settings:
        write_atomically(Path(save_settings), text.encode())
    return result
