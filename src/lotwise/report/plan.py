"""What to buy from whom and what to move today, and the policy behind it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.formulations.errors import counted, some
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.pyomo_types import Block
from lotwise.report.workbook import plan_workbook
from lotwise.results.rendering.cells import money
from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report
from lotwise.results.result import Result, one_table

_LINE = ["item", "description", "name", "supplier", "quantity", "value", "reason"]
_POLICY = [
    "item",
    "name",
    "reorder_point",
    "order_quantity",
    "demand_mean",
    "fill_rate",
    "average_stock",
    "trend",
    "seasonal",
    "class",
]
_LIMIT = ["name", "item", "site", "supplier", "bound", "value", "cost", "saving", "lines_cut"]
_OF_LIMITS = "The cost is in shortages, holding and orders from today on. The saving is for one unit more of the bound."
_OF_THE_FORECAST = (
    "In units, for all items together. The parts add up to the demand. The workbook has each item and site."
)
_OF_THE_MONTHS = "Opening stock, plus what is received, less what is sold or expires, is the stock value at the end."
_OF_LEAD_TIMES = "The extra stock is the safety stock beyond what the stated times would need."
_NEXT_TO_NOTHING = 0.002  # of the cost; two searches may differ by as much
_ON_ONE_SCREEN = 12  # suppliers


@dataclass(frozen=True)
class ReportData:
    curve: pd.DataFrame
    fill_rate_today: float | None  # under today's min and max
    item_charts: dict[str, object]


def _worth(table: pd.DataFrame) -> str:
    return f", worth {money(table['value'].sum())}" if table["value"].notna().any() else ""


@dataclass(kw_only=True, repr=False, eq=False)
class Plan(Report):
    """The tables are DataFrames; see docs/how-to/plan.md."""

    today: str
    time_unit: str
    weighed_by: str
    promised_fill_rate: float | None
    total_cost: float
    cost_by_kind: dict[str, float]
    overall: dict[str, float]
    stock_value_today: float | None  # None without a stock list
    items_without_demand: int
    orders: pd.DataFrame
    purchase_orders: pd.DataFrame
    waiting: pd.DataFrame
    limits: pd.DataFrame
    held_back: dict[str, float]  # by the limits: lines, value and units_at_risk
    saving: float | None  # over the simple rule, where that meets the limits too
    gap: float | None  # None unless time ran out
    transfers: pd.DataFrame
    hurry: pd.DataFrame
    postpone: pd.DataFrame
    excess: pd.DataFrame
    lead_times: pd.DataFrame
    classes: pd.DataFrame
    cost_of_classes: dict[str, float] | None  # over one target for all: total_cost and stock_value
    schedule: pd.DataFrame = field(default_factory=pd.DataFrame)  # these three need a horizon
    months: pd.DataFrame = field(default_factory=pd.DataFrame)
    running_out: pd.DataFrame = field(default_factory=pd.DataFrame)
    sites: pd.DataFrame
    warehouses: pd.DataFrame
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)
    check: pd.DataFrame
    columns: pd.DataFrame
    unused_columns: pd.DataFrame
    assumptions: list[str]
    accuracy: pd.DataFrame
    keys: pd.DataFrame  # for export and push
    _forecast: Callable[[], pd.DataFrame]
    _report_data: Callable[[], ReportData]

    _order_model: Callable[[Result | None], Block]
    _policy_problem: Callable[[], Problem]

    def order_model(self, policy: Result | None = None) -> Block:
        """Today's orders as a Pyomo model, with `buy`, `ship` and `move`. `lotwise.solve` makes a plan of it again.

        `policy` is a result that replaces the plan's own policy, such as that of `solve(build_model(plan))`.
        """
        return self._order_model(policy)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """Each item's coming demand at each site, with a range and its parts. Change `demand`, and give it back."""
        return self._forecast()

    @property
    def stock_value(self) -> float | None:
        """What the average stock is worth under the plan."""
        return self.overall.get("stock_value")

    @property
    def purchases(self) -> pd.DataFrame:
        return self.orders[self.orders["supplied_by"].isna()]

    @property
    def shipments(self) -> pd.DataFrame:
        return self.orders[self.orders["supplied_by"].notna()]

    def _content(self) -> dict[str, object]:
        names = (
            "today check time_unit weighed_by promised_fill_rate stock_value stock_value_today total_cost cost_by_kind "
            "items_without_demand orders purchase_orders waiting limits held_back saving gap transfers hurry "
            "postpone excess lead_times classes cost_of_classes schedule months running_out sites warehouses "
            "columns unused_columns assumptions keys accuracy forecast"
        )
        totals = {"purchase_value": self.purchases["value"].sum(), "shipment_value": self.shipments["value"].sum()}
        failures = {"failures": self.failures} if len(self.failures) else {}
        return (
            {"formulation": "refined"}
            | {name: getattr(self, name) for name in names.split()}
            | totals
            | self.overall
            | failures
        )

    def _service(self) -> str:
        if self.promised_fill_rate is None:
            return "No item has any demand."
        text = f"The plan meets {self.promised_fill_rate:.1%} of demand from stock, by {self.weighed_by}"
        other = "units" if self.weighed_by == "value" else "value"
        rate = self.overall.get(f"fill_rate_by_{other}")
        return text + ("." if rate is None else f" ({rate:.1%} by {other}).")

    def _held_back(self) -> str:
        binding = self.limits[self.limits["lines_cut"] > 0]
        names = (
            some(binding["name"][binding["sense"] == "max"].unique(), 3)
            or some(binding["name"].unique(), 3)
            or "the limits"
        )
        lines, risk = counted(int(self.held_back["lines"]), "line is", "lines are"), self.held_back["units_at_risk"]
        if risk < 0.5:
            return f"Today {lines} cut by {names}, at little risk until the next order."
        return (
            f"Today's orders fall short of that: {lines} cut by {names}, and about {risk:,.0f} more units may be short."
        )

    def _limits(self) -> pd.DataFrame:
        """Those that bind come first."""
        cut = [
            some((f"{line['item']} from {line['from']:,g} to {line['to']:,g}" for line in lines), 20)
            for lines in self.limits["cut"]
        ]
        return self.limits.assign(cut=cut).sort_values("binds", ascending=False, kind="stable", ignore_index=True)

    @property
    def summary(self) -> dict[str, str]:
        """The answer in words, by topic."""
        summary = {"Service": self._service()}
        if self.held_back["lines"] > 0:
            summary["Service"] += f" {self._held_back()}"
        if self.stock_value is not None:
            today = "" if self.stock_value_today is None else f" Today's is worth {money(self.stock_value_today)}."
            summary["Stock"] = f"It holds stock worth {money(self.stock_value)} on average.{today}"
        if more := self.cost_of_classes:
            stock = "" if np.isnan(more["stock_value"]) else f", with {money(more['stock_value'])} more in stock"
            summary["Classes"] = (
                f"The targets by class cost {money(more['total_cost'])} more a {self.time_unit} than one "
                "target for all "
                f"at the same service{stock}."
                if more["total_cost"] > _NEXT_TO_NOTHING * self.total_cost
                else "The targets by class cost next to nothing over one target for all at the same service."
            )
        if self.stock_value_today is None:
            return summary | {"Orders": "With no stock list, this is the policy alone. --stock adds today's orders."}
        purchases, suppliers = self.purchases, self.purchase_orders["supplier"].count()
        whom = f" from {counted(suppliers, 'supplier')}" if suppliers else ""
        summary["Buy"] = (
            f"Buy {counted(len(purchases), 'line')}{whom}{_worth(purchases)}."
            if len(purchases)
            else "Buy nothing today."
        )
        if self.saving and self.saving >= 0.5:
            summary["Buy"] += f" Solving the lines together saves about {money(self.saving)} over a simple rule."
        moves = [f"Ship {counted(len(self.shipments), 'line')} to branches{_worth(self.shipments)}."] * bool(
            len(self.shipments)
        )
        moves += [f"Transfer {counted(len(self.transfers), 'line')}{_worth(self.transfers)}."] * bool(
            len(self.transfers)
        )
        summary |= {"Move": " ".join(moves)} if moves else {}
        if len(self.excess):
            unsold = self.excess["value"][~self.excess["sells"]].sum()
            of_which = f" Of that, {money(unsold)} does not sell." if unsold > 0 else ""
            summary["Excess"] = (
                f"Stock is above the plan in {counted(len(self.excess), 'place')}{_worth(self.excess)}.{of_which}"
            )
        if len(self.postpone):
            summary["Put off"] = (
                f"Put off or cancel {counted(len(self.postpone), 'open order')}{_worth(self.postpone)}."
            )
        if len(self.months):
            lines, short = counted(len(self.schedule), "line"), len(self.running_out)
            summary["Ahead"] = f"Expect to buy {lines} up to {self.months['month'].iat[-1]}{_worth(self.schedule)}."
            summary["Ahead"] += f" {counted(short, 'item')} will run out before any order can come." * bool(short)
        return summary

    def _accuracy(self) -> str:
        overall = self.accuracy.iloc[0]
        if np.isnan(overall["error"]):
            return "The history is too short to try the forecast on."
        return (
            "Over each item's lead time and review period, "
            f"past forecasts were off by {overall['error']:.0%} of sales, "
            f"with a bias of {overall['bias']:+.0%}. A 13-week moving average was off by "
            f"{overall['moving_average_error']:.0%}, with a bias of {overall['moving_average_bias']:+.0%}."
        )

    def _forecast_of_all(self) -> pd.DataFrame:
        totals = self.forecast.drop(columns=["item", "name", "low", "high"]).groupby("period", sort=False).sum()
        return totals.loc[:, totals.any()].reset_index()

    def policy(self) -> pd.DataFrame:
        return one_table(self.sites, self.warehouses, pd.DataFrame()) if len(self.sites) else pd.DataFrame()

    def _columns_taken(self) -> list[str]:
        rows = self.columns.itertuples()
        taken: dict[str, list[str]] = {}
        for row in rows:
            taken.setdefault(row.file.rpartition("/")[2], []).append(f"{row.column} = {row.taken_for}")
        return [f"{file}: {', '.join(pairs)}" for file, pairs in taken.items()]

    def _columns_unused(self) -> list[str]:
        by_file = self.unused_columns.groupby("file", sort=False)["column"]
        return [f"{Path(file).name}: {', '.join(columns)}" for file, columns in by_file]

    def _to_check(self) -> list[str]:
        lines = []
        for row in self.check.itertuples():
            place = ", ".join(filter(None, (row.file and Path(row.file).name, row.row and f"row {row.row}")))
            subject = " at ".join(filter(None, (row.item, row.name if row.name != "site" else None)))
            lead = f"{subject} ({place})" if subject and place else subject or place
            lines.append(f"{lead}: {row.reason}" if lead else row.reason)
        return lines

    def _view(self) -> View:
        policy = Section("Policy", self.policy(), _POLICY, listed=self.stock_value_today is None)
        sections = [
            Section("Orders", self.orders, _LINE, listed=False),
            Section("Purchases by supplier", self.purchase_orders, most=_ON_ONE_SCREEN),
            Section(
                "Limits that bind", self._limits()[lambda rows: rows["binds"].astype(bool)], _LIMIT, most=_ON_ONE_SCREEN
            ),
        ]
        sections += [
            Section("The months ahead", self.months),
            Section("Lead times", self.lead_times, most=_ON_ONE_SCREEN),
        ]
        notes = {
            "Columns taken": self._columns_taken(),
            "Columns not used": self._columns_unused(),
            "Assumed": self.assumptions,
        }
        sections = [policy] if self.stock_value_today is None else sections
        return View(f"Plan for {self.today}", {}, sections, [], self.summary, notes, checks=self._to_check())

    def _page(self, document: dict[str, Any] | None) -> str:
        """The item charts have the forecast already, and its rows would be most of the file."""
        return super()._page(document and {key: value for key, value in document.items() if key != "forecast"})

    def _workbook(self) -> bytes:
        return plan_workbook(self, self.summary, self._to_check(), self._limits())

    def _briefing(self) -> tuple[View, list[str]]:
        report_data, summary = self._report_data(), self.summary
        if report_data.fill_rate_today is not None:
            summary["Service"] += f" Today's min and max would meet about {report_data.fill_rate_today:.0%}."
        charts = []
        if len(report_data.curve) and self.stock_value is not None:
            marks = {"The plan": (self.stock_value, self.promised_fill_rate)}
            marks |= {"Today": (self.stock_value_today, report_data.fill_rate_today)} if self.stock_value_today else {}
            note = f"Each point is the cheapest plan for that service, by {self.weighed_by}."
            charts.append(
                Chart("Stock value against service", "curve", report_data.curve, ["fill_rate"], note=note, marks=marks)
            )
        if len(by_supplier := self.purchase_orders.dropna(subset=["supplier", "value"]).head(_ON_ONE_SCREEN)):
            charts.append(
                Chart("What to buy from whom", "bars", by_supplier[["supplier", "value"]], ["value"], "Value")
            )
        if len(self.months):
            note = "Spending is what is ordered in the month. Stock is at its end."
            series = ["spending", "stock_value"]
            charts.append(
                Chart("The months ahead", "bars", self.months[["month", *series]], series, "Value", note=note)
            )
        click = "Click an item to see its sales, its forecast and its stock."
        sections = [
            Section("Purchases", self.purchases, _LINE, note=click),
            Section("Suppliers that wait", self.waiting),
            Section(
                "Limits", self._limits(), [*_LIMIT, "binds", "cut"], note=_OF_LIMITS, folded=not self.held_back["lines"]
            ),
            Section("Transfers", self.transfers),
            Section("Excess", self.excess, ["item", "description", "name", "quantity", "value", "reason"]),
            Section("Shipments", self.shipments, _LINE, folded=True),
            Section("Orders to hurry", self.hurry, folded=True),
            Section("Orders to put off or cancel", self.postpone, folded=True),
            Section("The months ahead", self.months, note=_OF_THE_MONTHS),
            Section("Running out", self.running_out, note="No order can come in time for these."),
            Section("Purchases to expect", self.schedule, folded=True),
            Section("Lead times", self.lead_times, note=_OF_LEAD_TIMES),
            Section("Classes", self.classes, folded=not self.cost_of_classes),
            Section("Policy", self.policy(), _POLICY, folded=self.stock_value_today is not None, note=click),
            Section("Forecast", self._forecast_of_all(), folded=True, note=_OF_THE_FORECAST),
            Section(
                "Forecast accuracy", self.accuracy.fillna({"item": "All items"}), folded=True, note=self._accuracy()
            ),
            Section("Items not solved", self.failures),
            Section("Assumptions", pd.DataFrame({"assumption": self.assumptions}), folded=True),
            Section(
                "Columns not used",
                self.unused_columns.assign(file=lambda rows: [Path(file).name for file in rows["file"]]),
                folded=True,
            ),
        ]
        title, checks = f"Plan for {self.today}", self._to_check()
        return View(
            title, {}, sections, charts, summary, item_charts=report_data.item_charts, checks=checks
        ), self.warnings
