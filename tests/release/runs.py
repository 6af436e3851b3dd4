"""The calls that the release began in `data/`, and that the tests finish in a copy of it.

Each is made from the folder that holds the data.
"""

import functools

import gymnasium
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from cfenv import agents, baselines, load

_TINY = {"width": 4, "depth": 1}
_PPO = {**_TINY, "n_envs": 4, "n_steps": 8, "batch_size": 32}
_DQN = {**_TINY, "n_envs": 4, "learning_starts": 8, "buffer_size": 200, "batch_size": 8}
STEPS = 128
TRAININGS = {
    "train-maskable-ppo": {"options": _PPO, "networks": "networks.npz", "se": 1.0},
    "train-ppo": {"options": _PPO, "algorithm": "ppo", "scenario": "fixed"},
    "train-dqn": {"options": _DQN, "algorithm": "dqn", "se_range": (0.5, 1.0)},
    "train-imitation": {"options": {**_TINY, "batch_size": 8}, "algorithm": "imitation"},
}
BENCHES = {
    "bench-suite": {"methods": ["greedy", "agent"], "first": 2, "se": 1.0},
    "bench-file": {"methods": ["greedy", "train-ppo@2"], "networks": "networks.npz", "se": 1.0},
    "bench-drawn": {"methods": ["own_method:strongest"], "draw": 2, "se": 0.5},
}
ZIPS = {
    "SetPolicy.zip": (MaskablePPO, "cfenv/CellFree-v0"),
    "UnmaskedSetPolicy.zip": (PPO, "cfenv/CellFreeOneShot-v0"),
}


def _config():
    return load("network.npz").config


def train(name):
    drawn = {} if "networks" in TRAININGS[name] else {"config": _config()}
    return agents.train(name, steps=STEPS, validation=3, progress=False, **TRAININGS[name] | drawn)


def bench(name):
    drawn = {"config": _config()} if "draw" in BENCHES[name] else {}
    return baselines.bench(out=name, progress=False, **BENCHES[name] | drawn)


def reproduce(name):
    return baselines.reproduce(name, drops=3, se=(1.0, 2.0), config=_config(), progress=False)


TABLES = {
    **{name: (functools.partial(bench, name), "cases.csv") for name in BENCHES},
    "reproduce": (functools.partial(reproduce, "reproduce"), "drops.csv"),
}


def environment(env_id):
    return gymnasium.make(env_id, networks="network.npz", se=1.0)


def outputs(policy, env_id):
    """What a policy makes of the first observation: each action's probability, or Q-value."""
    observation, _ = policy.obs_to_tensor(environment(env_id).reset(seed=0)[0])
    if hasattr(policy, "q_net"):
        return policy.q_net(observation)[0].tolist()
    choice = policy.get_distribution(observation).distribution
    parts = choice if isinstance(choice, list) else [choice]
    return [each for part in parts for each in part.probs[0].tolist()]
