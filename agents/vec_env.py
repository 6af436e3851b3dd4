"""An adapter from Gymnasium's vector environments to Stable-Baselines3's `VecEnv`.

It also fills two gaps in Gymnasium's vector interface: calling a method of only some
sub-environments, and resetting only some of them through wrappers.
"""

import copy
import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import concatenate, iterate
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward, RecordEpisodeStatistics
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from cfenv.arrays import Bools
from cfenv.envs.vector import resets_in_same_step

Info = dict[str, Any]
_EPISODES_ENDED = "episodes_ended"
"""An option of a partial reset: the episodes of the masked sub-environments have ended."""


class SB3VecEnv(VecEnv):
    """Lets Stable-Baselines3 and sb3-contrib train on what `gymnasium.make_vec` returns.

    A sub-environment whose episode ends is reset in the same step, whatever the autoreset mode. Its
    info is then the episode's last, with `terminal_observation`. Wrap the adapter in `VecMonitor`
    to log episode returns.

    Args:
        env: A vector environment: native, sync or async, with or without vector wrappers.

    Raises:
        TypeError: If `env` is a single environment, which needs no adapter.

    Example:
        >>> import gymnasium
        >>> from cfenv.agents import SB3VecEnv
        >>> config = {"aps": 6, "ues": 3}
        >>> envs = SB3VecEnv(gymnasium.make_vec("cfenv/CellFree-v0", num_envs=4, config=config))
        >>> observations = envs.reset()
        >>> envs.action_masks().shape  # 6 switches, 3 × 2 moves, and stop.
        (4, 13)
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError(
                f"env must come from gymnasium.make_vec, not be a {type(env).__name__}: "
                "Stable-Baselines3 takes a single environment as it is"
            )
        self.env = env
        self._core: Any = env.unwrapped
        for layer in _layers(env):
            layer.reset = functools.partial(_reset, layer)
        self._is_native = not isinstance(self._core, SyncVectorEnv | AsyncVectorEnv)
        self._resets_itself = resets_in_same_step(env)
        self._statistics_keys = [
            each._stats_key for each in _layers(env) if isinstance(each, RecordEpisodeStatistics)
        ]
        self._actions = np.zeros(0)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**env.metadata, **self.metadata}

    def reset(self) -> VecEnvObs:
        """Reset every sub-environment, with what `seed` and `set_options` have set."""
        seeds: Any = self._seeds if any(seed is not None for seed in self._seeds) else None
        # Gymnasium gives all sub-environments the same options, so one with others is reset again.
        common = next((each for each in self._options if each), {})
        observations, info = self.env.reset(seed=seeds, options=common or None)
        observations = self._detached(observations)
        self.reset_infos = _split_info(info, self.num_envs)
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
        """Reset the masked sub-environments, and write their observations and `reset_infos`."""
        first, info = self.env.reset(
            seed=seeds, options={**(options or {}), "reset_mask": mask.copy()}
        )
        _replace_rows(observations, first, mask)
        infos = _split_info(info, self.num_envs)
        for b in np.flatnonzero(mask):
            self.reset_infos[b] = infos[b]

    def _detached(self, observations: Any) -> Any:
        """Copy observations that Gymnasium would overwrite, as it does with `copy=False`."""
        return observations if getattr(self._core, "copy", True) else copy.deepcopy(observations)

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions, one row for each sub-environment, for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Take the step, and reset the sub-environments whose episodes end."""
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        observations, done = self._detached(observations), terminated | truncated
        infos = _split_info(info, self.num_envs)
        for b in np.flatnonzero(done).tolist():
            if self._resets_itself:
                first = self.reset_infos[b] = infos[b]
                infos[b] = first.pop("final_info", {})
                infos[b] |= {key: first.pop(key) for key in self._statistics_keys}
                infos[b]["terminal_observation"] = first.pop("final_obs")
            else:
                infos[b]["terminal_observation"] = _copy_of_row(observations, b)
        if done.any() and not self._resets_itself:
            self._reset_some(done, observations, options={_EPISODES_ENDED: True})
        for each, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            each["TimeLimit.truncated"] = cut_short
        return observations, np.array(rewards, dtype=np.float32), done, infos

    def close(self) -> None:
        """Close the environment."""
        self.env.close()

    def action_masks(self) -> Bools:
        """Return which actions are allowed now, as booleans of shape (num_envs, actions)."""
        return np.stack(self.env_method("action_masks"))

    def has_attr(self, attr_name: str) -> bool:
        """Return whether the sub-environments have an attribute or a method."""
        try:
            if isinstance(self._core, AsyncVectorEnv):
                return all(self._core.call("has_wrapper_attr", attr_name))
            self.get_attr(attr_name)
        except AttributeError:
            return False
        except gymnasium.error.ResetNeeded:  # It exists, but has no value before a reset.
            pass
        return True

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of each of these sub-environments. A method is not called."""
        if self._is_native:
            return [self._core.attribute(b, attr_name) for b in self._indices(indices)]
        self._check_workers_have(attr_name)
        return self.env_method("get_wrapper_attr", attr_name, indices=indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of these sub-environments of a sync or async vector environment."""
        if self._is_native:
            raise AttributeError(
                f"cannot set {attr_name!r} in a native vector environment: make it with "
                "vectorization_mode='sync'"
            )
        self.env_method("set_wrapper_attr", attr_name, value, indices=indices)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of these sub-environments only, and return their results."""
        core, chosen = self._core, self._indices(indices)
        if isinstance(core, AsyncVectorEnv):
            self._check_workers_have(method_name)
            return [_ask_worker(core, b, "_call", (method_name, args, kwargs)) for b in chosen]
        if not self._is_native:
            found = [core.envs[b].get_wrapper_attr(method_name) for b in chosen]
        elif indices is None:
            return list(core.call(method_name, *args, **kwargs))  # All at once is quicker.
        else:
            found = [core.attribute(b, method_name) for b in chosen]
        return [each(*args, **kwargs) if callable(each) else each for each in found]

    def _check_workers_have(self, name: str) -> None:
        """Raise in this process, since a worker that is asked for a missing attribute exits."""
        if isinstance(self._core, AsyncVectorEnv) and not self.has_attr(name):
            raise AttributeError(f"the sub-environments have no {name!r}")

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """Return whether each of these has the wrapper. In subprocesses it is matched by name."""
        if isinstance(self._core, SyncVectorEnv):
            return [is_wrapped(self._core.envs[b], wrapper_class) for b in self._indices(indices)]
        if isinstance(self._core, AsyncVectorEnv):
            texts = self.env_method("__str__", indices=indices)
            return [f"<{wrapper_class.__name__}<" in text for text in texts]
        return [False for _ in self._indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Return an RGB image of each sub-environment."""
        if self.render_mode != "rgb_array":
            warnings.warn("there are no images without render_mode='rgb_array'", stacklevel=2)
            return [None] * self.num_envs
        return self.env_method("render")

    def _indices(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[b] for b in self._get_indices(indices)]


