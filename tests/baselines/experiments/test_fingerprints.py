import numba

import cfenv
from cfenv.baselines.experiments.fingerprints import object_fingerprint, uses_cfenv


def test_the_default_reward_has_a_fingerprint_that_its_use_leaves_alone():
    before = object_fingerprint(cfenv.default_reward)
    network = cfenv.generate({"aps": 4, "ues": 2, "realisations": 10}, seed=0)
    cfenv.default_reward(cfenv.Problem(network).evaluate([[1, 0, 0, 0], [0, 0, 0, 1]]))
    assert object_fingerprint(cfenv.default_reward) == before
    assert uses_cfenv(cfenv.default_reward)


def test_a_kernels_fingerprint_follows_its_code():
    twice, again, thrice = map(numba.njit, (lambda x: 2 * x, lambda x: 2 * x, lambda x: 3 * x))
    assert twice(1) == 2
    assert object_fingerprint(twice) == object_fingerprint(again) != object_fingerprint(thrice)
