"""Each supplier's and item's real lead time and its spread, in days, learnt from how late its deliveries were.

An item's own receipts lean on its supplier's others, and those on the stated time.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.sales_matrix import ratio
from lotwise.demand.gamma import loss, shape_and_scale
from lotwise.tables.reader.reading import Check

_HALF_LIFE = 182.0  # days before the supplier's latest delivery, at which one counts half
_FIRST_SPREAD = 0.2  # of one delivery before any receipt, as a share of the stated time
_FIRST_DOUBT = 0.5  # of the mean, likewise
_LEAST_DIFFERENCE = 0.1  # between a supplier's items, likewise
_LINES_TO_TELL_A_SPREAD = 5.0  # at which an item's own spread counts as much as its supplier's
_ROUNDS = 6  # of filling in when the open orders will come
_A_WRONG_YEAR, _RARE = 300.0, 0.1  # days off the supplier's median, and the share of its orders that may be so far off
_APART, _FEWEST_TO_COMPARE = 4.0, 5  # deviations of the other orders; and orders
_FEWEST_PAIRS = 8  # of successive orders, to tell whether lateness lasts


def mistyped(receipts: pd.DataFrame) -> np.ndarray:
    """A mask of the deliveries that are about a year off, or that lie alone, far from all the supplier's others."""
    found = pd.Series(False, receipts.index)
    done = receipts[np.isfinite(receipts["received"])]
    for _, own in done.assign(late=done["received"] - done["ordered"] - done["stated"]).groupby("supplier"):
        usual = own["late"].median() if len(own) > 2 else 0.0
        typical = max(own["stated"].median() + usual, 7.0)
        far = (own["late"] - usual).abs() > max(_A_WRONG_YEAR, 2 * typical)
        found[own.index[far]] = far.sum() <= max(_RARE * len(own), 1)
        own = own[~found[own.index]]
        if own["ordered"].nunique() >= _FEWEST_TO_COMPARE:
            odd = own.loc[(own["late"] - usual).abs().idxmax()]
            is_it = (own["ordered"] == odd["ordered"]) & (own["received"] == odd["received"])
            others = own["late"][~is_it]
            gap = (others - odd["late"]).abs().min()
            found[own.index[is_it]] = gap > max(_APART * others.std(), min(typical, 25.0))
    return found.to_numpy()


def as_checks(wrong: pd.DataFrame) -> list[Check]:
    return [
        Check(
            f"This delivery took {row.received - row.ordered:,.0f} days, against {row.stated:,.0f} stated and far from "
            f"any other{f' of {row.supplier}' * bool(row.supplier)}. A date looks mistyped, so it is left out.",
            row.item or None,
            file=row.file,
            row=int(row.row),
        )
        for row in wrong.head(5).itertuples()
    ]


