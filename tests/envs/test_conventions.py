"""What RL libraries expect of every id."""

import collections
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList

import cfenv
from cfenv.baselines import WithOptimum
from cfenv.envs import MaskInObservation, sample_action
from tests.envs.playing import IDS, SMALL, make, play_at_random

ALL = [*IDS, *(f"cfenv/CellFreeTimeline{kind}-v0" for kind in ("", "OneShot", "Prices"))]
CONFIG = cfenv.Config(**SMALL, slots=4)
every_id = pytest.mark.parametrize("name", ALL)


@every_id
@pytest.mark.parametrize("maker", [make, gymnasium.make_vec])
def test_an_unknown_argument_is_refused_in_pythons_words(name, maker):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip': choose"):
        maker(name, frameskip=1)


@every_id
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_make_vec_cuts_episodes_short_as_make_does(name, mode):
    arguments = {"config": CONFIG, "max_episode_steps": 3, "disable_env_checker": True}
    how = {"autoreset_mode": mode}
    ours = gymnasium.make_vec(
        name, 3, **arguments, **(how if name in IDS else {"vector_kwargs": how})
    )
    both = [
        DictInfoToList(e) for e in (ours, gymnasium.make_vec(name, 3, "sync", how, **arguments))
    ]
    np.testing.assert_equal(*(each.reset(seed=0) for each in both))
    ours.action_space.seed(0)
    cut = 0
    for _ in range(20):
        actions = ours.action_space.sample()
        steps = [each.step(actions) for each in both]
        np.testing.assert_equal(*steps)
        _, _, terminated, truncated, _ = steps[0]
        cut += truncated.sum()
        if mode == AutoresetMode.DISABLED and (ended := terminated | truncated).any():
            for each in both:
                each.reset(options={"reset_mask": ended})
    assert bool(cut) == (name != IDS[1])


@every_id
def test_a_spec_goes_through_json_and_gives_the_same_episodes(name):
    more = {"se": np.array([1, 0, 0.5])} if name in IDS else {"wake_j": np.float32(50)}
    env = WithOptimum(make(name, config=CONFIG, **more), fill=np.nan)
    again = make(EnvSpec.from_json(pickle.loads(pickle.dumps(env.spec)).to_json()))
    np.testing.assert_equal(play_at_random(again, seed=0), play_at_random(env, seed=0))
    assert env.spec.kwargs["config"] == CONFIG


@pytest.mark.parametrize(("name", "mode"), [*((name, "sync") for name in ALL), (ALL[0], "async")])
def test_the_spec_of_gymnasiums_vector_environments_goes_through_json(name, mode):
    envs = gymnasium.make_vec(
        name, 2, mode, {"autoreset_mode": AutoresetMode.SAME_STEP}, config=CONFIG
    )
    again = gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    np.testing.assert_equal(again.reset(seed=0), envs.reset(seed=0))
    assert (type(again), again.autoreset_mode) == (type(envs), AutoresetMode.SAME_STEP)
    envs.close(), again.close()


@pytest.mark.filterwarnings("error::cfenv.InputWarning")
def test_a_spec_overrides_a_file_with_exactly_the_keys_that_were_set(tmp_path):
    path = tmp_path / "own.npz"
    own = CONFIG.replace(dispatcher_w=500, onu_w=9, slot_s=5)
    cfenv.save(path, cfenv.generate_timeline(own, seed=0))
    config = cfenv.Config(onu_w=7.7, slot_s=10).replace(realisations=100)  # Two are the defaults.
    for name, argument in ((ALL[0], "networks"), (ALL[-1], "timelines")):
        env = make(EnvSpec.from_json(make(name, config=config, **{argument: path}).spec.to_json()))
        assert env.spec.kwargs["config"] == {"realisations": 100, "onu_w": 7.7, "slot_s": 10}
        env.reset(seed=0)
        problem = env.unwrapped.problem
        found = getattr(problem, argument[:-1]).config
        assert (found.dispatcher_w, found.onu_w) == (500, 7.7)
    assert problem.timeline.slot_s == 10


