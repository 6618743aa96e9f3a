"""What the sites hold today: on the shelf, owed, and on its way."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


def dated(node: object = (), time: object = (), quantity: object = (), **more: object) -> pd.DataFrame:
    """Quantities at nodes, each with its time from now."""
    columns = {
        "node": np.asarray(node, np.intp),
        "time": np.asarray(time, float),
        "quantity": np.asarray(quantity, float),
    }
    return pd.DataFrame(columns | more)


@dataclass(frozen=True)
class Stock:
    """Arrays have a value for each of a problem's sites, and then for each of its hubs.

    `arrivals` has all that is on order. An overdue order has a time under 0, and one with no date NaN.
    """

    on_hand: np.ndarray
    backorders: np.ndarray  # what is owed to customers and to the sites below
    arrivals: pd.DataFrame = field(default_factory=dated)
    expiring: pd.DataFrame = field(default_factory=dated)

    @classmethod
    def undated(cls, on_hand: np.ndarray, on_order: np.ndarray, backorders: np.ndarray) -> "Stock":
        nodes = np.flatnonzero(on_order)
        return cls(on_hand, backorders, dated(nodes, np.full(len(nodes), np.nan), on_order[nodes]))

    @property
    def on_order(self) -> np.ndarray:
        return np.bincount(self.arrivals["node"], self.arrivals["quantity"], len(self.on_hand)).astype(float)

    @property
    def position(self) -> np.ndarray:
        return self.on_hand + self.on_order - self.backorders

    def arriving_before(self, times: np.ndarray) -> np.ndarray:
        nodes = self.arrivals["node"].to_numpy()
        in_time = self.arrivals["time"].to_numpy() < times[nodes] - 1e-9
        return np.bincount(nodes, self.arrivals["quantity"].to_numpy() * in_time, len(self.on_hand))

    def columns(self) -> dict[str, np.ndarray]:
        return {"on_hand": self.on_hand, "on_order": self.on_order, "backorders": self.backorders}

    def at(self, nodes: np.ndarray) -> "Stock":
        """Without its dates."""
        return Stock.undated(*(values[nodes] for values in self.columns().values()))
