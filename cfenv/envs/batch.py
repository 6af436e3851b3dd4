"""A batch of snapshot episodes, on which the single and the vector environments are both built."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from cfenv.arrays import Bools, Floats, read_only
from cfenv.checks import whole
from cfenv.compiled import entry_point
from cfenv.envs import dynamics
from cfenv.envs.base import NO_PROBLEM
from cfenv.envs.discrete_actions import DiscreteActions
from cfenv.envs.features import new_feature_buffers
from cfenv.envs.observation import (
    FeatureRecords,
    Info,
    Observation,
    feature_records,
    snapshot_observation_space,
    zero_observation,
)
from cfenv.envs.reward import Reward, check_reward, checked_score, default_reward
from cfenv.envs.source import SnapshotEpisodeSource, checked_flag
from cfenv.links.service import EFFORT_LIMIT, workspace_for
from cfenv.model.evaluator import new_evaluation_buffers
from cfenv.model.problem import Evaluation, Problem

MAX_BATCH_TERMS = 2**28
"""The limit on copies × K × L × (K + 16), which keeps a batch's arrays within a few GB."""
_VIEWS = ("done", "rewards", "info", "_readers", "_operands", "_kernel")
"""The cached views of other arrays. Copying would detach them, so a copy rebuilds them."""


