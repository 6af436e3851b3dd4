import numba
import numpy as np
import pytest

from cfenv.model.sinr import coherent_amplitude, coherent_change, interference, signal_amplitude
from tests import plain_numpy
from tests.strategies import random_problem


@numba.njit
def _sinr(terms, k, aps_of):
    denominator = 1.0
    for i in range(len(aps_of)):
        denominator += interference(terms, k, i, aps_of[i])
    return signal_amplitude(terms, k, aps_of[k]) ** 2 / denominator


@numba.njit
def _interference_after_adding(terms, k, i, aps, ap):
    total = interference(terms, k, i, aps) + terms.variance[k, i, ap]
    for row in range(terms.rank[k, i]):
        before = coherent_amplitude(terms, k, i, row, aps)
        total += coherent_change(before, terms.factor[k, i, row, ap])
    return total


def test_the_helpers_add_up_to_the_sinr_of_the_equations():
    coherent_pairs = 0
    for seed in range(30):
        network, rng = random_problem(seed, 6, 4, operators=1).network, np.random.default_rng(seed)
        aps_of = rng.random((4, 6)).argsort(axis=1)[:, :3].copy()
        links = (aps_of[:, :, None] == np.arange(6)).any(axis=1)
        terms, expected = network.terms, plain_numpy.sinr(network, links)
        assert [_sinr(terms, k, aps_of) for k in range(4)] == pytest.approx(expected, rel=1e-8)

        heard = [
            _interference_after_adding(terms, 0, i, aps_of[i, :2], aps_of[i, 2]) for i in range(4)
        ]
        signal = terms.amplitude[0] @ links[0]
        assert signal**2 / (1 + sum(heard)) == pytest.approx(expected[0], rel=1e-8)
        coherent_pairs += np.count_nonzero(terms.rank[0])
    assert coherent_pairs > 10
