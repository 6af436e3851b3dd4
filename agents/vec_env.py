"""A Gymnasium vector environment as Stable-Baselines3 wants it."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from cfenv.arrays import Bools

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
        # Gymnasium's own vector environments share `metadata` between instances.
        mode = getattr(self._core, "autoreset_mode", None) or env.metadata.get("autoreset_mode")
        self._resets_itself = mode == AutoresetMode.SAME_STEP
        self._actions = np.zeros(0)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> VecEnvObs:
        """Reset every copy, with what `seed` and `set_options` have set."""
        seeds: Any = self._seeds if any(seed is not None for seed in self._seeds) else None
        first: tuple[VecEnvObs, Info] = self.env.reset(seed=seeds, options=self._joint_options())
        observations, info = first
        self.reset_infos = _by_copy(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _joint_options(self) -> Info | None:
        """One value for an option that all copies share, and else a list."""
        options = {}
        for key in {key for each in self._options for key in each}:
            values = [each.get(key) for each in self._options]
            options[key] = values[0] if all(each is values[0] for each in values) else values
        return options or None

    def step_async(self, actions: np.ndarray) -> None:
        """Note the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and reset the copies whose episodes end."""
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        done = terminated | truncated
        ended = np.flatnonzero(done).tolist()
        final, final_info = info.pop("final_obs", None), info.pop("final_info", {})
        infos = _by_copy(info, self.num_envs)
        if ended and self._resets_itself:
            last_infos = _by_copy(final_info, self.num_envs)
            for b in ended:
                self.reset_infos[b], infos[b] = infos[b], last_infos[b]
                infos[b]["terminal_observation"] = final[b]
        elif ended:
            for b in ended:
                infos[b]["terminal_observation"] = _copy_of_row(observations, b)
            observations, first = self.env.reset(options={"reset_mask": done.copy()})
            first_infos = _by_copy(first, self.num_envs)
            for b in ended:
                self.reset_infos[b] = first_infos[b]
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
        if isinstance(self._core, SyncVectorEnv | AsyncVectorEnv):
            return all(self._core.call("has_wrapper_attr", attr_name))
        try:
            self._core.call(attr_name)
        except AttributeError:
            return False
        except (TypeError, gymnasium.error.ResetNeeded):  # It is there, but not for the asking.
            pass
        return True

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each copy. As in Gymnasium, a method is called."""
        return self.env_method(attr_name, indices=indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of each copy, where the copies are environments of their own."""
        if not hasattr(self._core, "set_attr"):
            raise AttributeError(
                f"cannot set {attr_name!r} in a native vector environment: make it with "
                "vectorization_mode='sync'"
            )
        values = [value] * self.num_envs
        if indices is not None:
            chosen, before = set(self._get_indices(indices)), self.get_attr(attr_name)
            values = [value if b in chosen else before[b] for b in range(self.num_envs)]
        self._core.set_attr(attr_name, values)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method. Gymnasium calls it on every copy, and `indices` picks the answers."""
        if isinstance(self._core, AsyncVectorEnv) and not self.has_attr(method_name):
            raise AttributeError(f"the copies have no {method_name!r}")  # Asking would end them.
        answers = self._core.call(method_name, *args, **kwargs)
        return [answers[b] for b in self._get_indices(indices)]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """Whether each copy has a wrapper. Only a sync environment shows its copies."""
        copies = getattr(self._core, "envs", None)
        return [
            copies is not None and is_wrapped(copies[b], wrapper_class)
            for b in self._get_indices(indices)
        ]

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture for each copy."""
        return self.env_method("render")


def _by_copy(info: Mapping[str, Any], copies: int) -> list[Info]:
    """Gymnasium's dictionary of arrays, with `_key` marking who has `key`, as one per copy."""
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
        return {key: rows[b].copy() for key, rows in batch.items()}
    return batch[b].copy()
