"""The interface of the environments on timelines, and where their timelines come from."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

import cfenv
from tests.envs.timeline.playing import (
    EDITS,
    IDS,
    ONE_SHOT,
    PRICES,
    SHORT,
    make,
    play_at_random,
    timeline,
)

every_id = pytest.mark.parametrize("name", IDS)


@every_id
def test_a_seed_gives_the_same_episode_whatever_came_before(name):
    fresh, used = make(name), make(name)
    play_at_random(used, seed=9)
    used.reset()
    used.step(used.action_space.sample())
    assert data_equivalence(play_at_random(fresh, 1), play_at_random(used, 1), exact=True)
    assert not data_equivalence(fresh.reset(seed=1), fresh.reset(seed=2))


@every_id
def test_a_later_step_changes_nothing_that_was_returned(name):
    env = make(name)
    returned = [env.reset(seed=0), env.step(env.action_space.sample()), env.unwrapped.schedule]
    kept = copy.deepcopy(returned)
    while not env.step(env.action_space.sample())[2]:
        pass
    assert data_equivalence(returned, kept, exact=True)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(name, clone):
    env = make(name)
    env.reset(seed=0)
    first, *actions = [env.action_space.sample() for _ in range(4)]
    env.step(first)
    other = clone(env)
    played = [[*map(each.step, actions), each.reset()] for each in (env, other)]
    assert data_equivalence(*played, exact=True)


@every_id
def test_infos_keep_their_keys_and_plain_types(name):
    env = make(name, outage_j=0)
    observation, first = env.reset(seed=0)
    kinds = dict.fromkeys(["total_j", "energy_j", "wake_j", "handover_j", "outage_j"], float)
    kinds |= {"slot": int, "effort_limited": bool, "cost": float}
    kinds |= {} if name == PRICES else {"action_mask": np.ndarray}
    assert not set(first) & set(observation)
    assert {key: type(value) for key, value in first.items()} == kinds
    for _, reward, terminated, truncated, info in play_at_random(env, 0):
        assert {key: type(value) for key, value in info.items()} == kinds
        assert (type(reward), type(terminated), truncated) == (float, bool, False)


@every_id
def test_the_spec_survives_json(name):
    env = make(name, wake_j=7)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(play_at_random(env, 0), play_at_random(again, 0), exact=True)


@every_id
def test_a_vector_environment_plays_as_single_ones(name):
    envs, single = gymnasium.make_vec(name, 2, config=SHORT), make(name)
    envs.reset(seed=3)
    single.action_space.seed(4)
    for observation, reward, terminated, _, info in play_at_random(make(name), 4):
        action = single.action_space.sample()
        observations, rewards, ended, _, infos = envs.step(np.stack([action, action]))
        assert (rewards[1], ended[1], infos["total_j"][1]) == (reward, terminated, info["total_j"])
        assert np.array_equal(observations["links"][1], observation["links"])
    assert cfenv.observation_tables(observations).links["mean_gain"].shape == (2, 3, 6)
    assert envs.call("problem")[0].timeline.size == (3, 6, 2)


def _timelines_played(episodes, **arguments):
    env = make(ONE_SHOT, **arguments)
    for episode in range(episodes):
        env.reset(seed=None if episode else 0)
        yield env.unwrapped.problem.timeline


def test_a_drawn_walk_serves_several_episodes_with_fresh_demand():
    played = list(_timelines_played(17))
    assert [each.networks is played[0].networks for each in played] == [True] * 16 + [False]
    assert len({each.se.tobytes() for each in played}) == 17
    assert len({each.networks for each in _timelines_played(4, episodes_per_timeline=2)}) == 2


def test_given_timelines_keep_their_demand_unless_told(tmp_path):
    pool = [timeline(seed) for seed in range(3)]
    demands = {each.se.tobytes() for each in pool}
    cfenv.save(pool, tmp_path / "pool.npz")
    for given in (pool, tmp_path / "pool.npz", lambda rng: pool[rng.integers(3)]):
        assert {each.se.tobytes() for each in _timelines_played(20, timelines=given)} == demands
    fresh = _timelines_played(3, timelines=pool[0], fresh_demand=True)
    assert len({each.se.tobytes() for each in fresh} - demands) == 3


def test_a_function_that_walks_through_timelines_loses_none():
    pool = [timeline(seed) for seed in range(3)]
    rest = iter(pool)
    assert list(_timelines_played(3, timelines=lambda rng: next(rest))) == pool


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"networks": []}, "'networks'.*timelines"),
        ({"scenario": "both"}, "scenario must be"),
        ({"wake_j": -1}, "wake_j must be"),
        ({"dense": "yes"}, "dense must be True or False"),
        ({"fresh_demand": 2}, "fresh_demand must be True or False"),
        ({"episodes_per_timeline": 0}, "episodes_per_timeline must be"),
        ({"timelines": lambda rng: 3}, r"timelines\(rng\) must return a Timeline"),
        ({"timelines": [timeline(), timeline(ues=2)]}, "all timelines must have one size"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make(EDITS, **arguments)


@pytest.mark.parametrize(
    ("name", "problem", "words"),
    [
        (EDITS, timeline(), "must be a cfenv.TimelineProblem, not a Timeline"),
        (EDITS, cfenv.TimelineProblem(timeline(ues=2)), "has 2 UEs.*timelines="),
        (ONE_SHOT, cfenv.TimelineProblem(timeline(), "fixed"), "scenario='fixed'"),
        (PRICES, cfenv.TimelineProblem(timeline(), "fixed"), "scenario='fixed'"),
    ],
)
def test_a_problem_that_does_not_fit_is_refused(name, problem, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make(name).reset(options={"problem": problem})


@pytest.mark.parametrize(
    ("name", "action"),
    [
        *[(EDITS, action) for action in (-1, 13, 1.0, [1], None)],
        *[(ONE_SHOT, action) for action in ([0] * 6, [2] * 9, [0.5] * 9, [-1] * 9, "on")],
        *[(ONE_SHOT, np.array(action)) for action in ([1] * 8 + [2], [1] * 8 + [-1], [1] * 10)],
        *[(PRICES, action) for action in ([0] * 6, [np.nan] * 12, 0, None)],
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(name, action):
    env, other = make(name).unwrapped, make(name)
    env.reset(seed=0)
    other.reset(seed=0)
    with pytest.raises((TypeError, ValueError), match="an action"):
        env.step(action)
    good = env.action_space.sample()
    assert data_equivalence(env.step(good), other.step(good), exact=True)


@every_id
def test_a_step_needs_an_episode_and_an_evaluation_its_end(name):
    env = make(name).unwrapped
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    with pytest.raises(ValueError, match="has not ended"):
        _ = env.evaluation
    play_at_random(env, 0)
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