def _split_info(info: Mapping[str, Any] | list[Info], count: int) -> list[Info]:
    """Split Gymnasium's vector info, where `_key` marks who has `key`, into a list of infos."""
    if isinstance(info, list):  # From DictInfoToList.
        return info
    infos: list[Info] = [{} for _ in range(count)]
    for key, values in info.items():
        if key.startswith("_"):
            continue
        if isinstance(values, Mapping):
            values = _split_info(values, count)
        elif isinstance(values, np.ndarray) and values.ndim == 1:
            values = values.tolist()
        present = info.get(f"_{key}")
        for b in range(count) if present is None else np.flatnonzero(present).tolist():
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


def _layers(env: VectorEnv[Any, Any, Any]) -> Iterator[Any]:
    """Yield the wrappers from the outside in, and then the environment."""
    while isinstance(env, VectorWrapper):
        yield env
        env = env.env
    yield env


def _reset(layer: Any, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
    """Reset one layer so that it honours `options["reset_mask"]`. Other resets are unchanged."""
    # Gymnasium's layers take the mask out of the options, and those around them then miss it.
    options = None if options is None else dict(options)
    mask = (options or {}).get("reset_mask")
    if options and not isinstance(layer, VectorWrapper):
        ended = options.pop(_EPISODES_ENDED, False)
        if ended and _keeps_autoreset_pending(layer):
            return _reset_by_stepping(layer, options["reset_mask"])
    if mask is not None and isinstance(layer, NormalizeObservation):  # It refuses partial resets.
        observations, info = layer.env.reset(seed=seed, options=options)
        learning, layer.update_running_mean = layer.update_running_mean, False
        if learning:
            layer.obs_rms.update(observations[mask])  # type: ignore[no-untyped-call]
        observations = layer.observations(observations)
        layer.update_running_mean = learning
        return observations, info
    if mask is not None and isinstance(layer, NormalizeReward):  # It would zero every return.
        returns = np.where(mask, 0, layer.accumulated_reward)
        first = type(layer).reset(layer, seed=seed, options=options)
        layer.accumulated_reward[:] = returns
        return first
    return type(layer).reset(layer, seed=seed, options=options)


def _keeps_autoreset_pending(core: Any) -> bool:
    """Return whether workers still reset themselves in the step after a reset, and drop its action.

    Gymnasium's workers forget a pending autoreset only if they write to shared memory.
    """
    return (
        isinstance(core, AsyncVectorEnv)
        and not core.shared_memory
        and core.autoreset_mode == AutoresetMode.NEXT_STEP
    )


def _reset_by_stepping(core: Any, mask: Bools) -> tuple[Any, dict[str, Any]]:
    """Reset the workers whose episodes have ended, with the step that triggers their autoreset."""
    rows = list(iterate(core.observation_space, core.observations))
    info: dict[str, Any] = {}
    for b in np.flatnonzero(mask).tolist():
        rows[b], *_, first_info = _ask_worker(core, b, "step", None)
        info = core._add_info(info, first_info, b)
    core.observations = concatenate(
        core.single_observation_space, rows, copy.deepcopy(core.observations)
    )
    return copy.deepcopy(core.observations), info


def _ask_worker(core: Any, b: int, command: str, request: Any) -> Any:
    core.parent_pipes[b].send((command, request))
    answer, succeeded = core.parent_pipes[b].recv()
    core._raise_if_errors([succeeded or each != b for each in range(core.num_envs)])
    return answer
