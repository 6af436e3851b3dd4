"""Forward dynamic programming over the slots, for each group of operators, with backtracking."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfenv.arrays import Ints, records
from cfenv.timeline.assignment import assign
from cfenv.timeline.costs import TOLERANCE_J, OperatorGroup, Penalties, State, all_groups, restarted
from cfenv.timeline.problem import TimelineProblem

from ..deadline import Deadline
from . import bellman
from .bellman import Label, Node, Progress, SparseStep, SwitchingCosts
from .state_space import (
    StageCosts,
    all_on_only,
    decode,
    encode,
    needs_assignment,
    pooled,
    stage_costs,
)

MAX_DENSE_STATES = 2**24
MAX_EFFORT = 10**10
"""The limit for one sparse step, where the group has too many states for the dense step."""
MAX_QUEUE = 2**23
_FIRST_QUEUE = 1024
_DENSE_EFFORT = 200
"""The work of the dense step for each state, in the sparse step's units of effort."""
_PAUSE_EFFORT = 5_000_000
"""The effort between two checks of the deadline."""
_MARGIN_J = 1e-10
"""Dominance is tested with this margin: above the rounding error of V, and far below a tie."""


class TooHardError(Exception):
    """A step of the recursion passed its limit of effort or memory."""


class Recursion:
    """Keeps the least cost of reaching each state that is not dominated, slot after slot.

    Args:
        group: The group in any slot, since only its operators and APs are used.
        start: The state before the first step.
        penalties: The timeline's penalties.
        deadline: Checked regularly. A step that it stops leaves the recursion as it was.

    Attributes:
        optimum_j: The least cost of the slots so far. Values are stored relative to it.
    """

    def __init__(
        self, group: OperatorGroup, start: State, penalties: Penalties, deadline: Deadline
    ) -> None:
        self._group, self._start, self._deadline = group, start, deadline
        self._switching = SwitchingCosts.of(penalties)
        assignments: int = len(group.operators) ** len(start.ue_operator)
        self._state_count = assignments << int(group.ap_counts.sum())
        first: Any = records(Label, 1)
        first["aps"], first["assignment"] = encode(group, start)
        self._queue: Any = records(Node, _FIRST_QUEUE)
        self._frontiers, self.optimum_j = [first], 0.0

    def step(
        self, stage: StageCosts, restart_at: Ints, *, final: bool = False, keep_ties: bool = False
    ) -> None:
        """Add one slot.

        Args:
            stage: The slot's costs.
            restart_at: (K,), as in `restarted`. A restart moves a UE to the same operator in all
                states. That raises no switching cost, so a dominated state stays dominated.
            final: Whether this is the last slot, of which only the best state is needed.
            keep_ties: Whether to keep states that are dominated only by a tie.

        Raises:
            TooHardError: If the step takes too much effort or memory.
        """
        last, operators = self._frontiers[-1].copy(), len(self._group.operators)
        for k in np.flatnonzero(restart_at >= 0).tolist() if operators > 1 else ():
            last["assignment"] &= ~((1 << operators) - 1 << k * operators)
            last["assignment"] |= 1 << k * operators + int(restart_at[k])
        switching = self._switching, SwitchingCosts(0.0, 0.0) if final else self._switching
        has_fallback = self._state_count <= MAX_DENSE_STATES and not keep_ties
        effort = _DENSE_EFFORT * self._state_count + _PAUSE_EFFORT if has_fallback else MAX_EFFORT
        margin_j = -TOLERANCE_J if keep_ties else _MARGIN_J
        try:
            new = self._sparse_step(stage, last, switching, margin_j, effort)
        except TooHardError:
            if not has_fallback:
                raise
            ues = len(self._start.ue_operator)
            new = bellman.dense_step(stage, last, ues, switching, margin_j, self._deadline.check)
        new = new[np.argsort(new["value_j"], kind="stable")]
        added_j = float(new["value_j"][0])
        new["value_j"] -= added_j
        self._frontiers, self.optimum_j = _pruned([*self._frontiers, new]), self.optimum_j + added_j

    def break_first_ties(self) -> None:
        """Make ties between the first slot's states fall as they do in `Slot.solve`.

        Call it after the first step. It adds less than `TOLERANCE_J` to each value, by rank.
        """
        first, (active, ue_operator) = self._frontiers[1], self._start
        states = self._start.repeated(len(first))
        decode(self._group, first["aps"], first["assignment"], states)
        changes = (states.active != active).sum(1) + (states.ue_operator != ue_operator).sum(1)
        order = np.lexsort([*states.active.T[::-1], *states.ue_operator.T[::-1], changes])
        first["value_j"][order] += np.arange(len(first)) * TOLERANCE_J / len(first)

    def backtrack(self, schedule: State) -> None:
        """Write the group's part of the best schedule into as many slots as `schedule` has rows."""
        path, index = [], int(self._frontiers[-1]["value_j"].argmin())
        for frontier in self._frontiers[:0:-1]:
            path.append(frontier[index])
            index = frontier[index]["parent"]
        labels = np.array(path[::-1][: len(schedule.active)], self._frontiers[0].dtype)
        if len(labels):
            decode(self._group, labels["aps"], labels["assignment"], schedule)

    def _sparse_step(
        self,
        stage: StageCosts,
        last: Any,
        switching: tuple[SwitchingCosts, SwitchingCosts],
        margin_j: float,
        effort_limit: int,
    ) -> Any:
        """Run the sparse step to its end, enlarging its arrays as needed. Return the frontier."""
        if len(last) ** 2 > effort_limit:
            raise TooHardError
        new: Any = records(Label, 4 * len(last) + 2 * len(stage.rows))
        progress, cost_j = records(Progress, 1)[0], np.empty(len(stage.rows))
        while progress.effort < effort_limit and len(self._queue) <= MAX_QUEUE:
            self._deadline.check()
            step = SparseStep(last, new, self._queue, progress, *switching, margin_j, cost_j)
            outcome = bellman.advance_sparse_step(stage, step, progress.effort + _PAUSE_EFFORT)
            if outcome == bellman.DONE:
                return new[: progress.labels]
            if outcome == bellman.FRONTIER_FULL:
                new = np.tile(new, 2)
            elif outcome == bellman.QUEUE_FULL:
                self._queue = np.tile(self._queue, 2)  # Each index into the ring keeps its node.
        self._queue = records(Node, _FIRST_QUEUE)
        raise TooHardError


