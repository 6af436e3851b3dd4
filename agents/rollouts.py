"""Rollouts: an episode on each of several problems, with one batched forward pass a step."""

import math
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from cfenv.arrays import Floats
from cfenv.baselines.deadline import Deadline
from cfenv.baselines.registry import type_of
from cfenv.baselines.timeline.policies import play_until

from .design import Policy
from .outage_network import OutageNetwork
from .price_network import PriceNetwork

_MAX_LINKS = 2**16
"""The most pairs of a UE and an AP in one batch of episodes. This bounds the memory."""
_ACTION_NOISE = 0.05
"""The standard deviation of the noise on continuous actions, at a temperature of 1."""
_Q_SCALE = 50.0
"""Turns Q-values into logits: an action that is 0.02 worse is sampled e times less often."""
_IDLE_ENVS = weakref.WeakKeyDictionary[Policy, list[Any]]()
"""Each policy's environments, kept between rollouts. Making one costs as much as an episode."""


def size_of(problem: Any) -> tuple[int, int, int]:
    """Return (K, L, M), a problem's numbers of UEs, APs and operators."""
    size: tuple[int, int, int] = getattr(problem, type_of(problem).instances.noun).size
    return size


def batches(problem: Any, episodes: int) -> Iterator[range]:
    """Split `range(episodes)` into batches that fit in memory, for problems of this one's size."""
    at_once = max(_MAX_LINKS // math.prod(size_of(problem)[:2]), 1)
    return (range(episodes)[first : first + at_once] for first in range(0, episodes, at_once))


def rollout(
    policy: Policy,
    env_id: str,
    problems: Sequence[Any],
    temperatures: Floats | None = None,
    rng: np.random.Generator | None = None,
    deadline: Deadline | None = None,
) -> list[Any]:
    """Play one episode on each problem, and return the evaluations of the final plans.

    Args:
        policy: The policy.
        env_id: The environment that the policy plays.
        problems: Problems of one type, size and scenario.
        temperatures: One for each problem. 0, the default, takes the likeliest actions, and 1
            samples from the policy.
        rng: The generator for sampling.
        deadline: When it passes, each episode ends with the plan as it stands.
    """
    temperatures = np.zeros(len(problems)) if temperatures is None else temperatures
    rng, deadline = rng or np.random.default_rng(0), deadline or Deadline(math.inf)
    if isinstance(policy, PriceNetwork | OutageNetwork):  # They read slots, not observations.
        noises = zip(problems, temperatures * _ACTION_NOISE, strict=True)
        plans = [play_until(deadline, p, policy.slot_policy(p, noise, rng)) for p, noise in noises]
        if deadline.interrupted:
            raise KeyboardInterrupt
        return plans
    envs = _IDLE_ENVS.pop(policy, [])  # Taken out, so that no other thread uses them meanwhile.
    envs += [type_of(each).episodes.make(env_id, each).unwrapped for each in problems[len(envs) :]]
    running = {n: envs[n].reset(options={"problem": each}) for n, each in enumerate(problems)}
    while running and deadline.remaining_s > 0:
        numbers = list(running)
        observations, infos = zip(*running.values(), strict=True)
        actions = _select_actions(policy, observations, infos, temperatures[numbers, None], rng)
        for n, action in zip(numbers, actions, strict=True):
            observation, _, terminated, truncated, info = envs[n].step(action)
            running[n] = observation, info
            if terminated or truncated:
                del running[n]
    plans = [env.current_evaluation() for env in envs[: len(problems)]]
    _IDLE_ENVS[policy] = envs
    return plans


@torch.inference_mode()
def _select_actions(
    policy: BasePolicy,
    observations: Sequence[Mapping[str, Any]],
    infos: Sequence[Mapping[str, Any]],
    temperatures: Floats,
    rng: np.random.Generator,
) -> Any:
    """Return an action for each observation. Discrete ones are sampled by the Gumbel-max trick."""
    space, model = policy.action_space, cast(Any, policy)
    batch = {
        key: torch.as_tensor(np.array([each[key] for each in observations]), device=policy.device)
        for key in observations[0]
    }
    if isinstance(space, spaces.Box):
        means = policy._predict(batch, deterministic=True).cpu().numpy()
        noise = rng.normal(size=means.shape) * temperatures * _ACTION_NOISE
        return np.clip(means + noise, space.low, space.high)
    if isinstance(policy, DQNPolicy):
        outputs = policy.q_net(batch) * _Q_SCALE
    else:
        outputs = model.action_net(model.mlp_extractor.forward_actor(model.extract_features(batch)))
    logits = outputs.cpu().numpy()
    if isinstance(space, spaces.MultiBinary):
        return (logits + rng.logistic(size=logits.shape) * temperatures > 0).astype(space.dtype)
    allowed = np.array([info.get("action_mask", [1]) for info in infos]) > 0
    scores = np.where(allowed, logits + rng.gumbel(size=logits.shape) * temperatures, -np.inf)
    if not isinstance(space, spaces.MultiDiscrete):
        return scores.argmax(axis=1)
    parts = np.split(scores, np.cumsum(space.nvec)[:-1], axis=1)
    return np.column_stack([part.argmax(axis=1) for part in parts])
