"""The core of every environment: a batch of episodes, their problems and their rewards."""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, read_only
from cfenv.checks import whole
from cfenv.compiled import entry_point
from cfenv.envs.arguments import checked_flag
from cfenv.envs.observation import Info, Observation, observation_space
from cfenv.envs.reward import Reward, default_reward
from cfenv.envs.snapshot import dynamics
from cfenv.envs.snapshot.actions import Actions
from cfenv.envs.snapshot.source import Cursor, Source
from cfenv.envs.snapshot.state import (
    Problems,
    as_records,
    new_problems,
    new_scratch,
    new_state,
    put,
)
from cfenv.links.service import EFFORT_LIMIT, workspace_for
from cfenv.model.evaluation import Evaluation
from cfenv.model.evaluator import new_evaluation_buffers
from cfenv.model.problem import Problem

MAX_BATCH_TERMS = 2**28
"""Copies × UEs × APs × (UEs + 16): a few GB of interference terms and observations."""
_VIEWS = ("done", "rewards", "info", "_readers", "_kernel")
"""These look into other arrays, so a copy of the episodes makes its own."""


class Episodes:
    """Episodes side by side. Set `orders` and `chosen`, call `run`, and read the results.

    Args:
        actions: The class that says what an action means.
        copies: How many episodes.
        source: Where problems come from.
        reward: As the environments take it.
        dense: The same.
        step_limit: The same.
    """

    def __init__(
        self,
        actions: type[Actions],
        copies: int,
        source: Source,
        reward: Reward | None,
        dense: bool,
        step_limit: int | None,
    ) -> None:
        if reward is not None and not callable(reward):
            raise TypeError(f"reward must be a function of an Evaluation, not {reward!r}")
        dense = checked_flag("dense", dense)
        self.source = source
        ues, aps, _ = size = source.size
        if copies > (most := MAX_BATCH_TERMS // (ues * aps * (ues + 16))):
            raise ValueError(
                f"num_envs = {copies:,} is too many: at this size the limit is {most:,}"
            )
        self.actions = actions(size, source.scenario)
        self._step_limit = self.actions.step_limit
        # A one-shot episode has one step left, whatever the limit.
        if step_limit is not None and whole("step_limit", step_limit, 1) and self._step_limit > 1:
            self._step_limit = min(int(step_limit), 2**62)
        self.cursors = [Cursor() for _ in range(copies)]
        self.orders = np.zeros(copies, dtype=np.int64)
        self.chosen = np.zeros((copies, len(self.actions.choices)), dtype=np.int64)
        self.state = new_state(copies, *size, int(self.actions.choices.sum()))
        self.space = observation_space(*size)
        self.observed = {
            key: np.zeros((copies, *box.shape), np.float32)
            for key, box in cast("Any", self.space).items()
        }
        self._reward, self._dense = None if reward is default_reward else reward, dense
        self._paid = np.zeros(copies)  # The score up to which rewards have been paid.
        self._current: list[Problem | None] = [None] * copies
        # Given networks get rows of their own, so that a reset need not copy them.
        pool = [] if source.se_range is not None else source.given[: most // 32]
        self._rows = {problem: row for row, problem in enumerate(pool, start=copies)}
        self._problems = new_problems(copies + len(pool), *size)
        for problem, row in self._rows.items():
            self._problems = put(self._problems, row, problem)
        self._room = new_scratch(*size), new_evaluation_buffers(*size), workspace_for(ues, aps)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _VIEWS}

    @functools.cached_property
    def done(self) -> Bools:
        """Whether each episode has ended, or is yet to begin."""
        return np.asarray(self.state.report["done"])

    @functools.cached_property
    def rewards(self) -> Floats:
        """Those of the last `run`."""
        return np.asarray(self.state.report["reward"])

    @functools.cached_property
    def info(self) -> dict[str, NDArray[Any]]:
        """Each key of `info` for all episodes, as views that `run` keeps up to date."""
        state, report = self.state, self.state.report
        figures = ("max_power_w", "total_power_w", "se_shortfall", "cost", "effort_limited")
        return {
            "feasible": report["feasible"],
            "is_success": report["feasible"],
            **{key: report[key] for key in figures},
            "links": state.links,
            "active": state.active,
            "action_mask": state.mask.view(np.int8),
        }

    def first(self) -> tuple[Observation, Info]:
        """Copies of the first episode's observation and `info`, with plain scalars."""
        observed, info = self._readers
        return {key: read() for key, read in observed}, {key: read() for key, read in info}

    @functools.cached_property
    def _readers(self) -> list[list[tuple[str, Callable[[], Any]]]]:
        return [
            [(key, rows[:1].item if rows.ndim == 1 else rows[0].copy) for key, rows in each.items()]
            for each in (self.observed, self.info)
        ]

    def problem(self, b: int) -> Problem:
        """Episode b's problem."""
        problem = self._current[b]
        if problem is None:
            raise ResetNeeded("there is no problem yet: call reset() first")
        return problem

    def evaluate(self, b: int) -> Evaluation:
        """The evaluator's report on episode b's plan."""
        return self.problem(b).evaluate(self.state.links[b], self.state.active[b])

    def reset(self, b: int, rng: np.random.Generator, problem: Problem | None = None) -> None:
        """Order episode b to start, on a problem that fits or on the source's next."""
        if problem is None:
            problem = self.source.draw(self.cursors[b], rng)
        if problem is not self._current[b]:
            self.orders[b], self._current[b] = dynamics.START, problem
            self.state.row[b] = row = self._rows.get(problem, b)
            problems = put(self._problems, b, problem) if row == b else self._problems
            if problems is not self._problems:
                self._problems = problems
                vars(self).pop("_kernel", None)
        elif self.orders[b] != dynamics.START:
            self.orders[b] = dynamics.RESTART

    def run(self) -> None:
        """Carry out the orders."""
        self._kernel()
        if self._reward is not None or not self._dense:
            self._pay()

    @functools.cached_property
    def _kernel(self) -> Callable[[], None]:
        limits = self._step_limit, EFFORT_LIMIT
        run = dynamics.stepper(type(self.actions))
        # Read-only like a `Problem`'s own arrays, so that the link search is compiled only once.
        problems = Problems._make(read_only(np.asarray(array).view()) for array in self._problems)
        arrays: Any = (
            problems,
            self.state,
            as_records(self.observed),
            *self._room,
            self.orders,
            self.chosen,
        )
        return functools.partial(entry_point(run, *limits, *arrays), *limits, *arrays)

    def _pay(self) -> None:
        """Replace the kernel's rewards, which are the default's and dense."""
        stepped = self.orders == dynamics.STEP
        due = stepped if self._dense else stepped & self.done
        scored = due | (self.orders >= dynamics.RESTART)
        score = np.where(scored, self.state.report["score"], self._paid)
        if self._reward is not None:
            for b in scored.nonzero()[0]:
                score[b] = _checked_score(self._reward(self.evaluate(b)))
        self.rewards[:] = np.where(due, score - self._paid, 0.0)
        self._paid = score


def _checked_score(score: Any) -> float:
    if isinstance(score, np.ndarray | np.generic) and score.shape == ():
        score = score.item()
    if not isinstance(score, numbers.Real) or not math.isfinite(score):
        raise ValueError(f"reward must return one finite number for every plan, not {score!r}")
    return float(score)
