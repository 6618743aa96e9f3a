"""What events and drivers add to the demand that a line is for, in words."""

import numpy as np

from lotwise.demand.catalogue_demand import CatalogueDemand
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.tables.catalogue.reading import Catalogue

_MOST_NAMED = 3  # in one reason
_WORTH_SAYING = 0.02  # of the demand that the line is for, and half a unit


class Included:
    """A hub's line looks as much further ahead as the sites below it order ahead."""

    def __init__(self, catalogue: Catalogue, demand: CatalogueDemand, inputs: OrderingInputs) -> None:
        self._timeline, parent, today = catalogue.timeline, catalogue.problem.parent, catalogue.today
        self._least = np.maximum(_WORTH_SAYING * inputs.flow.until(inputs.windows), 0.5)
        self._found: dict[int, dict[int, list[float]]] = {}  # by node and contribution: its units and its start
        self._labels = [each.label for each in demand.layers.contributions]
        for number, each in enumerate(demand.layers.contributions):
            nodes, units, end = each.nodes, each.units, np.full(len(each.nodes), today.gone)
            periods = np.arange(units.shape[1])
            while len(nodes):
                end = end + inputs.windows[nodes] / catalogue.period
                counted = units * (np.minimum(end[:, None], periods + 1) - np.maximum(today.gone, periods)).clip(0)
                totals, sizes = counted.sum(axis=1), np.abs(counted)
                starts = today.number + (sizes >= sizes.max(axis=1, keepdims=True) / 3).argmax(axis=1)
                for k in np.flatnonzero(totals).tolist():
                    found = self._found.setdefault(int(nodes[k]), {}).setdefault(number, [0.0, np.inf])
                    found[:] = found[0] + totals[k], min(found[1], starts[k] if each.start is None else each.start)
                supplied = parent[nodes] != OUTSIDE
                nodes, units, end = parent[nodes][supplied], units[supplied], end[supplied]

    def of(self, node: int) -> list[str]:
        largest = sorted(self._found.get(node, {}).items(), key=lambda pair: -abs(pair[1][0]))[:_MOST_NAMED]
        return [
            f"{'includes' if units > 0 else 'leaves out'} {abs(units):,.0f} for {self._labels[number]} from "
            f"{self._timeline.in_words(start)}"
            for number, (units, start) in largest
            if abs(units) > self._least[node]
        ]
