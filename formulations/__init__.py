"""Problem types, loss integrals, one Pyomo model for each cost function, and constraints.

The names in `__all__` are public; the modules under this package are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lotwise.formulations.losses.hooks import first_order_loss, second_order_loss, time_weighted_loss
    from lotwise.formulations.models.paper import retailer_block, warehouse_block
    from lotwise.formulations.models.transfers import transfer_model

__all__ = [
    "first_order_loss",
    "retailer_block",
    "second_order_loss",
    "time_weighted_loss",
    "transfer_model",
    "warehouse_block",
]


def __getattr__(name: str) -> object:
    """Loaded on first use, so that raising one of lotwise's errors does not import Pyomo."""
    if name not in __all__:
        raise AttributeError(f"module 'lotwise.formulations' has no attribute '{name}'")
    home = {"block": "models.paper", "model": "models.transfers", "loss": "losses.hooks"}[name.rpartition("_")[2]]
    return getattr(import_module(f"{__name__}.{home}"), name)
