"""Play an episode on each of some problems, side by side."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from cfenv.arrays import Floats
from cfenv.baselines.clock import clock
from cfenv.model.problem import Problem
from cfenv.timeline.problem import TimelineProblem

from .choosing import choose
from .design import Policy
from .pricing.network import PriceNetwork
from .pricing.policy import play_prices
from .timeline import rollouts as on_timelines

_PAIRS_AT_ONCE = 2**16
"""Of UEs and APs, over all episodes that are played side by side. This bounds the memory."""


AnyProblem = Problem | TimelineProblem


def size_of(problem: AnyProblem) -> tuple[int, int, int]:
    """K, L and M."""
    return problem.network.size if isinstance(problem, Problem) else problem.timeline.size


def batches(problem: AnyProblem, episodes: int) -> Iterator[range]:
    """The numbers of the episodes to play at once, on problems of this size."""
    at_once = max(_PAIRS_AT_ONCE // math.prod(size_of(problem)[:2]), 1)
    return (range(episodes)[first : first + at_once] for first in range(0, episodes, at_once))


def environment_for(env_id: str, problem: AnyProblem, copies: int) -> VectorEnv[Any, Any, Any]:
    """A vector environment that fits a problem. A snapshot's leaves resetting to its caller."""
    if isinstance(problem, TimelineProblem):
        timelines = [problem.timeline]
        return gymnasium.make_vec(env_id, copies, timelines=timelines, scenario=problem.scenario)
    return gymnasium.make_vec(
        env_id,
        copies,
        networks=[problem.network],
        scenario=problem.scenario,
        objective=problem.objective,
        autoreset_mode="Disabled",
    )


def play(
    policy: Policy,
    env_id: str,
    problems: Sequence[Any],
    temperatures: Floats | None = None,
    rng: np.random.Generator | None = None,
    deadline: float = math.inf,
) -> list[Any]:
    """The plan at which each episode ends, or stands at the deadline.

    Args:
        policy: Who plays.
        env_id: Where.
        problems: Of one kind, size and scenario.
        temperatures: One for each problem: 0 takes the likeliest actions, and 1 samples the policy.
        rng: For sampling.
        deadline: By `clock`.
    """
    temperatures = np.zeros(len(problems)) if temperatures is None else temperatures
    rng = rng or np.random.default_rng(0)
    if isinstance(policy, PriceNetwork):
        pairs = zip(problems, temperatures * on_timelines.PRICE_NOISE, strict=True)
        return [play_prices(policy, problem, noise, rng, deadline) for problem, noise in pairs]
    if isinstance(problems[0], TimelineProblem):
        return on_timelines.play(policy, env_id, problems, temperatures, rng, deadline)
    env = environment_for(env_id, problems[0], len(problems))
    observations, info = env.reset(options={"problem": list(problems)})
    links, active = info["links"], info["active"]
    live = np.ones(env.num_envs, dtype=np.bool_)
    while live.any() and clock() < deadline:
        masks = info["action_mask"][live] > 0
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
