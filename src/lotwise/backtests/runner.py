"""Run ordering rules through a history a period at a time, and charge each for all that it does."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lotwise.backtests.accounts import Accounts, CustomerDemand, Delivered
from lotwise.backtests.deliveries import as_the_planner_sees_them
from lotwise.formulations.inputs.problem import Policy, Problem, decisions, policy_of
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.models.purchasing import Prices, supplier_of
from lotwise.ordering.today import Decisions
from lotwise.solvers.rules.forecast_shift import ForecastShift
from lotwise.solvers.simulation.replay import Replay, warm_ups

Rule = tuple[np.ndarray, np.ndarray]  # each node's Q and r
Decider = Callable[[int, Stock], Decisions]  # for the period with this number, counted from the first replayed
_NEVER = -1e15  # a reorder point, for when orders are decided outside the loop


@dataclass
class BacktestRunner:
    """Arrays are [period, node]. `sales` begins with the periods of warm-up, and NaN stands for `usual` demand."""

    problem: Problem
    sales: np.ndarray
    usual: np.ndarray
    period: float
    weights: np.ndarray
    counted_from: np.ndarray | int = 0  # for each node, the first replayed period that counts
    lead_times: np.ndarray | None = None  # of each period's orders, where they are not the problem's

    def __post_init__(self) -> None:
        own = warm_ups(self.problem, self.period)
        self._warm_up, self._waits = int(own.max()), own.max() - own
        self._demanded = CustomerDemand(self.problem, self.sales, self.usual)
        self._prices = Prices(self.problem)
        self.length = len(self.sales) - self._warm_up
        counts = np.arange(self.length)[:, None] >= self.counted_from
        self.accounts = Accounts(
            self.problem, self._demanded.observed[self._warm_up :] & counts, self.period, self.weights
        )
        sold = np.nan_to_num(self.sales[self._warm_up :]) * self.weights
        self.share_left_out = float((sold * ~counts).sum() / max(sold.sum(), 1e-300))

    def _drawn(self, start: int, end: int) -> np.ndarray | None:
        return None if self.lead_times is None else self.lead_times[self._warm_up + start : self._warm_up + end]

    def _stock(self, replay: Replay, now: int) -> Stock:
        """A planner knows when an order is due, and not when it will come."""
        held = replay.stock()
        if (drawn := self._drawn(-self._warm_up, now)) is None:
            return held
        stated = self.problem.own_column("stated_lead_time")
        return replace(held, arrivals=as_the_planner_sees_them(held.arrivals, drawn, stated, self.period))

    def _started(self, problem: Problem, rule: Rule) -> tuple[Replay, np.ndarray]:
        """Each rule begins with what its own first policy would have left it."""
        replay = Replay(problem, policy_of(problem, *rule), self.period, self._demanded.counts)
        sales = self._demanded.sales(replay.counted)
        replay.start(rule[1], self._waits)
        replay.advance(sales[: self._warm_up], np.tile(rule[1], (self._warm_up, 1)), self._drawn(-self._warm_up, 0))
        return replay, sales[self._warm_up :]

    def _delivered(self, tallies: list[dict[str, np.ndarray]], more: dict[str, float]) -> Delivered:
        """`more` has the costs that the replay does not count, for all the periods together."""
        joined = {name: np.concatenate([each[name] for each in tallies]) for name in tallies[0]}
        return self.accounts.delivered(joined, {kind: cost / self.length for kind, cost in more.items()})

    def _purchasing_costs(self, suppliers: list[np.ndarray], bought: list[np.ndarray]) -> dict[str, float]:
        """From each period's suppliers that got a line, and what each node bought from its usual one."""
        problem, costs = self.problem, {}
        if len(problem.suppliers) and problem.suppliers["order_cost"].any():
            orders = np.concatenate([np.unique(each[each >= 0]) for each in suppliers])
            costs["supplier_orders"] = float(problem.suppliers["order_cost"].to_numpy()[orders].sum())
        if len(problem.price_breaks):
            costs["forgone_discount"] = float(sum(self._prices.over_best(each) @ each for each in bought))
        return costs

    def by_policy(self, policy: Policy, moves: np.ndarray) -> Delivered:
        """A policy that is never made again. A forecast `moves` its reorder points, in the warm-up too."""
        replay = Replay(self.problem, policy, self.period, self._demanded.counts)
        points = ForecastShift(self.problem, self.period).moved(decisions(policy, "reorder_point"), moves)
        replay.start(points[self._waits[self.problem.item_of_node], np.arange(points.shape[1])], self._waits)
        tallies = replay.advance(self._demanded.sales(replay.counted), points)
        return self.accounts.delivered({name: values[self._warm_up :] for name, values in tallies.items()})

    def by_rules(self, rules: dict[int, Rule], problem: Problem | None = None) -> Delivered:
        """`rules` has one for period 0, and for any later period in which they change. `problem` has their terms."""
        replay, sales = self._started(problem or self.problem, rule := rules[0])
        tallies = []
        ordered = []
        starts = list(range(self.length)) if len(self.problem.price_breaks) else sorted(rules)
        for start, end in zip(starts, [*starts[1:], self.length], strict=True):
            rule, before = rules.get(start, rule), replay.position
            replay.set_quantities(rule[0])
            tallies.append(
                run := replay.advance(sales[start:end], np.tile(rule[1], (end - start, 1)), self._drawn(start, end))
            )
            ordered.append((replay.position - before + (run["demand"] - run["lost"]).sum(axis=0)).round(6))
        suppliers = supplier_of(self.problem)
        ordered_from = [suppliers[batches > 0] for each in tallies for batches in each["batches"]]
        return self._delivered(tallies, self._purchasing_costs(ordered_from, ordered))

    def by_decisions(self, first: Rule, decide: Decider) -> Delivered:
        replay, sales = self._started(self.problem, first)
        fees, line_costs = self.problem.own_column("transfer_cost"), self.problem.by_node("order_cost")
        tallies, suppliers, bought = [], [], []
        more: defaultdict[str, float] = defaultdict(float)
        for now in range(self.length):
            decided = decide(now, self._stock(replay, now))
            moves, lines = decided.transfers, decided.purchases[decided.purchases["quantity"] > 0]
            usual, others = lines[lines["is_usual"]], lines[~lines["is_usual"]]
            bought.append(np.bincount(usual["node"], usual["quantity"], len(fees)))
            suppliers.append(lines["supplier"].to_numpy())
            replay.transfer(*(moves[name].to_numpy() for name in ("source", "node", "time", "quantity")))
            replay.deliver(*(others[name].to_numpy() for name in ("node", "lead_time", "quantity")))
            replay.place(decided.shipped + bought[-1])
            tallies.append(
                replay.advance(sales[now : now + 1], np.full((1, len(fees)), _NEVER), self._drawn(now, now + 1))
            )
            if not np.isnan(fees).all():
                more["transfer"] += float(moves["quantity"].to_numpy() @ fees[moves["node"]])
            if len(others):
                over_the_best = np.nan_to_num(others["price"] - self._prices.price[others["node"], -1])
                more["other_suppliers"] += float(over_the_best @ others["quantity"] + line_costs[others["node"]].sum())
        return self._delivered(tallies, self._purchasing_costs(suppliers, bought) | more)
