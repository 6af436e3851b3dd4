"""Close in on the optimum: prove ever higher powers too low, and find ever cheaper plans."""

import contextlib
import itertools
import math
import sys
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools
from cfenv.links.branching import FOUND, PAUSED
from cfenv.links.workspace import new_workspace
from cfenv.model.objectives import TOLERANCE_W
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import Problem

from ..clock import clock
from ..result import Result, Status
from .partitions import ENDLESS, Goal, new_walk, rewind, walk_on
from .power_table import below, new_table

_SLICE = 2_000_000
"""The effort between two looks at the clock and at Ctrl-C: a few milliseconds."""
_FIRST_ROUND = 3_000_000
"""The effort of the first round. Problems of the paper's size end within it."""
_NO_CAP_W = sys.float_info.max  # Finite, so that an infinite power never fits.


class _OutOfTimeError(Exception):
    """The time limit has passed."""


class _OutOfEffortError(Exception):
    """The effort allowed for this round is spent."""


class _Plan(NamedTuple):
    max_power_w: float
    total_power_w: float
    links: Bools


def _steps_w(problem: Problem, aps: int) -> list[float]:
    """Rising levels to ask about: the values if one operator had 1, 2, … APs with a link each.

    No plan with a link is below the first. The rest only set the pace.
    """
    of_max, of_total = problem.criterion.value_w
    others_w = (problem.network.config.operators - 1) * operator_power_w(problem.costs, 0, 0)
    powers_w = (operator_power_w(problem.costs, n, n) for n in range(1, aps + 1))
    return [*(of_max * each + of_total * (each + others_w) for each in powers_w), _NO_CAP_W]


class _Optimiser:
    def __init__(self, problem: Problem) -> None:
        ues, aps, operators = problem.network.size
        self._problem, self._deadline, self._allowed = problem, math.inf, 0
        self._objective = objective = problem.criterion
        self._table = new_table(problem.network.ap_operator, ues, operators)
        self._walk = new_walk(problem, self._table.owned)
        work = new_workspace(ues, int(np.bincount(problem.network.ap_operator).max()))
        self._arrays = problem.network.terms, problem.rules, work, self._table, self._walk
        self._weights = objective.value_w, objective.tie_w
        # With a total, what one operator draws limits the others, so each must draw its least.
        self._coupled = objective.value_w.of_total > 0
        self._steps = _steps_w(problem, aps if self._coupled else len(work.aps))
        self._least_w = math.inf
        self._ties: list[_Plan] = []
        self.bound_w = self._steps[0]
        self.best: _Plan | None = None

    def run(self, time_limit: float) -> None:
        """Work from below and from above, in ever longer rounds, until all is proved."""
        # Compiling is not searching.
        walk_on(*self._arrays, *self._weights, Goal(0.0, 0.0, 0.0, False, 0), 0)
        self._deadline = clock() + time_limit
        costs, capacity = self._problem.costs, self._problem.rules.capacity.tolist()
        if any(cloud_overload(costs, dus, cards, 0, 0) > 0 for dus, cards in capacity):
            self.bound_w = math.inf
            return
        if not len(self._walk.ues):
            self._keep()
            self.bound_w = self._least_w
            return
        for number in itertools.count():
            effort = _FIRST_ROUND * 3**number
            self._allowed = self._spent + effort
            with contextlib.suppress(_OutOfEffortError):
                self._climb()
                return
            self._allowed = self._spent + effort // 2
            with contextlib.suppress(_OutOfEffortError):
                self._descend(patience=effort // 50)

    @property
    def _spent(self) -> int:
        return int(self._table.effort.spent)

    def _climb(self) -> None:
        """Go up through the steps to the first that has a plan, and finish there."""
        for step_w in self._steps:
            if step_w > self.bound_w:
                if self._least_w <= below(step_w) or self._find(below(step_w), ENDLESS):
                    break
                self.bound_w = step_w
        while self.best is not None and not self._finish():
            pass
        self.bound_w = self._least_w

    def _descend(self, patience: int) -> None:
        """Look for plans with fewer APs than the best has, passing over hard questions."""
        for step_w in reversed(self._steps):
            open_step = self.bound_w < step_w <= self._least_w
            if open_step and not self._find(below(step_w), patience):
                return

    def _find(self, level_w: float, patience: int) -> bool:
        """Whether there is a plan whose value is within a level."""
        rewind(self._walk, self._table)
        return self._next_plan(Goal(level_w, level_w, -math.inf, self._coupled, patience))

    def _finish(self) -> bool:
        """Walk through all plans that beat the best. False if the walk must be repeated."""
        rewind(self._walk, self._table)
        settled = True
        while self.best is not None:
            least_w, tie_w = self._least_w, self._objective.tie_w(self.best)
            goal = Goal(least_w + TOLERANCE_W, below(least_w), below(tie_w), True, ENDLESS)
            if not self._next_plan(goal):
                break
            # After a step within the tolerance, a tie that was passed over may be the best.
            settled &= not 0 < least_w - self._least_w <= 2 * TOLERANCE_W
        return settled

    def _next_plan(self, goal: Goal) -> bool:
        """Walk on to the next plan, if there is one, and keep it."""
        outcome = PAUSED
        while outcome == PAUSED:
            if clock() > self._deadline:
                raise _OutOfTimeError
            if (spent := self._spent) > self._allowed:
                raise _OutOfEffortError
            outcome = walk_on(*self._arrays, *self._weights, goal, spent + _SLICE)
        if outcome == FOUND:
            self._keep()
        return outcome == FOUND

    def _keep(self) -> None:
        """Take in the plan at the end of the walk."""
        powers, value_w = self._walk.power_w[-1].tolist(), self._objective.value_w
        plan = _Plan(max(powers), sum(powers), np.array(self._walk.links[-1]))
        if value_w(plan) < below(self._least_w):
            self._least_w = value_w(plan)
        level_w = self._least_w + TOLERANCE_W
        self._ties = [each for each in (*self._ties, plan) if value_w(each) <= level_w]
        self.best = self._objective.best(self._ties)


def solve_search(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """The exact search. It draws no random numbers, so `seed` changes nothing."""
    optimiser, interrupted = _Optimiser(problem), False
    notes: tuple[str, ...] = ()
    try:
        optimiser.run(time_limit)
    except _OutOfTimeError:
        notes = (f"stopped at the time limit of {time_limit:g} s",)
    except KeyboardInterrupt:
        notes, interrupted = ("interrupted",), True
    best = None if optimiser.best is None else problem.evaluate(optimiser.best.links)
    statuses: tuple[Status, Status]
    statuses = ("unknown", "feasible") if notes else ("infeasible", "optimal")
    return Result(
        statuses[best is not None], best, optimiser.bound_w, 0.0, "search", notes, interrupted
    )
