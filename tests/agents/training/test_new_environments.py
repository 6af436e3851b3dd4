"""A new environment needs only a recipe to train with the stock policy."""

import dataclasses

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import cfenv
from cfenv.baselines.registry import PROBLEM_TYPES
from cfenv.envs import CellFreeTimelineOneShotEnv

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

from cfenv.agents.training.recipes import RECIPES, Recipe  # noqa: E402

TINY = cfenv.Config(aps=6, ues=3, side_m=500, realisations=10, slots=5)
PPO = {"n_envs": 2, "n_steps": 8, "batch_size": 16, "learning_rate": 1e-3}
SAC = {"n_envs": 2, "learning_starts": 8, "batch_size": 8, "learning_rate": 1e-3}


class Bits(CellFreeTimelineOneShotEnv):
    """With fixed operators, a bit for each AP. It has no action mask."""

    def reset(self, **arguments):
        return super().reset(**arguments)[0], {}

    def step(self, action):
        space, self.action_space = self.action_space, spaces.MultiDiscrete([2] * 6)
        *outcome, info = super().step((np.asarray(action) > 0).astype(int))
        self.action_space = space
        return *outcome, {"total_j": info["total_j"]}


@pytest.mark.parametrize(
    ("space", "algorithm", "options"),
    [
        (spaces.MultiBinary(6), "ppo", PPO),
        (spaces.MultiDiscrete([2] * 6), "ppo", PPO),
        (spaces.Box(-1, 1, (6,)), "sac", {**SAC, "buffer_size": 100}),
    ],
)
def test_a_recipe_is_enough_for_any_action_space(tmp_path, monkeypatch, space, algorithm, options):
    def make(config=None, timelines=None, episodes_per_timeline=None, **parameters):
        episodes = {"timelines": timelines, "episodes_per_timeline": episodes_per_timeline}
        env = Bits(config=config, **episodes, **parameters)
        env.action_space = space
        return env

    env_id, timelines = "cfenv/Bits-v0", PROBLEM_TYPES["timeline"]
    spec = gymnasium.envs.registration.EnvSpec(env_id, make, disable_env_checker=True)
    monkeypatch.setitem(gymnasium.registry, env_id, spec)
    monkeypatch.setattr(
        timelines, "episodes", dataclasses.replace(timelines.episodes, env_ids=[env_id])
    )
    monkeypatch.setitem(RECIPES, ("Bits", algorithm), Recipe("mlp", 8, 1, 32, options))

    run = {"config": TINY, "scenario": "fixed", "wake_j": 500, "validation": 2, "progress": False}
    agent = agents.train(tmp_path, env="Bits", **run)
    assert (agent.record["steps"], agent.record["settings"]["wake_j"]) == (32, 500)
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(TINY, seed=1), "fixed")
    env = gymnasium.make(env_id, config=TINY, scenario="fixed")
    (observation, info), done = env.reset(options={"problem": problem}), False
    while not done:
        action, _ = agent.policy_for(problem).predict(observation, deterministic=True)
        observation, _, done, _, info = env.step(action)
    assert agent.solve(problem).total_j == pytest.approx(info["total_j"])
    assert agent.solve(problem, samples=32).total_j < info["total_j"]
