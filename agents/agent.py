"""`Agent`, a trained policy that solves problems by playing an environment, and `load`."""

import math
from collections.abc import Mapping
from typing import Any, overload

import numpy as np
import torch

from cfenv import Problem, RateProblem, TimelineProblem
from cfenv.baselines.deadline import Deadline
from cfenv.baselines.rates.solvers import RateResult
from cfenv.baselines.registry import PROBLEM_TYPES, type_of_env
from cfenv.baselines.result import Result
from cfenv.baselines.timeline.result import TimelineResult
from cfenv.checks import seconds, whole
from cfenv.io.atomic import PathLike
from cfenv.text import sized

from . import weights
from .design import Policy
from .rollouts import batches, rollout, size_of

_TEMPERATURES = np.array([1.0, 2.5, 1.5, 3.5])
"""Sampled rollouts cycle through these. A very confident policy needs the high ones to vary."""


class Agent:
    """A trained policy that solves problems. `load` and `train` return one.

    An agent is also a method for `cfenv.baselines.solve` and `cfenv.baselines.bench`.

    Attributes:
        env: The id of the environment that it plays.
        record: How it was trained: "settings", "steps", "seconds", "cpu_seconds", "versions", and
            its last "validation".
        stored: The contents of its file. Internal.

    Example:
        >>> from cfenv import agents
        >>> agent = agents.load()
        >>> agent.env, agent.record["settings"]["algorithm"]
        ('cfenv/CellFree-v0', 'maskable-ppo')
    """

    def __init__(self, stored: weights.Stored) -> None:
        self.stored = stored
        self._policies: dict[tuple[Any, ...], Policy] = {}
        self.env: str = stored.design.env
        self._problem_type = type_of_env(self.env)
        self.record: Mapping[str, Any] = stored.record
        if self.env not in self._problem_type.episodes.env_ids:
            raise ValueError(f"the agent plays {self.env}, which this cfenv lacks: upgrade cfenv")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stored,)

    def __repr__(self) -> str:
        design = self.stored.design
        return f"<Agent: {design.policy} policy for {self.env}, trained by {design.algorithm}>"

    def policy_for(self, problem: Any) -> Any:
        """Return the agent's policy, built for the size and scenario of a problem.

        Args:
            problem: A problem of the type that the agent's environment plays.

        Returns:
            A Stable-Baselines3 policy, whose `predict` plays the environment `env`. An agent that
            was trained by policy iteration or outage regression returns a plain torch module.

        Raises:
            TypeError: If the problem is of another type.
            ValueError: If the policy is an MLP that was trained for another size or scenario.

        Example:
            >>> import cfenv
            >>> from cfenv import agents
            >>> problem = cfenv.Problem(cfenv.generate({"aps": 6, "ues": 3}, seed=0))
            >>> print(agents.load().policy_for(problem).action_space)
            Discrete(13)
        """
        problem_class = self._problem_type.problem_class
        if not isinstance(problem, problem_class):
            raise TypeError(
                f"problem must be a cfenv.{problem_class.__name__}, not a "
                f"{type(problem).__name__}: this agent plays {self.env}"
            )
        # Real-valued parameters, such as penalties, never change an environment's spaces.
        choices = [v for v in problem.parameters.values() if not isinstance(v, float)]
        if (key := (size_of(problem), *choices)) not in self._policies:
            self._policies[key] = self._build(problem)
        return self._policies[key]

    def _build(self, problem: Any) -> Policy:
        design, size = self.stored.design, size_of(problem)
        if design.policy == "mlp" and size != design.size:
            raise ValueError(
                f"this agent's mlp policy is tied to {sized(*design.size)}, but the problem has "
                f"{sized(*size)}: train at that size, or with the set policy"
            )
        with torch.random.fork_rng(devices=[]):  # Leaves the caller's random numbers alone.
            policy = design.build(self._problem_type.episodes.make(self.env, problem))
        try:
            weights.fill(policy, self.stored.tensors)
        except ValueError:
            if design.policy == "mlp" and problem.parameters.get("scenario") != design.scenario:
                message = f"this agent's actions are for the {design.scenario} scenario only"
                raise ValueError(message) from None
            raise
        return policy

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
    @overload
    def solve(
        self, problem: RateProblem, samples: int = 1, seed: int = 0, time_limit: float | None = None
    ) -> RateResult: ...
    def solve(
        self, problem: Any, samples: int = 1, seed: int = 0, time_limit: float | None = None
    ) -> Any:
        """Play one or more episodes on a problem, and return the best feasible plan.

        Args:
            problem: A problem of the type that the agent's environment plays.
            samples: The number of rollouts. The first takes the likeliest actions, and the others
                sample. On a timeline only a single rollout is causal, since the best of several
                is chosen in hindsight.
            seed: The seed for the sampling.
            time_limit: In seconds. At the limit, each rollout ends with its plan as it stands. On
                a timeline, that plan holds its last state to the end.

        Returns:
            A solver's result, with no bound. Its status is "feasible", or "unknown" if no rollout
            ended at a feasible plan. `timed_out` is set if the limit cut the first rollouts short.

        Raises:
            TypeError: If the problem is of another type.
            ValueError: If an argument is out of range, or the policy does not fit the problem.

        Example:
            >>> import cfenv
            >>> from cfenv import agents
            >>> problem = cfenv.Problem(cfenv.generate(seed=7), se=2.0)
            >>> result = agents.load().solve(problem, samples=16)
            >>> result.status, round(result.max_power_w)
            ('feasible', 341)
        """
        unlimited = time_limit in (None, math.inf)
        deadline = Deadline(math.inf if unlimited else seconds("time_limit", time_limit))
        samples, rng = whole("samples", samples, 1), np.random.default_rng(whole("seed", seed, 0))
        policy, problem_type = self.policy_for(problem), self._problem_type
        best = None
        for batch in batches(problem, samples):
            numbers = np.array(batch)
            temperatures = np.where(numbers > 0, _TEMPERATURES[numbers % len(_TEMPERATURES)], 0)
            problems = [problem] * len(batch)
            for plan in rollout(policy, self.env, problems, temperatures, rng, deadline):
                if not problem_type.violations(plan) and problem_type.beats(problem, plan, best):
                    best = plan
            if deadline.remaining_s == 0:
                deadline.timed_out = True
                break
        held = ", and held its last state from there" if problem_type.over_time else ""
        return problem_type.result_class(
            "unknown" if best is None else "feasible",
            best,
            seconds=deadline.elapsed_s,
            solver="agent",
            notes=tuple(note + held for note in deadline.notes),
            timed_out=deadline.timed_out and batch.start == 0,  # Else some rollouts did finish.
        )

    def save(self, path: PathLike) -> None:
        """Write the agent to a safetensors file, which `load` opens and which holds no code.

        Args:
            path: The file to write, such as "agent.safetensors".

        Example:
            >>> import tempfile
            >>> from cfenv import agents
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     agents.load().save(f"{folder}/mine.safetensors")
            ...     agents.load(f"{folder}/mine.safetensors").env
            'cfenv/CellFree-v0'
        """
        weights.write(path, self.stored)


