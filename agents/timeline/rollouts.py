"""Play timelines side by side, slot by slot."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy

from cfenv.arrays import Floats
from cfenv.baselines.clock import clock
from cfenv.baselines.kinds import kind_of
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.report import TimelineEvaluation

from ..choosing import choose

PRICE_NOISE = 0.05
"""The standard deviation that is added to the prices at a temperature of 1."""


def play(
    policy: BasePolicy,
    env_id: str,
    problems: Sequence[TimelineProblem],
    temperatures: Floats,
    rng: np.random.Generator,
    deadline: float = math.inf,
) -> list[TimelineEvaluation]:
    """Each episode's schedule. At the deadline, its last choices stay to the end."""
    envs: list[Any] = [kind_of(each).environment(env_id, each).unwrapped for each in problems]
    seen = [env.reset(options={"problem": each}) for env, each in zip(envs, problems, strict=True)]
    live = list(range(len(envs)))
    while live and clock() < deadline:
        observations = {key: np.stack([seen[b][0][key] for b in live]) for key in seen[0][0]}
        heat = temperatures[live, None]
        if isinstance(policy.action_space, spaces.Box):
            actions: Any = _mean_prices(policy, observations)
            actions = actions + rng.normal(size=actions.shape) * heat * PRICE_NOISE
        else:
            masks = np.stack([seen[b][1]["action_mask"] for b in live]) > 0
            actions = choose(policy, observations, masks, rng.gumbel(size=masks.shape) * heat)
        for b, action in zip(live, actions, strict=True):
            observation, *_, info = envs[b].step(action)
            seen[b] = observation, info
        live = [b for b in live if not envs[b].episode.ended]
    return [_evaluation(env) for env in envs]


@torch.no_grad()
def _mean_prices(policy: BasePolicy, observations: dict[str, Any]) -> Any:
    batch = {key: torch.as_tensor(rows, device=policy.device) for key, rows in observations.items()}
    return policy._predict(batch, deterministic=True).cpu().numpy()


def _evaluation(env: Any) -> TimelineEvaluation:
    problem: TimelineProblem = env.problem
    rest = len(problem.timeline) - env.episode.slot
    parts = zip(env.schedule, env.episode.last, strict=True)
    report = problem.evaluate(*(np.vstack([made, *[last] * rest]) for made, last in parts))
    limited = report.effort_limited or env.episode.effort_limited
    return dataclasses.replace(report, effort_limited=limited)
