"""Play one episode in every copy of a vector environment."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from cfenv.arrays import Bools, Floats, Ints
from cfenv.baselines.clock import clock
from cfenv.model.evaluation import Evaluation
from cfenv.model.problem import Problem

_Q_SCALE = 50.0
"""Turns action values into logits: a plan that is 0.02 worse is sampled e times less often."""
_PAIRS_AT_ONCE = 2**16
"""Of UEs and APs, over all episodes that are played side by side. This bounds the memory."""


def batches(problem: Problem, episodes: int) -> Iterator[range]:
    """The numbers of the episodes to play at once, on problems of this size."""
    at_once = max(_PAIRS_AT_ONCE // math.prod(problem.network.size[:2]), 1)
    return (range(episodes)[first : first + at_once] for first in range(0, episodes, at_once))


def environment_for(env_id: str, problem: Problem, copies: int) -> VectorEnv[Any, Any, Any]:
    """A vector environment that fits a problem, and leaves resetting to its caller."""
    return gymnasium.make_vec(
        env_id,
        copies,
        networks=[problem.network],
        scenario=problem.scenario,
        objective=problem.objective,
        autoreset_mode="Disabled",
    )


@torch.no_grad()
def choose(
    policy: BasePolicy, observations: Mapping[str, Any], masks: Bools, noise: Floats | float = 0.0
) -> Ints:
    """The allowed actions with the highest logits plus noise. Gumbel noise samples the policy."""
    batch = {key: torch.as_tensor(rows, device=policy.device) for key, rows in observations.items()}
    model: Any = policy
    if isinstance(policy, DQNPolicy):
        logits = policy.q_net(batch) * _Q_SCALE
    else:
        logits = model.action_net(model.mlp_extractor.forward_actor(model.extract_features(batch)))
    scores = np.where(masks, logits.cpu().numpy() + noise, -np.inf)
    if not isinstance(policy.action_space, gymnasium.spaces.MultiDiscrete):
        best: Ints = scores.argmax(axis=1)
        return best
    parts = np.split(scores, np.cumsum(policy.action_space.nvec)[:-1], axis=1)
    return np.column_stack([part.argmax(axis=1) for part in parts])


def play(
    policy: BasePolicy,
    env: VectorEnv[Any, Any, Any],
    problems: Sequence[Problem],
    temperatures: Floats | None = None,
    rng: np.random.Generator | None = None,
    deadline: float = math.inf,
) -> list[Evaluation]:
    """The plan at which each episode ends, or stands at the deadline.

    Args:
        policy: Who plays.
        env: From `environment_for`.
        problems: One for each copy.
        temperatures: One for each copy: 0 takes the likeliest actions, and 1 samples the policy.
        rng: For sampling.
        deadline: By `clock`.
    """
    observations, info = env.reset(options={"problem": list(problems)})
    links, active = info["links"], info["active"]
    live = np.ones(env.num_envs, dtype=np.bool_)
    while live.any() and clock() < deadline:
        masks = info["action_mask"][live] > 0
        noise: Floats | float = 0.0
        if temperatures is not None and rng is not None:
            noise = rng.gumbel(size=masks.shape) * temperatures[live, None]
        chosen = choose(
            policy, {key: rows[live] for key, rows in observations.items()}, masks, noise
        )
        # Copies that have ended just stop again, the cheapest step that there is.
        actions = np.full((env.num_envs, *chosen.shape[1:]), masks.shape[1] - 1)
        actions[live] = chosen
        observations, _, ended, _, info = env.step(actions)
        links[live], active[live] = info["links"][live], info["active"][live]
        live &= ~ended
        if ended.any() and live.any():
            env.reset(options={"reset_mask": ended, "problem": list(problems)})
    return [problem.evaluate(*plan) for problem, *plan in zip(problems, links, active, strict=True)]
