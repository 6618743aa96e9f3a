"""Keep Pyomo from importing parts of SciPy that no command uses. They would take a fifth of a small job's time."""

import sys
from importlib import import_module
from types import ModuleType

from lotwise._registration import Run, when_imported

_WANTED_BY_PYOMO = ("scipy.stats", "scipy.integrate", "scipy.sparse", "scipy.spatial")


def _with_stand_ins(run: Run, module: ModuleType) -> None:
    """Pyomo imports them and uses none. Afterwards SciPy loads each by itself, if it is ever asked for."""
    import_module("scipy")  # so that Pyomo does it now
    absent = [name for name in _WANTED_BY_PYOMO if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in absent})
    try:
        run(module)
    finally:
        for name in absent:
            del sys.modules[name]


def spare_imports() -> None:
    when_imported("pyomo.common.dependencies", _with_stand_ins)
