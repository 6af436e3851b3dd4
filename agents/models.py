"""Users' Stable-Baselines3 and sb3-contrib models, as policies that `bench` can score."""

import inspect
import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any, Literal

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from cfenv.baselines.experiments.fingerprints import object_fingerprint
from cfenv.envs import CellFreeLinksEnv

from .policies import SetPolicy, UnmaskedSetPolicy

_NOT_LOADED = (
    "learning_rate",
    "lr_schedule",
    "clip_range",
    "clip_range_vf",
    "exploration_schedule",
)
"""Only training needs these functions, and they may not unpickle under another Python."""
_Training = Literal["normalised", "raw", "within bounds", "unknown", "untrained"]
"""The observations that a model was trained on. "within bounds" means that there was a
`VecNormalize`, but that it seems to have scaled only the rewards."""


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


def _same_bounds(ours: spaces.Space[Any], theirs: spaces.Space[Any]) -> bool:
    """Compare two spaces' bounds, or only their extremes if the shapes differ."""
    if isinstance(ours, spaces.Dict) and isinstance(theirs, spaces.Dict):
        return all(_same_bounds(ours[key], theirs[key]) for key in ours)
    if not (isinstance(ours, spaces.Box) and isinstance(theirs, spaces.Box)):
        return True
    if ours.shape == theirs.shape:
        return np.allclose(ours.low, theirs.low) and np.allclose(ours.high, theirs.high)
    return np.allclose([ours.low.min(), ours.high.max()], [theirs.low.min(), theirs.high.max()])


def _is_bounded(space: spaces.Space[Any]) -> bool:
    if isinstance(space, spaces.Dict):
        return all(map(_is_bounded, space.values()))
    return not isinstance(space, spaces.Box) or space.is_bounded()


def _trained_on(data: Mapping[str, Any]) -> _Training:
    """Infer from a model's saved attributes whether it was trained on normalised observations.

    Stable-Baselines3 records no flag. `_last_obs` is the last observation that the policy saw,
    but `load(path, env=...)` and `set_env` clear it. On-policy algorithms set `_last_original_obs`
    only under a `VecNormalize`, and off-policy ones always do.
    """
    seen, original = data.get("_last_obs"), data.get("_last_original_obs")
    space, off_policy = data["observation_space"], "learning_starts" in data
    if seen is not None and _is_outside(space, seen):
        return "normalised"
    if original is None:
        return "raw" if data.get("num_timesteps") or seen is not None else "untrained"
    if seen is not None and data_equivalence(seen, original):
        return "raw"
    # ARS keeps its very first observation, which a new VecNormalize leaves inside the bounds.
    if seen is not None and _is_bounded(space) and "n_delta" not in data:
        return "raw" if off_policy else "within bounds"
    return "unknown" if off_policy else "normalised"


def _has_no_statistics(statistics: Any) -> bool:
    """Return whether a running mean, or one in a dict of them, has seen no observation."""
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return any(each.count < 1 for each in parts)


def _has_untrained_normaliser(env: Any) -> bool:
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, NormalizeObservation) and _has_no_statistics(env.obs_rms):
            return True
        env = env.env
    return False


