"""Means, shares and distributions with 95 % confidence intervals, in constant memory."""

import math
from collections.abc import Iterable
from typing import NamedTuple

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


class Mean:
    """A running mean of values that come in groups, such as the cases of one network.

    Only different groups count as independent: the variance is the cluster-robust one (Cochran's
    ratio estimator). With one value a group, the interval is Student's.
    """

    def __init__(self) -> None:
        self.count, self.least, self.most = 0, math.inf, -math.inf
        self._origin = 0.0  # Sums are relative to the first value, to avoid cancellation.
        self._group, self._groups = -1, 0
        self._sum = self._group_sum = 0.0
        self._group_count = 0
        self._products = (0.0, 0.0, 0.0)  # Σ sum², Σ sum·count and Σ count² of earlier groups

    def _with_open_group(self) -> tuple[float, float, float]:
        total, count = self._group_sum, self._group_count
        squares, cross, counts = self._products
        return squares + total * total, cross + total * count, counts + count * count

    def add(self, value: float | None, group: int) -> None:
        """Add a value, unless it is None. The values of one group must be consecutive."""
        if value is None:
            return
        if self.count == 0:
            self._origin = value
        if group != self._group:
            self._products = self._with_open_group()
            self._group, self._groups = group, self._groups + 1
            self._group_sum, self._group_count = 0.0, 0
        self.least, self.most = min(self.least, value), max(self.most, value)
        self.count += 1
        self._group_count += 1
        self._sum += value - self._origin
        self._group_sum += value - self._origin

    def interval(self) -> Interval:
        """Return the mean. It has an interval if there are at least two groups."""
        if self.count == 0:
            return Interval()
        if self.most == math.inf:
            return Interval(math.inf)
        shift, groups = self._sum / self.count, self._groups
        mean = self._origin + shift
        if groups < 2:
            return Interval(mean)
        scatter = max(float(np.dot(self._with_open_group(), (1, -2 * shift, shift**2))), 0)
        error = math.sqrt(scatter * groups / (groups - 1)) / self.count
        half = float(stdtrit(groups - 1, _QUANTILE)) * error
        return Interval(mean, mean - half, mean + half)


class Cdf:
    """An empirical CDF at the given `steps`. As in `Mean`, only groups are independent."""

    def __init__(self, steps: Floats) -> None:
        self.steps, self._groups = steps, 0
        self._sums = np.zeros((5, len(steps)))  # Of hits, count, hits², hits·count and count²

    def add(self, group: Floats) -> None:
        """Add all the values of one group."""
        if group.size:
            hits = np.searchsorted(np.sort(group), self.steps, side="right")
            count = np.full_like(hits, group.size)
            self._sums += [hits, count, hits * hits, hits * count, count * count]
            self._groups += 1

    def intervals(self) -> Floats:
        """Return the CDF and its lower and upper limits, (3, steps), with NaN where undefined."""
        hits, count, squares, cross, counts = self._sums
        groups = np.float64(self._groups)
        with np.errstate(invalid="ignore", divide="ignore"):
            value = hits / count
            scatter = np.maximum(squares - 2 * value * cross + value**2 * counts, 0)
            half = (
                stdtrit(self._groups - 1, _QUANTILE)
                * np.sqrt(scatter * groups / (groups - 1))
                / count
            )
        return np.clip([value, value - half, value + half], 0, 1)


def share(hits: int, trials: int) -> Interval:
    """Return hits / trials with Wilson's interval, which is valid at 0 and 100 % too."""
    z = float(ndtri(_QUANTILE))
    centre = (hits + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(hits * (trials - hits) / trials + z * z / 4) / (trials + z * z)
    value = hits / trials
    return Interval(value, min(max(centre - half, 0), value), max(min(centre + half, 1), value))
