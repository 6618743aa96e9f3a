"""Today's stock with its dates: what arrives when, and what expires when."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.stock import Stock


def dated(node: object = (), time: object = (), quantity: object = (), **more: object) -> pd.DataFrame:
    """Quantities at nodes, each with its time from now."""
    columns = {
        "node": np.asarray(node, np.intp),
        "time": np.asarray(time, float),
        "quantity": np.asarray(quantity, float),
    }
    return pd.DataFrame(columns | more)


@dataclass(frozen=True)
class Holdings:
    """`arrivals` has all that is on order, and an overdue order has a time under 0."""

    on_hand: np.ndarray
    backorders: np.ndarray
    arrivals: pd.DataFrame = field(default_factory=dated)
    expiring: pd.DataFrame = field(default_factory=dated)

    def arriving_before(self, times: np.ndarray) -> np.ndarray:
        nodes = self.arrivals["node"].to_numpy()
        in_time = self.arrivals["time"].to_numpy() < times[nodes] - 1e-9
        return np.bincount(nodes, self.arrivals["quantity"].to_numpy() * in_time, len(self.on_hand))

    @property
    def stock(self) -> Stock:
        return Stock(self.on_hand, self.arriving_before(np.full(len(self.on_hand), np.inf)), self.backorders)
