"""Register "lotwise.ipopt" with Pyomo without importing Pyomo, so that `lotwise --help` stays quick."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_FACTORY_MODULE = "pyomo.opt.base.solvers"


def _make_solver(**settings: Any) -> Any:
    from lotwise.solvers.bridge.plugin import IpoptSolver

    return IpoptSolver(**settings)


def _add_to(module: ModuleType) -> None:
    module.SolverFactory.register("lotwise.ipopt", doc="Ipopt through cyipopt, by lotwise")(_make_solver)


class _WhenPyomoLoads:
    """An import hook that acts once, just after Pyomo defines its solver factory."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _FACTORY_MODULE:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                _add_to(module)

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec


def register_solver() -> None:
    if _FACTORY_MODULE in sys.modules:
        _add_to(sys.modules[_FACTORY_MODULE])
    else:
        sys.meta_path.insert(0, _WhenPyomoLoads())
