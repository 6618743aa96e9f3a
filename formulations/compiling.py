"""How Numba compiles lotwise's loops, and when compiled code that is kept on disk may be used again."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

from numba import njit

_IMPORT = re.compile(rb"^from (lotwise[\w.]*) import", re.MULTILINE)


@cache
def _source(module: str) -> bytes:
    path = files("lotwise").joinpath(module.removeprefix("lotwise.").replace(".", "/") + ".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def fingerprint(module: str) -> str:
    """Of a module's source and of all in lotwise that it imports. Numba itself looks only at the one file."""
    seen, pending = set(), [module]
    while pending:
        if (name := pending.pop()) not in seen:
            seen.add(name)
            pending += [found.decode() for found in _IMPORT.findall(_source(name))]
    return hashlib.blake2b(b"".join(map(_source, sorted(seen))), digest_size=6).hexdigest()


def cached(**options: object) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `njit`, with its result kept on disk wherever a folder can be written to."""

    def decorate(function: Callable[..., Any]) -> Any:
        name = function.__qualname__
        function.__qualname__ = f"{name}_{fingerprint(function.__module__)}"  # Numba names its files after this
        dispatcher = njit(**{"no_cfunc_wrapper": True} | options)(function)
        with suppress(RuntimeError, OSError, AttributeError):  # no such folder, or compiling is switched off
            dispatcher.enable_caching()
        function.__qualname__ = name
        return dispatcher

    return decorate


# For the loops of a solve: with NumPy's arithmetic, and so that threads can share the work.
compiled = cached(error_model="numpy", nogil=True)
# For what only compiled code calls. It compiles in half the time, and is kept as a part of its caller.
NO_ENTRY = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner = njit(error_model="numpy", **NO_ENTRY)
