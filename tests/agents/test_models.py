"""Stable-Baselines3 models are scored as that library itself would play them."""

import pickle
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from gymnasium.wrappers import FlattenObservation, NormalizeObservation, TransformObservation
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import cfenv
from cfenv.agents import SetPolicy
from cfenv.baselines import bench
from cfenv.baselines.experiments.methods import load_method, resolve_methods
from cfenv.baselines.registry import type_of
from cfenv.cli import main

SMALL = {"aps": 4, "ues": 3, "side_m": 300, "slots": 4}
PROBLEMS = [cfenv.Problem(cfenv.generate(SMALL, seed), 1) for seed in range(4)]
SHORT = {"n_steps": 32, "batch_size": 32, "n_epochs": 1}


def make(name="CellFree"):
    return gymnasium.make(f"cfenv/{name}-v0", config=SMALL)


def scrambled(model):
    """With weights under which the action depends on the observation."""
    torch.manual_seed(0)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights)
    return model


def played(model, env, problem, normalise=lambda obs: obs):
    obs, info = env.reset(options={"problem": problem})
    ended, state = False, None
    while not ended:
        masked = isinstance(model, sb3_contrib.MaskablePPO)
        masks = {"action_masks": env.unwrapped.action_masks()} if masked else {}
        action, state = model.predict(normalise(obs), state, deterministic=True, **masks)
        obs, _, ended, _, info = env.step(action)
    return info["active"] if "active" in info else env.unwrapped.schedule[0]


def scored(method, problem, env="", **options):
    (found,) = resolve_methods(method, type_of(problem), env, **options)
    return load_method(found).prepare(problem, 0, 60)().active


def notes(method, **options):
    (found,) = resolve_methods({"mine": method}, type_of(PROBLEMS[0]), "", **options)
    return " ".join(load_method(found).notes)


@pytest.mark.parametrize(
    ("algorithm", "policy", "name", "options"),
    [
        (sb3.PPO, "MlpPolicy", "CellFreeOneShot", {}),
        (sb3.A2C, "MultiInputPolicy", "CellFreeLinks", {}),
        (sb3.DQN, "MultiInputPolicy", "CellFree", {"buffer_size": 1}),
        (sb3.PPO, "MultiInputPolicy", "CellFreeTimelinePrices", {"use_sde": True}),
        (sb3.SAC, "MultiInputPolicy", "CellFreeTimelinePrices", {"buffer_size": 1}),
        (sb3_contrib.ARS, "MlpPolicy", "CellFree", {}),
        (sb3_contrib.MaskablePPO, "MultiInputPolicy", "CellFree", {}),
        (sb3_contrib.RecurrentPPO, "MultiInputLstmPolicy", "CellFreeTimelineOneShot", {}),
    ],
)
def test_a_model_and_its_zip_find_their_environment(algorithm, policy, name, options, tmp_path):
    env = FlattenObservation(make(name)) if policy == "MlpPolicy" else make(name)
    model = scrambled(algorithm(policy, env, **options))
    model.save(tmp_path / "mine.zip")
    over_time = cfenv.TimelineProblem(cfenv.generate_timeline(SMALL, 0))
    for problem in [over_time] if "Timeline" in name else PROBLEMS[:2]:
        expected = played(model, env, problem)
        assert np.array_equal(scored(model, problem), expected)
        assert np.array_equal(scored(tmp_path / "mine.zip", problem), expected)


def test_only_a_set_policy_plays_at_another_size():
    other = cfenv.Problem(cfenv.generate({"aps": 9, "ues": 2}, 0), 1)
    assert len(scored(sb3_contrib.MaskablePPO(SetPolicy, make()), other)) == 9
    with pytest.raises(ValueError, match=r"does not fit.*it observes"):
        scored(sb3.PPO("MultiInputPolicy", make()), other)


def test_an_environment_that_refuses_power_control_does_not_hide_a_wrong_size():
    other = cfenv.Problem(cfenv.generate({"aps": 9, "ues": 2}, 0), 1, power="controlled")
    with pytest.raises(ValueError, match=r"does not fit.*it observes.*not tried in.*fixed share"):
        scored(sb3.PPO("MultiInputPolicy", make()), other)


@pytest.mark.parametrize("name", ["CellFree", "CellFreeLinks"])
@pytest.mark.parametrize("size", [{"aps": 9, "ues": 2}, {"aps": 4, "ues": 2}])
def test_a_set_policy_keeps_its_kind_of_action_at_another_size(name, size):
    """With 4 APs and 2 UEs, both environments have 9 actions."""
    model = scrambled(sb3_contrib.MaskablePPO(SetPolicy, make(name)))
    env = gymnasium.make(f"cfenv/{name}-v0", config=size)
    options = {"links": name == "CellFreeLinks"}
    resized = sb3_contrib.MaskablePPO(SetPolicy, env, policy_kwargs=options)
    resized.policy.load_state_dict(model.policy.state_dict())
    for seed in range(3):
        problem = cfenv.Problem(cfenv.generate(size, seed), 1)
        assert np.array_equal(scored(model, problem), played(resized, env, problem))