def load(path: PathLike | None = None) -> Agent:
    """Load a trained agent, or one of the three that ship with cfenv.

    Args:
        path: The folder of a training run, or a file of weights. None gives the shipped agent for
            snapshots. "timeline" gives the one for timelines, and "sleep" the one for timelines
            with a lead, unless the working directory has a run or a file of that name.

    Returns:
        The agent.

    Raises:
        FileNotFoundError: If there is no run or file at the path.
        ValueError: If the file is damaged, is not an agent's, or needs a newer cfenv.

    Example:
        >>> from cfenv import agents
        >>> agents.load("timeline")
        <Agent: set policy for cfenv/CellFreeTimelinePrices-v0, trained by policy-iteration>
    """
    return Agent(weights.read(path))


def shipped(env_id: str) -> Agent:
    """Load the shipped agent that plays an environment, or else the one for its type of problem."""
    if (kind := type_of_env(env_id).name) not in weights.SHIPPED:
        raise ValueError(f"there is no shipped agent for the kind {kind!r}")
    own = (agent for agent in map(load, weights.SHIPPED.values()) if agent.env == env_id)
    return next(own, None) or load(weights.SHIPPED[kind])


class ShippedAgents:
    """The method "agent" of `solve` and `bench`: the shipped agent that suits each problem."""

    def __init__(self, problem_type: str) -> None:
        self._type = PROBLEM_TYPES[problem_type]
        self._agents = {env_id: shipped(env_id) for env_id in self._type.episodes.env_ids}

    def solve(
        self, problem: Any, samples: int = 1, seed: int = 0, time_limit: float | None = None
    ) -> Any:
        """See `Agent.solve`."""
        agent = self._agents[self._type.default_env(problem.parameters)]
        return agent.solve(problem, samples, seed, time_limit)
