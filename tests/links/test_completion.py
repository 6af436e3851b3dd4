import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfenv
from cfenv.links import Completer
from tests.strategies import random_problem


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


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.sampled_from([(4, 4), (5, 3), (3, 5), (7, 2), (1, 3)]))
def test_completion_finds_the_fewest_links_or_else_links_everything(seed, size):
    problem = random_problem(seed, *size, operators=1)
    aps, ues = (np.ones(count, dtype=bool) for count in size)
    links, found, exact = Completer(problem).serve(ues, aps)
    fewest = _fewest_links(problem)
    assert exact
    assert found == (fewest is not None) == problem.evaluate(links).meets_target.all()
    assert links.sum() == (links.size if fewest is None else fewest)


def test_completion_keeps_to_the_active_aps_and_each_ues_operator():
    problem = cfenv.Problem(cfenv.generate(seed=2), se=0.5)
    active, operator = np.arange(16) % 3 > 0, np.array([0, 1] * 4)
    links = Completer(problem).plan(active, operator).links
    assert links.any(axis=1).all()
    assert not (links & ~(active & (problem.network.ap_operator == operator[:, None]))).any()


def test_completion_says_when_its_effort_ran_out():
    problem = cfenv.Problem(cfenv.generate("large", seed=0), se=2)
    everything = np.ones(64, dtype=bool), problem.start_operator
    assert not Completer(problem, effort=1000).plan(*everything).exact


def test_an_answer_that_was_cut_short_is_not_remembered_as_a_proof():
    cut_short = 0
    for seed in range(40):
        problem = random_problem(seed, 4, 4, operators=1)
        fewest, everything = _fewest_links(problem), np.ones(4, dtype=bool)
        for effort in (0, 500, 2000, 8000):
            completer = Completer(problem, effort)
            for links, found, exact in (completer.serve(everything, everything) for _ in range(2)):
                assert not exact or (links.sum() if found else None) == fewest
                cut_short += (links.sum() if found else None) != fewest
    assert cut_short > 40


def test_aps_of_two_operators_are_refused():
    with pytest.raises(ValueError, match="one operator"):
        Completer(cfenv.Problem(cfenv.generate(seed=0))).serve(np.ones(8, bool), np.ones(16, bool))
