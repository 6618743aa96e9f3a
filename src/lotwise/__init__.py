"""How much to order, when, and where to hold stock, across a warehouse and its stores.

The names in `__all__` are the public interface, with `lotwise.formulations.__all__`. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lotwise._registration import register_solver

if TYPE_CHECKING:
    from lotwise import formulations as formulations
    from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError, LotwiseError
    from lotwise.formulations.inputs.problem import Problem
    from lotwise.operations.backtesting import backtest
    from lotwise.operations.comparing import compare
    from lotwise.operations.examples import example
    from lotwise.operations.exporting import export
    from lotwise.operations.fitting import fit
    from lotwise.operations.loading import load
    from lotwise.operations.ordering import orders
    from lotwise.operations.reordering import reorder
    from lotwise.operations.simulating import simulate
    from lotwise.operations.solving import build_model, evaluate, solve
    from lotwise.operations.sweeping import sweep
    from lotwise.reports.result import Result
    from lotwise.reproduction.tables import reproduce

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "InfeasibleError",
    "InputError",
    "LotwiseError",
    "Problem",
    "Result",
    "backtest",
    "build_model",
    "compare",
    "evaluate",
    "example",
    "export",
    "fit",
    "load",
    "orders",
    "reorder",
    "reproduce",
    "simulate",
    "solve",
    "sweep",
]

_HOMES = {
    "formulations.errors": ("ConvergenceError", "InfeasibleError", "InputError", "LotwiseError"),
    "formulations.inputs.problem": ("Problem",),
    "operations.comparing": ("compare",),
    "operations.backtesting": ("backtest",),
    "operations.exporting": ("export",),
    "operations.ordering": ("orders",),
    "operations.fitting": ("fit",),
    "operations.examples": ("example",),
    "operations.loading": ("load",),
    "operations.reordering": ("reorder",),
    "operations.simulating": ("simulate",),
    "operations.solving": ("build_model", "evaluate", "solve"),
    "operations.sweeping": ("sweep",),
    "reports.result": ("Result",),
    "reproduction.tables": ("reproduce",),
}


def __getattr__(name: str) -> Any:
    if name == "formulations":
        return import_module("lotwise.formulations")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"lotwise.{home}"), name)
    raise AttributeError(f"module 'lotwise' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)


register_solver()
