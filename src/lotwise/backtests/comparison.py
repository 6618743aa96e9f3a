"""What every backtest shares: where it splits the history, and the spreadsheet rule beside the plan."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lotwise.backtests.accounts import Delivered, tuned_to
from lotwise.formulations.errors import InputError
from lotwise.tables.history.sales import History

NO_SAVING = "No safety factor gives the spreadsheet rule the same fill rate, so no saving on it is claimed."


def split_periods(history: History, split: object, has_policy: bool) -> tuple[int, int, int]:
    """The last period to fit on, and the first and last to replay."""
    periods, seen = history.periods, history.lines["period"]
    start, end = int(seen.min()), int(seen.max())
    start, end = start + (start in periods.partial), end - (end in periods.partial)
    if split is None and has_policy:
        return end, start, end
    last_fitted = (start + end + 1) // 2 - 1 if split is None else periods.number_of(split, "split", last=True)
    if not start < last_fitted < end:
        raise InputError(
            f"`split=` must leave two periods or more to fit on and one or more to replay. The history runs from "
            f"{periods.label(start)} to {periods.label(end)}."
        )
    return last_fitted, last_fitted + 1, end


class BesideTheRule:
    """`by_the_rule` replays the spreadsheet rule with its safety factor moved by so much from the `usual` one."""

    def __init__(
        self, own: Delivered, by_the_rule: Callable[[float], Delivered], usual: float, history: History
    ) -> None:
        if np.isnan(own.fill_rate):
            raise InputError(f"{history.table.source}: nothing was sold in the periods to replay.")
        self._usual, self._periods = usual, history.periods
        self.shift, tuned = tuned_to(own.fill_rate, by_the_rule)
        self.runs = {"": own, "baseline_": by_the_rule(0.0), "tuned_baseline_": tuned}  # by their columns' prefix

    def figures(self, first: int) -> dict[str, Any]:
        """As a `Backtest` takes them. `first` is the number of the first period that was replayed."""
        own = self.runs[""]
        periods = own.periods.copy()
        for prefix, run in self.runs.items():
            periods = periods.assign(**{prefix + name: run.periods[name] for name in run.periods if name != "demand"})
        periods.insert(0, "period", [self._periods.label(first + k) for k in range(len(periods))])
        return {
            "fill_rate": own.fill_rate,
            "total_cost": own.total_cost,
            "cost_by_kind": own.cost_by_kind,
            "average_stock": own.summary()["average_stock"],
            "stock_value": own.summary().get("stock_value"),
            "baseline": self.runs["baseline_"].summary() | {"safety_factor": self._usual},
            "tuned_baseline": self.runs["tuned_baseline_"].summary() | {"safety_factor": self._usual + self.shift},
            "periods": periods,
        }
