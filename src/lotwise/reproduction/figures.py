"""One printed figure beside the computed one, and the verdict that follows from them."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from math import nan
from typing import Any

from lotwise.formulations.contracts import Method
from lotwise.policy.one_model import Settings
from lotwise.policy.planners import planner_for
from lotwise.policy.workers import Pool
from lotwise.results.result import Result
from lotwise.tables.problem.assembly import Source

AGREES, WITH_ERRATUM, DIFFERS, UNKNOWN_INPUTS = (
    "agrees",
    "agrees under erratum",
    "does not follow",
    "inputs not printed",
)

WITH_FITTED_FACTOR = "agrees with a fitted factor"  # which proves less than an erratum does


@dataclass(frozen=True)
class Figure:
    """`amended` is (printed, computed) once the `erratum` is applied to either. No tolerance means no known inputs."""

    table: str
    entry: str
    printed: float
    computed: float
    tolerance: float | None
    erratum: str = ""
    amended: tuple[float, float] | None = None
    note: str = ""
    fitted: bool = False  # whether the amendment was chosen to make the figures agree

    @property
    def verdict(self) -> str:
        if self.tolerance is None:
            return UNKNOWN_INPUTS
        if abs(self.printed - self.computed) <= self.tolerance:
            return AGREES
        if not self.amended or abs(self.amended[0] - self.amended[1]) > self.tolerance:
            return DIFFERS
        return WITH_FITTED_FACTOR if self.fitted else WITH_ERRATUM

    def row(self) -> dict[str, Any]:
        differs = self.verdict != AGREES
        amended = self.amended[1] if differs and self.amended and self.amended[1] != self.computed else nan
        return {
            "table": self.table,
            "entry": self.entry,
            "printed": float(self.printed),
            "computed": float(self.computed),
            "under_erratum": float(amended),
            "tolerance": nan if self.tolerance is None else self.tolerance,
            "verdict": self.verdict,
            "reason": "; ".join(filter(None, (self.erratum, self.note))) if differs else "",
        }


def paper_example(name: str) -> dict[str, Any]:
    """The paper's inputs, without any constraint that the example adds."""
    inputs = tomllib.loads(files("lotwise.data").joinpath("examples", f"{name}.toml").read_text(encoding="utf-8"))
    return {key: value for key, value in inputs.items() if key != "constraints"}


def solved(problem: Source, method: str = Method.JOINT) -> Result:
    return planner_for(problem, "paper").solve(Settings(method), Pool())
