"""How the forecast did on the history, beside a moving average."""

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.errors import ForecastErrors
from lotwise.demand.forecasting.sales_matrix import SalesMatrix, ratio, running_total

AVERAGED_OVER = 13.0  # weeks
_FEWEST_AVERAGED = 3  # periods


def record_of(
    history: SalesMatrix, trials: ForecastErrors, origins: np.ndarray, windows: np.ndarray, counts: np.ndarray
) -> pd.DataFrame:
    """For each series, in units: what was sold over its window from each origin, and the errors in forecasting that."""
    start = np.maximum(origins - max(round(history.periods_in(AVERAGED_OVER)), _FEWEST_AVERAGED), 0)
    totals, seen = running_total(np.nan_to_num(history.sold)), running_total(history.seen)
    ends = np.minimum(origins + windows[:, None], history.length)
    periods = np.take_along_axis(seen, ends, axis=1) - seen[:, origins]
    average = periods * ratio(totals[:, origins] - totals[:, start], seen[:, origins] - seen[:, start])
    weights = (counts & (origins + windows[:, None] <= history.length)) / windows[:, None]
    columns = {"sold": trials.sold}
    for prefix, expected in (("", trials.forecast), ("moving_average_", average)):
        columns |= {f"{prefix}error": np.abs(expected - trials.sold), f"{prefix}bias": expected - trials.sold}
    return pd.DataFrame({name: (values * weights).sum(axis=1) for name, values in columns.items()})
