"""A policy for someone who gets it by email: the answer in words, then where the money and the risk sit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import DECISIONS
from lotwise.formulations.inputs.expansion import least_of
from lotwise.formulations.inputs.problem import Problem, labels
from lotwise.formulations.models.supply_tree import parts_of
from lotwise.results.rendering.cells import cell, heading, number
from lotwise.results.rendering.view import Chart, Section

_CHARTED, _CLASS_SHARES = 12, {"A": 0.8, "B": 0.95}
_MET = 1e-5
_POLICY = [
    "item",
    "name",
    "supplied_by",
    "class",
    "order_rule",
    *DECISIONS,
    "max_stock",
    "fill_rate",
    "target",
    "average_stock",
    "stock_value",
    "cost",
]
_RATES = ("fill_rate", "on_time_fill_rate", "stockout_probability")


def _inputs(problem: Problem) -> pd.DataFrame:
    tables = []
    for part in parts_of(problem):
        table, above = problem.table(part), problem.tree.suppliers[part]
        columns = {name: table[name].to_numpy() for name in ("item", "name") if name in table}
        columns |= {"sells": problem.sells(part), "above": np.where(above < 0, -1, above + len(problem.sites))}
        columns["demand"] = (problem.given(part, "demand_mean") + problem.given(part, "demand_share")) * columns[
            "sells"
        ]
        columns["target"] = np.where(
            (target := least_of(problem, part, "fill_rate", each_only=True)) > 0, target, np.nan
        )
        if "unit_cost" in table:
            columns["unit_cost"] = pd.to_numeric(table["unit_cost"], errors="coerce").to_numpy(float)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _classes(value: pd.Series) -> pd.Series:
    """A is the fewest rows that make 80% of the value, and B those that bring it to 95%."""
    ordered = value.sort_values(ascending=False, kind="stable")
    before = (ordered.cumsum() - ordered) / ordered.sum()
    return pd.Series(
        np.select([before < share for share in _CLASS_SHARES.values()], list(_CLASS_SHARES), "C"), ordered.index, object
    )


@dataclass
class Briefing:
    """`rows` is the result's policy table. It is put in the problem's order, beside the inputs that explain it."""

    problem: Problem
    rows: pd.DataFrame
    cost_by_kind: dict[str, float]
    constraints: pd.DataFrame

    def __post_init__(self) -> None:
        rows = self.rows = _inputs(self.problem).merge(self.rows, how="left")
        self.unit = self.problem.time_unit or "time unit"
        self.stock = next((name for name in ("average_stock", "stock_level", "safety_stock") if name in rows), "cost")
        self.valued = "unit_cost" in rows and rows["unit_cost"].notna().any()
        if self.valued:
            rows["stock_value"] = rows[self.stock] * rows["unit_cost"]
        selling = rows[rows["sells"]]
        rows["class"] = _classes(
            (selling["demand"] * selling["unit_cost"]).fillna(0.0) if self.valued else selling["cost"].abs()
        )
        rows["class"], rows["short"] = rows["class"].fillna(""), rows["fill_rate"] < rows["target"] - _MET

    def _what_to_do(self) -> str:
        rows, first = self.rows, self.rows.iloc[0]
        if "stock_level" in rows:
            return (
                f"Stock each of the {len(self.problem.sites):,} sites to its level in the table, then move surplus "
                "to where it is short."
            )
        up_to = rows.get("order_rule", pd.Series("batch", rows.index)) == "up-to"
        if len(rows) == 1:
            what = f"up to {cell(float(first['max_stock']))}" if up_to.all() else cell(float(first["order_quantity"]))
            return (
                f"When stock on hand and on order at {first['name']} falls to "
                f"{cell(float(first['reorder_point']))}, order {what}."
            )
        if up_to.all():
            what = "up to its max stock"
        elif up_to.any():
            what = "its order quantity, or up to its max stock"
        else:
            what = "its order quantity"
        return (
            f"Load the {len(rows):,} rules in the table. When a site's stock on hand and on order falls to its "
            f"reorder point, it orders {what}."
        )

    def _service(self) -> str:
        sites = self.rows[self.rows["sells"]]
        overall = np.average(sites["fill_rate"], weights=sites["demand"])
        worst = sites.nsmallest(1, "fill_rate")
        sentence = f"Expect {overall:.1%} of demand to be met from stock."
        if (
            len(self.problem.items) > 1
            and self.valued
            and (value := (sites["demand"] * sites["unit_cost"]).fillna(0.0)).any()
        ):
            sentence += f" By value it is {np.average(sites['fill_rate'], weights=value):.1%}."
        if np.ptp(sites["fill_rate"].to_numpy()) > 1e-3:
            sentence += f" The lowest is {worst['fill_rate'].iat[0]:.1%}, at {labels(worst)[0]}."
        if short := int(sites["short"].sum()):
            return f"{sentence} {short:,} of {len(sites):,} sites are under target."
        has_targets = len(self.constraints) and (self.constraints["measure"] == "fill_rate").any()
        return sentence + (" Every target is met." if has_targets and self.constraints["satisfied"].all() else "")

    def summary(self) -> dict[str, str]:
        total = sum(self.cost_by_kind.values())
        kind, most = max(self.cost_by_kind.items(), key=lambda pair: pair[1])
        cost = f"{number(total)} a {self.unit}" + (
            f", {most / total:.0%} of it {heading(kind).lower()}." if 0 < most < total else "."
        )
        if self.stock == "average_stock":
            worth = f", worth {number(self.rows['stock_value'].sum())}" if self.valued else ""
            cost += f" It holds {number(self.rows[self.stock].sum())} units on average{worth}."
        return {"What to do": self._what_to_do(), "What it costs": cost, "Service": self._service()}

    def _network(self) -> Chart:
        rows, note = self.rows, "Circles grow with the stock held. Orange is under target."
        if "item" in rows and len(self.problem.items) > 1:
            item = rows.groupby("item", sort=False)["cost"].sum().idxmax()
            rows = rows[rows["item"] == item]
            note = f"For {item}, the costliest of {len(self.problem.items):,} items. {note}"
        notes = [
            f"holds {number(stock, 3)}" + (f", fills {rate:.1%}" if sells else "")
            for stock, rate, sells in zip(rows[self.stock], rows["fill_rate"], rows["sells"], strict=True)
        ]
        frame = rows[["name", "above"]].assign(note=notes, size=rows[self.stock], alert=rows["short"])
        return Chart("The network", "network", frame, [], note=note)

    def _largest(self, title: str, column: str, axis: str) -> Chart:
        by = "item" if len(self.problem.items) > self.rows["name"].nunique() else "name"
        totals = self.rows.groupby(by, sort=False)[column].sum().sort_values(ascending=False)
        share = totals[:_CHARTED].sum() / (totals.sum() or 1.0)
        note = f"The largest {_CHARTED} of {len(totals):,}, which make {share:.0%} of the whole." * (
            len(totals) > _CHARTED
        )
        totals = totals[:_CHARTED]
        return Chart(
            title, "bars", pd.DataFrame({by: totals.index, column: totals.to_numpy()}), [column], axis, note=note
        )

    def charts(self) -> list[Chart]:
        kinds = pd.DataFrame({"kind": map(heading, self.cost_by_kind), "cost": self.cost_by_kind.values()})
        charts = [self._network()] if len(self.problem.hubs) else []
        charts.append(Chart("Cost by kind", "bars", kinds, ["cost"], f"Cost per {self.unit}"))
        if len(self.rows) == 1:
            return charts
        sites = self.rows[self.rows["sells"]]
        worst = (
            sites.assign(gap=(sites["fill_rate"] - sites["target"]).round(4))
            .sort_values(["gap", "fill_rate"])
            .head(_CHARTED)
        )
        rates = pd.DataFrame({"site": labels(worst), "fill_rate": worst["fill_rate"], "target": worst["target"]})
        note = (
            f"The {_CHARTED} of {len(sites):,} that are furthest under target, or nearest to it."
            if len(sites) > _CHARTED
            else ""
        )
        charts.append(self._largest("Where the cost sits", "cost", f"Cost per {self.unit}"))
        if self.valued:
            charts.append(self._largest("Where the stock's value sits", "stock_value", "Value at unit cost"))
        elif self.stock != "cost":
            charts.append(self._largest("Where the stock sits", self.stock, "Units"))
        return [
            *charts,
            Chart(
                "Service against target", "gaps", rates, ["fill_rate", "target"], "Demand met from stock, %", note=note
            ),
        ]

    def _price(self, rows: pd.DataFrame) -> str:
        if not rows["satisfied"].all():
            return f"Broken at {(~rows['satisfied']).sum():,} of {len(rows):,}."
        if rows["shadow_price"].isna().all():
            return "Met. This policy has no price for it."
        if not (price := rows["shadow_price"].abs().sum()):
            return "Nothing: the best policy meets it anyway."
        everywhere = " everywhere" if len(rows) > 1 else ""
        if rows["measure"].iat[0] in _RATES:
            return f"One point less strict{everywhere} would save up to {number(price / 100, 3)} a {self.unit}."
        return f"One unit less strict{everywhere} would save about {number(price, 3)} a {self.unit}."

    def sections(self) -> list[Section]:
        basis = "the value of demand" if self.valued else "cost"
        rows = self.rows.sort_values("short", ascending=False, kind="stable").drop(
            columns=["sells", "above", "short", "demand"]
        )
        note = f"Sites under target come first. Class A makes 80% of {basis}, B the next 15%, and C the rest."
        sections = [Section("Policy", rows, _POLICY, note=note), Section("Every measure", rows, folded=True)]
        if len(self.constraints):
            costs = [
                {
                    "constraint": name,
                    "binds_at": f"{group['binding'].sum():,} of {len(group):,}",
                    "what_it_costs": self._price(group),
                }
                for name, group in self.constraints.groupby("name", sort=False)
            ]
            note = "Each figure is a slope at the best policy in fractions of a unit, so it holds for small changes."
            sections.insert(0, Section("What each constraint costs", pd.DataFrame(costs), note=note))
        return sections


def limits_of_the_model(formulation: str, model: str) -> str:
    if formulation == "refined":
        return (
            "These figures are predictions that take demand as steady over time. A backtest tries them on real sales."
        )
    if model in ("single-site", "two-echelon", "network", "production"):
        return (
            "These are the paper's formulas, which are optimistic about lumpy demand. Plan with --formulation refined."
        )
    return "These figures are the model's predictions. `lotwise simulate` checks them."
