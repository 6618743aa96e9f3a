"""The simulator's speed and memory, and the growth of the reorder indicator."""

import tomllib
from functools import partial

import numpy as np
import pandas as pd

import lotwise
from lotwise.solvers.simulation.reorder_policy import system_for

from speed.timing import in_turns, show

YEARS, DAYS = 20, 365


def _example():
    document = tomllib.loads(lotwise.example("two-echelon"))
    document["defaults"]["backorder_fraction"] = 1  # stockpyl's simulator has no lost sales
    problem = lotwise.load(document)
    result = lotwise.solve(problem)
    tables = {"sites": result.sites, "hubs": result.warehouses}
    return problem, {
        part: {name: table[name].to_numpy() for name in ("order_quantity", "reorder_point")}
        for part, table in tables.items()
    }


def _ours(years):
    system = system_for(*_example())
    system.replicate(1.0, (0,), count=1)  # compiling, or loading the compiled code, is not timed
    return lambda: {"demands": system.replicate(years, (0,), count=1)["customers"].sum() * years}


def _stockpyl(years):
    """The same network and policy in daily periods, with Poisson demand of the same mean."""
    from stockpyl.sim import simulation
    from stockpyl.supply_chain_network import owmr_system

    problem, policy = _example()

    def listed(hub, sites):
        return [*np.asarray(hub).tolist(), *np.asarray(sites).tolist()]

    def run():
        network = owmr_system(
            len(problem.sites),
            node_order_in_lists=list(range(len(problem.sites) + 1)),
            local_holding_cost=listed(problem.hubs["holding_cost"] / DAYS, problem.sites["holding_cost"] / DAYS),
            stockout_cost=listed([0], problem.sites["backorder_cost"] / DAYS),
            shipment_lead_time=[
                round(DAYS * lead) for lead in listed(problem.hubs["lead_time"], problem.sites["lead_time"])
            ],
            demand_type=[None] + ["P"] * len(problem.sites),
            mean=[None, *(problem.sites["demand_mean"] / DAYS)],
            policy_type="rQ",
            **{name: listed(policy["hubs"][name], policy["sites"][name]) for name in policy["sites"]},
        )
        simulation(network, years * DAYS, rand_seed=0, progress_bar=False, consistency_checks="N")
        return {}

    return run


def simulator(sizes):
    runs = {f"lotwise, {years:,} years": partial(_ours, years) for years in (YEARS, 10_000, 100_000)}
    table = in_turns(runs | {f"stockpyl, {YEARS} years of days": partial(_stockpyl, YEARS)})
    table["million demands a second"] = table.pop("demands") / table["seconds"] / 1e6
    show("Simulating the ten-retailer example on one core", table)
    print(
        f"\nstockpyl takes {table['seconds'].iloc[-1] / table['seconds'].iloc[0]:,.0f} times "
        "as long for the same years."
    )


def _advice(count):
    """Unlike retailers, with the warehouse's position where the decision is open."""
    random = np.random.default_rng(count)
    rates, quantities = random.uniform(1, 5, count), random.integers(10, 31, count)
    points = np.round(2 * rates)
    sites = pd.DataFrame(
        {"name": range(count), "demand_mean": rates, "order_quantity": quantities, "reorder_point": points}
    )
    problem = lotwise.load(
        {
            "model": "shared-information",
            "sites": sites.assign(lead_time=2, holding_cost=2, backorder_cost=random.uniform(10, 50, count)),
            "warehouse": {"order_quantity": 15 * count, "holding_cost": 1, "lead_time": 4},
        }
    )
    positions = dict(zip(problem.sites["name"], points + random.integers(1, quantities + 1), strict=True))
    return lambda: {"RIF": lotwise.reorder(problem, positions | {"warehouse": round(3 * rates.sum())}).indicator}


def indicator(sizes):
    seconds = in_turns({count: partial(_advice, count) for count in (3, 25, 50, 100, 200)})["seconds"]
    show(
        "One reorder decision, whose explanation takes four RIFs, by retailers",
        pd.DataFrame({"seconds": seconds, "times the size before": seconds / seconds.shift()}),
    )
