"""A trained policy that solves problems by playing the environment."""

import math
from collections.abc import Mapping
from typing import Any, overload

import numpy as np
import torch

from cfenv.baselines.clock import clock
from cfenv.baselines.kinds import kind_played_in
from cfenv.baselines.result import Result
from cfenv.baselines.timeline.result import TimelineResult
from cfenv.checks import seconds, whole
from cfenv.io.atomic import PathLike
from cfenv.model.problem import Problem
from cfenv.text import sized
from cfenv.timeline.problem import TimelineProblem

from . import weights
from .design import BY_SCENARIO, Policy
from .rollouts import AnyProblem, batches, environment_for, play, size_of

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
        self._policies: dict[tuple[Any, ...], Policy] = {}
        self.env: str = stored.design.env
        self._kind = kind_played_in(self.env)
        self.record: Mapping[str, Any] = stored.record

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stored,)

    def __repr__(self) -> str:
        design = self.stored.design
        return f"<Agent: {design.policy} policy for {self.env}, trained by {design.algorithm}>"

    def policy_for(self, problem: AnyProblem) -> Any:
        """The policy for a problem's size: Stable-Baselines3's, unless from policy iteration."""
        if not isinstance(problem, self._kind.problem_type):
            raise TypeError(
                f"problem must be a cfenv.{self._kind.problem_type.__name__}, not a "
                f"{type(problem).__name__}: this agent plays {self.env}"
            )
        design, size = self.stored.design, size_of(problem)
        key = size, problem.scenario
        if design.policy == "mlp" and size != design.size:
            raise ValueError(
                f"this agent's mlp policy is tied to {sized(*design.size)}, but the problem has "
                f"{sized(*size)}: train at that size, or with the set policy"
            )
        if design.policy == "mlp" and self.env in BY_SCENARIO and key[1] != design.scenario:
            raise ValueError(f"this agent's actions are for the {design.scenario} scenario only")
        if key not in self._policies:
            with torch.random.fork_rng(devices=[]):  # Leaves the caller's random numbers alone.
                policy = design.build(environment_for(self.env, problem, 1))
            weights.fill(policy, self.stored.tensors)
            self._policies[key] = policy
        return self._policies[key]

    @overload
    def solve(
        self, problem: Problem, samples: int = 1, seed: int = 0, time_limit: float | None = None
    ) -> Result: ...
    @overload
    def solve(
        self,
        problem: TimelineProblem,
        samples: int = 1,
        seed: int = 0,
        time_limit: float | None = None,
    ) -> TimelineResult: ...
    def solve(
        self, problem: AnyProblem, samples: int = 1, seed: int = 0, time_limit: float | None = None
    ) -> Any:
        """The best plan at which a rollout ends: "feasible", or "unknown" if none is.

        Args:
            problem: What to solve.
            samples: How many rollouts. The first takes the likeliest actions; the others sample.
                On a timeline only one is causal, since the best of several is chosen in hindsight.
            seed: Fixes the sampling.
            time_limit: In seconds. At the limit each rollout ends where it stands.
        """
        started = clock()
        samples, rng = whole("samples", samples, 1), np.random.default_rng(whole("seed", seed, 0))
        unlimited = time_limit in (None, math.inf)
        deadline = math.inf if unlimited else started + seconds("time_limit", time_limit)
        policy = self.policy_for(problem)
        best, kind = None, self._kind
        notes: tuple[str, ...] = ()
        timed_out = False
        for batch in batches(problem, samples):
            numbers = np.array(batch)
            temperatures = np.where(numbers > 0, _TEMPERATURES[numbers % len(_TEMPERATURES)], 0)
            for plan in play(policy, self.env, [problem] * len(batch), temperatures, rng, deadline):
                if not kind.violations(plan) and kind.beats(problem, plan, best):
                    best = plan
            if clock() >= deadline:
                held = ", and held its last state from there" if kind.over_time else ""
                notes = (f"stopped at the limit of {time_limit:g} s{held}",)
                timed_out = batch.start == 0  # Otherwise earlier rollouts have run to their end.
                break
        return kind.result_type(
            "unknown" if best is None else "feasible",
            best,
            seconds=clock() - started,
            solver="agent",
            notes=notes,
            timed_out=timed_out,
        )

    def save(self, path: PathLike) -> None:
        """Write a file that `load` opens."""
        weights.write(path, self.stored)


def load(path: PathLike | None = None) -> Agent:
    """The agent in a trained run's folder or in a file of weights, or a shipped one.

    Without a path it is the one for snapshots. "timeline" is the one for timelines, unless a
    run or a file of that name is in the working directory.
    """
    return Agent(weights.read(path))


def shipped(kind: str) -> Agent:
    """The one for a kind of problem, whatever is in the working directory. Internal."""
    if kind not in weights.SHIPPED:
        raise ValueError(f"there is no shipped agent for the kind {kind!r}")
    return load(weights.SHIPPED[kind])