class Model:
    """A saved Stable-Baselines3 model, played with its deterministic action at each step.

    Both arguments are unpickled, which runs code.

    Args:
        archive: What `model.save` writes.
        vec_normalize: What `VecNormalize.save` writes; empty if none was found; or None if the
            user says that the model was trained on raw observations.

    Attributes:
        fingerprint: A digest of the weights and the statistics, by which a run notices a change.
    """

    def __init__(self, archive: bytes, vec_normalize: bytes | None) -> None:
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
        self._picks_links = any(".link_head." in name for name in self._weights)
        self._policies: dict[str, BasePolicy] = {}
        self._training, self._offered = _trained_on(data), vec_normalize
        self._normaliser = self._checked_normaliser(vec_normalize)
        statistics = vars(self._normaliser).get("obs_rms") if self._normaliser else None
        arrays = [each.numpy() for each in self._weights.values()]
        self.fingerprint = object_fingerprint([arrays, statistics])

    def _checked_normaliser(self, saved: bytes | None) -> Any:
        """Return the `VecNormalize` that the model needs, if any. Refuse one that does not fit."""
        if not saved:
            seen = self._data.get("_last_obs")
            certain = seen is not None and _is_outside(self._observations, seen)
            if certain or (self._training == "normalised" and saved is not None):
                raise ValueError(
                    "it was trained on normalised observations, and their statistics were not "
                    "found: give the file that VecNormalize saved as --vec-normalize"
                    + ("" if certain else ", or give 'none' if that normalised only rewards")
                )
            return None
        normaliser = pickle.loads(saved)
        if not hasattr(normaliser, "normalize_obs"):
            raise ValueError("vec_normalize is not a file that VecNormalize saved")
        if self._training == "raw":
            return None
        if _shapes(normaliser.observation_space) != _shapes(self._observations):
            raise ValueError("vec_normalize is for other observations than the model's")
        trained = self._training != "untrained"
        if trained and normaliser.norm_obs and _has_no_statistics(normaliser.obs_rms):
            raise ValueError(
                "its VecNormalize is a new one, without the statistics of its training: load that "
                "with VecNormalize.load, or give the saved file as --vec-normalize"
            )
        return normaliser

    def notes(self, name: str, file: str) -> tuple[str, ...]:
        """Return the notes on normalisation for a table of scores. `file` held the statistics."""
        statistics = f"the VecNormalize in {file}" if file else "its VecNormalize"
        notes = []
        if self._normaliser is not None and file:
            notes.append(f"{name} plays with {statistics}.")
        elif self._normaliser is None and self._offered:
            notes.append(f"{name} was trained on raw observations, so it ignores {statistics}.")
        if self._training == "unknown" and self._offered == b"":
            notes.append(
                f"WARNING: {name} does not show whether it was trained on normalised observations, "
                "and plays on raw ones. Give its statistics as --vec-normalize, or 'none' if it "
                "had none."
            )
        elif self._training == "unknown" and self._offered and file:
            notes.append(f"WARNING: {name} does not show whether it was trained with them.")
        return tuple(notes)

    def _flattens(self, env: gymnasium.Env[Any, Any]) -> bool:
        return bool(self._observations.shape == (spaces.flatdim(env.observation_space),))

    def misfit(self, env: gymnasium.Env[Any, Any]) -> str:
        """Return why the model cannot play this environment, or "" if it can."""
        space = env.observation_space
        ours, theirs = _shapes(self._observations), _shapes(space)
        resizes = self._any_size and isinstance(theirs, dict) and set(ours) == set(theirs)
        if ours != theirs and not resizes:
            if not self._flattens(env):
                return f"it observes {ours}, and the environment gives {theirs}"
            space = spaces.flatten_space(space)
        if not _same_bounds(self._observations, space):
            return (
                "its observations had other bounds, so a wrapper such as NormalizeObservation "
                "changed them. Give that wrapper as env, with the statistics of the training"
            )
        if self._training != "untrained" and _has_untrained_normaliser(env):
            return "NormalizeObservation is a new one: set its obs_rms to that of the training"
        if resizes and self._picks_links != isinstance(env.unwrapped, CellFreeLinksEnv):
            return "its actions differ"
        if resizes and (ours != theirs or isinstance(self._actions, spaces.MultiDiscrete)):
            return "" if type(self._actions) is type(env.action_space) else "its actions differ"
        if self._actions != env.action_space:
            return f"its actions are {self._actions}, and the environment's {env.action_space}"
        return ""

    def _policy_for(self, env: gymnasium.Env[Any, Any]) -> BasePolicy:
        observations = env.observation_space if self._any_size else self._observations
        if (key := f"{_shapes(observations)} {env.action_space}") not in self._policies:
            policy_class = self._data["policy_class"]
            options = dict(self._data.get("policy_kwargs") or {})
            if issubclass(policy_class, ActorCriticPolicy):
                options["use_sde"] = self._data["use_sde"]
            if self._any_size:
                options["links"] = self._picks_links
            unscheduled = policy_class.__module__.startswith("sb3_contrib.ars")
            schedule = [] if unscheduled else [lambda progress: 0.0]
            with torch.random.fork_rng(devices=[]):
                self._policies[key] = policy_class(
                    observations, env.action_space, *schedule, **options
                )
            self._policies[key].load_state_dict(self._weights)
        return self._policies[key]

    def start(self, env: gymnasium.Env[Any, Any]) -> Callable[[Any, Mapping[str, Any]], Any]:
        """Return `act(obs, info)` for one episode, through which a recurrent model keeps state."""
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
