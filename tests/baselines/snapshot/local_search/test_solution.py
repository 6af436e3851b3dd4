import numpy as np
import pytest

from cfenv.links.solution import (
    PenaltyWeights,
    load,
    new_solution,
    repair,
)
from tests.strategies import random_problem


def _shortfall(problem, links):
    return np.maximum(1 - np.sqrt(problem.evaluate(links).sinr / problem.min_sinr), 0)


@pytest.mark.parametrize("seed", range(12))
def test_a_solutions_sums_are_the_evaluators(seed):
    problem, rng = random_problem(seed, 8, 5, scenario="flexible"), np.random.default_rng(seed)
    solution, owner = new_solution(problem), problem.network.ap_operator
    operator = rng.choice(owner, 5)
    links = (owner == operator[:, None]) & (rng.random((5, 8)) < 0.7)
    load(solution, links, operator, np.ones(8, bool))
    plan = problem.evaluate(links)
    sinr = solution.signal**2 / solution.denominator[operator, range(5)]
    assert sinr == pytest.approx(plan.sinr, rel=1e-9)
    assert solution.ap_count.tolist() == plan.ap_count.tolist()


def test_repair_reports_the_evaluators_shortfall_and_leaves_no_spare_link():
    served = 0
    for seed in range(60):
        problem, rng = random_problem(seed, 7, 4, operators=1), np.random.default_rng(seed)
        aps, start = rng.random(7) < 0.9, rng.random((4, 7)) < 0.5
        solution, shortfall = new_solution(problem), np.zeros(4)
        load(solution, start, np.zeros(4, int), aps)
        repair(solution, PenaltyWeights(np.ones(4), 1e-9, np.array([7])), 0, shortfall)
        links = solution.links
        assert not links[:, ~aps].any()
        assert shortfall == pytest.approx(_shortfall(problem, links), abs=1e-7)
        if not shortfall.any():
            served += 1
            for link in np.flatnonzero(links):
                fewer = links.copy()
                fewer.flat[link] = False
                assert _shortfall(problem, fewer).any()
    assert served >= 20
