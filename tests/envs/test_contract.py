"""What Gymnasium and Stable-Baselines3 ask of an environment."""

import copy
import functools
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import cfenv
from tests.envs.playing import IDS, SMALL, make, play_at_random
from tests.envs.timeline import playing as timelines

every_id = pytest.mark.parametrize("name", IDS)
every_scenario = pytest.mark.parametrize("scenario", ["fixed", "flexible"])
every_id_with_config = pytest.mark.parametrize(
    ("name", "config"),
    [*((name, None) for name in IDS), *((name, timelines.SHORT) for name in timelines.IDS)],
)


@every_id_with_config
@every_scenario
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_has_no_warning(name, config, scenario):
    check_env(make(name, config=config, scenario=scenario).unwrapped)


@every_id_with_config
@every_scenario
def test_stable_baselines_checker_has_no_warning(name, config, scenario, recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    checker.check_env(make(name, config=config, scenario=scenario), skip_render_check=False)
    assert not recwarn.list


@every_id
def test_a_seed_gives_the_same_episodes_whatever_came_before(name):
    fresh, used = (make(name, config=SMALL, se_range=(0.5, 2)) for _ in range(2))
    play_at_random(used, seed=9, episodes=3)
    first, second = (play_at_random(env, seed=1, episodes=20) for env in (fresh, used))
    assert data_equivalence(first, second, exact=True)
    assert not data_equivalence(first[0], play_at_random(fresh, seed=2)[0])


@every_id
def test_a_later_step_changes_nothing_that_was_returned(name):
    env = make(name, config=SMALL)
    returned = [env.reset(seed=0), env.step(env.action_space.sample())]
    kept = copy.deepcopy(returned)
    play_at_random(env, seed=1, episodes=5)
    assert data_equivalence(returned, kept, exact=True)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(name, clone):
    env = make(name, networks=[cfenv.generate(SMALL, seed=seed) for seed in range(3)])
    env.reset(seed=0)
    other, action = clone(env), env.action_space.sample()
    expected = [env.step(action), env.reset(), env.reset()]
    assert data_equivalence(
        [other.step(action), other.reset(), other.reset()], expected, exact=True
    )


@every_id
def test_infos_keep_their_types_and_cost_comes_last(name):
    steps = play_at_random(make(name, config=SMALL, se=0.5), seed=0, episodes=30)
    for _, reward, terminated, truncated, info in steps:
        assert [type(x) for x in (reward, terminated, truncated)] == [float, bool, bool]
        assert {key: getattr(value, "dtype", type(value)) for key, value in info.items()} == {
            **dict.fromkeys(["feasible", "is_success", "effort_limited"], bool),
            **dict.fromkeys(["max_power_w", "total_power_w", "se_shortfall", "cost"], float),
            **{"links": np.bool_, "active": np.bool_, "action_mask": np.int8},
        }
        assert (info["cost"] > 0) == (terminated and not info["feasible"])


@every_id
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_masks_pass_through_gymnasiums_vector_environments(name, mode):
    envs = gymnasium.make_vec(name, 2, mode, config=SMALL, scenario="fixed")
    envs.reset(seed=0)
    info = envs.step(envs.action_space.sample())[-1]
    assert np.array_equal(envs.call("action_masks"), info["action_mask"])
    envs.close()


@pytest.mark.slow
def test_masks_pass_through_subprocesses_that_are_spawned():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    masking = pytest.importorskip("sb3_contrib.common.maskable.utils")
    maker = functools.partial(gymnasium.make, "cfenv:cfenv/CellFree-v0", scenario="fixed")
    envs = vec_env.SubprocVecEnv([maker], start_method="spawn")
    envs.reset()
    envs.step(np.array([3]))
    assert masking.is_masking_supported(envs)
    assert masking.get_action_masks(envs).tolist() == [[True] * 16 + [False] * 16 + [True]]
    envs.close()


def test_playing_loads_no_solver_torch_or_matplotlib():
    code = (
        "import sys, gymnasium; env = gymnasium.make('cfenv:cfenv/CellFree-v0', "
        "render_mode='rgb_array'); env.reset(); env.step(0); "
        "print(*{'matplotlib', 'torch', 'highspy', 'gurobipy', 'cfenv.baselines'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_picture_follows_the_plan():
    env = make(IDS[0], render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(0)
    after = env.render()
    assert (after.dtype, after.shape[2], after.shape) == (np.uint8, 3, before.shape)
    assert (after != before).any()


@every_id
def test_a_step_after_the_end_is_refused(name):
    env = make(name, config=SMALL)
    play_at_random(env, seed=0)
    with pytest.raises(ResetNeeded, match="call reset"):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("action", [-1, 33, 2**70, 1.5, "3", None, [1, 2], np.nan])
def test_an_action_outside_the_space_is_refused(action):
    env = make(IDS[0]).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="a whole number from 0 to 32"):
        env.step(action)


@pytest.mark.parametrize("action", [3, [0] * 16, [2] + [0] * 23, [0] * 23 + [-1], [0.5] * 24])
def test_a_one_shot_action_outside_the_space_is_refused(action):
    env = make(IDS[1]).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="16 switches of 0 or 1, then 8 operators from 0 to 1"):
        env.step(action)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"se": -1}, "se must be positive"),
        ({"se_range": (2, 1)}, "se_range must be"),
        ({"se_range": 2}, "se_range must be"),
        ({"scenario": "both"}, "'fixed' or 'flexible'"),
        ({"episodes_per_network": 0}, "episodes_per_network must be"),
        ({"networks": []}, "networks is empty"),
        ({"networks": lambda rng: 3}, "must return a Network"),
        ({"reward": "power"}, "function of an Evaluation"),
        ({"dense": "no"}, "True or False"),
        ({"render_mode": "ansi"}, "render_mode must be"),
        ({"senario": "fixed"}, "unexpected keyword argument 'senario': choose from scenario"),
    ],
)
def test_a_bad_argument_is_refused_at_once(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cfenv.envs.CellFreeEnv(**arguments)


def test_a_problem_that_does_not_fit_is_refused():
    small, usual = cfenv.generate(SMALL, seed=0), cfenv.generate(seed=0)
    with pytest.raises(ValueError, match=r"has 3 UEs, 6 APs.*spaces are for 8 UEs, 16 APs"):
        make(IDS[0]).reset(options={"problem": cfenv.Problem(small)})
    with pytest.raises(ValueError, match="scenario is fixed"):
        make(IDS[1]).reset(options={"problem": cfenv.Problem(usual, scenario="fixed")})
    with pytest.raises(ValueError, match="unknown option 'problems'"):
        make(IDS[0]).reset(options={"problems": []})
    with pytest.raises(ValueError, match="one size"):
        make(IDS[0], networks=[small, usual])
