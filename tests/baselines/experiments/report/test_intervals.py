import numpy as np
import pytest
from scipy import stats

from cfenv.baselines.experiments.report.intervals import Mean, share


def interval_of(values, groups):
    mean = Mean()
    for value, group in zip(values, groups, strict=True):
        mean.add(value, group)
    return mean.interval()


def test_independent_values_get_students_interval():
    values = np.random.default_rng(0).normal(1e6, 0.01, 35)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert interval_of(values, range(35)) == pytest.approx((values.mean(), *expected), abs=1e-8)


def test_repeating_a_networks_cases_does_not_narrow_the_interval():
    values = np.random.default_rng(1).random(10)
    repeated = interval_of(values.repeat(6), np.arange(10).repeat(6))
    assert repeated == pytest.approx(interval_of(values, range(10)))


def test_unequal_groups_get_the_ratio_estimators_interval():
    # The mean is 4, so the groups' residuals sum to −4, −1 and 5.
    half = stats.t.ppf(0.975, 2) * np.sqrt(3 / 2 * (16 + 1 + 25)) / 6
    found = interval_of([1, 3, 3, 5, 6, 6], [0, 0, 1, 2, 2, 2])
    assert found == pytest.approx((4, 4 - half, 4 + half))


def test_one_group_has_a_mean_but_no_interval():
    assert interval_of([1, 3], [0, 0]) == (2, None, None)
    assert interval_of([], []) == (None, None, None)


@pytest.mark.parametrize(("hits", "trials"), [(0, 35), (35, 35), (35, 545), (1, 1)])
def test_a_share_gets_wilsons_interval(hits, trials):
    expected = stats.binomtest(hits, trials).proportion_ci(method="wilson")
    assert share(hits, trials) == pytest.approx((hits / trials, *expected))
