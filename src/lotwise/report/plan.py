"""What to buy from whom and what to move today, and the policy behind it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.formats.documents import FORMAT, TOO_LARGE
from lotwise.formulations.errors import counted, some
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.pyomo_types import Block
from lotwise.report.page import LIMIT, ReportData, plan_page
from lotwise.report.workbook import plan_workbook
from lotwise.results.rendering.cells import money
from lotwise.results.rendering.view import Section, View
from lotwise.results.report import Report, plain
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
_OF_A_LINE = [
    "item", "description", "name", "supplied_by", "supplier", "from", "to", "quantity", "unit_cost", "due_date",
    "pack_size", "min_order_quantity", "min_order_value", "price_break",
]  # fmt: skip
_OF_A_POLICY = [
    "item", "name", "supplied_by", "order_rule", "review_period", "pack_size", "order_quantity", "reorder_point",
    "lost_sales", "backorders",
]  # fmt: skip
_MOST_ROWS_CARRIED = 16_000  # of the policy
_NEXT_TO_NOTHING = 0.002  # of the cost; two searches may differ by as much
_ON_ONE_SCREEN = 12  # suppliers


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
    _forecast: Callable[[np.ndarray | None], pd.DataFrame]  # of the items in a mask, or of all
    _forecast_of_all: Callable[[], pd.DataFrame]
    _items_in_files: np.ndarray  # a mask of those whose forecast is written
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
        return self._forecast(None)

    def _forecast_in_files(self) -> pd.DataFrame:
        return self.forecast if self._items_in_files.all() else self._forecast(self._items_in_files)

    def _forecast_left_out(self) -> list[str]:
        if (kept := self._items_in_files).all():
            return []
        return [
            f"The forecast here is for the {kept.sum():,} of {len(kept):,} items that matter most. "
            "In Python, plan.forecast has all."
        ]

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
            "columns unused_columns assumptions keys accuracy"
        )
        totals = {"purchase_value": self.purchases["value"].sum(), "shipment_value": self.shipments["value"].sum()}
        failures = {"failures": self.failures} if len(self.failures) else {}
        return (
            {"formulation": "refined"}
            | {name: getattr(self, name) for name in names.split()}
            | {"forecast": self._forecast_in_files()}
            | ({"forecast_note": left_out[0]} if (left_out := self._forecast_left_out()) else {})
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
                "Limits that bind", self._limits()[lambda rows: rows["binds"].astype(bool)], LIMIT, most=_ON_ONE_SCREEN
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

    def _without_folders(self, texts: list[str]) -> list[str]:
        """A page or a workbook may be sent on, and its reader has no use for the sender's folders."""
        files = {*self._inputs, *self.columns["file"].str.partition(", sheet ").get(0, ())}
        for file in sorted(files, key=len, reverse=True):
            texts = [text.replace(file, Path(file).name) for text in texts]
        return texts

    def _carried_by_its_page(self) -> dict[str, Any]:
        """What `export`, `push` and `--policy` read. For a large plan that would be most of the file."""
        if len(self.sites) + len(self.warehouses) > _MOST_ROWS_CARRIED:
            return {"format": FORMAT, "today": self.today, TOO_LARGE: True}
        policies = {name: getattr(self, name).filter(_OF_A_POLICY) for name in ("sites", "warehouses")}
        lines = {"orders": self.orders.filter(_OF_A_LINE), "transfers": self.transfers.filter(_OF_A_LINE)}
        return plain(
            {"format": FORMAT, "formulation": "refined", "today": self.today, "time_unit": self.time_unit}
            | policies
            | lines
            | {"keys": self.keys}
        )

    def _workbook(self) -> bytes:
        topics = [*(("Check", line) for line in self._without_folders(self._to_check())), *self.summary.items()]
        topics += [(f"Wait with {row.supplier}", row.reason) for row in self.waiting.itertuples()]
        topics += [
            ("Warning", warning) for warning in self._without_folders([*self.warnings, *self._forecast_left_out()])
        ]
        taken = [f"{row.file}: '{row.column}' is taken for {row.taken_for}." for row in self.columns.itertuples()]
        taken += [f"{row.file}: '{row.column}' is not used." for row in self.unused_columns.itertuples()]
        assumptions = self._without_folders([*self.assumptions, *taken])
        return plan_workbook(self, topics, self._limits(), self._forecast_in_files(), assumptions)

    def _briefing(self) -> tuple[View, list[str]]:
        checks = self._without_folders(self._to_check())
        view = plan_page(self, self._report_data(), self.summary, checks, self._limits(), self._forecast_of_all())
        return view, self._without_folders(self.warnings)
