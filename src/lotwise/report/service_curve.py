"""Stock against service around a plan, and the service of today's min and max. A large catalogue is sampled."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.formulations.errors import LotwiseError
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models.least_points import LEAST_POINT
from lotwise.policy.for_the_forecast import CataloguePolicy
from lotwise.solvers.decomposition.batch import Batch
from lotwise.solvers.decomposition.limits import limits_as_arrays
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.catalogue.todays_rules import from_min_and_max
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import demand_weights
from lotwise.tables.reader.matching import places_of

_NODES_IN_THE_SAMPLE = 1500
_AT_SITES, _AT_HUBS = (-1.5, -0.7, 0.0, 0.6, 1.3, 2.2), (-0.7, 0.0, 0.8)  # moves of the reorder points, in deviations
_PRICES = 2.0 ** np.arange(-3, 5)  # of service, over what the plan pays for it


class ServiceCurve:
    """Items are drawn by what their demand counts for, and each stands for those that were passed over."""

    def __init__(self, catalogue: Catalogue, policy: CataloguePolicy, live: Problem, targets: Targets) -> None:
        self._catalogue, self._policy = catalogue, policy
        weights = demand_weights(live, targets) * live.by_node("demand_mean") * live.selling
        of_items = np.bincount(live.item_of_node, weights)
        wanted = _NODES_IN_THE_SAMPLE * len(live.items) / len(live.parent)
        chances = np.ones(len(of_items))
        if wanted < len(of_items):
            chances = (wanted * (of_items / of_items.sum() + 1 / len(of_items)) / 2).clip(max=1.0)
        drawn = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0) > 0
        items = [live.items[k] for k in np.flatnonzero(drawn)]
        own = live.nodes_of(items)
        self._sample = replace(live.only(items), constraints=())
        self._nodes = places_of(self._sample.nodes[["item", "name"]], catalogue.problem.nodes)
        counts = 1 / chances[live.item_of_node[own]]
        self._service = weights[own] * counts / (weights[own] @ counts)
        self._value = np.nan_to_num(self._sample.own_column("unit_cost")) * counts

    @staticmethod
    def _batch(problem: Problem) -> Batch:
        limits = limits_as_arrays(problem)
        assert limits is not None
        return Batch(problem, "refined", limits, whole=True)

    def points(self, stock_value: float, fill_rate: float) -> pd.DataFrame:
        """Through the plan's own. Order quantities stay, and each item takes the reorder points that suit a price."""
        sample, inputs, batch = self._sample, self._policy.inputs, self._batch(self._sample)
        quantity, point = inputs.quantity[self._nodes], inputs.point[self._nodes]
        spread = np.sqrt(inputs.flow.variance(inputs.windows) + inputs.lateness_variance)[self._nodes].clip(1.5)
        is_hub = np.arange(len(point)) >= len(sample.sites)
        lowest = np.where(sample.by_node("backorder_fraction", 1.0) < 1, np.minimum(point, 0.0), LEAST_POINT)
        moves = [(0.0, 0.0), *((site, hub) for site in _AT_SITES for hub in (_AT_HUBS if is_hub.any() else (0.0,)))]
        stock, met = np.zeros((2, len(moves), len(sample.items)))
        for k, (at_sites, at_hubs) in enumerate(moves):
            moved = np.maximum(point + np.round(spread * np.where(is_hub, at_hubs + at_sites / 2, at_sites)), lowest)
            measures = batch.measures_of(quantity, moved)
            stock[k] = np.bincount(sample.item_of_node, measures["average_stock"] * self._value)
            met[k] = np.bincount(sample.item_of_node, measures["fill_rate"].clip(0, 1) * self._service)
        stock[1:][np.isnan(stock + met)[1:]] = np.inf
        stock, met, items = np.nan_to_num(stock), np.nan_to_num(met), np.arange(len(sample.items))
        own_stock, own_unmet = stock[0].sum(), max(1 - met[0].sum(), 1e-6)
        found = []
        for price in _PRICES * own_stock / own_unmet / 4:
            best = (stock - price * met).argmin(axis=0)
            unmet = (1 - met[best, items].sum()) * (1 - fill_rate) / own_unmet
            found.append((stock[best, items].sum() * stock_value / max(own_stock, 1e-300), max(1 - unmet, 0.0)))
        return pd.DataFrame(found, columns=["stock_value", "fill_rate"]).drop_duplicates(ignore_index=True)

    def under_todays_rules(self) -> float | None:
        """The fill rate that the model expects of today's min and max."""
        catalogue, nodes = self._catalogue, self._nodes
        if catalogue.min_and_max is None:
            return None
        rules = {
            "order_rule": np.full(len(nodes), "up-to", object),
            "review_period": catalogue.problem.by_node("review_period")[nodes],
        }
        with suppress(LotwiseError):
            quantity, point = from_min_and_max(*(each[nodes] for each in catalogue.min_and_max))
            rates = self._batch(self._sample.with_columns(**rules)).measures_of(quantity, point)["fill_rate"]
            return met if np.isfinite(met := float(rates.clip(0, 1) @ self._service)) else None
        return None
