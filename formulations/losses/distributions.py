"""The distributions of demand that a site may name: those built in, and those that a modeller registers."""

import re
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import cache
from importlib import import_module
from typing import Any, Protocol

from numpy.typing import ArrayLike

from lotwise.formulations.errors import InputError
from lotwise.formulations.losses.jet import Jet

BUILT_IN = ("normal", "gamma", "lognormal")  # each is a module beside this one
NORMAL, GAMMA = 0, 1


class Family(Protocol):
    def power_loss(self, power: int, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet: ...
    def time_weighted_loss(self, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet: ...


registered: dict[str, Family] = {}


class Names(Collection[str]):
    """Those known at the moment of asking."""

    def __iter__(self) -> Iterator[str]:
        return iter((*BUILT_IN, *registered))

    def __len__(self) -> int:
        return len(BUILT_IN) + len(registered)

    def __contains__(self, name: object) -> bool:
        return name in BUILT_IN or name in registered


def code_of(name: str) -> int:
    """The number that stands for it in a model. It follows from the name, so that every process agrees."""
    return BUILT_IN.index(name) if name in BUILT_IN else len(BUILT_IN) + zlib.crc32(name.encode())


@cache
def _built_in(code: int) -> Any:
    """Imported on first use, since SciPy is slow to load."""
    return import_module(f"lotwise.formulations.losses.{BUILT_IN[code]}")


def family_of(code: float) -> Family:
    if code < len(BUILT_IN):
        return _built_in(int(code))
    for name, family in registered.items():
        if code_of(name) == code:
            return family
    raise InputError("The model has a distribution that this process lacks. Call register_distribution here too.")


def register_distribution(name: str, distribution: Callable[[float, float], object] | ArrayLike) -> None:
    """Let sites say `distribution = name` of their demand over a lead time.

    `distribution` is a function from a mean and a standard deviation to a continuous SciPy distribution. Or it is a
    sample, which is smoothed, and then moved and scaled to each site's mean and deviation. To register a name again
    replaces it.

    >>> import lotwise, scipy.stats, tomllib
    >>> register_distribution("logistic", lambda mean, sd: scipy.stats.logistic(mean, 0.55133 * sd))
    >>> problem = tomllib.loads(lotwise.example("single-site"))
    >>> problem["sites"][0]["distribution"] = "logistic"
    >>> lotwise.solve(problem).status
    'optimal'
    """
    from lotwise.formulations.losses.from_scipy import FromScipy
    from lotwise.formulations.losses.sample import SmoothedSample

    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]*", name := name.lower()):
        raise InputError(f"A distribution's name is one word of letters and digits, as in 'wald2', not {name!r}.")
    if name in (*BUILT_IN, "poisson", "deterministic"):
        raise InputError(f"The distribution '{name}' is built in. Choose another name.")
    try:
        registered[name] = FromScipy(distribution) if callable(distribution) else SmoothedSample(distribution)
    except InputError as error:
        raise InputError(f"The distribution '{name}': {error}.") from None
