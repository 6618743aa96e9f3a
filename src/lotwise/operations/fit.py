"""`fit`: a sites table from sales history, with warnings where the history does not suit the model."""

from typing import Unpack

from lotwise.demand.averages.fitting import fitted
from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.errors import InputError, suggest
from lotwise.operations.keywords import HistoryKeywords
from lotwise.results.fit import Fit
from lotwise.solvers.models import MODELS
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.sales import read_history
from lotwise.tables.reader.options import Answers
from lotwise.tables.reader.reading import Reading


@takes_options(HistoryOptions, Answers, Reader)
def fit(history: TableSource, *, model: str = "two-echelon", **keywords: Unpack[HistoryKeywords]) -> Fit:
    """Each site's demand for each item, with how far it can be trusted, from a file or a DataFrame of sales.

    `missing` is "unobserved" or "zero", and by default follows from the kind of history. `returns` is "net" or
    "ignore". `every` adds dates up by "day", "week", "month", "quarter" or "year", and `dates` is "dmy", "mdy" or
    "ymd". `where` keeps rows, as in {"type": "sale"}, and `since` and `until` keep periods. `count` takes each row as
    one unit. `carry` and `constants` add columns. With a `forecast` column, the deviation is that of its errors.
    The warnings are for `model`.

    >>> import pandas as pd
    >>> sales = pd.DataFrame({"store": "North", "week": [1, 2, 3, 4], "units": [8, 12, 9, 11]})
    >>> fit(sales, site="store", period="week", quantity="units").sites["demand_mean"].tolist()
    [10.0]
    """
    layout = grouped(HistoryOptions, keywords)
    answers = grouped(Answers, keywords)
    reader = grouped(Reader, keywords)
    if model not in MODELS:
        raise InputError(f"`model=` cannot be '{model}'.{suggest(model, MODELS)}")
    reading = Reading(reader, answers, layout.dates)
    lines = read_history(history, layout, reading)
    reading.refuse_unmet()
    result, _ = fitted(lines, reader, model)
    result.sites = result.sites.reset_index(drop=True)
    return result
