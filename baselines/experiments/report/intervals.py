"""Means, shares and distributions with 95 % confidence intervals, in constant memory."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from cfenv.arrays import Floats

_QUANTILE = 0.975


class Interval(NamedTuple):
    """An estimate and its 95 % confidence interval. A part is None if the data are too few."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    def within(self, least: float, most: float = math.inf) -> "Interval":
        """Cut the interval to the values that its quantity can take. Internal."""
        if self.value is None or self.low is None or self.high is None:
            return self
        low, high = max(self.low, least), min(self.high, most)
        return Interval(self.value, min(low, self.value), max(high, self.value))


def flat(intervals: Iterable[Interval]) -> list[float | None]:
    """Spread intervals over the cells of a CSV row."""
    return [cell for interval in intervals for cell in interval]


def flat_names(names: Iterable[str]) -> list[str]:
    """Return the column names for `flat`."""
    return [name + end for name in names for end in ("", "_low", "_high")]


def as_intervals(found: Floats) -> list[Interval]:
    """Convert values, lows and highs (3, n), in which NaN stands for None."""
    return [Interval(*(None if math.isnan(x) else x for x in each)) for each in found.T.tolist()]


def _moments(total: Any, count: Any) -> Floats:
    """Return what one group, of `count` values with this total, adds to the sums of `_estimate`."""
    return np.array([total, count, total * total, total * count, count * count], np.float64)


def _estimate(sums: Floats, groups: int) -> Floats:
    """Return a mean and its limits, with NaN where the groups are too few.

    Only different groups count as independent: the variance is the cluster-robust one (Cochran's
    ratio estimator). With one value a group, the interval is Student's.
    """
    total, count, squares, cross, counts = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / count
        scatter = np.maximum(squares - 2 * mean * cross + mean**2 * counts, 0)
        half = stdtrit(groups - 1, _QUANTILE) * np.sqrt(scatter * groups / (groups - 1)) / count
        return np.array([mean, mean - half, mean + half])


class Mean:
    """A running mean of values that come in groups, such as the cases of one network."""

    def __init__(self) -> None:
        self.count, self.least, self.most = 0, math.inf, -math.inf
        self._origin = 0.0  # Sums are relative to the first value, to avoid cancellation.
        self._group, self._groups, self._earlier = -1, 0, np.zeros(5)
        self._total, self._size = 0.0, 0  # Of the present group

    def add(self, value: float | None, group: int) -> None:
        """Add a value, unless it is None. The values of one group must be consecutive."""
        if value is None:
            return
        if self.count == 0:
            self._origin = value
        if group != self._group:
            self._earlier += _moments(self._total, self._size)
            self._group, self._groups, self._total, self._size = group, self._groups + 1, 0.0, 0
        self.least, self.most = min(self.least, value), max(self.most, value)
        self.count, self._size = self.count + 1, self._size + 1
        self._total += value - self._origin

    def interval(self) -> Interval:
        """Return the mean. It has an interval if there are at least two groups."""
        if self.most == math.inf:
            return Interval(math.inf)
        found = _estimate(self._earlier + _moments(self._total, self._size), self._groups)
        return as_intervals(self._origin + found[:, None])[0]


class Cdf:
    """An empirical CDF at the given `steps`, of values that come in groups."""

    def __init__(self, steps: Floats) -> None:
        self.steps, self._groups, self._sums = steps, 0, np.zeros((5, len(steps)))

    def add(self, group: Floats) -> None:
        """Add all the values of one group."""
        hits = np.searchsorted(np.sort(group), self.steps, side="right")
        self._sums += _moments(hits, np.full_like(hits, group.size))
        self._groups += group.size > 0

    def intervals(self) -> Floats:
        """Return the CDF and its lower and upper limits, (3, steps), with NaN where undefined."""
        return np.clip(_estimate(self._sums, self._groups), 0, 1)


def share(hits: int, trials: int) -> Interval:
    """Return hits / trials with Wilson's interval, which is valid at 0 and 100 % too."""
    z = float(ndtri(_QUANTILE))
    centre = (hits + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(hits * (trials - hits) / trials + z * z / 4) / (trials + z * z)
    value = hits / trials
    return Interval(value, min(max(centre - half, 0), value), max(min(centre + half, 1), value))
