"""Simulate production: a run starts one lead time after it is called for, or when the last one ends."""

from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.solvers.simulation.experiment import Experiment
from lotwise.solvers.simulation.reorder_policy import experiment_on, system_for


def experiment(problem: Problem, policy: Policy) -> Experiment:
    system = system_for(problem, policy)
    rates = system.nodes["production_rate"][:-1] = problem.sites["production_rate"].to_numpy()
    # The line starts idle, and its queue of runs settles more slowly the nearer it is to full load.
    variance, spare = problem.sites["demand_sd"].to_numpy() ** 2, rates - system.rates
    system.settling = float((4 * variance / spare**2).max())
    return experiment_on(system, problem)
