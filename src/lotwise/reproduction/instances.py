"""Random networks from the ranges in Table 4 of the two-echelon paper."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np


@cache
def printed(paper: str) -> dict[str, Any]:
    """A paper's printed inputs and tables."""
    return tomllib.loads(files("lotwise.data").joinpath("printed", f"{paper}.toml").read_text(encoding="utf-8"))


def table_4_network(count: int, random: np.random.Generator, backorder_fraction: float = 0.5) -> dict[str, Any]:
    """A problem, as `load` takes it, with each input uniform over its range."""
    ranges = printed("two-echelon")["table_4"]
    columns = {name: random.uniform(low, high, count).tolist() for name, (low, high) in ranges["retailer"].items()}
    return {
        "model": "two-echelon",
        "sites": [{"name": f"R{k + 1}"} | {name: values[k] for name, values in columns.items()} for k in range(count)],
        "defaults": {"lost_sale_cost": ranges["lost_sale_cost"], "backorder_fraction": backorder_fraction},
        "warehouse": {name: random.uniform(*span) for name, span in ranges["warehouse"].items()},
    }
