"""A trained policy that solves problems by playing the environment."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy

from cfenv.baselines.clock import clock
from cfenv.baselines.result import Result
from cfenv.checks import seconds, whole
from cfenv.io.atomic import PathLike
from cfenv.model.evaluation import Evaluation
from cfenv.model.problem import Problem
from cfenv.text import sized

from . import weights
from .design import ONE_SHOT
from .rollouts import batches, environment_for, play

_TEMPERATURES = np.array([1.0, 2.5, 1.5, 3.5])
"""Rollouts take these in turn. Hot ones differ more, which a policy that is very sure needs."""


class Agent:
    """What `load` and `train` return.

    Attributes:
        env: The id of the environment that it plays.
        record: How it was made: settings, steps, seconds, versions, and its last validation.
        stored: All of that with the weights, as its file holds them. Internal.
    """

    def __init__(self, stored: weights.Stored) -> None:
        self.stored = stored
        self._policies: dict[tuple[Any, ...], BasePolicy] = {}
        self.env: str = stored.design.env
        self.record: Mapping[str, Any] = stored.record

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stored,)

    def __repr__(self) -> str:
        design = self.stored.design
        return f"<Agent: {design.policy} policy for {self.env}, trained by {design.algorithm}>"

    def policy_for(self, problem: Problem) -> BasePolicy:
        """The Stable-Baselines3 policy with these weights, built for a problem's size."""
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a cfenv.Problem, not a {type(problem).__name__}")
        design, size = self.stored.design, problem.network.size
        if design.policy == "mlp" and size != design.size:
            raise ValueError(
                f"this agent's mlp policy is tied to {sized(*design.size)}, but the problem has "
                f"{sized(*size)}: train at that size, or with the set policy"
            )
        if design.policy == "mlp" and self.env == ONE_SHOT and problem.scenario != design.scenario:
            raise ValueError(f"this agent's actions are for the {design.scenario} scenario only")
        key = size, problem.scenario
        if key not in self._policies:
            with torch.random.fork_rng(devices=[]):  # Leaves the caller's random numbers alone.
                policy = design.build(environment_for(self.env, problem, 1))
            weights.fill(policy, self.stored.tensors)
            self._policies[key] = policy
        return self._policies[key]

    def solve(
        self, problem: Problem, samples: int = 1, seed: int = 0, time_limit: float | None = None
    ) -> Result:
        """The best plan at which a rollout ends: "feasible", or "unknown" if none is.

        Args:
            problem: What to solve.
            samples: How many rollouts. The first takes the likeliest actions; the others sample.
            seed: Fixes the sampling.
            time_limit: In seconds. At the limit each rollout ends where it stands.
        """
        started = clock()
        samples, rng = whole("samples", samples, 1), np.random.default_rng(whole("seed", seed, 0))
        unlimited = time_limit in (None, math.inf)
        deadline = math.inf if unlimited else started + seconds("time_limit", time_limit)
        policy = self.policy_for(problem)
        best: Evaluation | None = None
        notes: tuple[str, ...] = ()
        for batch in batches(problem, samples):
            numbers = np.array(batch)
            temperatures = np.where(numbers > 0, _TEMPERATURES[numbers % len(_TEMPERATURES)], 0)
            env = environment_for(self.env, problem, len(temperatures))
            plans = play(policy, env, [problem] * env.num_envs, temperatures, rng, deadline)
            for plan in plans:
                if plan.feasible and problem.criterion.beats(plan, best):
                    best = plan
            if clock() >= deadline:
                notes = (f"stopped at the limit of {time_limit:g} s",)
                break
        return Result(
            "unknown" if best is None else "feasible",
            best,
            seconds=clock() - started,
            solver="agent",
            notes=notes,
        )

    def save(self, path: PathLike) -> None:
        """Write a file that `load` opens."""
        weights.write(path, self.stored)


def load(path: PathLike | None = None) -> Agent:
    """The shipped agent, or the one in a trained run's folder or in a file of weights."""
    return Agent(weights.read(path))
