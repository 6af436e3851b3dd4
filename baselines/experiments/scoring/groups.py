"""Score several runs of one method, such as agents from different training seeds, as one.

Both the runs and the networks are samples, and every run meets the same networks. So an interval
comes from a bootstrap that redraws the two independently.
"""

import collections
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Floats, Ints

from ...problem_type import AnyProblemType, Metric
from ..report.intervals import as_intervals
from .case_rows import is_feasible
from .scores import Difference, Means, Tally, measures

RESAMPLES = 2000


def bootstrap(statistic: Callable[..., ArrayLike], networks: Ints, *groups: Floats) -> Floats:
    """Return a statistic's values and their 95 % percentile limits, (3, n). The seed is fixed.

    Args:
        statistic: Takes an array for each group, and returns n values. NaN means undefined.
        networks: (cases,), the network of each case. A network's cases are drawn together.
        groups: Each (runs, cases, ...). All get the same networks, and each redraws its own runs.
    """
    rng, (distinct, places) = np.random.default_rng(0), np.unique(networks, return_inverse=True)

    def resampled() -> ArrayLike:
        drawn = rng.integers(len(distinct), size=len(distinct))
        copies = np.bincount(drawn, minlength=len(distinct))[places]
        return statistic(*(rng.choice(each, len(each)).repeat(copies, axis=1) for each in groups))

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Means of nothing
        limits = np.nanpercentile([resampled() for _ in range(RESAMPLES)], (2.5, 97.5), axis=0)
        is_one_sample = len(distinct) == max(map(len, groups)) == 1
        return np.vstack([statistic(*groups), np.nan * limits if is_one_sample else limits])


def interquartile_mean(values: Floats) -> float:
    """Return the mean without the lowest and the highest quarter, each rounded down, and NaN."""
    ordered = np.sort(values[~np.isnan(values)])
    quarter = len(ordered) // 4
    return float(ordered[quarter : len(ordered) - quarter].mean())


class GroupTally(Tally):
    """A `Tally` of all the runs of a method. Unlike that, it holds every row's numbers."""

    def __init__(self, problem_type: AnyProblemType, metric: Metric) -> None:
        super().__init__(problem_type, metric)
        self._runs: dict[str, list[Any]] = collections.defaultdict(list)
        self._networks: dict[int, int] = {}

    def add(self, row: Any) -> None:
        super().add(row)
        run = self._runs[row.method]
        if is_feasible(row.reference):
            run.append(list(measures(self._problem_type, self._metric, row).values()))
            self._networks[row.case] = row.network

    def _values(self, *names: str) -> tuple[Ints, Floats]:
        """Return each case's network, and these measures as (runs, cases, names), with NaN."""
        shape = len(self._runs), len(self._networks), len(self.means)
        values = np.array([*self._runs.values()], np.float64).reshape(shape)
        columns = [list(self.means).index(name) for name in names]
        return np.array([*self._networks.values()], np.int64), values[..., columns]

    @functools.cached_property
    def _bootstrapped(self) -> Means:
        def statistic(values: Floats) -> ArrayLike:
            return [interquartile_mean(values[..., 0]), *np.nanmean(values[..., 1:], axis=(0, 1))]

        found = bootstrap(statistic, *self._values("gap", *self.means))
        return dict(zip(["iqm_gap", *self.means], as_intervals(found), strict=True))

    def intervals(self, most: Mapping[str, float] | None = None) -> Means:
        """Return the means over the cases with a known feasible plan. No limit needs cutting."""
        return self._bootstrapped

    def details(self) -> dict[str, Any]:
        """Add the number of runs, and the interquartile mean of the gaps with its limits."""
        iqm = zip(("iqm_gap", "iqm_low", "iqm_high"), self._bootstrapped["iqm_gap"], strict=True)
        return super().details() | {"runs": len(self._runs), **dict(iqm)}

    def profile(self, gaps: Floats) -> Floats:
        """Return the share of runs and cases within each gap, (3, gaps). A failure is in none."""

        def statistic(values: Floats) -> ArrayLike:
            return np.searchsorted(np.sort(values, axis=None), gaps, "right") / values.size

        return bootstrap(statistic, *self._values("gap"))

    def minus(self, other: "GroupTally") -> Difference:
        """Compare the two methods' means over their runs, where every run has a feasible plan."""
        (networks, own), (_, theirs) = (t._values(self._metric.name, "gap") for t in (self, other))
        here, there = (~np.isnan(each[..., 0]).any(axis=0) for each in (own, theirs))
        both = here & there
        own, theirs, networks = own[:, both], theirs[:, both], networks[both]

        def statistic(*pair: Floats) -> ArrayLike:
            (value, gap), (base, base_gap) = (each.mean(axis=0).T for each in pair)
            return [each.mean() for each in (value - base, value / base - 1, gap - base_gap)]

        gaps = np.array([*map(self._metric.gap, own.mean(axis=0)[:, 0], theirs.mean(axis=0)[:, 0])])
        counts = both, gaps < 0, gaps > 0, here & ~there, there & ~here
        means = as_intervals(bootstrap(statistic, networks, own, theirs))
        return Difference._make([*(int(each.sum()) for each in counts), *means])
