"""Run Ipopt on an NLP through cyipopt, in scaled variables."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from lotwise.formulations.errors import InputError

Options = Mapping[str, str | int | float]
Stop = Callable[[np.ndarray], bool]  # asked at each iteration's point whether to end the run

# A variable shared by every site makes one dense row, which only MUMPS's QAMD ordering handles quickly.
# Ipopt would let an ipopt.opt in the folder overrule the code, so it reads none; see `options.py`.
DEFAULTS: Options = {
    "sb": "yes",
    "print_level": 0,
    "mumps_pivot_order": 6,
    "honor_original_bounds": "yes",
    "option_file_name": "",
}

SOLVED, ACCEPTABLE, INFEASIBLE, STEP_TOO_SMALL = 0, 1, 2, 3
UNCONFIRMED = -1000  # not Ipopt's own: it claimed a solution that fails `verdict.doubt`


class NlpCallbacks(Protocol):
    """What Ipopt needs of a problem; see `Nlp`."""

    free: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x_lower: np.ndarray
    x_upper: np.ndarray
    jacobian_rows: np.ndarray
    jacobian_columns: np.ndarray
    hessian_rows: np.ndarray
    hessian_columns: np.ndarray

    def values(self, x: np.ndarray) -> np.ndarray: ...
    def jacobian(self, x: np.ndarray) -> np.ndarray: ...
    def hessian(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Scale:
    """The typical size of each variable and of each row, the objective first."""

    x: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class Duals:
    """Multipliers in the model's units, for the Lagrangian f + rows·g − lower·x + upper·x."""

    rows: np.ndarray
    lower: np.ndarray  # one for each free variable
    upper: np.ndarray


@dataclass(frozen=True)
class Run:
    """How one run of Ipopt ended."""

    status: int
    message: str
    x: np.ndarray
    objective: float
    duals: Duals
    iterations: int
    seconds: float
    callback_seconds: float


