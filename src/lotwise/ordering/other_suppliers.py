"""Options to buy from a further supplier: instead of the usual one, or to fill the gap until that one delivers."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.demand.gamma import whole_shortage
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.orders.problem import Options
from lotwise.ordering.period_costs import PeriodCosts
from lotwise.ordering.purchase_options import LineCosts
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below

_OF_THE_GAP = np.array([0.2, 0.4, 0.55, 0.7, 0.85, 1.0])  # of the most that is likely to be short
_OF_THE_WANTED = np.array([0.25, 0.5, 0.75, 1.0])
_CYCLES_MORE = np.array([0.25, 0.5, 1, 2, 4])  # of demand, to reach a minimum with
_FAR_OUT = 3.0  # deviations


class OtherSupplier:
    """`terms` has a row for each of the `usual` lines: its line, price, lead_time, pack, least and usual_may_wait."""

    def __init__(
        self, inputs: OrderingInputs, periods: PeriodCosts, held: Stock, usual: LineCosts, terms: pd.DataFrame
    ) -> None:
        nodes, problem = usual.nodes, inputs.problem
        self._usual, self._periods, self._cycle = usual, periods.at(nodes), inputs.cycle[nodes, None]
        self._lines, self._usual_may_wait = terms["line"].to_numpy(), terms[["usual_may_wait"]].to_numpy(bool)
        self._price, self._packs, self._least = (terms[[name]].to_numpy(float) for name in ("price", "pack", "least"))
        own, other = problem.by_node("lead_time")[nodes], terms["lead_time"].to_numpy(float)
        self._sooner = (own - other)[:, None]
        flow = inputs.flow.at(nodes)
        self._start, self._end = (
            (flow.until(time)[:, None], flow.variance(time)[:, None]) for time in np.sort([own, other], axis=0)
        )
        # What will have come by the middle of the gap counts, at a hub together with its branches' stock.
        middle = np.full(len(problem.parent), np.inf)
        middle[nodes] = np.where(own > other, (own + other) / 2 + 1e-6, other)
        self._stock = with_those_below(problem, held.on_hand - held.backorders + held.change_before(middle))[
            nodes, None
        ]

    def _allowed(self, quantity: np.ndarray) -> np.ndarray:
        packs = np.ceil(np.maximum(quantity, self._least) / self._packs - 1e-9) * self._packs
        return packs * (
            packs <= np.maximum(self._usual.most, self._least * (self._usual.wanted > 0)) + self._packs - 1e-9
        )

    def _in_the_gap(self, quantity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What so many units save if they are there between the two deliveries, and how many lost sales they meet."""
        periods = self._periods
        before = whole_shortage(self._stock, *self._start) - whole_shortage(self._stock + quantity, *self._start)
        # Customers who leave do not use up a delivery that comes after them.
        lost_first = (1 - periods.stay) * whole_shortage(self._stock, *self._start)
        after = whole_shortage(self._stock + lost_first, *self._end) - whole_shortage(
            self._stock + lost_first + quantity, *self._end
        )
        saved = (
            periods.per_miss * (after - periods.stay * before)
            + periods.per_wait * np.abs(self._sooner) * (before + after) / 2
        )
        return saved * (self._sooner != 0), (1 - periods.stay) * after * (self._sooner > 0)

    def _costs(self, quantity: np.ndarray, beside: np.ndarray, usual_waits: np.ndarray | bool = False) -> np.ndarray:
        """Of so many from this supplier, `beside` so many from the usual one."""
        usual, (saved, sold) = self._usual, self._in_the_gap(quantity)
        timing = np.where(self._sooner > 0, self._periods.holding * self._sooner * (quantity - sold) - saved, saved)
        over = usual.over_the_usual(self._price)
        premium = over * np.where(over > 0, quantity, np.minimum(quantity, usual.wanted))
        premium = premium + usual.over_the_usual(usual.prices_at(beside)) * beside
        level = np.maximum(quantity + beside - sold, 1e-6)
        # Among equal offers the usual supplier is kept.
        margin = 1e-2 * self._periods.holding * self._cycle
        of_the_level = np.where(usual_waits, usual.until_the_next_chance(level), usual.of(level))
        return of_the_level + usual.line_cost * (beside > 0) + timing + premium + margin

    def _fillers(self) -> np.ndarray:
        short = (self._end[0] + _FAR_OUT * np.sqrt(self._end[1]) - self._stock).clip(0) * (self._sooner > 0)
        return self._allowed(short * _OF_THE_GAP) * (short > 0)

    def alone(self) -> Options:
        usual = self._usual
        further = usual.wanted + np.maximum(self._periods.rate * self._cycle, 4 * self._packs) * _CYCLES_MORE
        quantity = np.sort(
            np.hstack([self._fillers(), self._allowed(usual.wanted * _OF_THE_WANTED), self._allowed(further)]), axis=1
        )
        costs = self._costs(quantity, np.zeros(quantity.shape), self._usual_may_wait)
        span = np.diff(quantity, append=quantity[:, -1:] + self._packs)
        slope = np.diff(costs, append=costs[:, -1:]) / np.maximum(span, 1e-9)
        kept = (span > 0) & (quantity > 0)
        rows = np.nonzero(kept)[0]
        options = Options.of(usual.nodes[rows], self._lines[rows], quantity[kept], self._price[rows, 0], costs[kept])
        return replace(options, most=(quantity + span - self._packs)[kept], slope=slope[kept])

    def beside_the_usual(self, usual_lines: np.ndarray) -> Options:
        """The usual supplier gets an order, with the rest of what this line wants, all of it, or none of it."""
        usual, fillers = self._usual, self._fillers()
        rest = usual.allowed(usual.wanted - fillers + self._in_the_gap(fillers)[1])
        instead = self._allowed(usual.wanted) * self._usual_may_wait
        quantity = np.hstack([fillers * (rest > 0), fillers, instead])
        beside = np.hstack([rest, usual.wanted + 0 * fillers, 0 * instead])
        kept = (quantity > 0) & (usual.wanted > 0)
        rows = np.nonzero(kept)[0]
        options = Options.of(
            usual.nodes[rows],
            usual_lines[rows],
            beside[kept],
            usual.prices_at(beside)[kept],
            self._costs(quantity, beside)[kept],
        )
        return replace(
            options, other_line=self._lines[rows], other_quantity=quantity[kept], other_price=self._price[rows, 0]
        )
