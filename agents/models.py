"""Users' Stable-Baselines3 and sb3-contrib models, as policies that `bench` can score."""

import inspect
import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from cfenv.baselines.methods.fingerprint import of_object

from .policies import SetPolicy, UnmaskedSetPolicy

_NOT_LOADED = (
    "learning_rate",
    "lr_schedule",
    "clip_range",
    "clip_range_vf",
    "exploration_schedule",
)
"""Only training needs these functions, and they may not unpickle under another Python."""


def _shapes(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _shapes(each) for key, each in space.items()}
    return space.shape


def _is_outside(space: spaces.Space[Any], batch: Any) -> bool:
    if isinstance(space, spaces.Dict):
        return any(_is_outside(each, batch[key]) for key, each in space.items())
    return isinstance(space, spaces.Box) and bool(
        ((batch < space.low) | (batch > space.high)).any()
    )


class Model:
    """Takes a model's likeliest action at each step. Unpickling either argument runs code.

    Args:
        archive: What `model.save` writes.
        vec_normalize: What `VecNormalize.save` writes, or nothing.
    """

    def __init__(self, archive: bytes, vec_normalize: bytes) -> None:
        skipped = dict.fromkeys(_NOT_LOADED)
        try:
            data, weights, _ = load_from_zip_file(io.BytesIO(archive), True, skipped, "cpu")
        except ValueError:
            data = None
        if data is None or "policy" not in weights:
            raise ValueError("it is not a zip that a Stable-Baselines3 model's save() wrote")
        self._data = data
        self._weights: Any = weights["policy"]
        self._observations, self._actions = data["observation_space"], data["action_space"]
        self._any_size = issubclass(data["policy_class"], SetPolicy | UnmaskedSetPolicy)
        self._policies: dict[str, BasePolicy] = {}
        self._normaliser = pickle.loads(vec_normalize) if vec_normalize else None
        if self._normaliser is None:
            if (seen := data.get("_last_obs")) is not None and _is_outside(
                self._observations, seen
            ):
                raise ValueError(
                    "it was trained on normalised observations, and their statistics were not "
                    "found: give the file that VecNormalize saved as --vec-normalize"
                )
        elif not hasattr(self._normaliser, "normalize_obs"):
            raise ValueError("vec_normalize is not a file that VecNormalize saved")
        elif _shapes(self._normaliser.observation_space) != _shapes(self._observations):
            raise ValueError("vec_normalize is for other observations than the model's")
        statistics = vars(self._normaliser).get("obs_rms") if self._normaliser else None
        self.fingerprint = of_object([[w.numpy() for w in self._weights.values()], statistics])

    def _flattens(self, env: gymnasium.Env[Any, Any]) -> bool:
        return bool(self._observations.shape == (spaces.flatdim(env.observation_space),))

    def misfit(self, env: gymnasium.Env[Any, Any]) -> str:
        """Why it cannot play this environment; empty if it can."""
        ours, theirs = _shapes(self._observations), _shapes(env.observation_space)
        resized = ours != theirs or isinstance(self._actions, spaces.MultiDiscrete)
        if self._any_size and resized and isinstance(theirs, dict) and set(ours) == set(theirs):
            return "" if type(self._actions) is type(env.action_space) else "its actions differ"
        if ours != theirs and not self._flattens(env):
            return f"it observes {ours}, and the environment gives {theirs}"
        if self._actions != env.action_space:
            return f"its actions are {self._actions}, and the environment's {env.action_space}"
        return ""

    def _policy_for(self, env: gymnasium.Env[Any, Any]) -> BasePolicy:
        observations = env.observation_space if self._any_size else self._observations
        if (key := f"{_shapes(observations)} {env.action_space}") not in self._policies:
            made, options = self._data["policy_class"], dict(self._data.get("policy_kwargs") or {})
            if issubclass(made, ActorCriticPolicy):
                options["use_sde"] = self._data["use_sde"]
            unscheduled = made.__module__.startswith("sb3_contrib.ars")
            schedule = [] if unscheduled else [lambda progress: 0.0]
            with torch.random.fork_rng(devices=[]):
                self._policies[key] = made(observations, env.action_space, *schedule, **options)
            self._policies[key].load_state_dict(self._weights)
        return self._policies[key]

    def start(self, env: gymnasium.Env[Any, Any]) -> Callable[[Any, Mapping[str, Any]], Any]:
        """The policy for one episode, in which a recurrent model keeps its state."""
        policy, state = self._policy_for(env), None
        flattens = isinstance(env.observation_space, spaces.Dict) and self._flattens(env)
        masked = "action_masks" in inspect.signature(policy.predict).parameters

        def act(obs: Any, info: Mapping[str, Any]) -> Any:
            nonlocal state
            obs = spaces.flatten(env.observation_space, obs) if flattens else obs
            obs = obs if self._normaliser is None else self._normaliser.normalize_obs(obs)
            masks = {"action_masks": env.get_wrapper_attr("action_masks")()} if masked else {}
            action, state = policy.predict(obs, state, deterministic=True, **masks)
            return np.asarray(action)[()]

        return act