class _Callbacks:
    def __init__(self, nlp: NlpCallbacks, start: np.ndarray, scale: Scale, inside: bool, stop: Stop | None) -> None:
        self._nlp = nlp
        self._x = start.copy()
        self._row_size = scale.rows
        self._inside = inside
        self.size = scale.x[nlp.free]
        self._split = int(np.searchsorted(nlp.jacobian_rows, 1))
        self._jacobian_factors = self.size[nlp.jacobian_columns] / scale.rows[nlp.jacobian_rows]
        self._hessian_factors = self.size[nlp.hessian_rows] * self.size[nlp.hessian_columns]
        self._last = b""
        self._known: dict[str, np.ndarray] = {}
        self.iterations, self.seconds, self._stop = 0, 0.0, stop
        self.failure: BaseException | None = None

    def point(self, scaled: np.ndarray) -> np.ndarray:
        free = self._nlp.free
        self._x[free] = scaled[: len(free)] * self.size
        if self._inside:  # scaling may round a point on a bound to just outside it
            self._x[free] = np.clip(self._x[free], self._nlp.x_lower[free], self._nlp.x_upper[free])
        return self._x

    def _guarded(self, name: str, scaled: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Compute once for each point. A failure is kept for the caller, and Ipopt is told to step back."""
        from cyipopt import CyIpoptEvaluationError

        started = perf_counter()
        try:
            if (key := scaled.tobytes()) != self._last:
                self._last, self._known = key, {}
                self.point(scaled)
            if self.failure is None and (name == "hessian" or name not in self._known):
                self._known[name] = compute(self._x)
        except CyIpoptEvaluationError:
            raise
        except BaseException as error:
            self.failure = error
        finally:
            self.seconds += perf_counter() - started
        if self.failure is not None or not np.isfinite(self._known[name]).all():
            raise CyIpoptEvaluationError
        return self._known[name]

    def _values(self, scaled: np.ndarray) -> np.ndarray:
        return self._guarded("values", scaled, lambda x: self._nlp.values(x) / self._row_size)

    def _slopes(self, scaled: np.ndarray) -> np.ndarray:
        return self._guarded("slopes", scaled, lambda x: self._nlp.jacobian(x) * self._jacobian_factors)

    def objective(self, scaled: np.ndarray) -> float:
        return self._values(scaled)[0]

    def constraints(self, scaled: np.ndarray) -> np.ndarray:
        return self._values(scaled)[1:]

    def gradient(self, scaled: np.ndarray) -> np.ndarray:
        gradient = np.zeros(len(scaled))
        gradient[self._nlp.jacobian_columns[: self._split]] = self._slopes(scaled)[: self._split]
        return gradient

    def jacobian(self, scaled: np.ndarray) -> np.ndarray:
        entries = self._slopes(scaled)[self._split :]
        return entries if len(entries) else np.zeros(len(self.jacobianstructure()[0]))

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self._nlp.lower) and self._split == len(self._nlp.jacobian_rows):
            return np.zeros(1, int), np.zeros(1, int)  # Ipopt wants an entry even if no row has a free variable
        return self._nlp.jacobian_rows[self._split :] - 1, self._nlp.jacobian_columns[self._split :]

    def hessian(self, scaled: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        weights = np.concatenate([[objective_factor], multipliers]) / self._row_size
        return self._guarded("hessian", scaled, lambda x: self._nlp.hessian(x, weights) * self._hessian_factors)

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._nlp.hessian_rows, self._nlp.hessian_columns

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        return self.failure is None and not (self._stop and self._stop(self._x))


@contextmanager
def _interrupts_noted(callbacks: _Callbacks) -> Iterator[None]:
    """Note Ctrl-C instead of raising it inside cyipopt's C callbacks, where it can be lost."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def note(*_: Any) -> None:
        pressed_twice = isinstance(callbacks.failure, KeyboardInterrupt)
        callbacks.failure = KeyboardInterrupt()
        if pressed_twice:  # a user's function may be stuck
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _set_option(problem: Any, name: str, value: Any) -> None:
    value = value.item() if isinstance(value, np.generic) else value
    # Ipopt is strict about types, and Pyomo's users write max_cpu_time=10 or max_iter="50".
    conversions: list[Callable[[Any], object]] = [lambda v: v, float, lambda v: int(v) if float(v) == int(v) else None]
    if isinstance(value, str) and value.lstrip("+-.")[:1].isdigit():
        conversions = [int, float, str]
    for convert in conversions:
        try:
            problem.add_option(name, convert(("no", "yes")[value] if isinstance(value, bool) else value))
            return
        except (TypeError, ValueError):
            continue
    raise InputError(f"Ipopt has no option '{name}' that takes the value {value!r}.")


def _spare_variables(nlp: NlpCallbacks) -> int:
    """How many idle variables to add, so that there are more variables than equalities.

    Otherwise Ipopt drops the objective or refuses, though some of the equalities may be redundant.
    """
    movable = np.count_nonzero(nlp.x_lower[nlp.free] < nlp.x_upper[nlp.free])
    return max(int(np.count_nonzero(nlp.lower == nlp.upper) - movable) + 1, 0)


def run_ipopt(
    nlp: NlpCallbacks,
    start: np.ndarray,
    options: Options,
    scale: Scale | None = None,
    duals: Duals | None = None,
    stop: Stop | None = None,
) -> Run:
    """Solve from `start`. Exceptions in callbacks, and Ctrl-C, are raised here once Ipopt has stopped."""
    import cyipopt

    started = perf_counter()
    scale = scale or Scale(np.ones(len(start)), np.ones(len(nlp.lower) + 1))
    callbacks = _Callbacks(nlp, start, scale, options.get("bound_relax_factor") == 0, stop)
    size, unit, row_size = callbacks.size, scale.rows[0], scale.rows[1:]
    spare = np.zeros(_spare_variables(nlp))
    problem = cyipopt.Problem(
        n=len(size) + len(spare),
        m=len(row_size),
        problem_obj=callbacks,
        lb=np.append(nlp.x_lower[nlp.free] / size, spare - 1),
        ub=np.append(nlp.x_upper[nlp.free] / size, spare + 1),
        cl=nlp.lower / row_size,
        cu=nlp.upper / row_size,
    )
    try:
        for name, value in {**DEFAULTS, **options}.items():
            _set_option(problem, name, value)
        guesses = []
        if duals:
            guesses = [duals.rows * row_size, *(np.append(z * size, spare) for z in (duals.lower, duals.upper))]
        with _interrupts_noted(callbacks), np.errstate(all="ignore"):
            scaled, info = problem.solve(np.append(start[nlp.free] / size, spare), *(z / unit for z in guesses))
    finally:
        problem.close()
    if callbacks.failure is not None:
        raise callbacks.failure
    at_bounds = (info[name][: len(size)] * unit / size for name in ("mult_x_L", "mult_x_U"))
    found = Duals(info["mult_g"] * unit / row_size, *at_bounds)
    x = callbacks.point(scaled)
    x[nlp.free] = np.clip(x[nlp.free], nlp.x_lower[nlp.free], nlp.x_upper[nlp.free])
    message, seconds = info["status_msg"].decode(), perf_counter() - started
    return Run(
        info["status"], message, x, info["obj_val"] * unit, found, callbacks.iterations, seconds, callbacks.seconds
    )
