"""Action masks in the forms that RL libraries take.

Stored specs name the wrapper as `cfenv.envs.masks:MaskInObservation`, so it must stay importable
from here.
"""

from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from cfenv.arrays import as_switches
from cfenv.envs.observation import Info


def _choices(space: spaces.Space[Any]) -> list[int]:
    """Return the length of each part of a mask."""
    if isinstance(space, spaces.Discrete):
        return [int(space.n)]
    if isinstance(space, spaces.MultiDiscrete):
        return list(space.nvec.tolist())
    raise TypeError(f"only discrete actions have a mask, and these are from a {space}")


def sample_action(env: Any, mask: ArrayLike | None) -> Any:
    """Draw an action uniformly from those that a mask allows.

    Args:
        env: A single or a vector environment. `env.action_space.seed` seeds the draws.
        mask: `info["action_mask"]` or `action_masks()`. If None, every action is allowed.

    Returns:
        An action or, for a vector environment, one for each copy.

    Example:
        >>> import gymnasium
        >>> from cfenv.envs import sample_action
        >>> env = gymnasium.make("cfenv/CellFree-v0", config={"aps": 6, "ues": 3})
        >>> observation, info = env.reset(seed=0)
        >>> action = sample_action(env, info.get("action_mask"))
        >>> bool(info["action_mask"][action])
        True
    """
    if mask is None:
        return env.action_space.sample()
    space = getattr(env, "single_action_space", env.action_space)
    choices = _choices(space)
    copies = () if space is env.action_space else (env.num_envs,)
    allowed = as_switches("mask", mask, (*copies, sum(choices)))
    draws = np.where(allowed, env.action_space.np_random.random(allowed.shape), -1)
    parts = [part.argmax(axis=-1) for part in np.split(draws, np.cumsum(choices)[:-1], axis=-1)]
    return np.stack(parts, axis=-1) if space.shape else parts[0]


class MaskInObservation(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Moves the action mask from `info` into the observation, where some libraries look for it.

    The new observation is a dict of the old one and the mask. The mask is bool, as TorchRL demands.

    Args:
        env: A single environment with discrete actions.
        observation_key: The old observation's key. The default is RLlib's; Tianshou's is "obs".
        mask_key: The key of the mask. The default is RLlib's and TorchRL's; Tianshou's is "mask".

    Example:
        >>> import gymnasium
        >>> from cfenv.envs import MaskInObservation
        >>> env = gymnasium.make("cfenv/CellFree-v0", config={"aps": 6, "ues": 3})
        >>> observation, info = MaskInObservation(env, "obs", "mask").reset(seed=0)
        >>> list(observation), observation["mask"].shape
        (['obs', 'mask'], (13,))
    """

    def __init__(
        self, env: Any, observation_key: str = "observations", mask_key: str = "action_mask"
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise TypeError(
                f"env must be a single environment, not {env!r}: for many, give make_vec "
                "wrappers=[MaskInObservation] and vectorization_mode='sync'"
            )
        if observation_key == mask_key:
            raise ValueError(f"observation_key and mask_key must differ, but both are {mask_key!r}")
        RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key)
        super().__init__(env)
        self._observation_key, self._mask_key = observation_key, mask_key
        mask_space = spaces.Box(0, 1, (sum(_choices(env.action_space)),), cast("Any", np.bool_))
        self.observation_space = spaces.Dict(
            {observation_key: env.observation_space, mask_key: mask_space}
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """Reset the environment, and move its mask into the observation."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._with_mask(observation, info), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        """Step the environment, and move its mask into the observation."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._with_mask(observation, info), reward, terminated, truncated, info

    def _with_mask(self, observation: Any, info: Info) -> dict[str, Any]:
        mask = info.pop("action_mask").astype(np.bool_)
        return {self._observation_key: observation, self._mask_key: mask}
