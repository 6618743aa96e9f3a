"""Tables 2 and 3 of the redistribution paper."""

from collections.abc import Iterator

from lotwise.files.formats.text import Reader
from lotwise.policy.planners import planner_for
from lotwise.reproduction.figures import Figure, paper_example, solved
from lotwise.reproduction.instances import printed


def figures(seed: int, precision: float) -> Iterator[Figure]:
    inputs = paper_example("redistribution")
    for block in printed("redistribution")["blocks"]:
        costs = inputs["costs"] | {name: block[name] for name in ("backorder_fraction", "transfer_cost")}
        for stocks in block["stocks"]:
            problem = inputs | {"costs": costs, "sites": inputs["sites"][: len(stocks)]}
            best = solved(problem, method="heuristic")
            theirs = planner_for(problem, "paper").evaluate(best.sites.assign(stock_level=stocks), Reader())
            excess = theirs.total_cost / best.total_cost - 1
            note = f"the printed stocks do not satisfy (13), and cost {excess:.2%} more"
            for k, (value, computed) in enumerate(zip(stocks, best.sites["stock_level"], strict=True), 1):
                entry = f"r = {block['transfer_cost']:g}, n = {len(stocks)}: stock at site {k}"
                yield Figure(f"Table {block['table']}", entry, value, computed, 0.1, note=note)
