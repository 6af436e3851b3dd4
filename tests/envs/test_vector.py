import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import cfenv
from tests.envs.playing import IDS, SMALL
from tests.strategies import random_problem


def _plain(value):
    """Arrays of objects as lists, which `data_equivalence` can look into."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple) or value.dtype == object:
        return [{} if item is None else _plain(item) for item in value]
    return value


def _same(ours, theirs):
    return data_equivalence(_plain(ours), _plain(theirs), exact=True)


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("source", ["drawn", "given"])
def test_the_native_vector_environment_gives_what_single_ones_give(name, mode, source):
    arguments = {"config": SMALL, "se_range": (0.5, 2), "episodes_per_network": 2}
    if source == "given":  # Their factors differ in rank.
        networks = [random_problem(seed, operators=2).network for seed in range(8)]
        arguments = {
            "networks": networks,
            "se": 0.3,
            "dense": False,
            "reward": lambda r: r.se.sum(),
        }
    native = gymnasium.make_vec(name, 3, autoreset_mode=mode, **arguments)
    sync = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert not isinstance(native, gymnasium.vector.SyncVectorEnv)
    assert (native.action_space, native.observation_space) == (
        sync.action_space,
        sync.observation_space,
    )
    history = [(native.reset(seed=5), sync.reset(seed=5))]
    native.action_space.seed(0)
    for _ in range(80):
        actions = native.action_space.sample()
        history.append((native.step(actions), sync.step(actions)))
        assert np.array_equal(native.call("action_masks"), sync.call("action_masks"))
        ended = history[-1][0][2]
        if mode == AutoresetMode.DISABLED and ended.any():
            history.append([each.reset(options={"reset_mask": ended}) for each in (native, sync)])
    assert all(_same(*pair) for pair in history)


def test_each_copy_can_be_given_its_own_problem():
    problems = [random_problem(seed, operators=2) for seed in range(4)]
    envs = gymnasium.make_vec(IDS[0], 4, networks=[problems[0].network])
    envs.reset(options={"problem": problems})
    info = envs.step([0, 1, 2, 3])[-1]
    assert list(envs.call("problem")) == problems
    assert [report.max_power_w for report in envs.call("evaluation")] == info[
        "max_power_w"
    ].tolist()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_the_vector_environment_goes_on_alike(clone):
    envs = gymnasium.make_vec(IDS[1], 2, config=SMALL, episodes_per_network=1)
    envs.reset(seed=0)
    other, actions = clone(envs), envs.action_space.sample()
    assert all(_same(envs.step(actions), other.step(actions)) for _ in range(4))


def test_each_copy_is_drawn():
    envs = gymnasium.make_vec(IDS[0], 2, config=SMALL, render_mode="rgb_array")
    envs.reset(seed=0)
    first, second = envs.render()
    assert (first != second).any()


def test_misuse_of_the_vector_environment_is_refused():
    envs = cfenv.envs.CellFreeVectorEnv(2, config=SMALL, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])
    with pytest.raises(ValueError, match="seed has 3 entries"):
        envs.reset(seed=[1, 2, 3])
    envs.reset()
    for actions in ([0], [0, 13], [0.0, 1.0]):
        with pytest.raises(ValueError, match="each of 2 actions must be a whole number from 0 to"):
            envs.step(actions)
    envs.step([0, 12])
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])
    with pytest.raises(ValueError, match="too many"):
        cfenv.envs.CellFreeVectorEnv(10**7)
