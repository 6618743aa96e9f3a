"""What a policy promised, beside what it delivered on sales that it never saw."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import pandas as pd

from lotwise.formulations.contracts import DECISIONS
from lotwise.formulations.inputs.problem import labels
from lotwise.results.rendering.cells import heading, money, number
from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report
from lotwise.results.result import one_table

_BRIEF = [
    "item",
    "name",
    *DECISIONS,
    "promised_fill_rate",
    "fill_rate",
    "missed",
    "baseline_fill_rate",
    "average_stock",
    "predicted_cost",
    "cost",
]
# Fill rates are the same service if they differ by less than this, and by less than this share of what is unmet.
_SAME_SERVICE, _SAME_SHORTFALL = 0.002, 0.2


def saving_on(other: dict[str, float], fill_rate: float, total_cost: float) -> float | None:
    allowed = max(min(_SAME_SERVICE, _SAME_SHORTFALL * (1 - fill_rate)), 1e-4)
    if abs(other["fill_rate"] - fill_rate) > allowed or not other["total_cost"]:
        return None
    return 1 - total_cost / other["total_cost"]


def _stock(figures: dict[str, float]) -> str:
    if "stock_value" in figures:
        return f"with stock worth {money(figures['stock_value'])}"
    return f"with {number(figures['average_stock'])} units in stock"


@dataclass(kw_only=True, repr=False, eq=False)
class Backtest(Report):
    """Overall fill rates are weighted by demand, and costs are for one period.

    `baseline` is the spreadsheet rule as it stands, and `tuned_baseline` that rule at the same delivered fill rate.
    """

    model: str
    formulation: str
    split: str | None  # the last period that was fitted on; None if a given policy was replayed on all
    period: str
    fill_rate: float
    promised_fill_rate: float | None
    total_cost: float
    predicted_cost: float | None
    average_stock: float
    cost_by_kind: dict[str, float]
    baseline: dict[str, float]
    tuned_baseline: dict[str, float]
    sites: pd.DataFrame
    warehouses: pd.DataFrame = field(default_factory=pd.DataFrame)
    periods: pd.DataFrame
    stock_value: float | None = None
    replan: int | None = None  # periods between plans
    weighed_by: str | None = None
    share_left_out: float = 0.0  # of demand, from series that no plan had yet seen sell
    against: dict[str, float] | None = None  # today's rules
    assumptions: list[str] = field(default_factory=list)
    _curve: Callable[[], pd.DataFrame] | None = None  # of the spreadsheet rule, at other safety factors

    @property
    def saving(self) -> float | None:
        """What the policy saves on the tuned baseline, as a share of its cost. None unless both serve alike."""
        return saving_on(self.tuned_baseline, self.fill_rate, self.total_cost)

    def _verdict(self, other: dict[str, float]) -> str:
        if (saving := saving_on(other, self.fill_rate, self.total_cost)) is None:
            if self.fill_rate > other["fill_rate"] and self.total_cost < other["total_cost"]:
                return "so this policy served better and cost less."
            return "which is not the same service, so the costs cannot be compared."
        return f"so this policy is {abs(saving):.1%} {'cheaper' if saving >= 0 else 'dearer'}."

    def _content(self) -> dict[str, object]:
        names = (
            "model formulation split period fill_rate promised_fill_rate total_cost predicted_cost average_stock "
            "cost_by_kind baseline tuned_baseline saving sites warehouses periods"
        )
        sometimes = ("stock_value", "replan", "weighed_by", "share_left_out", "against", "assumptions")
        return {
            name: getattr(self, name) for name in (*names.split(), *(name for name in sometimes if getattr(self, name)))
        }

    def _summary(self) -> dict[str, str]:
        first, last = self.periods["period"].iloc[[0, -1]]
        unseen = ", which the plan never saw" if self.split else ""
        by = f" by {self.weighed_by}" if self.weighed_by else ""
        promise = "" if self.promised_fill_rate is None else f", against a promise of {self.promised_fill_rate:.1%}"
        predicted = "" if self.predicted_cost is None else f", against a prediction of {number(self.predicted_cost)}"
        summary = {
            "Service": (
                f"From {first} to {last}{unseen}, {self.fill_rate:.1%} of demand{by} was met from stock{promise}."
            ),
            "Cost": f"It cost {number(self.total_cost)} a {self.period}{predicted}, {_stock(self._own())}.",
        }
        if today := self.against:
            summary["Against today's rules"] = (
                f"Today's rules met {today['fill_rate']:.1%} {_stock(today)}, and cost {number(today['total_cost'])}, "
                f"{self._verdict(today)}"
            )
        summary["Against the spreadsheet rule"] = (
            f"The spreadsheet rule met {self.baseline['fill_rate']:.1%} for "
            f"{number(self.baseline['total_cost'])}. Tuned with hindsight to "
            f"{self.tuned_baseline['fill_rate']:.1%}, it cost {number(self.tuned_baseline['total_cost'])}, "
            f"{self._verdict(self.tuned_baseline)}"
        )
        return summary

    def _own(self) -> dict[str, float]:
        names = ("fill_rate", "stock_value", "total_cost", "average_stock")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _side_by_side(self) -> pd.DataFrame:
        rows = {
            "Promised": {"fill_rate": self.promised_fill_rate, "total_cost": self.predicted_cost},
            "Delivered": self._own(),
            **({"Today's rules": self.against} if self.against else {}),
            "Spreadsheet rule": self.baseline,
            "Spreadsheet rule, tuned": self.tuned_baseline,
        }
        methods = pd.DataFrame(rows.values(), dtype=float)[list(self._own())]
        methods.insert(0, "policy", list(rows))
        return methods

    def _over_time(self, title: str, name: str, axis: str) -> Chart:
        others = {"tuned_baseline_": "Spreadsheet, tuned", "against_": "Today's rules", "baseline_": "Spreadsheet"}
        shown = [prefix for prefix in others if prefix + name in self.periods]
        labelled = {name: "The plan"} | {
            prefix + name: others[prefix] for prefix in shown if prefix != "baseline_" or len(shown) == 1
        }
        return Chart(
            title, "lines", self.periods[["period", *labelled]].rename(columns=labelled), list(labelled.values()), axis
        )

    def _charts(self) -> list[Chart]:
        worst = self.sites.dropna(subset="fill_rate")
        worst = worst[worst["missed"] > 0].nlargest(12, "missed") if self.replan else worst.nsmallest(12, "fill_rate")
        rates = pd.DataFrame(
            {"site": labels(worst), "fill_rate": worst["fill_rate"], "promised": worst["promised_fill_rate"]}
        )
        if self.replan:
            axis = f"Demand not met from stock, in all, by {self.weighed_by}"
            of_the_worst = Chart(
                "Where most was missed", "bars", rates[["site"]].assign(missed=worst["missed"]), ["missed"], axis
            )
        else:
            of_the_worst = Chart(
                "The worst sites", "gaps", rates, ["fill_rate", "promised"], "Demand met from stock, %"
            )
        kinds = pd.DataFrame({"kind": map(heading, self.cost_by_kind), "cost": self.cost_by_kind.values()})
        stock = ("stock_value", "Value at unit cost") if self.stock_value else ("average_stock", "Units")
        return [
            self._over_time("Stock over time", *stock),
            self._over_time("Demand not met from stock", "unmet", "Units"),
            *([of_the_worst] if len(rates) else []),
            Chart("Cost by kind", "bars", kinds, ["cost"], f"Cost per {self.period}"),
        ]

    def _view(self) -> View:
        ranked = self.sites.sort_values(
            "missed" if self.replan else "fill_rate", ascending=not self.replan, kind="stable"
        )
        worst_first = one_table(ranked, self.warehouses, pd.DataFrame())
        sections = [
            Section("Sites, the worst first", worst_first, _BRIEF, listed=not self.replan, folded=bool(self.replan)),
            Section("Overall", self._side_by_side()),
            Section("Periods", self.periods, listed=False, folded=True),
        ]
        title = (
            f"Backtest of a plan made every {self.replan} {self.period}s"
            if self.replan
            else f"{self.model.capitalize()}: backtest"
        )
        title = title.replace(f"every 1 {self.period}s", f"every {self.period}")
        return View(title, {}, sections, self._charts(), self._summary(), {"Assumed": self.assumptions})

    def _briefing(self) -> tuple[View, list[str]]:
        view = self._view()
        if not (self._curve and self.stock_value):
            return view, self.warnings
        marks = {"The plan": (self.stock_value, self.fill_rate)}
        marks |= {"Today": (self.against["stock_value"], self.against["fill_rate"])} if self.against else {}
        note = "The line is the spreadsheet rule at other safety factors. Up and to the left is better."
        curve = Chart("Stock value against service", "curve", self._curve(), ["fill_rate"], note=note, marks=marks)
        return replace(view, charts=[curve, *view.charts]), self.warnings
