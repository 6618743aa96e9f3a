"""Table 2 of the shared-information paper, under assumed lead times."""

from collections.abc import Iterator
from functools import partial
from itertools import product

from lotwise.formulations.errors import ConvergenceError
from lotwise.policy.rule_planner import compare_rules
from lotwise.policy.workers import Pool
from lotwise.reproduction.figures import Figure
from lotwise.reproduction.instances import printed
from lotwise.tables.problem.assembly import read_problem


def _case(seed: int, precision: float, cell: tuple[int, int]) -> Figure:
    paper = printed("shared-information")
    inputs, assumed, table = paper["inputs"], paper["assumed"], paper["table_2"]
    second = {"backorder_cost": table["backorder_cost"][cell[0]], "demand_mean": table["demand_mean"][cell[1]]}
    problem = {
        "model": "shared-information",
        "sites": [{"name": "R1"} | inputs["first_retailer"], {"name": "R2"} | second],
        "defaults": inputs["retailer"] | {"lead_time": assumed["retailer_lead_time"]},
        "warehouse": inputs["warehouse"] | {"lead_time": assumed["warehouse_lead_time"]},
    }
    comparison = compare_rules(read_problem(problem), seed, precision, baselines=("echelon-stock",))
    echelon = comparison.policies.iloc[1]
    points = " and ".join(f"{point:g}" for point in comparison.rule.sites["reorder_point"])
    note = (
        f"± {100 * echelon['saving_share_half_width']:.2f}; assumed lead times "
        f"{assumed['retailer_lead_time']} (retailers) and "
        f"{assumed['warehouse_lead_time']} (warehouse), reorder points {points}"
    )
    entry = f"D2 = {second['demand_mean']}, p2 = {second['backorder_cost']}: % saved on echelon stock"
    return Figure("Table 2", entry, table["saving"][cell[0]][cell[1]], 100 * echelon["saving_share"], None, note=note)


def figures(seed: int, precision: float) -> Iterator[Figure]:
    table = printed("shared-information")["table_2"]
    cells = list(product(range(len(table["backorder_cost"])), range(len(table["demand_mean"]))))
    yield _case(seed, precision, cells[0])  # here, so that the workers find the simulator compiled
    for _, figure in sorted(Pool().run(partial(_case, seed, precision), cells[1:]), key=lambda outcome: outcome[0]):
        if figure is None:
            raise ConvergenceError("A process that was simulating a case died.")
        yield figure
