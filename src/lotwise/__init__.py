"""How much to order, when, and where to hold stock, across a warehouse and its stores.

The names in `__all__` are the public interface, with `lotwise.formulations.__all__`. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lotwise._registration import register_solver

if TYPE_CHECKING:
    from lotwise import formulations as formulations
    from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError, LotwiseError
    from lotwise.formulations.inputs.problem import Problem
    from lotwise.formulations.losses.distributions import register_distribution
    from lotwise.operations.backtest import backtest
    from lotwise.operations.build_model import build_model
    from lotwise.operations.compare import compare
    from lotwise.operations.evaluate import evaluate
    from lotwise.operations.example import example
    from lotwise.operations.export import export
    from lotwise.operations.fit import fit
    from lotwise.operations.load import load
    from lotwise.operations.orders import orders
    from lotwise.operations.plan import plan
    from lotwise.operations.pull import pull
    from lotwise.operations.push import push
    from lotwise.operations.reorder import reorder
    from lotwise.operations.reproduce import reproduce
    from lotwise.operations.simulate import simulate
    from lotwise.operations.solve import solve
    from lotwise.operations.sweep import sweep
    from lotwise.results.result import Result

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
    "plan",
    "pull",
    "push",
    "register_distribution",
    "reorder",
    "reproduce",
    "simulate",
    "solve",
    "sweep",
]

_OTHER_HOMES = {
    "Problem": "formulations.inputs.problem",
    "Result": "results.result",
    "register_distribution": "formulations.losses.distributions",
}


def __getattr__(name: str) -> object:
    if name == "formulations":
        return import_module("lotwise.formulations")
    if name not in __all__:
        raise AttributeError(f"module 'lotwise' has no attribute '{name}'")
    home = "formulations.errors" if name.endswith("Error") else _OTHER_HOMES.get(name, f"operations.{name}")
    return getattr(import_module(f"lotwise.{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)


register_solver()
