"""Series that are only sums of others."""

import numpy as np
import pandas as pd
import pytest

from lotwise.demand import totals

from support import seeds


@pytest.mark.parametrize("seed", seeds(10))
def test_a_total_is_found_before_or_after_its_sites_and_the_quick_test_hides_none(seed, monkeypatch):
    random, blocks, keys, is_total = np.random.default_rng(seed), [], [], []
    for item in range(30):
        sites = list(random.poisson(20, (random.integers(3, 6), 12)))
        place = random.choice([-1, 0, 1, len(sites)])  # nowhere, first, among them, or last
        if place >= 0:
            sites.insert(place, sum(sites))
        blocks += sites
        keys += [(f"I{item}", f"S{k}") for k in range(len(sites))]
        is_total += [k == place for k in range(len(sites))]
    rows, periods = np.indices(np.shape(blocks)).reshape(2, -1)
    lines = pd.DataFrame({"series": rows, "period": periods, "quantity": np.ravel(blocks).astype(float)})
    series = pd.DataFrame(keys, columns=["item", "name"])
    assert totals.total_series(lines, series).tolist() == is_total
    monkeypatch.setattr(totals, "_may_hold_a_total", lambda groups, *_: np.ones(len(groups), bool))
    assert totals.total_series(lines, series).tolist() == is_total
