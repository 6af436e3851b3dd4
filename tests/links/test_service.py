import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfenv
from cfenv.links.service import EFFORT_LIMIT, complete_links, workspace_for
from tests.strategies import random_problem


def _complete(problem, active=None, ue_operator=None, effort=EFFORT_LIMIT):
    """Returns all operators' links, whether they meet the targets, and whether that is proved."""
    ues, aps, operators = problem.network.size
    active = np.ones(aps, bool) if active is None else active
    ue_operator = problem.start_operator.copy() if ue_operator is None else ue_operator
    links = np.zeros((ues, aps), bool)
    given = problem.network.terms, problem.constraints, workspace_for(ues, aps)
    ends = [complete_links(*given, m, active, ue_operator, effort, links) for m in range(operators)]
    return links, *np.all(ends, axis=0)


def _fewest_links(problem):
    """By trying every link matrix in plain NumPy; None if none meets all targets."""
    network = problem.network
    ues, aps, _ = network.size
    rows = np.array(list(itertools.product([0, 1], repeat=aps)))[1:]
    rho = rows * np.sqrt(network.power_mw)[:, None]
    picks = np.array(list(itertools.product(range(len(rows)), repeat=ues)))
    met = np.ones(len(picks), dtype=bool)
    for k in range(ues):
        signal = (rho[k] @ network.statistics.signal[k])[picks[:, k]] ** 2
        heard = [((rho[i] @ network.statistics.dense(k, i)) * rho[i]).sum(1) for i in range(ues)]
        noise = 1 - signal + sum(heard[i][picks[:, i]] for i in range(ues))
        met &= signal / noise >= problem.min_sinr[k]
    return rows.sum(axis=1)[picks[met]].sum(axis=1).min() if met.any() else None


@pytest.mark.parametrize(
    "size",
    [(4, 4), (1, 3), *(pytest.param(x, marks=pytest.mark.slow) for x in [(5, 3), (3, 5), (7, 2)])],
)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32))
def test_completion_finds_the_fewest_links_or_else_links_everything(seed, size):
    problem = random_problem(seed, *size, operators=1)
    links, found, exact = _complete(problem)
    fewest = _fewest_links(problem)
    assert exact
    assert found == (fewest is not None) == problem.evaluate(links).meets_target.all()
    assert links.sum() == (links.size if fewest is None else fewest)


def test_completion_keeps_to_the_active_aps_and_each_ues_operator():
    problem = cfenv.Problem(cfenv.generate(seed=2), se=0.5)
    active, operator = np.arange(16) % 3 > 0, np.array([0, 1] * 4)
    links = _complete(problem, active, operator)[0]
    assert links.any(axis=1).all()
    assert not (links & ~(active & (problem.network.ap_operator == operator[:, None]))).any()


def test_completion_says_when_its_effort_ran_out():
    problem = cfenv.Problem(cfenv.generate("large", seed=0), se=2)
    assert not _complete(problem, effort=1000)[2]


def test_an_answer_that_was_cut_short_is_not_reported_as_proved():
    cut_short = 0
    for seed in range(40):
        problem = random_problem(seed, 4, 4, operators=1)
        fewest = _fewest_links(problem)
        for effort in (0, 500, 2000, 8000):
            links, found, exact = _complete(problem, effort=effort)
            assert not exact or (links.sum() if found else None) == fewest
            cut_short += (links.sum() if found else None) != fewest
    assert cut_short > 20
