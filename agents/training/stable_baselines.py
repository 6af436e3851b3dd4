"""Training with the stock algorithms of Stable-Baselines3 and sb3-contrib."""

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

from ..vec_env import SB3VecEnv
from .muon import Muon, learning_rate_factor
from .recipes import RunSpec
from .task import Task

_ALGORITHMS: Mapping[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "dqn": DQN, "sac": SAC}


class _StepCallback(BaseCallback):
    """Reports the number of steps between rollouts, when the policy has learnt from them all."""

    def __init__(self, on_steps: Callable[[int], None]) -> None:
        super().__init__()
        self._on_steps = on_steps

    def _on_rollout_start(self) -> None:
        self._on_steps(self.model.num_timesteps)

    def _on_training_end(self) -> None:
        self._on_steps(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True


def _learning_rate(peak: float, remaining: float) -> float:
    return peak * max(learning_rate_factor(remaining), 0.05)


class _Optimizers:
    """Presents SAC's two optimisers to the checkpoint as one."""

    def __init__(self, policy: Any) -> None:
        self._parts = {"actor": policy.actor.optimizer, "critic": policy.critic.optimizer}

    def state_dict(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts.items()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        for name, part in self._parts.items():
            part.load_state_dict(state[name])


class StableBaselinesLearner:
    """A `Learner` that runs PPO, MaskablePPO, DQN or SAC on a vector environment."""

    def __init__(self, task: Task, spec: RunSpec, seed: int, device: torch.device) -> None:
        design, options = spec.design, dict(spec.options)
        for_env = {name: options.pop(name) for name in spec.options if name in task.env_keywords}
        env = gymnasium.make_vec(design.env, options.pop("n_envs"), **task.env_arguments, **for_env)
        options["learning_rate"] = functools.partial(_learning_rate, options["learning_rate"])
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
                **options,
            )
        except AssertionError as error:  # This is how Stable-Baselines3 refuses a setting.
            raise ValueError(str(error)) from None
        self.policy = self._model.policy
        self.optimizer = (
            _Optimizers(self.policy) if design.algorithm == "sac" else self.policy.optimizer
        )

    def learn(self, done: int, total: int, logger: Logger, on_steps: Callable[[int], None]) -> None:
        """Train from step `done` to `total`, and report the steps before each rollout."""
        model = self._model
        model.set_logger(logger)
        model.num_timesteps = done
        if isinstance(model, DQN):  # A checkpoint has no replay buffer, so it must fill again.
            model.learning_starts += done
        log_interval = 200 if isinstance(model, DQN | SAC) else 1  # In episodes, or in rollouts.
        model.learn(total - done, _StepCallback(on_steps), log_interval, reset_num_timesteps=False)
