"""Register "lotwise.ipopt" with Pyomo without importing Pyomo, so that `lotwise --help` stays quick."""

import sys
from collections.abc import Callable
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_FACTORY_MODULE = "pyomo.opt.base.solvers"


def _make_solver(**settings: Any) -> Any:
    from lotwise.solvers.bridge.plugin import IpoptSolver

    return IpoptSolver(**settings)


def _add_to(module: ModuleType) -> None:
    module.SolverFactory.register("lotwise.ipopt", doc="Ipopt through cyipopt, by lotwise")(_make_solver)


def _run_and_register(run: Callable[[ModuleType], None], module: ModuleType) -> None:
    run(module)
    _add_to(module)


class _RegisterOnImport:
    """An import finder that registers the solver once Pyomo's factory has loaded."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _FACTORY_MODULE:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.loader is not None:
            spec.loader.exec_module = partial(_run_and_register, spec.loader.exec_module)  # type: ignore[method-assign]
        return spec


def register_solver() -> None:
    if _FACTORY_MODULE in sys.modules:
        _add_to(sys.modules[_FACTORY_MODULE])
    else:
        sys.meta_path.insert(0, _RegisterOnImport())
