"""A Gymnasium vector environment as Stable-Baselines3 wants it."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from cfenv.arrays import Bools
from cfenv.envs.autoreset import resets_in_same_step

from .vector_layers import (
    EPISODES_ENDED,
    allow_partial_resets,
    attribute,
    call,
    has_single_copies,
    layers,
)

Info = dict[str, Any]


class SB3VecEnv(VecEnv):
    """Lets Stable-Baselines3 and sb3-contrib train on what `gymnasium.make_vec` returns.

    A copy whose episode ends is reset in the same step, whatever the autoreset mode. Its info is
    then the episode's last, with `terminal_observation`. Wrap this in `VecMonitor` for returns.

    Args:
        env: A vector environment, native, sync or async, and wrapped or not.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError(
                f"env must come from gymnasium.make_vec, not be a {type(env).__name__}: "
                "Stable-Baselines3 takes a single environment as it is"
            )
        self.env = env
        self._core: Any = env.unwrapped
        allow_partial_resets(env)
        self._resets_itself = resets_in_same_step(env)
        self._statistics_keys = [
            each._stats_key for each in layers(env) if isinstance(each, RecordEpisodeStatistics)
        ]
        self._actions = np.zeros(0)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**env.metadata, **self.metadata}

    def reset(self) -> VecEnvObs:
        """Reset every copy, with what `seed` and `set_options` have set."""
        seeds: Any = self._seeds if any(seed is not None for seed in self._seeds) else None
        # Gymnasium gives all copies the same options, so one with others is reset again.
        common = next((each for each in self._options if each), {})
        observations, info = self.env.reset(seed=seeds, options=common or None)
        observations, self.reset_infos = self._own(observations), _by_copy(info, self.num_envs)
        for b, options in enumerate(self._options):
            if options is not common and (options or common):
                alone = np.arange(self.num_envs) == b
                self._reset_some(alone, observations, seeds, options)
        self._reset_seeds()
        self._reset_options()
        first: VecEnvObs = observations
        return first

    def _reset_some(
        self, mask: Bools, observations: Any, seeds: Any = None, options: Info | None = None
    ) -> None:
        """Write these copies' first observations and `reset_infos`."""
        first, info = self.env.reset(
            seed=seeds, options={**(options or {}), "reset_mask": mask.copy()}
        )
        _replace_rows(observations, first, mask)
        infos = _by_copy(info, self.num_envs)
        for b in np.flatnonzero(mask):
            self.reset_infos[b] = infos[b]

    def _own(self, observations: Any) -> Any:
        """Made with `copy=False`, Gymnasium would write the next ones over these."""
        return observations if getattr(self._core, "copy", True) else copy.deepcopy(observations)

    def step_async(self, actions: np.ndarray) -> None:
        """Note the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and reset the copies whose episodes end."""
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        observations, done = self._own(observations), terminated | truncated
        infos = _by_copy(info, self.num_envs)
        for b in np.flatnonzero(done).tolist():
            if self._resets_itself:
                first = self.reset_infos[b] = infos[b]
                infos[b] = first.pop("final_info", {})
                infos[b] |= {key: first.pop(key) for key in self._statistics_keys}
                infos[b]["terminal_observation"] = first.pop("final_obs")
            else:
                infos[b]["terminal_observation"] = _copy_of_row(observations, b)
        if done.any() and not self._resets_itself:
            self._reset_some(done, observations, options={EPISODES_ENDED: True})
        for each, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            each["TimeLimit.truncated"] = cut_short
        return observations, np.array(rewards, dtype=np.float32), done, infos

    def close(self) -> None:
        """Close the environment."""
        self.env.close()

    def action_masks(self) -> Bools:
        """(num_envs, actions): which actions are allowed now."""
        return np.stack(self.env_method("action_masks"))

    def has_attr(self, attr_name: str) -> bool:
        """Whether the copies have an attribute or a method."""
        try:
            if isinstance(self._core, AsyncVectorEnv):
                return all(self._core.call("has_wrapper_attr", attr_name))
            self.get_attr(attr_name)
        except AttributeError:
            return False
        except gymnasium.error.ResetNeeded:  # It is there, but not yet for the asking.
            pass
        return True

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each of these copies."""
        return attribute(self._core, self._copies(indices), attr_name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of these copies, where the copies are environments of their own."""
        if not has_single_copies(self._core):
            raise AttributeError(
                f"cannot set {attr_name!r} in a native vector environment: make it with "
                "vectorization_mode='sync'"
            )
        self.env_method("set_wrapper_attr", attr_name, value, indices=indices)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of these copies, and of no other."""
        if indices is None and not has_single_copies(self._core):
            return list(self._core.call(method_name, *args, **kwargs))  # All at once is quicker.
        return call(self._core, self._copies(indices), method_name, *args, **kwargs)

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """Whether each of these copies has a wrapper. In subprocesses it is known by its name."""
        if isinstance(self._core, SyncVectorEnv):
            return [is_wrapped(self._core.envs[b], wrapper_class) for b in self._copies(indices)]
        if isinstance(self._core, AsyncVectorEnv):
            texts = self.env_method("__str__", indices=indices)
            return [f"<{wrapper_class.__name__}<" in text for text in texts]
        return [False for _ in self._copies(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture for each copy."""
        if self.render_mode != "rgb_array":
            warnings.warn("there are no images without render_mode='rgb_array'", stacklevel=2)
            return [None] * self.num_envs
        return self.env_method("render")

    def _copies(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[b] for b in self._get_indices(indices)]


def _by_copy(info: Mapping[str, Any] | list[Info], copies: int) -> list[Info]:
    """Gymnasium's dictionary of arrays, with `_key` marking who has `key`, as one per copy."""
    if isinstance(info, list):  # From DictInfoToList.
        return info
    infos: list[Info] = [{} for _ in range(copies)]
    for key, values in info.items():
        if key.startswith("_"):
            continue
        if isinstance(values, Mapping):
            values = _by_copy(values, copies)
        elif isinstance(values, np.ndarray) and values.ndim == 1:
            values = values.tolist()
        present = info.get(f"_{key}")
        for b in range(copies) if present is None else np.flatnonzero(present).tolist():
            infos[b][key] = values[b]
    return infos


def _copy_of_row(batch: Any, b: int) -> Any:
    if isinstance(batch, Mapping):
        return {key: _copy_of_row(rows, b) for key, rows in batch.items()}
    return batch[b].copy()


def _replace_rows(batch: Any, new: Any, mask: Bools) -> None:
    if isinstance(batch, Mapping):
        for key, rows in batch.items():
            _replace_rows(rows, new[key], mask)
    else:
        batch[mask] = new[mask]