def time_left(age: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the further wait for an order that has not come after so long."""
    shape, scale = shape_and_scale(mean, sd**2)
    beyond, first, second = (loss(order, age, shape, scale) for order in range(3))
    is_far_out = beyond < 1e-9  # the gamma's tail is then exponential
    wait = np.where(is_far_out, scale, ratio(first, beyond))
    return wait, np.where(is_far_out, scale**2, (ratio(2 * second, beyond) - wait**2).clip(0))


class _Groups:
    """Weighted figures of each group of deliveries. Those of one order count together as one."""

    def __init__(self, group: np.ndarray, order: np.ndarray, weights: np.ndarray, count: int) -> None:
        self._group, self._weights, self._count = group, weights, count
        of_orders = pd.Series(weights).groupby([group, order]).sum()
        squares = np.bincount(of_orders.index.get_level_values(0), of_orders**2, count)
        self.evidence = ratio(np.bincount(group, weights, count) ** 2, squares)  # as so many orders of equal weight

    def mean(self, values: np.ndarray) -> np.ndarray:
        return ratio(*(np.bincount(self._group, self._weights * each, self._count) for each in (values, 1.0)))


@dataclass(frozen=True)
class LeadTimes:
    """`pairs` is the stated times with `mean`, `sd` and `lasting`. `deliveries` has what they were learnt from."""

    pairs: pd.DataFrame
    deliveries: pd.DataFrame


class _Estimator:
    def __init__(self, seen: pd.DataFrame, pairs: pd.DataFrame) -> None:
        names = pd.Index(pairs["supplier"].unique())
        self.supplier_of_pair, self.supplier = (names.get_indexer(each["supplier"]) for each in (pairs, seen))
        # A receipt with no item, or of one that is not planned, tells of its supplier alone.
        self.pair = pd.MultiIndex.from_frame(pairs[["supplier", "item"]]).get_indexer(
            pd.MultiIndex.from_frame(seen[["supplier", "item"]])
        )
        self._stated = pairs["stated"].to_numpy()
        by_supplier = pairs.groupby(self.supplier_of_pair)
        self._typical = np.maximum(by_supplier["stated"].median().to_numpy(), 2.0)
        given = by_supplier["stated_sd"].median().to_numpy()
        self._first_variance = np.where(given > 0, given, _FIRST_SPREAD * self._typical) ** 2
        age = seen.groupby("supplier")["ordered"].transform("max") - seen["ordered"]
        weights, order = (seen["share"] * 0.5 ** (age / _HALF_LIFE)).to_numpy(), seen["ordered"].to_numpy()
        lines = seen.groupby(["supplier", "ordered"])["share"].transform("sum").to_numpy()
        self.suppliers = _Groups(self.supplier, order, weights / lines, len(names))
        self.pairs = _Groups(self.pair % (len(pairs) + 1), order, weights, len(pairs) + 1)

    def estimate(self, late: np.ndarray, doubt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's mean and variance, from the deliveries' lateness and the variance of those that are guesses."""
        count, supplier, of_pair = self.suppliers.evidence, self.supplier, self.supplier_of_pair
        mean = self.suppliers.mean(late)
        apart = late - mean[supplier]
        # Guesses bring a variance of their own, so they use up no degree of freedom.
        squares = count * self.suppliers.mean(apart**2 + doubt) + self._first_variance
        variance = squares / (np.maximum(count, 1) + self.suppliers.mean(doubt > 0))
        for_the_stated = np.maximum(
            np.minimum(variance / (_FIRST_DOUBT * self._typical) ** 2, 1.0), ratio(1.0, count, 1.0)
        )
        believed = count / (count + for_the_stated)

        # How much a supplier's items differ, by the method of moments.
        own_count, own = self.pairs.evidence[:-1], self.pairs.mean(apart)[:-1]
        own_squares = own_count * (self.pairs.mean(apart**2 + doubt)[:-1] - own**2).clip(0)
        freedom = (own_count - 1).clip(0)

        def by_supplier(values: np.ndarray) -> np.ndarray:
            return np.bincount(of_pair, values, len(count))

        within = np.minimum((by_supplier(own_squares) + variance) / (by_supplier(freedom) + 1), variance)
        between = np.maximum(variance - within, 0.0)[of_pair]
        within, least = within[of_pair], (_LEAST_DIFFERENCE * self._typical[of_pair]) ** 2
        own_share = ratio(own_count * np.maximum(between, least), own_count * np.maximum(between, least) + within)
        of_the_supplier = (believed * mean)[of_pair]
        shift = of_the_supplier + own_share * (mean[of_pair] + own - of_the_supplier)
        spread = (own_squares + _LINES_TO_TELL_A_SPREAD * within) / (freedom + _LINES_TO_TELL_A_SPREAD)
        of_the_mean = variance / (count + for_the_stated) + believed * ((1 - believed) * mean) ** 2
        return (self._stated + shift).clip(0), spread + (1 - own_share) * between + of_the_mean[of_pair]


def _lasting(seen: pd.DataFrame) -> pd.Series:
    """By supplier, the correlation of each order's lateness with the next one's. With few orders, all of it lasts."""
    orders = seen.groupby(["supplier", "ordered"])["late"].mean()
    apart = orders - orders.groupby("supplier").transform("mean")
    products, squares = (
        each.groupby("supplier").sum() for each in (apart * apart.groupby("supplier").shift(), apart**2)
    )
    pairs = orders.groupby("supplier").size() - 1
    return (
        ((products / (squares + 1e-9)).clip(0, 1) + 1 / np.sqrt(pairs.clip(lower=1)))
        .clip(upper=1)
        .where(pairs >= _FEWEST_PAIRS, 1.0)
    )


def _telling(seen: pd.DataFrame, today: float) -> pd.Series:
    """Of a supplier with no receipts, only late orders show. They count once one is clearly late."""
    overdue = today - seen["ordered"] - seen["stated"]
    tells = np.isfinite(seen["received"]) | (overdue > np.maximum(_FIRST_SPREAD * seen["stated"], 7.0))
    return seen["supplier"].isin(seen["supplier"][tells])


def lead_times_on(today: float, receipts: pd.DataFrame, stated: pd.DataFrame) -> LeadTimes:
    """From what was known on this ordinal date. An order counts once it is due: until then only early ones show."""
    is_open = receipts["received"] > today
    seen = receipts[today - receipts["ordered"] >= receipts["stated"] + is_open]
    seen = seen.assign(received=seen["received"].mask(is_open, np.inf))
    seen = seen[~mistyped(seen)]
    seen = seen[_telling(seen, today)]
    pairs = stated.drop_duplicates(["supplier", "item"])
    is_open, given = np.isinf(seen["received"].to_numpy()), seen["stated"].to_numpy()
    taken = (np.minimum(seen["received"], today) - seen["ordered"]).to_numpy()
    late, doubt, estimator = taken - given, np.zeros(len(seen)), _Estimator(seen, pairs)
    for _ in range(_ROUNDS if is_open.any() else 1):
        mean, variance = estimator.estimate(late, doubt)
        pair = np.where(
            estimator.pair >= 0,
            estimator.pair,
            pd.Series(np.arange(len(pairs))).groupby(estimator.supplier_of_pair).first().to_numpy()[estimator.supplier],
        )
        wait, doubt = time_left(
            taken, (given + (mean - pairs["stated"].to_numpy())[pair]).clip(0.1), np.sqrt(variance[pair])
        )
        late, doubt = taken - given + wait * is_open, doubt * is_open
    seen = seen.assign(late=late, is_open=is_open)
    has_any = (estimator.suppliers.evidence > 0)[estimator.supplier_of_pair]
    has_its_own = estimator.pairs.evidence[:-1] > 0
    has_any &= has_its_own | (pairs["supplier"] != "").to_numpy()  # items with no supplier share no delay
    learnt = pairs[["supplier", "item"]].assign(
        shift=(mean - pairs["stated"]) * has_any, sd=np.where(has_any, np.sqrt(variance), np.nan)
    )
    found = stated.merge(learnt, how="left")
    return LeadTimes(
        found.assign(
            mean=(found["stated"] + found.pop("shift")).clip(lower=0),
            sd=found["sd"].fillna(found["stated_sd"]),
            lasting=found["supplier"].map(_lasting(seen)).astype(float).fillna(1.0),
        ),
        seen,
    )
