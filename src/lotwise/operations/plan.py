"""`plan`: from a stock system's exports to today's orders."""

from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import keywords_for
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError
from lotwise.planning.ahead.policy import planned_for, targets_for
from lotwise.planning.ahead.summary import plan_of
from lotwise.planning.workers import Pool
from lotwise.reports.plan import Plan
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.catalogue.reading import read_catalogue
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.problem.assembly import Source
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.reader.options import CostAnswers


@keywords_for(tables=CatalogueOptions, layout=HistoryOptions, answers=CostAnswers, targets=Targets, reader=Reader)
def plan(
    problem: Source | None = None,
    history: TableSource | None = None,
    *,
    tables: CatalogueOptions,
    layout: HistoryOptions,
    answers: CostAnswers,
    targets: Targets,
    workers: int | None = None,
    progress: Progress | None = None,
    reader: Reader,
) -> Plan:
    """What to buy from whom and what to move today, for the demand that is coming.

    Every table is a path, a DataFrame or a list of rows, and its columns are recognised by their usual names. The
    `problem` is optional, and may hold no more than defaults. Without `stock` the result is the policy alone. The
    history's options are those of `fit`, and the targets those of `solve`.

    >>> sales = [{"SKU": "007", "Week": week, "Qty": 10} for week in range(1, 31)]
    >>> items = [{"SKU": "007", "Unit Cost": 4, "Pack Size": 24, "Lead Time Days": 14}]
    >>> monday = plan(history=sales, items=items, stock=[{"SKU": "007", "On Hand": 3}], fill_rate=0.95)
    >>> monday.orders[["item", "quantity"]].values.tolist()
    [['007', 48.0]]
    """
    if history is None:
        raise InputError("plan needs `history=`, a table of sales.")
    catalogue = read_catalogue(problem, history, layout, tables, answers, reader)
    targets = targets_for(catalogue, targets)
    planned = planned_for(catalogue, targets, catalogue.today, Pool(workers), reader.notes, progress)
    result = plan_of(catalogue, planned, targets, reader.notes)
    result._inputs = tuple(reader.files)
    return result
