"""The paper's heuristic beside the joint solve."""

from dataclasses import dataclass, replace

import pandas as pd

from lotwise.formulations.contracts import DECISIONS
from lotwise.results.rendering.cells import number
from lotwise.results.rendering.view import Chart, Section, View
from lotwise.results.report import Report
from lotwise.results.result import Result


@dataclass(kw_only=True, repr=False, eq=False)
class Comparison(Report):
    """`heuristic` is None if it breaks down, and `repaired` unless raising its reorder points meets the constraints."""

    joint: Result
    heuristic: Result | None
    repaired: Result | None = None
    breakdown: str | None = None

    @property
    def saving(self) -> float | None:
        """What the joint solve saves on the heuristic's policy, repaired if need be; None if that is not feasible."""
        baseline = self.repaired or self.heuristic
        if baseline is None or not baseline.feasible or len(baseline.sites) != len(self.joint.sites):
            return None
        return baseline.total_cost - self.joint.total_cost

    def _content(self) -> dict[str, object]:
        heuristic = self.heuristic or {
            "method": "heuristic",
            "status": "breakdown",
            "total_cost": None,
            "reason": self.breakdown,
        }
        return {
            "model": self.joint.model,
            "saving": self.saving,
            "heuristic": heuristic,
            "repaired": self.repaired,
            "joint": self.joint,
        }

    def _methods(self) -> pd.DataFrame:
        rows = [{"method": "heuristic", "status": "breaks down"}] if self.heuristic is None else []
        for result in filter(None, (self.heuristic, self.repaired, self.joint)):
            rows.append(
                {
                    name: getattr(result, name)
                    for name in ("method", "status", "total_cost", "feasible", "iterations", "seconds")
                }
            )
        return pd.DataFrame(rows).astype({"iterations": float})

    def _charts(self, methods: pd.DataFrame, trace: pd.DataFrame, heuristic: Result) -> list[Chart]:
        names = [row.method + ("" if row.feasible else " (infeasible)") for row in methods.itertuples()]
        costs = pd.DataFrame({"method": names, "total_cost": methods["total_cost"]})
        charts = [Chart("Heuristic against joint solve", "bars", costs, ["total_cost"], "Cost per time unit")]
        if "total_cost" in trace and len(trace) > 1 and heuristic.formulation == "paper":
            path = trace[["iteration"]].assign(heuristic=trace["total_cost"], joint=self.joint.total_cost)
            # The heuristic's cost is comparable only if its policy meets the constraints.
            series = ["heuristic", "joint"][: 1 + heuristic.feasible]
            charts.append(Chart("The heuristic's cost by iteration", "lines", path, series, "Total cost"))
        return charts

    def _view(self) -> View:
        joint, heuristic, methods = self.joint._view(), self.heuristic, self._methods()
        methods["feasible"] = [flag if isinstance(flag, bool) else None for flag in methods["feasible"]]
        policy = self.joint._policy_table()
        identity = [name for name in ("item", "name") if name in policy]
        measures = [name for name in (*DECISIONS, "fill_rate") if name in policy]
        brief = list(identity)
        sections, charts = [Section("Methods", methods)], list(joint.charts)
        if heuristic is not None:
            theirs = heuristic._policy_table()[identity + measures].rename(
                columns={name: f"heuristic_{name}" for name in measures}
            )
            policy = policy.merge(theirs, how="left", on=identity)
            if not heuristic.feasible:
                broken = heuristic.constraints[~heuristic.constraints["satisfied"]]
                sections.append(
                    Section("What the heuristic breaks", broken.drop(columns=["measure", "satisfied", "binding"]))
                )
            trace = pd.DataFrame(heuristic.trace)
            sections.append(Section("Heuristic's iterations", trace, listed=False))
            charts += self._charts(methods, trace, heuristic)
        brief += [column for name in measures for column in (f"heuristic_{name}", name)]
        facts = dict(joint.facts)
        if (saving := self.saving) is not None:
            share = saving / (abs(self.joint.total_cost + saving) or 1.0)
            facts["Saving on the " + ("repaired heuristic" if self.repaired else "heuristic")] = (
                "none: both reach the same cost" if abs(share) < 1e-7 else f"{saving:,.6g} ({share:.2%})"
            )
        title = joint.title.replace("joint solve", "joint solve against the paper's heuristic")
        return View(title, facts, [Section("Policy", policy, brief), *sections, *joint.sections[1:]], charts)

    def _saving_in_words(self) -> str:
        if self.heuristic is None:
            return "The baseline, the paper's own procedure, breaks down on this problem."
        baseline = f"The baseline, the paper's own procedure, costs {number(self.heuristic.total_cost)}"
        if (saving := self.saving) is None:
            return (
                f"{baseline}, but it does not meet the constraints or cover every item, so the two cannot be compared."
            )
        if self.repaired:
            baseline += (
                " but misses the targets. With its reorder points raised to meet them it costs "
                f"{number(self.repaired.total_cost)}"
            )
        share = saving / (abs(self.joint.total_cost + saving) or 1.0)
        if abs(share) < 5e-5:
            return f"{baseline}, the same as this policy."
        if share < 0:
            return f"{baseline}, in fractions of a unit. Whole units and packs add {-share:.1%} to that."
        return f"{baseline}. This policy saves {number(saving, 3)} on that, or {share:.1%}."

    def _briefing(self) -> tuple[View, list[str]]:
        (joint, warnings), own = self.joint._briefing(), self._view()
        methods = self._methods().assign(feasible=own.sections[1].frame["feasible"])
        methods["seconds"] = [f"{seconds:.1f}" if seconds == seconds else "" for seconds in methods["seconds"]]
        details = [replace(own.sections[0], title="Beside the heuristic's policy"), Section("Methods", methods)]
        details += [section for section in own.sections if "euristic" in section.title]
        note = "The heuristic's own estimate in each round. Constraints play no part in it."
        charts = [
            replace(chart, folded=True, note=note if chart.kind == "lines" else "")
            for chart in own.charts
            if "euristic" in chart.title
        ]
        view = replace(
            joint,
            sections=[*joint.sections, *(replace(section, folded=True) for section in details)],
            charts=[*joint.charts, *charts],
            summary={**joint.summary, "What it saves": self._saving_in_words()},
        )
        return view, list(dict.fromkeys([*self.warnings, *warnings]))
