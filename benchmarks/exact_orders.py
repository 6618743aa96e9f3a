"""Today's orders against exact optima, which value iteration gives for small cases.

Each state of a case is one item, or one supplier, of a single `plan`. Its orders are then a table, whose long-run cost
is exact too. Sales are lost, and a unit left at a week's end costs its holding.
"""

import argparse
from dataclasses import dataclass
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import lotwise
from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.forecasting import in_parts
from lotwise.demand.forecasting.forecast import CatalogueForecast
from lotwise.demand.forecasting.levels import Kind

WEEKS = pd.date_range("2025-01-06", periods=8, freq="7D").strftime("%Y-%m-%d")
NEXT_WEEK = "2025-03-10"


@dataclass(frozen=True)
class Item:
    mean: float
    dispersion: float = 1.0  # the variance over the mean
    holding: float = 1.0
    penalty: float = 19.0
    line_cost: float = 0.0
    unit_cost: float = 1.0

    def step(self, size):
        """From each stock at a week's start: the chance of each at its end, and the week's cost."""
        share = 1 / self.dispersion
        demand = stats.poisson(self.mean) if share == 1 else stats.nbinom(self.mean * share / (1 - share), share)
        levels = np.arange(size)
        chances = demand.pmf(levels[:, None] - levels)
        chances[:, 0] = demand.sf(levels - 1)
        left = chances @ levels
        return chances, self.holding * left + self.penalty * (self.mean - levels + left)

    def terms(self):
        """lotwise charges holding through the week, which is half a week's more on each unit sold."""
        return {
            "holding_cost": self.holding,
            "lost_sale_cost": self.penalty + self.holding / 2,
            "order_cost": self.line_cost,
            "unit_cost": self.unit_cost,
        }


def plan_knowing(series, defaults, **options):
    """A plan that knows each series' true demand. `series` has item, site and `Item`, in the order of its nodes."""
    keys = pd.DataFrame([row[:2] for row in series], columns=["item", "site"])
    history = keys.assign(**dict.fromkeys(WEEKS, 1 + np.arange(len(series)) / len(series)))

    def known(matrix, *_):
        rows = np.round((matrix.sold[:, 0] - 1) * len(series)).astype(int)
        mean, dispersion = np.array([(series[k][2].mean, series[k][2].dispersion) for k in rows]).T
        forecast = DemandForecast(np.tile(mean[:, None], 80), dispersion, mean, 0 * mean, 0 * mean)
        flat, record = np.ones((len(rows), matrix.length + 80)), pd.DataFrame({"sold": mean, "error": 0 * mean})
        return CatalogueForecast(forecast, np.full(len(rows), Kind.FAST), mean < 0, mean, flat, flat, record, None)

    with (
        patch.object(in_parts, "forecast", known),
        patch("lotwise.demand.sales.total_series", lambda _, s: np.zeros(len(s), bool)),
    ):
        problem = {"time_unit": "week", "defaults": {"backorder_fraction": 0} | defaults} | options.pop("problem", {})
        return lotwise.plan(problem, history, workers=1, **options)


def long_run(step, shape):
    """The average cost and the relative values, by value iteration. `step` takes values one week back."""
    values = np.zeros(shape)
    for _ in range(5000):
        change = step(values) - values
        values = values + 0.7 * change
        values -= values.flat[0]
        if np.ptp(change) < 1e-5:
            break
    return float(change.flat[0]), values


def ordered(plan, keys):
    quantities = plan.orders.groupby(["item", "name"])["quantity"].sum()
    return np.array([quantities.get(key, 0) for key in keys], int)


