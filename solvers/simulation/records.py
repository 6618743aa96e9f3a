"""The records that the simulator works on."""

import numpy as np

FIXED, GEOMETRIC, EXPONENTIAL, EACH_ITS_OWN, WEIBULL = 0, 1, 2, 3, 4  # sizes of customers' demands
INSTALLATION, ECHELON, MARGINAL_SAVINGS, NO_WAREHOUSE = 0, 1, 2, 3  # how the warehouse decides to order

TALLIES = (
    "stock_area",
    "backlog_area",
    "batches",
    "demand",
    "filled",
    "lost",
    "received",
    "customers",
    "own_area",
    "own_demand",
    "own_filled",
)
OWN_CUSTOMER = -1  # in place of a site, for what waits at a hub
FREE, FULL, GROUPS = 0, 1, 2  # entries of `lists`: spare parcels, overflow, and the count of groups of orders


def _record(floats: str, integers: str) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype([*fields, ("stream", "u8")], align=True)


# A site or a hub. `net` is stock less backlog, and `clock` the time up to which its areas are counted.
# `first` and `last` end its list of parcels on their way, and `oldest` and `newest` that of the orders that wait at it.
# The `own_` tallies are of a hub's own customers. It takes part in the share `joins` of the events of a stream that
# sites share. `listed` is an order that was decided outside the loop, and `counts` marks sales in whole units.
NODE = _record(
    "quantity point lead lead_sd late late_by early early_by production_rate waiting_share share period pack minimum "
    "joins size power net position clock departure latest next_review shelf asked own_backlog listed "
    + " ".join(TALLIES),
    "first last oldest newest supplier is_hub up_to kind counts at_period_end",
)
# A stream of customers, for one site or shared by several. The gaps between them are a constant plus an exponential.
SOURCE = _record("fixed_gap random_gap size power", "kind first_site last_site")
# Goods on their way, or an order that waits at a hub; an entry of a linked list. Orders of one group share stock.
PARCEL = _record("time quantity", "site group next")

_FIRST_TALLY = (NODE.names or ()).index(TALLIES[0])


def tallies_of(nodes: np.ndarray) -> np.ndarray:
    """A view of the nodes as [node, tally]. Every field has the size of a float."""
    return nodes.view(np.float64).reshape(len(nodes), -1)[:, _FIRST_TALLY : _FIRST_TALLY + len(TALLIES)]


def copy_of(records: np.ndarray) -> np.ndarray:
    """NumPy's own copy goes field by field, which takes longer than a short run."""
    return records.view(np.uint8).copy().view(records.dtype)