def test_a_model_that_fits_two_environments_must_be_told_which():
    size = {"aps": 4, "ues": 2}
    env = gymnasium.make("cfenv/CellFreeLinks-v0", config=size)
    model = scrambled(sb3_contrib.MaskablePPO("MultiInputPolicy", env))
    problem = cfenv.Problem(cfenv.generate(size, 0), 1)
    with pytest.raises(ValueError, match="--env CellFree-v0 or --env CellFreeLinks-v0"):
        scored(model, problem)
    assert np.array_equal(scored(model, problem, "CellFreeLinks-v0"), played(model, env, problem))
    assert len(scored(model, problem, "CellFree-v0")) == 4


@pytest.fixture(scope="module")
def normalised():
    env = VecNormalize(DummyVecEnv([lambda: make("CellFreeOneShot")]))
    model = scrambled(sb3.PPO("MultiInputPolicy", env, seed=0, **SHORT).learn(32))
    raw, right = (
        [played(model, make("CellFreeOneShot"), each, how) for each in PROBLEMS]
        for how in (lambda obs: obs, env.normalize_obs)
    )
    assert not np.array_equal(raw, right)
    return model, env, right


@pytest.mark.parametrize(
    ("name", "statistics"),
    [
        ("cfenv-CellFreeOneShot-v0.zip", "cfenv-CellFreeOneShot-v0/vecnormalize.pkl"),
        ("best_model.zip", "cfenv-CellFreeOneShot-v0/vecnormalize.pkl"),
        ("rl_model_32_steps.zip", "rl_model_vecnormalize_32_steps.pkl"),
    ],
)
def test_the_statistics_are_found_where_rl_zoo_keeps_them(normalised, tmp_path, name, statistics):
    model, env, right = normalised
    model.save(tmp_path / name)
    (tmp_path / statistics).parent.mkdir(exist_ok=True)
    env.save(tmp_path / statistics)
    assert np.array_equal([scored(tmp_path / name, each) for each in PROBLEMS], right)
    assert np.array_equal([scored(model, each) for each in PROBLEMS], right)


