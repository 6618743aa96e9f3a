"""How much a site orders."""

import math

_ROUNDING = 1e-7  # of an order quantity; a position this near the reorder point has reached it


def order_size(position: float, point: float, quantity: float, up_to: bool, pack: float, minimum: float) -> float:
    """The fewest batches that lift the position above the point, or with `up_to` what lifts it to point + quantity.

    The order is then raised to the supplier's minimum, and rounded up to whole packs unless `pack` is 0.
    """
    batches = math.floor((point - position) / quantity + _ROUNDING) + 1.0
    if batches <= 0:
        return 0.0
    if up_to:
        wanted = max(point + quantity - position, minimum)
    else:
        wanted = max(batches, math.ceil(minimum / quantity - _ROUNDING)) * quantity
    return math.ceil(wanted / pack - _ROUNDING) * pack if pack > 0 else wanted
