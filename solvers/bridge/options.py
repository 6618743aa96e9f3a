"""Ipopt's options in the forms that scripts written for `SolverFactory("ipopt")` give them."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from pyomo.opt import OptSolver

from lotwise.formulations.errors import InputError
from lotwise.solvers.bridge.ipopt import Options

_OF_THE_EXECUTABLE = {"solver", "halt_on_ampl_error", "wantsol"}  # these mean nothing to the library


def given_options(options: Options | str | None) -> dict[str, str | int | float]:
    """From a mapping, or from text such as "tol=1e-6 max_iter=50"."""
    given = options if isinstance(options, Mapping) else OptSolver._options_string_to_dict(options or "")
    return {
        name.removeprefix("OF_"): value
        for name, value in given.items()
        if value is not None and name not in _OF_THE_EXECUTABLE
    }


def over_the_file(options: Options) -> dict[str, str | int | float]:
    """The options, laid over those of ipopt.opt or of the file that `option_file_name` names."""
    merged = dict(options)
    path = Path(str(merged.pop("option_file_name", "ipopt.opt")))
    if not path.is_file():
        return merged
    try:
        words = shlex.split(path.read_text(errors="replace").replace("\\", "\\\\"), comments=True)
        return dict(zip(words[::2], words[1::2], strict=True)) | merged
    except (OSError, ValueError):
        raise InputError(f"{path}: cannot read it as pairs of an option's name and its value.") from None
