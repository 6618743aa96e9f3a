"""Register "lotwise.ipopt" with Pyomo without importing Pyomo, so that `lotwise --help` stays quick."""

import sys
from collections.abc import Callable
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

Run = Callable[[ModuleType], None]
_FACTORY_MODULE = "pyomo.opt.base.solvers"


def _make_solver(**settings: Any) -> Any:
    from lotwise.solvers.bridge.plugin import IpoptSolver

    return IpoptSolver(**settings)


def _add_to(module: ModuleType) -> None:
    module.SolverFactory.register("lotwise.ipopt", doc="Ipopt through cyipopt, by lotwise")(_make_solver)


class _Hook:
    """Takes over the first import of one module."""

    def __init__(self, name: str, instead: Callable[[Run, ModuleType], None]) -> None:
        self._name, self._instead = name, instead

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self._name:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.loader is not None:
            spec.loader.exec_module = partial(self._instead, spec.loader.exec_module)  # type: ignore[method-assign]
        return spec


def when_imported(name: str, instead: Callable[[Run, ModuleType], None]) -> None:
    """`instead` gets the module, and the function that it must call to run the module's code."""
    sys.meta_path.insert(0, _Hook(name, instead))


def _run_and_register(run: Run, module: ModuleType) -> None:
    run(module)
    _add_to(module)


def register_solver() -> None:
    if _FACTORY_MODULE in sys.modules:
        _add_to(sys.modules[_FACTORY_MODULE])
    else:
        when_imported(_FACTORY_MODULE, _run_and_register)
