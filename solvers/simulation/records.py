"""The records that the simulator works on."""

import numpy as np

FIXED, GEOMETRIC, EXPONENTIAL = 0, 1, 2  # sizes of customers' demands
INSTALLATION, ECHELON, MARGINAL_SAVINGS, NO_WAREHOUSE = 0, 1, 2, 3  # how the warehouse decides to order

TALLIES = ("stock_area", "backlog_area", "batches", "demand", "filled", "lost", "received", "customers")


def _record(floats: str, integers: str) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype([*fields, ("stream", "u8")], align=True)


# A site or the warehouse. `net` is stock less backlog, `clock` the time up to which its areas are counted, and
# `first` and `last` the ends of its list of parcels on their way.
NODE = _record(
    "quantity point lead lead_sd late late_by early early_by production_rate waiting_share share "
    "net position clock departure latest " + " ".join(TALLIES),
    "first last",
)
# A stream of customers, for one site or shared by several. The gaps between them are a constant plus an exponential.
SOURCE = _record("fixed_gap random_gap size", "kind first_site last_site")
# Goods on their way, or a retailer's order that waits at the warehouse; an entry of a linked list.
PARCEL = _record("time quantity", "site next")
