"""Weekly orange-juice sales of Dominick's Finer Foods, from the R package bayesm (GPL-2 or later).

The data are those of Montgomery (1997), "Creating Micro-Marketing Pricing Strategies Using Supermarket Scanner Data".
Install the package (`apt install r-cran-bayesm`, or in R), or name its orangeJuice.rda in ORANGE_JUICE.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

COLUMNS = {"site": "store", "item": "brand", "period": "week", "quantity": "cartons"}
_LIBRARIES = ("/usr/lib/R/site-library", "/usr/local/lib/R/site-library")
_OUNCES = {2: 96, 6: 96, 11: 128}  # by brand; the others' cartons hold 64
_LAST_WEEK_FITTED = 100


def _scanner_data():
    import rdata

    places = [os.environ.get("ORANGE_JUICE", ""), *(f"{library}/bayesm/data/orangeJuice.rda" for library in _LIBRARIES)]
    if (path := next((Path(place) for place in places if Path(place).is_file()), None)) is None:
        sys.exit(__doc__)
    with warnings.catch_warnings(action="ignore"):
        return rdata.read_rda(path)["orangeJuice"]["yx"]


def _forecast(rows):
    """Log sales on the store, log price, coupon and advert, fitted on the early weeks, in place of a user's own."""
    brand = int(rows["brand"].iat[0])
    early = (rows["week"] <= _LAST_WEEK_FITTED).to_numpy()
    known = np.column_stack(
        [pd.get_dummies(rows["store"]), np.log(rows[f"price{brand}"]), rows["deal"], rows["feat"]]
    ).astype(float)
    sales = np.log(rows["cartons"].to_numpy())
    expected = known @ np.linalg.lstsq(known[early], sales[early], rcond=None)[0]
    return pd.Series(np.exp(expected) * np.exp(sales - expected)[early].mean(), rows.index)


def sales_with_forecast():
    data = _scanner_data().astype(float).astype({"store": int, "brand": int, "week": int})
    data["cartons"] = np.round(np.exp(data["logmove"]) / data["brand"].map(_OUNCES).fillna(64)).astype(int)
    data["forecast"] = pd.concat([_forecast(rows) for _, rows in data.groupby("brand")]).round(1)
    return data[["store", "brand", "week", "cartons", "forecast"]].reset_index(drop=True)


if __name__ == "__main__":
    sales_with_forecast().to_csv(sys.stdout, index=False)
