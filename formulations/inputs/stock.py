"""What the sites hold today."""

from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True)
class Stock:
    """A value for each of a problem's sites, and then for each of its hubs."""

    on_hand: np.ndarray
    on_order: np.ndarray  # all that was ordered and has not come
    backorders: np.ndarray  # what is owed to customers and to the sites below

    @property
    def position(self) -> np.ndarray:
        return self.on_hand + self.on_order - self.backorders

    def columns(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def at(self, nodes: np.ndarray) -> "Stock":
        return Stock(**{name: values[nodes] for name, values in self.columns().items()})
