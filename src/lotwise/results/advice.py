"""Whether a warehouse should order now, and why."""

from dataclasses import dataclass

import pandas as pd

from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report


@dataclass(kw_only=True, repr=False, eq=False)
class Advice(Report):
    """`indicator` is the RIF, and `units` says what would become of the batch and what each part adds to it."""

    order_now: bool
    indicator: float
    units: pd.DataFrame
    order_quantity: float | None = None  # only from a model, which may order several batches

    @property
    def reason(self) -> str:
        held, saved = self.units["cost"].iloc[:-1].sum(), -self.units["cost"].iat[-1]
        verdict = "order now" if self.order_now else "wait"
        what = f"{self.order_quantity:,g} units" if self.order_quantity else "a batch"
        link = ", so" if self.order_now == (self.indicator <= 0) else ", but your edits to the model say to"
        return (
            f"On arrival, {what} ordered now would cost {held:,.4g} a time unit to hold and save "
            f"{saved + 0:,.4g} in backorders{link} {verdict}."
        )

    def _content(self) -> dict[str, object]:
        content = {name: getattr(self, name) for name in ("order_now", "indicator", "reason", "units")}
        return content if self.order_quantity is None else content | {"order_quantity": self.order_quantity}

    def _view(self) -> View:
        facts = {"Indicator (RIF)": self.indicator, "Why": self.reason}
        chart = Chart("What the batch would do", "bars", self.units, ["units"], "Expected units")
        return View(
            "Order now" if self.order_now else "Do not order yet",
            facts,
            [Section("What the batch would do", self.units)],
            [chart],
        )
