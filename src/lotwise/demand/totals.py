"""Find the series that are only sums of other series, whatever they are called."""

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import TOTALS
from lotwise.files.values.codes import spans

# With less to go on, slow movers could add up by chance.
_FEWEST_PERIODS, _LEAST_IN_FEWER = 5, 50


def _same(a: complex, b: complex) -> bool:
    return abs(a - b) <= 1e-7 * abs(a)


def _sums_among(prints: list[complex], credible: list[bool], named: list[bool]) -> set[int]:
    """Positions of totals: of the run before, of the run after, or of all that are not totals themselves."""
    found: set[int] = set()
    down, up = range(len(prints)), range(len(prints) - 1, -1, -1)
    for order in (down, up, down[1:], up[1:]):  # a grand total may stand ahead of the first run
        run, count = 0j, 0
        for k in order:
            if k in found or (credible[k] and count >= 2 - named[k] and _same(prints[k], run)):
                found.add(k)
                run, count = 0j, 0
            else:
                run, count = run + prints[k], count + (prints[k] != 0)
    rest = [k for k in range(len(prints)) if k not in found]
    whole, count = sum(prints[k] for k in rest), sum(prints[k] != 0 for k in rest)
    return found | {k for k in rest if credible[k] and count >= 3 - named[k] and _same(2 * prints[k], whole)}


def _may_hold_a_total(groups: np.ndarray, values: np.ndarray, credible: np.ndarray) -> np.ndarray:
    """A quick test for each series, by whether any in its group could be the first that `_sums_among` finds."""
    grouped = pd.Series(values).groupby(groups)
    whole, first, last = (grouped.transform(how).to_numpy() for how in ("sum", "first", "last"))
    before = grouped.cumsum().to_numpy() - values
    after = whole - before - values
    sums = (before, after, before - first, after - last, whole - values)
    is_near = np.any([np.abs(values - each) <= 1e-6 * (np.abs(values) + 1) for each in sums], axis=0)
    return np.bincount(groups, is_near & credible)[groups] > 0


def total_series(lines: pd.DataFrame, series: pd.DataFrame) -> np.ndarray:
    """A mask over the series. Two sums, one with scattered weights by period, stand for each whole series."""
    codes, period, quantities = (lines[name].to_numpy() for name in ("series", "period", "quantity"))
    weights, sums = np.random.default_rng(0).random(1021), np.zeros((3, len(series)))
    for span in spans(len(lines)):
        quantity = np.nan_to_num(quantities[span])
        each = quantity, quantity * weights[period[span] % 1021], quantity != 0
        sums += [np.bincount(codes[span], values, len(series)) for values in each]
    plain, weighted, seen = sums
    labels = (series["item"] + " " + series["name"]).str.strip().str.casefold().str.rstrip(":")
    named = (labels.isin(TOTALS) | series["name"].str.casefold().isin(TOTALS)).to_numpy()
    credible = (seen >= _FEWEST_PERIODS) | ((seen >= 2) & (plain >= _LEAST_IN_FEWER)) | (named & (seen > 0))
    prints, found = plain + 1j * weighted, np.zeros(len(series), bool)
    for groups in (pd.factorize(series["item"])[0], pd.factorize(series["name"])[0], np.zeros(len(series), int)):
        rest = np.flatnonzero(~found)
        rest = rest[_may_hold_a_total(groups[rest], weighted[rest], credible[rest])]
        for places in pd.Series(rest).groupby(groups[rest]).indices.values():
            rows = rest[places]
            found[rows[list(_sums_among(prints[rows].tolist(), credible[rows].tolist(), named[rows].tolist()))]] = True
    return found