class EpisodeBatch:
    """Steps B episodes in one compiled call: set `commands` and `actions`, and then call `run`.

    Args:
        action_type: The class that says what an action means.
        copies: B.
        source: The source that the problems will come from.
        reward: As in `SnapshotEnv`.
        dense: As in `SnapshotEnv`.
        step_limit: As in `SnapshotEnv`.

    Attributes:
        encoding: The action type at this size and scenario.
        commands: (B,), each episode's next command, such as `dynamics.STEP`.
        actions: (B, parts), each episode's next action.
        state: The plans and their masks.
        observations: Each key's observations for all episodes. `run` updates them in place.
    """

    def __init__(
        self,
        action_type: type[DiscreteActions],
        copies: int,
        source: SnapshotEpisodeSource,
        reward: Reward | None,
        dense: bool,
        step_limit: int | None,
    ) -> None:
        check_reward(reward)
        self._reward = None if reward is default_reward else reward
        self._dense = checked_flag("dense", dense)
        ues, aps, _ = size = source.size
        if copies > (max_copies := MAX_BATCH_TERMS // (ues * aps * (ues + 16))):
            raise ValueError(
                f"num_envs = {copies:,} is too many: at this size the limit is {max_copies:,}"
            )
        self.encoding = action_type(size, source.parameters["scenario"])
        self._power = source.parameters["power"]
        self.check_parameters(source.parameters)
        self._step_limit = self.encoding.step_limit
        # A one-shot episode has one step, whatever the limit.
        if step_limit is not None and whole("step_limit", step_limit, 1) and self._step_limit > 1:
            self._step_limit = min(int(step_limit), 2**62)
        self.commands = np.zeros(copies, dtype=np.int64)
        self.actions = np.zeros((copies, len(self.encoding.choices)), dtype=np.int64)
        self.state = dynamics.new_batch_state(copies, *size, int(self.encoding.choices.sum()))
        self.observation_space = snapshot_observation_space(*size)
        self.observations = zero_observation(self.observation_space, copies)
        self._paid_score = np.zeros(copies)  # The score up to which rewards have been paid
        self._problems: list[Problem | None] = [None] * copies
        # Given problems get rows of their own, so that a reset need not copy them.
        pool = [] if source.se_range is not None else source.given[: max_copies // 32]
        self._pool_rows = {problem: row for row, problem in enumerate(pool, start=copies)}
        self._arrays = dynamics.new_problem_arrays(copies + len(pool), *size)
        for problem, row in self._pool_rows.items():
            self._arrays = dynamics.store_problem(self._arrays, row, problem)
        self._buffers = (
            dynamics.new_changes(*size),
            new_feature_buffers(ues, aps),
            new_evaluation_buffers(*size),
            workspace_for(ues, aps),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _VIEWS}

    @functools.cached_property
    def done(self) -> Bools:
        """(B,): whether each episode has ended, or has not begun."""
        return np.asarray(self.state.status["done"])

    @functools.cached_property
    def rewards(self) -> Floats:
        """(B,): the rewards of the last `run`."""
        return np.asarray(self.state.status["reward"])

    @functools.cached_property
    def info(self) -> dict[str, NDArray[Any]]:
        """Each key of `info` for all episodes, as views that `run` keeps up to date."""
        state, status = self.state, self.state.status
        scalars = ("max_power_w", "total_power_w", "se_shortfall", "cost", "effort_limited")
        return {
            "feasible": status["feasible"],
            "is_success": status["feasible"],
            **{key: status[key] for key in scalars},
            "links": state.links,
            "active": state.active,
            "action_mask": state.mask.view(np.int8),
        }

    def observe_first(self) -> tuple[Observation, Info]:
        """Return copies of the first episode's observation and `info`, with Python scalars."""
        observation, info = self._readers
        return {key: read() for key, read in observation}, {key: read() for key, read in info}

    @functools.cached_property
    def _readers(self) -> list[list[tuple[str, Callable[[], Any]]]]:
        """Bound methods that copy the first episode's entries, which is quicker than indexing."""
        return [
            [(key, rows[:1].item if rows.ndim == 1 else rows[0].copy) for key, rows in each.items()]
            for each in (self.observations, self.info)
        ]

    def check_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Refuse a problem's parameters if this batch cannot play it."""
        self.encoding.check_parameters(parameters)
        if (power := parameters["power"]) != self._power:
            raise ValueError(
                f"the problem's power is {power}, but this environment's is {self._power}: make "
                f"one with power={power!r}"
            )

    def problem(self, b: int) -> Problem:
        """Return episode b's problem."""
        problem = self._problems[b]
        if problem is None:
            raise ResetNeeded(NO_PROBLEM)
        return problem

    def evaluate(self, b: int) -> Evaluation:
        """Evaluate episode b's present plan."""
        return self.problem(b).evaluate(self.state.links[b], self.state.active[b])

    def reset(self, b: int, problem: Problem) -> None:
        """Make episode b start on a problem at the next `run`."""
        if problem is not self._problems[b]:
            self.commands[b], self._problems[b] = dynamics.START, problem
            self.state.row[b] = row = self._pool_rows.get(problem, b)
            arrays = dynamics.store_problem(self._arrays, b, problem) if row == b else self._arrays
            if arrays is not self._arrays:
                self._arrays = arrays
                vars(self).pop("_operands", None)
                vars(self).pop("_kernel", None)
        elif self.commands[b] != dynamics.START:
            self.commands[b] = dynamics.RESTART

    def run(self) -> None:
        """Carry out every episode's command."""
        self._kernel()
        if self._reward is not None or not self._dense:
            self._replace_rewards()

    @functools.cached_property
    def _operands(self) -> tuple[dynamics.ProblemArrays, dynamics.BatchState, FeatureRecords]:
        """The problems, the state and the observations, in the form that kernels take."""
        # These are read-only like a `Problem`'s arrays, so that the link search is compiled once.
        views = (read_only(np.asarray(each).view()) for each in self._arrays)
        return dynamics.ProblemArrays._make(views), self.state, feature_records(self.observations)

    @functools.cached_property
    def _kernel(self) -> Callable[[], None]:
        """The compiled step, bound to this batch's arrays."""
        step = dynamics.step_kernel(type(self.encoding))
        arguments: Any = (
            self._step_limit,
            EFFORT_LIMIT,
            *self._operands,
            *self._buffers,
            self.commands,
            self.actions,
        )
        return functools.partial(entry_point(step, *arguments), *arguments)

    def _replace_rewards(self) -> None:
        """Replace the kernel's dense default rewards with the user's own, or with sparse ones."""
        stepped = self.commands == dynamics.STEP
        due = stepped if self._dense else stepped & self.done
        scored = due | (self.commands >= dynamics.RESTART)
        score = np.where(scored, self.state.status["score"], self._paid_score)
        if self._reward is not None:
            for b in scored.nonzero()[0]:
                score[b] = checked_score(self._reward(self.evaluate(b)))
        self.rewards[:] = np.where(due, score - self._paid_score, 0.0)
        self._paid_score = score
