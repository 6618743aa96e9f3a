"""Problem types, loss integrals, one Pyomo model for each cost function, and constraints.

The names in `__all__` are public; the modules under this package are not.
"""

from lotwise.formulations.losses.hooks import first_order_loss, second_order_loss, time_weighted_loss
from lotwise.formulations.models.single_site import retailer_block
from lotwise.formulations.models.two_echelon import warehouse_block

__all__ = ["first_order_loss", "retailer_block", "second_order_loss", "time_weighted_loss", "warehouse_block"]
