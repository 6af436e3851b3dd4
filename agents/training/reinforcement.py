"""Stable-Baselines3's and sb3-contrib's algorithms, unchanged, on a vector environment."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecMonitor

from ..design import Design
from ..vec_env import SB3VecEnv
from .muon import Muon

_ALGORITHMS: Mapping[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "dqn": DQN, "sac": SAC}
_ENV_OPTIONS = ("episodes_per_network", "episodes_per_timeline", "dense")


class _Ticks(BaseCallback):
    """Reports between rollouts, when all steps so far have been learnt from."""

    def __init__(self, tick: Callable[[int], None]) -> None:
        super().__init__()
        self._tick = tick

    def _on_rollout_start(self) -> None:
        self._tick(self.model.num_timesteps)

    def _on_training_end(self) -> None:
        self._tick(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True


def _falling(rate: float, remaining: float) -> float:
    return rate * min(max(remaining / 0.7, 0.05), 1.0)


class _Optimizers:
    """SAC's two, as one for the checkpoint."""

    def __init__(self, policy: Any) -> None:
        self._parts = {"actor": policy.actor.optimizer, "critic": policy.critic.optimizer}

    def state_dict(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts.items()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        for name, part in self._parts.items():
            part.load_state_dict(state[name])


class Reinforcement:
    """A learner, as `run.train` drives it."""

    def __init__(
        self,
        design: Design,
        arguments: Mapping[str, Any],
        options: Mapping[str, Any],
        seed: int,
        device: torch.device,
    ) -> None:
        rest = dict(options)
        arguments = {**arguments, **{name: rest.pop(name) for name in _ENV_OPTIONS if name in rest}}
        env = gymnasium.make_vec(design.env, rest.pop("n_envs"), **arguments)
        rest["learning_rate"] = functools.partial(_falling, rest["learning_rate"])
        policy_kwargs = design.policy_kwargs
        if design.policy == "set":
            policy_kwargs |= {"optimizer_class": Muon, "optimizer_kwargs": {}}
        try:
            self._model = _ALGORITHMS[design.algorithm](
                design.policy_class,
                VecMonitor(SB3VecEnv(env)),
                policy_kwargs=policy_kwargs,
                stats_window_size=1000,
                seed=seed,
                device=device,
                **rest,
            )
        except AssertionError as error:  # How Stable-Baselines3 refuses a setting.
            raise ValueError(str(error)) from None
        self.policy = self._model.policy
        self.optimizer = (
            _Optimizers(self.policy) if design.algorithm == "sac" else self.policy.optimizer
        )

    def learn(self, done: int, total: int, logger: Logger, tick: Callable[[int], None]) -> None:
        """Go on from step `done` to `total`, and call `tick` with the steps after each update."""
        model = self._model
        model.set_logger(logger)
        model.num_timesteps = done
        off_policy = isinstance(model, DQN | SAC)
        if isinstance(
            model, DQN
        ):  # Checkpoints leave out the replay buffer, so it has to fill again.
            model.learning_starts += done
        episodes_or_rollouts = 200 if off_policy else 1
        model.learn(total - done, _Ticks(tick), episodes_or_rollouts, reset_num_timesteps=False)