class ExactSolver:
    """Runs a `Recursion` for each group of a problem, all of whose slots must be `is_provable`.

    Its attributes and `schedule` are valid wherever `run` was stopped.

    Attributes:
        solved_slots: The number of slots that are done.
        solved_j: The least cost of those slots.
        exact: Whether all the costs that went into it are proved.
    """

    def __init__(self, problem: TimelineProblem, deadline: Deadline) -> None:
        self._problem, self._deadline = problem, deadline
        self._pool = not needs_assignment(problem.costs(0))
        self._recursions: list[Recursion] = []
        self.solved_slots, self.solved_j, self.exact = 0, 0.0, True

    def run(self, after_slot: Callable[[], None] = lambda: None) -> None:
        """Solve slot after slot. It raises `TooHardError` if a step passes its limits."""
        problem, deadline, slots = self._problem, self._deadline, len(self._problem.timeline)
        for group in all_groups(problem.costs(0).snapshot):
            owners = pooled(group) if self._pool else group
            self._recursions.append(Recursion(owners, problem.start, problem.penalties, deadline))
        for t in range(slots):
            costs = problem.costs(t)
            groups = costs.groups or all_groups(costs.snapshot)
            for recursion, group in zip(self._recursions, groups, strict=True):
                stage = stage_costs(costs, group, deadline.check, pool=self._pool)
                stage = all_on_only(stage) if t < problem.lead_slots else stage
                self.exact &= stage.exact
                recursion.step(stage, problem.timeline.restart_at[t], final=t == slots - 1)
            self.solved_slots, self.solved_j = t + 1, sum(r.optimum_j for r in self._recursions)
            after_slot()

    def schedule(self) -> State:
        """Return the best schedule of the solved slots."""
        problem, last = self._problem, self._problem.start
        schedule = last.repeated(self.solved_slots)
        for recursion in self._recursions:
            recursion.backtrack(schedule)
        for t, state in enumerate(map(State, *schedule) if self._pool else ()):
            last = restarted(last, problem.timeline.restart_at[t])
            state.ue_operator[:], last = assign(problem.costs(t), last, state.active)[0], state
        return schedule


def _pruned(frontiers: list[Any]) -> list[Any]:
    """Drop the states that are no ancestor of the last frontier, which keeps the memory small."""
    for t in range(len(frontiers) - 1, 0, -1):
        parent, is_parent = frontiers[t]["parent"], np.zeros(len(frontiers[t - 1]), np.bool_)
        is_parent[parent] = True
        if is_parent.all():
            break
        frontiers[t - 1], frontiers[t] = frontiers[t - 1].compress(is_parent), frontiers[t].copy()
        frontiers[t]["parent"] = is_parent.cumsum()[parent] - 1
    return frontiers
