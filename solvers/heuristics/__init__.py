"""The papers' own procedures. They are the baselines, and the warm starts of the joint solve."""

from dataclasses import dataclass, field
from typing import Any

from lotwise.formulations.inputs.problem import Policy

CONVERGED = 1e-10  # as a baseline
ROUGH = 1e-3  # as a warm start, where Ipopt takes the last digits faster
COARSE = 0.2  # as a warm start that constraints will move further than this


@dataclass
class Attempt:
    """What a heuristic found. Where it broke down, the policy is only a starting point."""

    policy: Policy
    iterations: int
    trace: list[dict[str, Any]] = field(default_factory=list)
    breakdowns: dict[str, str] = field(default_factory=dict)  # by item, the cause
