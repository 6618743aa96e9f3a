"""How the series of one item move together."""

import numpy as np

_FEWEST_SHARED = 6  # periods that two series must both have
_MOST_PARTNERS = 300  # series that each is set against


def mean_correlations(values: np.ndarray) -> np.ndarray:
    """For [item, series, period], each series' mean correlation with the others, over the periods both have."""
    seen, step = 1.0 * ~np.isnan(values), -(-values.shape[1] // _MOST_PARTNERS)
    centred = np.nan_to_num(
        values - np.nansum(values, axis=2, keepdims=True) / np.maximum(seen.sum(axis=2, keepdims=True), 1)
    )

    def over_shared(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        return own @ other[:, ::step].transpose(0, 2, 1)

    count = over_shared(seen, seen)
    share = 1 / np.maximum(count, 1)
    own_sum = over_shared(centred, seen)
    other_sum = over_shared(seen, centred)
    own_square = over_shared(centred**2, seen)
    other_square = over_shared(seen, centred**2)
    own, other = own_square - own_sum**2 * share, other_square - other_sum**2 * share
    usable = (count >= _FEWEST_SHARED) & (own > 1e-12 * own_square) & (other > 1e-12 * other_square)
    usable &= np.arange(values.shape[1])[:, None] != np.arange(values.shape[1])[::step]
    with np.errstate(all="ignore"):
        pairs = (over_shared(centred, centred) - own_sum * other_sum * share) / np.sqrt(own * other)
        return np.where(usable, pairs.clip(-1, 1), 0.0).sum(axis=2) / usable.sum(axis=2)