@pytest.mark.slow
def test_the_command_refuses_a_zip_without_its_statistics(normalised, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    model, env, right = normalised
    model.save("mine.zip")
    env.save("stats.pkl")
    cfenv.save("own.npz", [each.network for each in PROBLEMS])
    with pytest.raises(ValueError, match="trained on normalised observations"):
        scored("mine.zip", PROBLEMS[0])
    line = "bench mine.zip --networks own.npz --scenario flexible --se 1 --vec-normalize stats.pkl"
    assert main([*line.split(), "--out", "run"]) == 0
    assert "with the VecNormalize in stats.pkl" in capfd.readouterr().out
    header, *rows = (line.split(",") for line in Path("run/cases.csv").read_text().splitlines())
    assert [int(row[header.index("active_aps")]) for row in rows] == np.sum(right, 1).tolist()


def test_a_reloaded_model_still_needs_its_statistics(normalised, tmp_path):
    model, env, right = normalised
    model.save(tmp_path / "first.zip")
    env.save(tmp_path / "stats.pkl")
    reloaded = sb3.PPO.load(tmp_path / "first.zip", env=make("CellFreeOneShot"))
    assert reloaded._last_obs is None
    reloaded.save(tmp_path / "again.zip")
    for each in (reloaded, tmp_path / "again.zip"):
        with pytest.raises(ValueError, match="trained on normalised observations"):
            scored(each, PROBLEMS[0])
        found = [scored(each, one, vec_normalize=tmp_path / "stats.pkl") for one in PROBLEMS]
        assert np.array_equal(found, right)
    reloaded.set_env(VecNormalize(DummyVecEnv([lambda: make("CellFreeOneShot")])))
    with pytest.raises(ValueError, match="a new one, without the statistics of its training"):
        scored(reloaded, PROBLEMS[0])
    with pytest.raises(ValueError, match="trained on normalised observations"):
        scored(tmp_path / "first.zip", PROBLEMS[0], vec_normalize="none")


def test_statistics_are_not_applied_to_a_model_that_was_trained_without(normalised, tmp_path):
    normalised[1].save(stats := tmp_path / "stats.pkl")
    env = make("CellFreeOneShot")
    model = scrambled(sb3.PPO("MultiInputPolicy", env, seed=0, **SHORT).learn(32))
    raw = [played(model, env, each) for each in PROBLEMS]
    wrong = [played(model, env, each, normalised[1].normalize_obs) for each in PROBLEMS]
    assert not np.array_equal(raw, wrong)
    for _ in range(2):
        assert np.array_equal([scored(model, one, vec_normalize=stats) for one in PROBLEMS], raw)
        assert "trained on raw observations, so it ignores" in notes(model, vec_normalize=stats)
        model.set_env(env)


def test_a_model_whose_rewards_alone_were_normalised_plays_on_raw_observations(tmp_path):
    env = make("CellFreeOneShot")
    scaled = VecNormalize(DummyVecEnv([lambda: env]), norm_obs=False)
    model = scrambled(sb3.PPO("MultiInputPolicy", scaled, seed=0, **SHORT).learn(32))
    model.save(tmp_path / "mine.zip")
    expected = played(model, env, PROBLEMS[0])
    assert np.array_equal(scored(tmp_path / "mine.zip", PROBLEMS[0]), expected)
    model.set_env(env)
    assert np.array_equal(scored(model, PROBLEMS[0], vec_normalize="none"), expected)


@pytest.mark.parametrize("normalise", [False, True])
def test_a_reloaded_off_policy_model_shows_nothing_so_the_table_warns(normalise, tmp_path):
    env = DummyVecEnv([make])
    model = sb3.DQN("MultiInputPolicy", VecNormalize(env) if normalise else env, buffer_size=9)
    model.learn(8).save(tmp_path / "mine.zip")
    if normalise:
        with pytest.raises(ValueError, match="trained on normalised observations"):
            notes(tmp_path / "mine.zip")
    else:
        assert notes(tmp_path / "mine.zip") == ""
    model.set_env(env)
    assert "WARNING: mine does not show whether it was trained on normalised" in notes(model)
    assert notes(model, vec_normalize="none") == ""


def test_ars_needs_its_statistics_although_its_last_observation_looks_raw(tmp_path):
    env = VecNormalize(DummyVecEnv([lambda: FlattenObservation(make())]))
    sb3_contrib.ARS("MlpPolicy", env, n_delta=2).learn(1).save(tmp_path / "mine.zip")
    with pytest.raises(ValueError, match="trained on normalised observations"):
        notes(tmp_path / "mine.zip")


def test_gymnasiums_normalisation_must_come_with_its_statistics():
    def afresh(env):
        return NormalizeObservation(FlattenObservation(env))

    def as_trained(env):
        wrapped = afresh(env)
        wrapped.obs_rms, wrapped.update_running_mean = statistics, False
        return wrapped

    env = afresh(make("CellFreeOneShot"))
    model = scrambled(sb3.PPO("MlpPolicy", env, seed=0, **SHORT).learn(32))
    statistics, env.update_running_mean = env.obs_rms, False
    with pytest.raises(ValueError, match="other bounds, so a wrapper such as NormalizeObservation"):
        scored(model, PROBLEMS[0])
    with pytest.raises(ValueError, match="set its obs_rms to that of the training"):
        scored(model, PROBLEMS[0], wrapper=afresh)
    for each in PROBLEMS:
        assert np.array_equal(scored(model, each, wrapper=as_trained), played(model, env, each))


@pytest.mark.slow
def test_a_wrapper_reaches_a_model_in_its_process(tmp_path):
    def negated(env):
        flat = FlattenObservation(env)
        space = gymnasium.spaces.Box(-np.inf, np.inf, flat.observation_space.shape)
        return TransformObservation(flat, lambda obs: -obs, space)

    env = negated(make("CellFreeOneShot"))
    model = scrambled(sb3.PPO("MlpPolicy", env))
    expected = [played(model, env, each).sum() for each in PROBLEMS]
    assert expected != [played(model, env.env, each).sum() for each in PROBLEMS]
    with pytest.raises(ValueError, match="its observations had other bounds"):
        scored(model, PROBLEMS[0])
    cases = {"networks": [each.network for each in PROBLEMS], "scenario": "flexible", "se": 1}
    assert [row.active_aps for row in bench([model], **cases, env=negated).rows()] == expected


def test_files_that_are_no_model_or_no_statistics_are_named(normalised, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("text.zip").write_text("no archive")
    Path("other.pkl").write_bytes(pickle.dumps({}))
    for path in ("text.zip", shutil.make_archive("other", "zip", ".", "other.pkl")):
        with pytest.raises(ValueError, match="not a zip that a Stable-Baselines3 model"):
            scored(path, PROBLEMS[0])
    with pytest.raises(ValueError, match="not a file that VecNormalize saved"):
        scored(normalised[0], PROBLEMS[0], vec_normalize="other.pkl")
    with pytest.raises(ValueError, match="no method is one"):
        bench("greedy", vec_normalize="other.pkl")