def test_a_spec_that_lists_every_key_opens_and_says_what_it_overrides(tmp_path):
    cfenv.save(tmp_path / "own.npz", cfenv.generate(SMALL | {"dispatcher_w": 500}, seed=0))
    every_key = cfenv.Config(realisations=100).model_dump(mode="json")
    advice = r"file's dispatcher_w\. .*recover_environment\(config={'realisations': 100}\)"
    with pytest.warns(cfenv.InputWarning, match=advice):
        env = make(IDS[0], networks=str(tmp_path / "own.npz"), config=every_key)
    env.reset(seed=0)
    assert env.unwrapped.problem.network.config.dispatcher_w == 120


def test_a_spec_holds_a_path_and_says_what_to_do_with_networks(tmp_path):
    networks = [cfenv.generate(SMALL, seed=0)]
    cfenv.save(tmp_path / "one.npz", networks)
    envs = gymnasium.make_vec(
        IDS[0], 2, networks=tmp_path / "one.npz", autoreset_mode=AutoresetMode.SAME_STEP
    )
    again = gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    np.testing.assert_equal(again.reset(seed=0), envs.reset(seed=0))
    assert again.autoreset_mode == AutoresetMode.SAME_STEP
    with pytest.raises(TypeError, match=r"networks holds a Network.*save them to a file"):
        make(IDS[0], networks=networks).spec.to_json()
    assert EnvSpec.from_json(make(IDS[0]).spec.to_json()) == make(IDS[0]).spec


@every_id
@pytest.mark.parametrize("copies", [None, 1, 3])
def test_a_sampled_action_is_in_the_space_and_follows_the_seed(name, copies):
    env = gymnasium.make_vec(name, copies, config=CONFIG) if copies else make(name, config=CONFIG)
    mask, runs = env.reset(seed=0)[1].get("action_mask"), []
    for _ in range(2):
        env.action_space.seed(0)
        runs.append([sample_action(env, mask) for _ in range(20)])
    np.testing.assert_equal(*runs)
    assert all(action in env.action_space for action in runs[0])
    env.step(runs[0][0])


def test_sampling_takes_every_allowed_action_equally_often_and_no_other():
    envs = gymnasium.make_vec(IDS[1], 2, config=SMALL)
    envs.action_space.seed(0)
    mask = np.array([[1, 0] * 8 + [1, 1], [1, 1] + [0, 1] * 8])
    seen = collections.Counter(str(sample_action(envs, mask).ravel().tolist()) for _ in range(800))
    assert set(seen) == {str([0] * 8 + [a, b] + [1] * 8) for a in (0, 1) for b in (0, 1)}
    assert min(seen.values()) > 160
    with pytest.raises(ValueError, match=r"mask must have shape \(2, 18\)"):
        sample_action(envs, mask[0])


@pytest.mark.parametrize("name", ALL[:-1])
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_mask_moves_into_the_observation(name):
    env = MaskInObservation(make(name, config=CONFIG), "obs", "mask")
    check_env(env, skip_render_check=True)
    plain = play_at_random(make(name, config=CONFIG), seed=0)
    for (obs, *_, info), theirs in zip(play_at_random(make(env.spec), 0), plain, strict=True):
        np.testing.assert_equal(obs, {"obs": theirs[0], "mask": theirs[-1].pop("action_mask")})
        np.testing.assert_equal(info, theirs[-1])
        assert not obs.keys() & info.keys()


def test_the_wrapper_refuses_what_has_no_mask_or_is_many():
    with pytest.raises(TypeError, match="only discrete actions have a mask"):
        MaskInObservation(make(ALL[-1]))
    with pytest.raises(TypeError, match="for many, give make_vec"):
        MaskInObservation(gymnasium.make_vec(IDS[0]))
