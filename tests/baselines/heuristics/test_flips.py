import numpy as np
import pytest

from cfenv.baselines.heuristics.flips import flip_links, new_sums
from tests.strategies import random_problem


def _shortfall(problem, links):
    return np.maximum(1 - np.sqrt(problem.evaluate(links).sinr / problem.min_sinr), 0)


def test_flipping_reports_the_evaluators_shortfall_and_leaves_no_spare_link():
    served = 0
    for seed in range(60):
        problem, rng = random_problem(seed, 7, 4, operators=1), np.random.default_rng(seed)
        terms, aps, links = problem.network.terms, rng.random(7) < 0.9, rng.random((4, 7)) < 0.5
        shortfall = np.zeros(4)
        given = (terms, problem.min_sinr, new_sums(terms), np.arange(4), aps)
        total = flip_links(*given, 0, links, shortfall)
        assert not links[:, ~aps].any()
        assert shortfall == pytest.approx(_shortfall(problem, links), abs=1e-7)
        assert total == pytest.approx(shortfall.sum())
        if total == 0:
            served += 1
            for link in np.flatnonzero(links):
                fewer = links.copy()
                fewer.flat[link] = False
                assert _shortfall(problem, fewer).any()
    assert served >= 20