def one_item(item, size=40):
    """A lead time of 2 weeks, as in Zipkin's "Old and New Methods for Lost-Sales Inventory Systems"."""
    chances, cost = item.step(size)
    states = list(product(range(size), range(size // 2)))  # on hand, and due next week

    def after(values):
        """As [on hand, due, order]."""
        reached = np.minimum(np.arange(size)[:, None] + np.arange(size // 2), size - 1)
        return cost[:, None, None] + np.tensordot(chances, values[reached], 1)

    names = [f"{on_hand}-{due}" for on_hand, due in states]
    rows = pd.DataFrame(states, columns=["on_hand", "quantity"]).assign(item=names)
    plan = plan_knowing(
        [(name, "shop", item) for name in names],
        item.terms() | {"lead_time": 2},
        stock=rows[["item", "on_hand"]],
        open_orders=rows[["item", "quantity"]].assign(due_date=NEXT_WEEK),
    )
    orders = ordered(plan, [(name, "shop") for name in names]).reshape(size, size // 2, 1).clip(max=size // 2 - 1)
    own = long_run(lambda values: np.take_along_axis(after(values), orders, 2)[..., 0], (size, size // 2))[0]
    return own, long_run(lambda values: after(values).min(axis=2), (size, size // 2))[0]


def _least_from(values, axis):
    """The least of each value and all those after it."""
    return np.flip(np.minimum.accumulate(np.flip(values, axis), axis), axis)


def one_supplier(first, second, order_cost, review_period=None, size=30):
    """Two items with no lead time, which share the cost of each order."""
    (chances, cost), (other_chances, other_cost) = first.step(size), second.step(size)

    def after(values):
        return cost[:, None] + other_cost + chances @ values @ other_chances.T

    def best(values):
        levels = after(values)
        one, other = _least_from(levels, 0), _least_from(levels, 1)
        lines = [
            first.line_cost + one,
            second.line_cost + other,
            first.line_cost + second.line_cost + _least_from(one, 1),
        ]
        return np.minimum(levels, order_cost + np.min(lines, axis=0))

    states = list(product(range(size), repeat=2))
    rows = pd.DataFrame(
        {"item": f"{state}{k}", "supplier": str(state), "on_hand": state[k]} | item.terms()
        for state in states
        for k, item in enumerate((first, second))
    )
    plan = plan_knowing(
        [(name, "shop", (first, second)[k % 2]) for k, name in enumerate(rows["item"])],
        {"lead_time": 0} | ({"review_period": review_period} if review_period else {}),
        items=rows.drop(columns="on_hand"),
        stock=rows[["item", "on_hand"]],
        suppliers=rows[["supplier"]].drop_duplicates().assign(order_cost=order_cost),
    )
    orders = ordered(plan, [(name, "shop") for name in rows["item"]]).reshape(size, size, 2)
    levels = tuple(np.minimum(np.indices((size, size))[k] + orders[..., k], size - 1) for k in (0, 1))
    paid = order_cost * orders.any(axis=2) + (orders > 0) @ [first.line_cost, second.line_cost]
    return long_run(lambda values: paid + after(values)[levels], (size, size))[0], long_run(best, (size, size))[0]


def one_hub(first, second, holding=0.5, order_cost=15.0, size=24, shelf=8):
    """A hub with a week's lead time, and two stores that it serves at once. A store's `line_cost` is a shipment's."""
    (chances, cost), (other_chances, other_cost) = first.step(shelf), second.step(shelf)
    shape, hub = (size, shelf, shelf), np.arange(size)

    def after(values):
        """By what the hub will have next week, and what the stores have once served."""
        return cost[:, None] + other_cost + np.einsum("ai,hij,bj->hab", chances, values, other_chances)

    def best(values):
        levels = after(values)
        levels = holding * hub[:, None, None] + np.minimum(levels, order_cost + _least_from(levels, 0))
        found = levels.copy()
        for a, b in product(range(shelf), repeat=2):
            shipping = first.line_cost * (a > 0) + second.line_cost * (b > 0)
            part = found[a + b :, : shelf - a, : shelf - b]
            np.minimum(part, shipping + levels[: size - a - b, a:, b:], out=part)
        return found

    states = list(product(*map(range, shape)))
    sites = [{"name": name, "lead_time": 0} | item.terms() for name, item in (("a", first), ("b", second))]
    sites.append({"name": "hub", "lead_time": 1, "holding_cost": holding, "order_cost": order_cost, "unit_cost": 1})
    keys = [(str(state), site) for state in states for site in ("hub", "a", "b")]
    plan = plan_knowing(
        [(str(state), site, item) for state in states for site, item in (("a", first), ("b", second))],
        {},
        problem={"sites": sites},
        hub="hub",
        stock=pd.DataFrame(keys, columns=["item", "site"]).assign(on_hand=np.ravel(states)),
    )
    bought, a, b = np.moveaxis(ordered(plan, keys).reshape(*shape, 3), -1, 0)
    held, at_a, at_b = np.indices(shape)
    levels = (held - a - b + bought).clip(max=size - 1), (at_a + a).clip(max=shelf - 1), (at_b + b).clip(max=shelf - 1)
    paid = holding * (held - a - b) + order_cost * (bought > 0) + first.line_cost * (a > 0) + second.line_cost * (b > 0)
    return long_run(lambda values: paid + after(values)[levels], shape)[0], long_run(best, shape)[0]


def _cost_of_each_order(item, on_hand, size):
    """From today on, with the best orders afterwards and no lead time."""
    chances, cost = item.step(size)

    def best(values):
        levels = cost + chances @ values
        return np.minimum(levels, item.line_cost + _least_from(levels, 0))

    levels = (cost + chances @ long_run(best, size)[1])[on_hand:]
    levels[1:] += item.line_cost
    return levels - levels.min()


def under_a_limit(seed, count=90, limit="cash", size=90):
    """What is lost with half the cash or weight that the plan wants: by lotwise, at best, and by two rules."""
    random = np.random.default_rng(seed)
    prices = random.integers(1, 13, count)
    items = [
        Item(
            random.uniform(1, 9),
            random.choice([1, 2.5]),
            0.05 * price,
            price * random.uniform(0.3, 1.5),
            random.choice([0, 1, 3]),
            price,
        )
        for price in prices
    ]
    on_hand = [int(item.mean * random.uniform(0, 2)) for item in items]
    usage = prices if limit == "cash" else random.integers(1, 9, count)
    rows = pd.DataFrame([item.terms() for item in items]).assign(
        item=[f"i{k:03}" for k in range(count)], supplier="S", weight=usage
    )
    keys = [(name, "shop") for name in rows["item"]]

    def orders(**options):
        series = [(*key, item) for key, item in zip(keys, items, strict=True)]
        tables = {"items": rows, "stock": rows[["item"]].assign(on_hand=on_hand)}
        return ordered(plan_knowing(series, {"lead_time": 0}, **tables, **options), keys)

    wanted = orders()
    most = int(wanted @ usage) // 2
    own = orders(cash=most) if limit == "cash" else orders(suppliers=[{"supplier": "S", "max_weight": most}])
    assert own @ usage <= most
    costs = [_cost_of_each_order(item, held, size) for item, held in zip(items, on_hand, strict=True)]
    least = np.zeros(most + 1)  # a knapsack: for each amount that may be used
    for cost, each in zip(costs, usage, strict=True):
        tried = [
            np.append(np.full(k * each, np.inf), least[: most + 1 - k * each]) + cost[k]
            for k in range(min(len(cost), most // each + 1))
        ]
        least = np.min(tried, axis=0)
    urgent = np.argsort([held / item.mean for held, item in zip(on_hand, items, strict=True)])
    first = np.zeros(count, int)
    first[urgent] = wanted[urgent] * (np.cumsum((wanted * usage)[urgent]) <= most)

    def lost(quantities):
        return sum(cost[min(quantity, len(cost) - 1)] for cost, quantity in zip(costs, quantities, strict=True))

    return {"lotwise": lost(own), "best": least[-1], "alike": lost(wanted // 2), "most urgent first": lost(first)}


_LINE = {"line_cost": 5}
CASES = {
    "one item, penalty 4": (one_item, Item(5, penalty=4)),
    "one item, penalty 19": (one_item, Item(5)),
    "one lumpy item": (one_item, Item(5, 6, penalty=9), 70),
    "a hub": (one_hub, Item(1.5), Item(1)),
    "a hub, with shipment costs": (one_hub, Item(1.5, line_cost=3), Item(1, line_cost=3), 0.5, 15, 26, 9),
    "two like items": (one_supplier, Item(3, **_LINE), Item(3, **_LINE), 40),
    "the same, with a review period": (one_supplier, Item(3, **_LINE), Item(3, **_LINE), 40, 1),
    "unlike items": (one_supplier, Item(5, **_LINE), Item(1, holding=0.5, penalty=9, **_LINE), 40, None, 36),
    "lumpy items": (one_supplier, Item(3, 3, **_LINE), Item(2, 2, **_LINE), 40, 1, 36),
    "a small order cost": (one_supplier, Item(3, line_cost=10), Item(2, line_cost=10), 6),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="words of a case's name")
    only = parser.parse_args().only
    for name, (case, *arguments) in CASES.items():
        if only in name:
            own, best = case(*arguments)
            print(f"{name}: {own:.2f} against {best:.2f}, {own / best - 1:.1%} over", flush=True)
    for limit in (limit for limit in ("cash", "weight") if only in f"limit {limit}"):
        lost = pd.DataFrame([under_a_limit(seed, limit=limit) for seed in range(5)])
        print(
            f"half the {limit}:",
            lost.mean().round(1).to_dict(),
            f"at worst {(lost['lotwise'] / lost['best']).max() - 1:.1%} over",
        )


if __name__ == "__main__":
    main()
