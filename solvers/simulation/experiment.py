"""Choose a run length for a stated precision, and turn replications into confidence intervals."""

import numpy as np
from scipy.special import stdtrit

from lotwise.formulations.contracts import Experiment, Observed
from lotwise.formulations.errors import InputError

MOST_EVENTS = 4e8  # for one command: about half a minute
_PILOT, _MAIN = 0, 1


def interval(numerators: np.ndarray, denominators: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of means over the first axis, and the half-width of its 95% interval."""
    count = len(numerators)
    denominators = np.broadcast_to(denominators, numerators.shape)
    base = np.where(denominators.mean(axis=0) != 0, denominators.mean(axis=0), np.nan)
    ratio = numerators.mean(axis=0) / base
    spread = (numerators - ratio * denominators).std(axis=0, ddof=1) / np.abs(base)
    return ratio, stdtrit(count - 1, 0.975) * spread / np.sqrt(count)


def _miss(observed: Observed, experiment: Experiment, precision: float) -> float:
    """The half-width over the one that was asked for."""
    mean, half_width = interval(observed.total)
    return float(half_width / (precision * max(abs(float(mean)), experiment.smallest_cost, 1e-300)))


def conduct(
    experiment: Experiment, seed: int, precision: float, horizon: float | None = None, budget: float = MOST_EVENTS
) -> tuple[Observed, float]:
    """The observations, and the horizon of each replication.

    A pilot on streams of its own sets the horizon, so that the choice does not bias the interval.
    """
    if experiment.overhead > 20 * MOST_EVENTS:
        raise InputError(
            "This network cannot be simulated in reasonable time: its slowest order cycle spans billions of customers "
            "at its busiest site. Simulate fast and slow sites apart, or check the order quantities."
        )
    if horizon is not None:
        return experiment.observe(horizon, (seed, _MAIN)), horizon
    longest = max(budget, experiment.overhead) / experiment.pace
    horizon = min(experiment.shortest, longest / 4)
    miss = _miss(experiment.observe(horizon, (seed, _PILOT)), experiment, precision)
    while True:
        horizon = min(longest, horizon * max(1.0, 1.8 * miss**2))
        observed = experiment.observe(horizon, (seed, _MAIN))
        if (miss := _miss(observed, experiment, precision)) <= 1 or horizon >= longest:
            return observed, horizon
