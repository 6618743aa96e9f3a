"""The loss integrals as Pyomo external functions."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core.base.external import PythonCallbackFunction

from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.losses.distributions import NORMAL, Family, Names, code_of, family_of
from lotwise.formulations.losses.jet import Jet, as_rows, splice

Batch = Callable[..., Jet]

POWERS = {"tail": 0, "first_order": 1, "second_order": 2, "third_order": 3}


def loss_of(family: Family, kind: str) -> Batch:
    return partial(family.power_loss, POWERS[kind]) if kind in POWERS else family.time_weighted_loss


def _at_one_point(
    batch: Batch, arguments: Sequence[float], fgh: int, fixed: Sequence[bool] | None
) -> tuple[float, list[float] | None, list[float] | None]:
    """Pyomo's `fgh` callback: the value, the gradient, and the Hessian's upper triangle by columns."""
    jet = {key: float(values[0]) for key, values in batch(*arguments, order=fgh).items()}
    if np.isnan(jet[()]):
        raise ValueError(f"the loss integral is not defined at {tuple(arguments)}")
    count = len(arguments)
    gradient = [jet.get((i,), 0.0) for i in range(count)] if fgh >= 1 else None
    hessian = [jet.get((i, j), 0.0) for j in range(count) for i in range(j + 1)] if fgh >= 2 else None
    return jet[()], gradient, hessian


class Hook(PythonCallbackFunction):
    """An `ExternalFunction` that can also be evaluated over arrays, as `batch(*arguments, order=n)`.

    A model with hooks that are `compiled` repays the time that Numba takes to load. `power` marks one of `by_site`'s
    power losses, which `gamma_compiled` can work out together with others.
    """

    def __init__(self, batch: Batch, compiled: bool = False, power: int | None = None) -> None:
        super().__init__(fgh=partial(_at_one_point, batch))
        self.batch, self.compiled, self.power = batch, compiled, power

    def _pprint(self) -> tuple[list[tuple[str, str]], None, None, None]:
        # Pyomo's own version needs a `function` callback.
        return [("function", self.local_name)], None, None, None


def by_site(kind: str, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, code: ArrayLike, order: int = 2) -> Jet:
    """The loss of each row under the distribution that has its code."""
    *rows, codes = as_rows(point, mean, sd, code)
    first = codes[0] if len(codes) else NORMAL
    loss, alike = loss_of(family_of(first), kind), codes == first
    if alike.all():
        return loss(*rows, order=order)
    r, mu, sigma = (row[~alike] for row in rows)
    others = by_site(kind, r, mu, sigma, codes[~alike], order)
    return splice(alike, loss(*(row[alike] for row in rows), order=order), others)


def _named(
    kind: str, code: int, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, *_: ArrayLike, order: int = 2
) -> Jet:
    """A site's formulas pass its own code too, which a hook of one distribution has no use for."""
    return by_site(kind, point, mean, sd, code, order)


def _hook(kind: str, distribution: str) -> Hook:
    if distribution not in Names():
        raise InputError(f"Unknown distribution '{distribution}'.{suggest(distribution, Names())}")
    return Hook(partial(_named, kind, code_of(distribution)))


def first_order_loss(distribution: str = "normal") -> Hook:
    """An `ExternalFunction` of (r, μ, σ) for y = ∫_r^∞ (x − r) f dx, the expected shortage.

    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.y = first_order_loss()
    >>> round(pyo.value(model.y(50, 50, 10)), 4)
    3.9894
    """
    return _hook("first_order", distribution)


def second_order_loss(distribution: str = "normal") -> Hook:
    """An `ExternalFunction` of (r, μ, σ) for y₂ = ∫_r^∞ (x − r)² f dx, with no factor ½.

    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.y2 = second_order_loss()
    >>> round(pyo.value(model.y2(50, 50, 10)), 4)
    50.0
    """
    return _hook("second_order", distribution)


def time_weighted_loss(distribution: str = "normal") -> Hook:
    """An `ExternalFunction` of (r, μ, σ) for J = ∫_r^∞ (x − r)²/x f dx. It needs r ≥ 0.

    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.J = time_weighted_loss("gamma")
    >>> round(pyo.value(model.J(0, 50, 10)), 4)
    50.0
    """
    return _hook("time_weighted", distribution)
