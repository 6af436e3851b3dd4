"""Recipes: the tuned hyperparameters of each algorithm on each environment, and a user's changes.

To train on a new environment, add a line to `RECIPES`. With the "mlp" policy, that is all it takes.
"""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

from cfenv.text import sized

from ..design import POLICY_CLASSES, Design
from .task import Task


class Validation(NamedTuple):
    """How much validation a recipe's problems get.

    Attributes:
        weight: What one problem counts as in `train`'s argument `validation`.
        time_limit: The seconds in which to find one optimum. It is ample at the paper's size.
    """

    weight: int
    time_limit: float


class Recipe(NamedTuple):
    """The defaults for training one algorithm on one environment.

    Attributes:
        policy: "set" or "mlp". With "set", a user may still ask for the stock MLP.
        width: The network's width.
        depth: The network's number of layers.
        steps: The number of environment steps.
        options: The algorithm's own arguments, `n_envs`, and any arguments of the environment.
        validation: How much validation its problems get.
        fine_tuning: The options that change when training starts from trained weights.
    """

    policy: str
    width: int
    depth: int
    steps: int
    options: Mapping[str, Any]
    validation: Validation = Validation(1, 5.0)
    fine_tuning: Mapping[str, Any] = {}


class RunSpec(NamedTuple):
    """A recipe with the user's changes: all that a run needs beside its task."""

    design: Design
    options: Mapping[str, Any]
    steps: int
    validation: Validation
    seed: int = 0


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
    "gamma": 0.5,  # Undiscounted, every move that can be undone is worth the same, so it cycles.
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
# A slot's choices affect only the next few slots, so discounting removes more noise than signal.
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
_PPO_AHEAD = {
    **_PPO_BY_SLOT,
    "fresh_demand": False,  # With idle UEs excluded, new targets cost as much as a new timeline.
    "episodes_per_timeline": 8,
    "gamma": 0.5,
    "gae_lambda": 0.3,
    "batch_size": 240,
    "n_epochs": 4,
    "learning_rate": 1e-3,
}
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
_PPO_ON_POWERS = {
    **{name: value for name, value in _PPO.items() if name != "dense"},
    "episodes_per_network": 64,
    "batch_size": 256,
    "n_epochs": 4,
    "learning_rate": 1e-3,
    "ent_coef": 0.0,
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
_OUTAGE_REGRESSION = {
    "buffer_size": 60_000,
    "batch_size": 64,
    "uses_per_slot": 14,
    "learning_rate": 3e-3,
    "weight_decay": 0.1,
    "varied": False,
}
_TUNING = {
    "learning_rate": 1.5e-4,
    "n_envs": 128,
    "batch_size": 256,
    "ent_coef": 0.0,
    "dense": False,  # Imitation has taught the critic the final score.
    "episodes_per_network": 16,
}
_LONG = Validation(10, 60.0)
"""A timeline takes far longer to solve and to play than a snapshot."""

RECIPES: Mapping[tuple[str, str], Recipe] = {
    ("CellFree", "maskable-ppo"): Recipe("set", 32, 2, 600_000, _PPO, fine_tuning=_TUNING),
    ("CellFree", "imitation"): Recipe("set", 32, 4, 300_000, _IMITATION),
    ("CellFree", "dqn"): Recipe("mlp", 128, 2, 300_000, _DQN),
    ("CellFreeOneShot", "ppo"): Recipe("set", 32, 2, 400_000, _ONE_SHOT, fine_tuning=_TUNING),
    ("CellFreeLinks", "maskable-ppo"): Recipe("set", 32, 2, 600_000, _PPO, fine_tuning=_TUNING),
    ("CellFreeTimeline", "maskable-ppo"): Recipe("set", 32, 2, 500_000, _PPO_BY_EDIT, _LONG),
    ("CellFreeTimelineOneShot", "ppo"): Recipe("set", 32, 2, 300_000, _PPO_BY_SLOT, _LONG),
    ("CellFreeTimelinePrices", "ppo"): Recipe("set", 32, 2, 120_000, _PPO_BY_SLOT, _LONG),
    ("CellFreeTimelinePrices", "sac"): Recipe("set", 32, 2, 100_000, _SAC, _LONG),
    ("CellFreeTimelinePrices", "policy-iteration"): Recipe(
        "set", 32, 2, 130_000, _POLICY_ITERATION, _LONG
    ),
    ("CellFreeSleep", "ppo"): Recipe("mlp", 128, 2, 120_000, _PPO_AHEAD, _LONG),
    ("CellFreeSleep", "outage-regression"): Recipe("set", 32, 2, 36_000, _OUTAGE_REGRESSION, _LONG),
    ("CellFreePower", "ppo"): Recipe("mlp", 128, 2, 300_000, _PPO_ON_POWERS),
}
"""By environment and algorithm. The first recipe of either is its default."""

_STOCK = {"width": 128, "depth": 2, "learning_rate": 3e-4, "n_epochs": 4, "batch_size": 256}
"""The options that change, if a recipe has them, when the stock MLP replaces its set policy."""


def find_recipe(
    env: str | None, algorithm: str | None, start: Design | None = None
) -> tuple[str, str]:
    """Return a recipe's environment id and algorithm, from names that may be missing or loose.

    Case, hyphens, "cfenv/" and "-v0" do not matter. What is not named follows the weights to
    `start` from, if there are any.
    """
    keys = [(f"cfenv/{name}-v0", each) for name, each in RECIPES]
    if env is not None:
        env = _match("environment", env, dict(keys))
    if start and env in (None, start.env):
        env = start.env
        if algorithm is None and start.algorithm in (
            "sac",
            "policy-iteration",
            "outage-regression",
        ):
            algorithm = start.algorithm  # No other algorithm can take its weights.
    if algorithm is not None:
        algorithm = _match("algorithm", algorithm, POLICY_CLASSES)
    for key in keys:
        if env in (None, key[0]) and algorithm in (None, key[1]):
            return key
    valid = ", ".join(name for env_id, name in keys if env_id == env)
    raise ValueError(f"there is no recipe for {algorithm} on {env}: choose from {valid}")


def _match(what: str, given: str, known: Mapping[str, Any]) -> str:
    def plain(name: str) -> str:
        short = str(name).lower().rpartition("/")[2]
        return short.replace("-", "").replace("_", "").removesuffix("v0")

    for name in known:
        if plain(name) == plain(given):
            return name
    raise ValueError(f"unknown {what} {given!r}: choose from {', '.join(known)}")


def run_spec(
    task: Task, algorithm: str, policy: str | None, changes: Mapping[str, Any], start: Design | None
) -> RunSpec:
    """Apply a user's changes to a recipe. Weights to `start` from bring their own architecture."""
    recipe = RECIPES[task.env_id.removeprefix("cfenv/").removesuffix("-v0"), algorithm]
    policy = policy or (start.policy if start else recipe.policy)
    valid = [name for name in POLICY_CLASSES[algorithm] if name in (recipe.policy, "mlp")]
    if policy not in valid:
        raise ValueError(f"the policy for {algorithm} must be {' or '.join(valid)}, not {policy!r}")
    defaults = {"width": recipe.width, "depth": recipe.depth, **recipe.options}
    if policy != recipe.policy:
        defaults |= {name: value for name, value in _STOCK.items() if name in defaults}
    if start:
        defaults |= {"width": start.width, "depth": start.depth, **recipe.fine_tuning}
    options = _overridden(defaults, changes)
    shape = {name: options.pop(name) for name in ("width", "depth")}
    if shape["width"] > 1024 or shape["depth"] > 32:
        raise ValueError("width must be at most 1024, and depth at most 32")
    fields = {"env": task.env_id, "algorithm": algorithm, "policy": policy, "size": task.size}
    design = Design.model_validate(fields | shape | {"scenario": task.parameters.get("scenario")})
    if start and _architecture(start) != _architecture(design):
        raise ValueError(
            f"init holds {_architecture(start)}, but this run needs {_architecture(design)}"
        )
    return RunSpec(design, options, recipe.steps, recipe.validation)


def _architecture(design: Design) -> str:
    """Put in words all that decides which weights a policy has."""
    names = {
        "dqn": "Q-network",
        "sac": f"{design.policy} policy with SAC's critics",
        "policy-iteration": "price network",
        "outage-regression": "network of outages",
    }
    name = names.get(design.algorithm, f"{design.policy} policy")
    tied = f", on {sized(*design.size)}" if design.policy == "mlp" else ""
    return f"a {name} of width {design.width} and depth {design.depth} for {design.env}{tied}"


def _overridden(defaults: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with the user's changes. Each must have the type of its default."""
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
