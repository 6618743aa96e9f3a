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


def first_units(lines: pd.DataFrame, units: np.ndarray) -> np.ndarray:
    """How much of each line's quantity lies within the first so many `units` of its node."""
    quantity = lines["quantity"].to_numpy()
    before = lines.groupby("node")["quantity"].cumsum().to_numpy() - quantity
    return np.clip(units[lines["node"].to_numpy()] - before, 0, quantity)


def total_before(lines: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """For each node, of its dated lines."""
    if not len(lines):
        return np.zeros(len(times))
    nodes = lines["node"].to_numpy()
    return np.bincount(
        nodes, lines["quantity"].to_numpy() * (lines["time"].to_numpy() < times[nodes] - 1e-9), len(times)
    )


def total_by(lines: pd.DataFrame, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each of these nodes and times, of the dated lines up to and at that time."""
    if not len(lines):
        return np.zeros(len(nodes))
    pairs = pd.DataFrame({"node": nodes, "until": times, "place": np.arange(len(nodes))}).merge(lines, on="node")
    return np.bincount(pairs["place"], pairs["quantity"] * (pairs["time"] <= pairs["until"] + 1e-9), len(nodes))


@dataclass(frozen=True)
class Stock:
    """Arrays have a value for each of a problem's sites, and then for each of its hubs.

    `arrivals` has all that is on order. An overdue order has a time under 0, and one with no date NaN.
    `booked` has what customers have ordered for a later day, in the order in which it is due.
    """

    on_hand: np.ndarray
    backorders: np.ndarray  # what is owed to customers and to the sites below
    arrivals: pd.DataFrame = field(default_factory=dated)
    expiring: pd.DataFrame = field(default_factory=dated)
    booked: pd.DataFrame = field(default_factory=dated)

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

    def change_before(self, times: np.ndarray) -> np.ndarray:
        """What arrives, less what is booked."""
        return total_before(self.arrivals, times) - total_before(self.booked, times)

    def columns(self) -> dict[str, np.ndarray]:
        return {"on_hand": self.on_hand, "on_order": self.on_order, "backorders": self.backorders}

    def at(self, nodes: np.ndarray) -> "Stock":
        """Without its dates."""
        return Stock.undated(*(values[nodes] for values in self.columns().values()))
