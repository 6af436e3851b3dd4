"""Tuned defaults for each algorithm and environment."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

from ..design import (
    ENVIRONMENTS,
    LINKS,
    ONE_SHOT,
    PRICES,
    STEPWISE,
    TIMELINE,
    TIMELINE_ONE_SHOT,
    Algorithm,
    Design,
)


class Recipe(NamedTuple):
    """`options` are the algorithm's own arguments, `n_envs`, and some of the environment's."""

    policy: str
    width: int
    depth: int
    steps: int
    options: Mapping[str, Any]


_ENV = {"n_envs": 64, "episodes_per_network": 32, "dense": True, "gamma": 1.0}
_PPO = {
    **_ENV,
    "n_steps": 32,
    "batch_size": 128,
    "n_epochs": 1,
    "learning_rate": 2e-3,
    "gae_lambda": 0.8,
    "clip_range": 0.2,
    "ent_coef": 0.01,
    "vf_coef": 0.5,
    "max_grad_norm": 1.0,
}
_ONE_SHOT = {
    **_PPO,
    "n_envs": 256,
    "n_steps": 4,
    "episodes_per_network": 128,
    "learning_rate": 5e-3,
    "ent_coef": 0.05,  # With less, the policy settles on every AP on and never tries fewer.
}
_DQN = {
    **_ENV,
    "n_envs": 16,
    "gamma": 0.5,  # Undiscounted, every move that can be undone is worth the same, so it circles.
    "buffer_size": 50_000,
    "learning_starts": 2_000,
    "batch_size": 64,
    "learning_rate": 5e-4,
    "train_freq": 1,
    "gradient_steps": 1,
    "target_update_interval": 2_000,
    "exploration_fraction": 0.3,
    "exploration_final_eps": 0.05,
}
_IMITATION = {
    "batch_size": 64,
    "learning_rate": 4e-3,
    "weight_decay": 0.03,
    "own_share": 0.4,
    "steps_per_lesson": 80,
    "varied": False,
}
# A slot's choices bear on the next few only, so a discount takes out far more noise than signal.
_OVER_TIME = {"n_envs": 16, "episodes_per_timeline": 16, "gamma": 0.85}
_PPO_BY_SLOT = {
    **_OVER_TIME,
    "n_steps": 60,
    "batch_size": 120,
    "n_epochs": 2,
    "learning_rate": 2e-3,
    "gae_lambda": 0.7,
    "clip_range": 0.2,
    "ent_coef": 0.0,
    "vf_coef": 0.5,
    "max_grad_norm": 1.0,
}
_PPO_BY_EDIT = {**_PPO_BY_SLOT, "dense": True, "gamma": 0.95, "n_epochs": 1, "ent_coef": 0.01}
_SAC = {
    **_OVER_TIME,
    "buffer_size": 30_000,
    "learning_starts": 1,  # Until then SAC draws prices from the whole box, far from `myopic`.
    "batch_size": 128,
    "learning_rate": 1e-3,
    "train_freq": 4,
    "gradient_steps": 1,
    "tau": 0.02,
    "ent_coef": 1e-3,
}
_POLICY_ITERATION = {
    "episodes_per_timeline": 3,
    "buffer_size": 30_000,
    "batch_size": 64,
    "uses_per_slot": 4,
    "learning_rate": 3e-3,
    "weight_decay": 0.1,
    "varied": False,
}

RECIPES: Mapping[tuple[str, str], Recipe] = {
    (STEPWISE, "maskable-ppo"): Recipe("set", 32, 2, 600_000, _PPO),
    (STEPWISE, "imitation"): Recipe("set", 32, 4, 300_000, _IMITATION),
    (STEPWISE, "dqn"): Recipe("mlp", 128, 2, 300_000, _DQN),
    (ONE_SHOT, "ppo"): Recipe("set", 32, 2, 400_000, _ONE_SHOT),
    (LINKS, "maskable-ppo"): Recipe("set", 32, 2, 600_000, _PPO),
    (TIMELINE, "maskable-ppo"): Recipe("set", 32, 2, 500_000, _PPO_BY_EDIT),
    (TIMELINE_ONE_SHOT, "ppo"): Recipe("set", 32, 2, 300_000, _PPO_BY_SLOT),
    (PRICES, "ppo"): Recipe("set", 32, 2, 120_000, _PPO_BY_SLOT),
    (PRICES, "sac"): Recipe("set", 32, 2, 100_000, _SAC),
    (PRICES, "policy-iteration"): Recipe("set", 32, 2, 130_000, _POLICY_ITERATION),
}
"""An environment's first recipe is its default, and likewise an algorithm's."""

STOCK_NETWORK = {"width": 128, "depth": 2}
STOCK_OPTIONS = {"learning_rate": 3e-4, "n_epochs": 4, "batch_size": 256}
"""What changes, where a recipe has it, when the stock policy is asked for."""
FINE_TUNING = {
    "learning_rate": 1.5e-4,
    "n_envs": 128,
    "batch_size": 256,
    "ent_coef": 0.0,
    "dense": False,  # Imitation has taught the critic the final score.
    "episodes_per_network": 16,
}
"""What changes when PPO starts from trained weights, on a snapshot."""


def _plain(name: str) -> str:
    return str(name).lower().replace("-", "").replace("_", "")


def find(env: str | None, algorithm: str | None, start: Design | None = None) -> tuple[str, str]:
    """The key of a recipe. Names may be spelt in any case, and ids without their namespace.

    What is not named follows the weights to `start` from, if there are any.
    """
    if env is not None:
        short = _plain(env).rpartition("/")[2].removesuffix("v0")
        env = next((each for each in ENVIRONMENTS if _plain(each) == f"cfenv/{short}v0"), env)
        if env not in ENVIRONMENTS:
            raise ValueError(f"unknown environment {env!r}: choose from {', '.join(ENVIRONMENTS)}")
    if start and env in (None, start.env):
        env = start.env
        if algorithm is None and start.algorithm in ("sac", "policy-iteration"):
            algorithm = start.algorithm  # No other can take its weights.
    if algorithm is not None:
        known = get_args(Algorithm)
        algorithm = next((each for each in known if _plain(each) == _plain(algorithm)), algorithm)
        if algorithm not in known:
            raise ValueError(f"unknown algorithm {algorithm!r}: choose from {', '.join(known)}")
    for key in RECIPES:
        if env in (None, key[0]) and algorithm in (None, key[1]):
            return key
    valid = ", ".join(name for env_id, name in RECIPES if env_id == env)
    raise ValueError(f"there is no recipe for {algorithm} on {env}: choose from {valid}")


def overridden(defaults: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The options with the user's changes, each of the same kind as its default."""
    options = dict(defaults)
    for name, value in changes.items():
        if name not in defaults:
            raise ValueError(f"unknown option {name!r}: choose from {', '.join(defaults)}")
        kind = type(defaults[name])
        number = isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
        if kind is bool:
            wanted, fits = "true or false", value in (True, False)
        elif kind is int:
            wanted, fits = "a whole number from 1 up", number and value >= 1 and value % 1 == 0
        else:
            wanted, fits = "a number from 0 up", number
        if not fits:
            raise ValueError(f"{name} must be {wanted}, not {value!r}")
        options[name] = kind(value)
    return options
